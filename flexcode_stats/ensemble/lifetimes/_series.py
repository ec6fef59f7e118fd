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
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._newton import maximise, with_normal_prior
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.ensemble.lifetimes._likelihood import LOG_LIMITS
from flexcode_stats.ensemble.lifetimes._periods import Spells
from flexcode_stats.ensemble.lifetimes._pool import AtRisk
from flexcode_stats.ensemble.location._blend import MeanModel, SmoothedMean
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression.held_out._validated import prepare
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel

_SMOOTHER_TERMS, _LEARNER_TERMS = 24, 8  # a learner fits two regressions for each
_LEADING_TERMS = 6  # that a forest splits on. The first alone is the log-rank test.
_PRIOR_SHARES = (
    0.02,
    0.15,
    1.0,
)  # of the average expected events, added to both sides of the ratio
_EXIT_CELLS, _ENTRY_CELLS = 48, 8  # into which a smoother's rows are grouped
_TUNING_ROWS = 1_500  # are plenty for two settings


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
        return 2 * _EXIT_CELLS * _ENTRY_CELLS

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


@dataclass(frozen=True, eq=False)
class HazardTable:
    """The training rows of one cause."""

    rows: Rows
    spells: Spells
    baselines: Floats  # as `fit_baselines` gives them
    places: Floats  # of the periods, on [0, 1]

    def at_risk(self, held: Rows) -> AtRisk:
        assert held.leave_out is not None
        spells = self.spells.take(held.leave_out)
        weights = held.weights * held.evidence(1.0 * spells.ended) / held.weights.sum()
        return AtRisk.of(spells, self.baselines[self.rows.splits.fold[held.leave_out]], weights)

    def targets(self, functions: Floats) -> Floats:
        spells, hazards = self.spells, np.exp(self.baselines[-1])
        totals = np.pad((functions * hazards).cumsum(axis=1), ((0, 0), (1, 0)))
        # An event comes about this far into its period.
        into = np.where(hazards > 1e-4, 1 / hazards - 1 / np.expm1(hazards), 0.5)
        early = spells.ended * (1 - into[spells.last_period])
        stop, edges = np.maximum(spells.stop - early, spells.start), np.arange(len(hazards) + 1)
        each = [np.interp(stop, edges, t) - np.interp(spells.start, edges, t) for t in totals]
        expected = np.column_stack(each)
        observed = spells.ended[:, None] * functions.T[spells.last_period]
        return np.hstack([observed - expected, expected])

    def cells(self) -> Indices:
        """Rows in one cell have nearly the same targets."""
        (start, stop, ended), count = self.spells, len(self.places)
        exits = np.minimum(stop * _EXIT_CELLS / count, _EXIT_CELLS - 1e-9).astype(int)
        exits = np.where(ended, self.spells.last_period + _EXIT_CELLS, exits)
        entries = (start * _ENTRY_CELLS / (start.max() + 1e-9)).astype(int)
        return np.unique(exits * _ENTRY_CELLS + entries, return_inverse=True)[1].astype(np.uint32)


def fit_hazard_series(
    table: HazardTable, regression: Regression, basis: Basis, choices: Choices
) -> HazardSeries:
    usual = _SMOOTHER_TERMS if regression.smooths else _LEARNER_TERMS
    most = choices.n_terms or choices.max_terms or usual
    functions = basis.evaluate(table.places, max(most, _LEADING_TERMS)).T
    leading = table.targets(functions[:_LEADING_TERMS])[:, :_LEADING_TERMS]
    functions, unit = functions[:most], leading[:, 0].std() or 1.0
    targets, held = table.targets(functions), table.rows.tuning.at_most(_TUNING_ROWS)
    damped = leading / unit / np.sqrt(1 + np.arange(_LEADING_TERMS))
    model = _regressed(table, regression, damped, targets / unit)
    predicted = held.map(lambda part: model.predict(held.x.take(part), held.left_out(part)), 512)
    if not np.isfinite(predicted).all():
        raise FlexCodeError(
            f"The regression {regression.name} predicted values that are not finite. Check its "
            "settings, or scale the covariates in a pipeline."
        )
    at_risk, average = table.at_risk(held), table.rows.mean(targets)[most:] / unit

    def tried(terms: int, share: float) -> tuple[float, HazardSeries]:
        taper = np.ones(terms) if choices.paper else np.exp(-3 * (np.arange(terms) / terms) ** 2)
        tapered = functions[:terms] * taper[:, None]
        prior = share * np.maximum(average[:terms] @ tapered, average[0] / 10)
        ratios = _log_ratios(predicted, tapered, prior)[at_risk.row, at_risk.period]
        # The pool will give the ratio a factor too, so it is judged with one.
        likelihood, as_it_is = at_risk.likelihood(np.array([ratios, 0 * ratios + 1])), np.eye(2)[0]
        best = maximise(with_normal_prior(likelihood, as_it_is, np.eye(2)), as_it_is)
        power, value = best.theta[0], best.value if best.converged else -np.inf
        parts = (model, tapered, prior, max(float(power), 0.0), table.baselines[-1], np.empty(0))
        return -value / len(held), HazardSeries(regression.name, basis.name, *parts)

    counts = np.unique(np.geomspace(1, most, 7).round().astype(int)).tolist()
    found = table.rows.work.map(lambda o: tried(*o), product(counts, _PRIOR_SHARES), local=True)
    losses = np.reshape([loss for loss, _ in found], (len(counts), -1))
    allowed = found[-len(_PRIOR_SHARES) :] if choices.n_terms else found
    curve = np.interp(1 + np.arange(most), counts, losses.min(axis=1))
    return replace(min(allowed, key=lambda one: one[0])[1], curve=curve)


def _regressed(
    table: HazardTable, regression: Regression, leading: Floats, targets: Floats
) -> MeanModel:
    rows = table.rows
    prepared = prepare(regression, Task.of(rows, f"{regression.name} hazard", leading))
    if not isinstance(prepared, Smoother):
        return prepared(targets)
    cells = table.cells()
    members = sparse.csr_matrix((rows.weights, (cells, np.arange(len(cells)))))
    return SmoothedMean(
        prepared, cells, members @ targets / np.bincount(cells, rows.weights)[:, None]
    )
