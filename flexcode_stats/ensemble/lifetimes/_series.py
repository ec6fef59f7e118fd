"""A series of the hazard, whose coefficients come from any regression.

For each basis function of time, a row has two targets. One is the function at its event, if it had
one. The other is the function summed over the events that the baseline expects while it was at
risk. Their regressions are series of the observed and the expected events near x, and the hazard is
the baseline's times their ratio. For a forest or a kernel that is a local Nelson-Aalen estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._names import resolve
from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._newton import maximise, with_normal_prior
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.ensemble._plan import FitContext, Member
from flexcode_stats.ensemble._regressions import RegressionFor
from flexcode_stats.ensemble._space import Shape
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.lifetimes._likelihood import LOG_LIMITS
from flexcode_stats.ensemble.lifetimes._space import ENTRY_CELLS, EXIT_CELLS, HazardSpace
from flexcode_stats.ensemble.location._blend import MeanModel
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression._smoothed_mean import SmoothedMean
from flexcode_stats.regression.held_out._validated import prepare
from flexcode_stats.series._choices import Choices, is_spectral
from flexcode_stats.series._model import DensityModel

_SMOOTHER_TERMS, _LEARNER_TERMS = 24, 8  # a learner fits two regressions for each
_LEADING_TERMS = 6  # that a forest splits on. The first alone is the log-rank test.
_PRIOR_SHARES = (
    0.02,
    0.15,
    1.0,
)  # of the average expected events, added to both sides of the ratio


@stored("hazard-series")
@dataclass(frozen=True, eq=False)
class HazardSeries(DensityModel):
    method: str  # the regression's name
    basis: str
    regression: MeanModel  # of the observed less the expected, and then of the expected
    functions: Floats  # (terms, periods): the tapered basis
    prior: Floats  # events for each period
    power: float  # of the ratio, which the prior has shrunk
    baseline: Floats
    curve: Floats  # the held-out log loss with 1, 2, ... terms

    @property
    def nodes(self) -> int:
        return 2 * EXIT_CELLS * ENTRY_CELLS

    @property
    def n_terms(self) -> int:
        return len(self.functions)

    @property
    def importance(self) -> Array | None:
        return self.regression.importance

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Categorical:
        """Over the periods, and last all that lies past them."""
        ratios = _log_ratios(self.regression.predict(x, leave_out), self.functions, self.prior)
        lasting = np.exp(
            -np.exp(np.minimum(self.baseline + self.power * ratios, LOG_LIMITS[1])).cumsum(axis=1)
        )
        return Categorical(-np.diff(lasting, prepend=1, append=0))


def _log_ratios(coefficients: Floats, functions: Floats, prior: Floats) -> Floats:
    excess, expected = (c[:, : len(functions)] @ functions for c in np.hsplit(coefficients, 2))
    expected = np.maximum(expected, 0)
    return np.log((np.maximum(expected + excess, 0) + prior) / (expected + prior))


@dataclass(frozen=True)
class HazardSeriesMember(Member):
    regression: RegressionFor

    shapes = Shape.HAZARD

    def fit(self, context: FitContext) -> Candidate | None:
        space, choices = context.space, context.choices
        assert isinstance(space, HazardSpace)
        regression = self.regression(context.rows.x)
        if regression is None:
            return None
        # On the scale of ranks, the spectral basis is the cosine basis.
        basis = resolve("auto" if is_spectral(choices.basis) else choices.basis, periodic=False)
        return Candidate.of(_fit_series(space, regression, basis, choices), context.rows.tuning)


def _fit_series(
    space: HazardSpace, regression: Regression, basis: Basis, choices: Choices
) -> HazardSeries:
    usual_terms = _SMOOTHER_TERMS if regression.smooths else _LEARNER_TERMS
    most = choices.n_terms or choices.max_terms or usual_terms
    functions = basis.evaluate(space.places, max(most, _LEADING_TERMS)).T
    leading = space.targets(functions[:_LEADING_TERMS])[:, :_LEADING_TERMS]
    functions, unit = functions[:most], leading[:, 0].std() or 1.0
    targets, held = space.targets(functions), space.rows.tuning.at_most(budget.SMALL)
    damped = leading / unit / np.sqrt(1 + np.arange(_LEADING_TERMS))
    model = _regressed(space, regression, damped, targets / unit)
    predicted = held.map(lambda part: model.predict(held.x.take(part), held.left_out(part)), 512)
    if not np.isfinite(predicted).all():
        raise FlexCodeError(
            f"The regression {regression.name} predicted values that are not finite. Check its "
            "settings, or scale the covariates in a pipeline."
        )
    at_risk, average = space.at_risk(held), space.rows.mean(targets)[most:] / unit

    def tried(terms: int, share: float) -> tuple[float, HazardSeries]:
        taper = np.ones(terms) if choices.paper else np.exp(-3 * (np.arange(terms) / terms) ** 2)
        tapered = functions[:terms] * taper[:, None]
        prior = share * np.maximum(average[:terms] @ tapered, average[0] / 10)
        ratios = _log_ratios(predicted, tapered, prior)[at_risk.row, at_risk.period]
        # The pool will give the ratio a factor too, so it is judged with one.
        likelihood, as_it_is = at_risk.likelihood(np.array([ratios, 0 * ratios + 1])), np.eye(2)[0]
        best = maximise(with_normal_prior(likelihood, as_it_is, np.eye(2)), as_it_is)
        power, value = best.theta[0], best.value if best.converged else -np.inf
        parts = (model, tapered, prior, max(float(power), 0.0), space.baselines[-1], np.empty(0))
        return -value / len(held), HazardSeries(regression.name, basis.name, *parts)

    counts = np.unique(np.geomspace(1, most, 7).round().astype(int)).tolist()
    trials = space.rows.work.map(lambda o: tried(*o), product(counts, _PRIOR_SHARES), local=True)
    losses = np.reshape([loss for loss, _ in trials], (len(counts), -1))
    allowed = trials[-len(_PRIOR_SHARES) :] if choices.n_terms else trials
    curve = np.interp(1 + np.arange(most), counts, losses.min(axis=1))
    return replace(min(allowed, key=lambda one: one[0])[1], curve=curve)


def _regressed(
    space: HazardSpace, regression: Regression, leading: Floats, targets: Floats
) -> MeanModel:
    rows = space.rows
    prepared = prepare(regression, Task.of(rows, f"{regression.name} hazard", leading))
    if not isinstance(prepared, Smoother):
        return prepared(targets)
    cells = space.cells()
    members = sparse.csr_matrix((rows.weights, (cells, np.arange(len(cells)))))
    return SmoothedMean(
        prepared, cells, members @ targets / np.bincount(cells, rows.weights)[:, None]
    )
