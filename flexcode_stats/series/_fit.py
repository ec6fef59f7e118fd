"""Algorithm 1 of Izbicki and Lee (2017), with a taper in place of the hard cutoff.

1. Regress each basis function of the response, phi_i(Z), on the covariates.
2. Choose how many terms to keep, by the loss on held-out rows.
3. Make the series a density: not negative, and of mass 1.

Steps 2 and 3 are both tuned on one set of held-out coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, check_size
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices, TransformName
from flexcode_stats.distribution._scores import cde_loss
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Smoother, Task
from flexcode_stats.regression.held_out._validated import prepare
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._series import Series, SplitReferences
from flexcode_stats.series._shaping import (
    BUMP_MASSES,
    BumpRemoval,
    Shaping,
    Sharpening,
    power_profile,
    tune_sharpening,
)
from flexcode_stats.series._taper import Falloff, HeldOutCoefficients, Taper
from flexcode_stats.series.expansions._base import Expansion, LaidOut

# The terms to try first, and by what factor to add more. A smoother's cost almost nothing.
_SMOOTHER_SEARCH, _LEARNER_SEARCH = (128, 4), (16, 2)
_TERMS_PER_ROW, _LEAST_TERM_LIMIT = 4, 64  # past these, more terms could only draw single rows
_TERMS_FOR_ASPECT = 1024  # enough to show which of two axes needs the finer detail
# Of the reference. However many rows there are, a new one can be unlike them all.
_LEAST_FLOOR = 1e-4
_ROWS_AT_ONCE = {1: 512, 2: 64}  # by the number of responses: a few megabytes of nodes


class FittedSeries(NamedTuple):
    series: Series
    held_out: Floats  # the tapered coefficients of the tuning rows


def fit_series(
    rows: Rows,
    laid_out: LaidOut,
    regression: Regression,
    transform: TransformName,
    choices: Choices,
) -> FittedSeries:
    """`rows.z` is on the scale that is expanded: for a residual transform, the residuals."""
    estimator = _CoefficientEstimator.prepare(rows, laid_out.expansion, regression, transform)
    series, held_out = _choose_cutoff(estimator, choices)
    series = replace(series, references=_split_references(series.expansion, laid_out))
    tune = _tune_bump_removal if choices.paper else _tune_sharpening
    series = replace(series, shaping=tune(series, held_out, rows))
    # The search may have binned the responses more finely than the final series does.
    return FittedSeries(series, _held_out_coefficients(series, rows))


def _over_tuning_rows(rows: Rows, function: Callable[[Indices], Floats], label: str = "") -> Floats:
    return rows.tuning.map(function, _ROWS_AT_ONCE[rows.z.ndim], label)


def _held_out_coefficients(series: Series, rows: Rows) -> Floats:
    x, leave_out = rows.tuning.x, rows.tuning.left_out
    return _over_tuning_rows(rows, lambda part: series.coefficients(x.take(part), leave_out(part)))


def _split_references(expansion: Expansion, laid_out: LaidOut) -> SplitReferences:
    final = expansion.reference.values[0]
    ratios = [expansion.at_nodes(other) / final for other in laid_out.by_split]
    table = np.maximum([*ratios, np.ones(len(final))], _LEAST_FLOOR)
    return SplitReferences(table.astype(np.float32), laid_out.fold)


@dataclass(frozen=True, eq=False)
class _CoefficientEstimator:
    """Step 1, for any number of terms. The work that they share is already done."""

    rows: Rows
    expansion: Expansion
    regression: Regression
    prepared: Smoother | Learner
    transform: TransformName

    @classmethod
    def prepare(
        cls, rows: Rows, expansion: Expansion, regression: Regression, transform: TransformName
    ) -> _CoefficientEstimator:
        leading = None if isinstance(regression, Constant) else expansion.leading(rows.z)
        task = Task.of(rows, f"{regression.name} {transform} {expansion.name}", leading)
        estimator = cls(rows, expansion, regression, prepare(regression, task), transform)
        return replace(estimator, expansion=estimator._best_variant())

    def _best_variant(self) -> Expansion:
        """The variant that a smoother prefers, or for other regressions the marginal density."""
        variants, judge = self.expansion.variants(), self
        if len(variants) == 1:
            return variants[0]
        if not isinstance(self.prepared, Smoother):
            judge = replace(self, prepared=prepare(Constant(), Task.of(self.rows, "aspect")))

        def loss(variant: Expansion) -> float:
            moments = replace(judge, expansion=variant).held_out(_TERMS_FOR_ASPECT).moments
            return moments.curve(moments.taper(variant.falloff))[-1]

        return min(variants, key=loss)

    def series(self, n_terms: int) -> Series:
        """The series with so many terms, all at full weight."""
        expansion, z = self.expansion.sized(n_terms), self.rows.z
        if isinstance(self.prepared, Smoother):
            fitted: Smoother | Predictor = self.prepared
        else:
            shape = (len(z), expansion.n_targets)
            check_size("The basis at every row", shape, "Lower max_terms or n_terms.")
            fitted = self.prepared(expansion.sized(max(n_terms, 2)).targets(z))
        return Series(
            method=self.regression.name,
            transform=self.transform,
            expansion=expansion,
            regression=fitted,
            responses=z,
            taper=Taper(np.ones(expansion.n_targets)),
            shaping=Sharpening(),
            curve=np.empty(0),
        )

    def held_out(self, n_terms: int) -> HeldOutCoefficients:
        series, tuning = self.series(n_terms), self.rows.tuning
        predicted = _held_out_coefficients(series, self.rows)
        targets = _over_tuning_rows(self.rows, lambda p: series.expansion.targets(tuning.z[p]))
        if not np.isfinite(predicted).all():
            raise FlexCodeError(
                f"The regression {series.method} predicted values that are not finite. "
                "Check its settings, or scale the covariates in a pipeline."
            )
        return HeldOutCoefficients(predicted, targets, tuning)


def _choose_cutoff(estimator: _CoefficientEstimator, choices: Choices) -> tuple[Series, Floats]:
    """Step 2. Also returns the tuning rows' tapered coefficients."""
    expansion = estimator.expansion
    if not expansion.has_cutoff:
        held = estimator.held_out(expansion.n_terms)
        series = replace(estimator.series(expansion.n_terms), curve=held.moments.curve()[1:] + 1)
        return series, held.predicted
    held, weights, capped = _search(estimator, choices)
    taper = Taper(weights)
    # Without covariates, rows differ in width only by their fold, which must not get its own taper.
    if not (choices.paper or isinstance(estimator.regression, Constant)):
        taper = taper.adapted(held, expansion.falloff)
    taper = taper if choices.n_terms else taper.trimmed()
    curve = held.moments.curve(1.0 if choices.paper else weights)
    series = replace(estimator.series(len(taper) + 1), taper=taper, curve=curve, capped=capped)
    return series, taper(held.predicted[:, : len(taper)])


def _search(
    estimator: _CoefficientEstimator, choices: Choices
) -> tuple[HeldOutCoefficients, Floats, bool]:
    """Try more terms until the loss stops falling.

    Returns the last trial, its terms' weights, and whether a limit on the terms cut it short.
    """
    expansion, limit = estimator.expansion, _term_limit(estimator, choices)
    smooths = isinstance(estimator.prepared, Smoother)
    first, growth = _SMOOTHER_SEARCH if smooths else _LEARNER_SEARCH
    size = choices.n_terms or min(first * expansion.dimensions**2, limit)
    falloff = Falloff() if choices.paper else expansion.falloff
    while True:
        held = estimator.held_out(size)
        if choices.paper:
            weights = np.ones(size - 1) if choices.n_terms else held.moments.hard_cutoff()
        else:
            weights = held.moments.taper(falloff)
        falling = held.moments.still_falling(weights, falloff) and not choices.n_terms
        if not falling or size >= limit:
            return held, weights, falling and limit < expansion.capacity
        size = min(size * growth, limit)


def _term_limit(estimator: _CoefficientEstimator, choices: Choices) -> int:
    dimensions, capacity = estimator.expansion.dimensions, estimator.expansion.capacity
    if (choices.n_terms or 0) > capacity:
        raise FlexCodeError(
            f"n_terms={choices.n_terms:,} is over the limit of {capacity:,} for this basis and "
            "data. Lower it, or leave it out to have it tuned."
        )
    by_rows = max(_TERMS_PER_ROW * len(estimator.rows), _LEAST_TERM_LIMIT)
    usual = min(estimator.regression.term_limit, by_rows) * dimensions**2
    return min(choices.n_terms or choices.max_terms or usual, capacity)


def _tune_bump_removal(series: Series, held_out: Floats, rows: Rows) -> Shaping:
    """Step 3, as in the paper."""
    if not series.expansion.has_cutoff:
        return BumpRemoval()
    tuning = rows.tuning

    def loss(shaping: BumpRemoval) -> float:
        def of_rows(part: Indices) -> Floats:
            density = shaping(*series.unshaped(held_out[part], tuning.left_out(part)))
            return cde_loss(density, tuning.z[part])

        return float(tuning.mean(_over_tuning_rows(rows, of_rows, "post-processing")))

    return min(map(BumpRemoval, BUMP_MASSES), key=loss)


def _tune_sharpening(series: Series, held_out: Floats, rows: Rows) -> Shaping:
    """Step 3, by default."""
    few: Indices = np.arange(len(rows.tuning))
    if rows.z.ndim == 2:  # a surface has a hundred times the nodes of a line
        few = subsample(few, budget.FEW, 0, "sharpening")
    tuning, held_out = rows.tuning.take(few), held_out[few]

    def profile(part: Indices) -> Floats:
        values, reference = series.unshaped(held_out[part], tuning.left_out(part))
        return power_profile(values, reference, tuning.z[part])

    least_floor = max(0.5 / len(rows), _LEAST_FLOOR)  # half a row's worth
    profiles = tuning.map(profile, _ROWS_AT_ONCE[rows.z.ndim], "post-processing")
    return tune_sharpening(profiles, tuning, least_floor)
