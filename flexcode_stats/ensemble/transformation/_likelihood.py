"""The penalised likelihood of the model, and Newton's method on it.

The parameters are the weights of g's splines, which must be positive, and then the slopes of eta.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.ensemble.transformation._errors import ErrorLaw

_FAR = 60.0  # on the scale of G, this stands for an open end
_LEAST_PROBABILITY = 1e-200  # so that an impossible interval has a log
_LEAST_ENTERING = 1e-6  # of the chance of lasting until entry, so that shrinking it gains nothing
_HALVINGS = 12  # of a step, after which it is 1/4096 as long and is given up


@dataclass(frozen=True, eq=False)
class IntervalRows:
    """Each row's ends as linear functions of the parameters. Exact rows come first."""

    high: Floats  # (n, parameters)
    low: Floats  # of the rows that are intervals
    slopes: Floats  # of g's splines, at the exact rows
    is_open: Mask  # (intervals, 2)
    weights: Floats  # negative for the interval that a row had to reach in order to be seen
    law: ErrorLaw

    @property
    def _floors(self) -> Floats:
        return np.where(self.weights[len(self.slopes) :] < 0, _LEAST_ENTERING, _LEAST_PROBABILITY)

    def _ends(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        high, exact = self.high @ theta, len(self.slopes)
        return (
            high[:exact],
            np.where(self.is_open[:, 0], -_FAR, np.clip(self.low @ theta, -_FAR, _FAR)),
            np.where(self.is_open[:, 1], _FAR, np.clip(high[exact:], -_FAR, _FAR)),
        )

    def log_likelihood(self, theta: Floats) -> float:
        u, low, high = self._ends(theta)
        exact = self.law.logpdf(u) + np.log(self.slopes @ theta[: self.slopes.shape[1]])
        intervals = np.log(np.maximum(self.law.between(low, high), self._floors))
        return float(self.weights @ np.r_[exact, intervals])

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the information: minus the second derivatives."""
        (u, low, high), law, (exact, k) = self._ends(theta), self.law, self.slopes.shape
        on_exact, on_intervals = self.weights[:exact], self.weights[exact:, None]
        points, upper = self.high[:exact], self.high[exact:]
        gradient = -(on_exact * law.score(u)) @ points
        information = (points.T * (on_exact * law.curvature(u))) @ points
        relative = self.slopes / (self.slopes @ theta[:k])[:, None]
        gradient[:k] += on_exact @ relative
        information[:k, :k] += (relative.T * on_exact) @ relative

        # A row whose probability is at the floor has no pull, as it has none on the likelihood.
        mass = law.between(low, high)
        counted = ~self.is_open.T & (mass > self._floors)
        heights = np.exp(law.logpdf(np.array([low, high]))) * counted
        at_low, at_high = (heights / np.maximum(mass, _LEAST_PROBABILITY))[..., None]
        pulls = at_high * upper - at_low * self.low
        gradient += on_intervals[:, 0] @ pulls
        information += pulls.T @ (on_intervals * pulls)
        information += upper.T @ (on_intervals * at_high * law.score(high)[:, None] * upper)
        information -= self.low.T @ (on_intervals * at_low * law.score(low)[:, None] * self.low)
        return gradient, information


@dataclass(frozen=True, eq=False)
class Penalty:
    """Normal priors on groups of slopes, and on the steps between the logs of g's weights."""

    group: Indices  # of each slope, from 1; group 0 is those steps
    relative: Floats  # each slope's precision within its group
    strengths: Floats  # of each group

    def _parts(self, theta: Floats) -> tuple[Floats, Floats, Indices]:
        """What is penalised, its derivatives in the parameters, and the group of each."""
        k, root = len(theta) - len(self.group), np.sqrt(self.relative)
        jacobian = linalg.block_diag(np.diff(np.diag(1 / theta[:k]), axis=0), np.diag(root))
        groups = np.r_[np.zeros(k - 1, int), self.group]
        return np.r_[np.diff(np.log(theta[:k])), root * theta[k:]], jacobian, groups

    def value(self, theta: Floats) -> float:
        values, _, groups = self._parts(theta)
        return float(self.strengths[groups] @ values**2 / 2)

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        values, jacobian, groups = self._parts(theta)
        weighted = jacobian.T * self.strengths[groups]
        return weighted @ values, weighted @ jacobian

    def reestimated(
        self, theta: Floats, covariance: Floats, prior: tuple[float, float]
    ) -> tuple[Penalty, float]:
        """MacKay's update of the strengths, and the degrees of freedom in use.

        `prior` adds so many degrees of freedom and so much squared size to each group.
        """
        values, jacobian, groups = self._parts(theta)
        unused = self.strengths[groups] * np.vecdot(jacobian @ covariance, jacobian)
        degrees = np.maximum(np.bincount(groups, 1 - unused), 0)
        strengths = (degrees + prior[0]) / (np.bincount(groups, values**2) + prior[1])
        return replace(self, strengths=strengths), float(degrees.sum())


def newton_step(
    rows: IntervalRows, penalty: Penalty, theta: Floats, fixed: int = 0
) -> tuple[Floats, Floats, float]:
    """The next parameters, their covariance, and the gain. The first `fixed` ones stay."""
    (gradient, information), (pull, precision) = rows.derivatives(theta), penalty.derivatives(theta)
    information = (information + precision)[fixed:, fixed:]
    if rows.weights.min() < 0:  # with late entry the likelihood need not be concave
        sizes, directions = np.linalg.eigh(information)
        information = (directions * np.abs(sizes)) @ directions.T
    covariance = np.linalg.inv(information + np.diag(1e-10 * np.abs(np.diag(information)) + 1e-12))
    step = np.r_[np.zeros(fixed), covariance @ (gradient - pull)[fixed:]]
    before, k = rows.log_likelihood(theta) - penalty.value(theta), rows.slopes.shape[1]
    # No weight of g may fall by more than two thirds at once, so all stay positive.
    step /= max(1, 1.5 * np.max(-step[:k] / theta[:k]))
    for _ in range(_HALVINGS):
        gain = rows.log_likelihood(theta + step) - penalty.value(theta + step) - before
        if gain >= 0:
            return theta + step, covariance, gain
        step /= 2
    return theta, covariance, 0.0
