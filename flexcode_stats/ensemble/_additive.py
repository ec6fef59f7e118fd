"""Penalised additive predictors, which the transformation model and the mean of a rate share.

The predictor is eta(x) = sum of f_j(x_j), where each f_j is a spline or a category's effects. Each
group of coefficients has a normal prior, whose precision maximises the marginal likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._newton import (
    Direction,
    Evaluation,
    Maximum,
    Objective,
    covariance_from,
    maximise,
    unconstrained,
)
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.linear._least_squares import dense
from flexcode_stats.regression.linear._splines import Additive, Spline, additive_features

_MOST_COLUMNS = 250  # each step of Newton's method costs their square
_SPLINES = 6  # for each covariate, if there is room
_REACH = 0.5  # ranges past a covariate's own, over which its trend is trusted
_MOST_ROUNDS, _LEAST_ROUNDS = 30, 3  # of a step in the coefficients, and then in the precisions
TOLERANCE = 0.05  # in log likelihood
_PRIOR_DEGREES = 0.05  # the least that is added to a group's, so that it settles in a few steps
_MOST_PRECISION = 1e4  # which leaves nothing of an effect

NOT_CONVERGED = (
    "The additive model's likelihood had not reached a maximum, as happens when the covariates "
    "give the response almost exactly. It was weighed on held-out rows as it stood."
)


def suits_additive_model(x: Covariates) -> bool:
    return x.width <= _MOST_COLUMNS and not x.kinds & {"text", "distances", "gram"}


def additive_terms(x: Covariates, most_columns: int) -> Additive:
    """Splines if they fit in so many columns, and else lines. Empty if x does not suit."""
    if not suits_additive_model(x):
        return Additive(())
    has_room = x.width * _SPLINES <= min(_MOST_COLUMNS, most_columns)
    parts = additive_features(x, _SPLINES if has_room else 1).components
    return Additive(tuple(replace(p, reach=_REACH) if isinstance(p, Spline) else p for p in parts))


def design_matrix(terms: Additive, x: Covariates) -> Floats:
    """Led by the intercept."""
    return np.c_[np.ones(len(x)), dense(terms.transform(x))]


def explained_variances(features: Additive, slopes: Floats, width: int) -> Floats:
    """The variance of eta that each feature accounts for: (features, 1)."""
    explained = np.zeros((width, 1))
    for k, component in enumerate(features.components):
        squares = slopes[features.owner == k] ** 2
        explained[component.features] = squares.sum() / len(component.features)
    return explained


@dataclass(frozen=True, eq=False)
class Penalty:
    """Normal priors on groups of coefficients, which are the last of the parameters.

    Any parameters before them are positive weights. Group 0 is the steps between their logs.
    """

    group: Indices  # of each coefficient, from 1
    relative: Floats  # each coefficient's precision within its group
    precisions: Floats  # of each group

    @classmethod
    def initial(cls, terms: Additive) -> Penalty:
        """The intercept has a group, and each covariate one for its slope and one for its bends."""
        groups, relative = [1], [1.0]
        for component in terms.components:
            first, penalty = groups[-1] + 1, component.penalty
            if isinstance(component, Spline):
                groups += [first, *[first + 1] * (len(penalty) - 1)]
                relative += [1.0, *penalty[1:]]
            else:
                groups += [first] * len(penalty)
                relative += list(penalty / penalty.min())
        precisions = np.r_[10.0, 1e-3, np.ones(groups[-1] - 1)]
        return cls(np.array(groups), np.array(relative), precisions)

    def _parts(self, theta: Floats) -> tuple[Floats, Floats, Indices]:
        """What is penalised, its derivatives in the parameters, and the group of each."""
        k, root = len(theta) - len(self.group), np.sqrt(self.relative)
        steps = np.diff(np.log(theta[:k]))
        jacobian = linalg.block_diag(np.diff(np.diag(1 / theta[:k]), axis=0), np.diag(root))
        return (
            np.r_[steps, root * theta[k:]],
            jacobian,
            np.r_[np.zeros(len(steps), int), self.group],
        )

    def applied_to(self, log_likelihood: Objective) -> Objective:
        def penalised(theta: Floats) -> Evaluation:
            values, jacobian, groups = self._parts(theta)
            weighted = jacobian.T * self.precisions[groups]
            penalty = float(self.precisions[groups] @ values**2 / 2)
            return log_likelihood(theta).less(penalty, weighted @ values, weighted @ jacobian)

        return penalised

    def reestimated(self, best: Maximum) -> tuple[Penalty, float]:
        """MacKay's (1992) update, precision = degrees of freedom / sum of squares, in each group.

        That alone keeps a third of the covariates that do nothing. A prior that adds d to the
        degrees keeps only those with t^2 > 4d + 2 or so. Where k of p groups matter, noise
        reaches 2 log(p / k), and d puts the bar near twice that (Birge and Massart, 2007).

        It also gives the degrees of freedom of all groups together.
        """
        values, jacobian, groups = self._parts(best.theta)
        variances = np.vecdot(jacobian @ covariance_from(best.information), jacobian)
        degrees = np.maximum(np.bincount(groups, 1 - self.precisions[groups] * variances), 0)
        sparsity = len(degrees) / max(np.minimum(degrees, 1).sum(), 1)
        prior = max(np.log(sparsity) - 1, _PRIOR_DEGREES)
        precisions = (degrees + prior) / (np.bincount(groups, values**2) + prior / _MOST_PRECISION)
        return replace(self, precisions=precisions), float(degrees.sum())


class PenalisedFit(NamedTuple):
    best: Maximum
    penalty: Penalty
    degrees: float  # of freedom


def fit_penalised(
    log_likelihood: Objective,
    penalty: Penalty,
    theta: Floats,
    direction: Direction = unconstrained,
    intercept_precision: float | None = None,
) -> PenalisedFit:
    """The coefficients and the precisions in turn, until new precisions move nothing."""
    for rounds in range(1, _MOST_ROUNDS + 1):
        best = maximise(penalty.applied_to(log_likelihood), theta, TOLERANCE, direction, 1)
        penalty, degrees = penalty.reestimated(best)
        if intercept_precision is not None:
            penalty.precisions[1] = intercept_precision
        if best.theta is theta and rounds >= _LEAST_ROUNDS:
            break
        theta = best.theta
    return PenalisedFit(best, penalty, degrees)
