"""Algorithm 1 of Izbicki and Lee (2017), with a taper in place of the hard cutoff.

1. Regress each basis function of the response, phi_i(Z), on the covariates.
2. Choose how many terms to keep, by the loss on held-out rows.
3. Make the series a density: not negative, and of mass 1.

Steps 2 and 3 are both tuned on one set of held-out coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._errors import FlexCodeError, check_size
from flexcode_stats.common._typing import Floats, TransformName
from flexcode_stats.distribution._scores import cde_loss
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Smoother
from flexcode_stats.regression.held_out._validated import prepare
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._series import Series
from flexcode_stats.series._shaping import (
    BUMP_MASSES,
    BumpRemoval,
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
_LEAST_FLOOR = 1e-4  # however many rows there are, a new one can be unlike them all


class FittedSeries(NamedTuple):
    series: Series
    held_out: Floats  # the tapered coefficients of the sample's tuning rows


def fit_series(
    sample: Sample,
    laid_out: LaidOut,
    regression: Regression,
    transform: TransformName,
    choices: Choices,
) -> FittedSeries:
    """`sample.z` is on the scale that is expanded: for a residual transform, the residuals."""
    estimator = _CoefficientEstimator.prepare(sample, laid_out, regression, transform)
    series, held_out = _choose_cutoff(estimator, choices)
    if choices.paper:
        shaping: BumpRemoval | Sharpening = _tune_bump_removal(series, held_out, sample)
    else:
        shaping = _tune_sharpening(series, held_out, sample)
    # The search may have binned the responses more finely than the final series does.
    x, rows = sample.x, sample.tuning
    final = sample.over_tuning_rows(lambda s: series.coefficients(x.take(rows[s]), rows[s]))
    return FittedSeries(replace(series, shaping=shaping), final)


@dataclass(frozen=True, eq=False)
class _CoefficientEstimator:
    """Step 1, for any number of terms. The work that they share is already done."""

    sample: Sample
    expansion: Expansion
    discount: Floats | None
    regression: Regression
    prepared: Smoother | Learner
    transform: TransformName

    @classmethod
    def prepare(
        cls, sample: Sample, laid_out: LaidOut, regression: Regression, transform: TransformName
    ) -> _CoefficientEstimator:
        expansion, discount = laid_out
        leading = None if isinstance(regression, Constant) else expansion.leading(sample.z)
        task = sample.task(f"{regression.name} {transform} {expansion.name}", leading)
        estimator = cls(
            sample, expansion, discount, regression, prepare(regression, task), transform
        )
        return replace(estimator, expansion=estimator._best_variant())

    def _best_variant(self) -> Expansion:
        """The variant that a smoother prefers, or for other regressions the marginal density."""
        variants, judge = self.expansion.variants(), self
        if len(variants) == 1:
            return variants[0]
        if not isinstance(self.prepared, Smoother):
            judge = replace(self, prepared=prepare(Constant(), self.sample.task("aspect")))

        def loss(variant: Expansion) -> float:
            moments = replace(judge, expansion=variant).held_out(_TERMS_FOR_ASPECT).moments
            return moments.curve(moments.taper(variant.falloff))[-1]

        return min(variants, key=loss)

    def series(self, n_terms: int) -> Series:
        """The series with so many terms, all at full weight."""
        expansion, z = self.expansion.sized(n_terms), self.sample.z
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
            discount=self.discount,
        )

    def held_out(self, n_terms: int) -> HeldOutCoefficients:
        series, sample = self.series(n_terms), self.sample

        def predicted_and_true(part: slice) -> Floats:
            rows = sample.tuning[part]
            predicted = series.coefficients(sample.x.take(rows), rows)
            return np.stack([predicted, series.expansion.targets(sample.z[rows])], axis=1)

        predicted, targets = sample.over_tuning_rows(predicted_and_true).swapaxes(0, 1)
        if not np.isfinite(predicted).all():
            raise FlexCodeError(
                f"The regression {series.method} predicted values that are not finite. "
                "Check its settings, or scale the covariates in a pipeline."
            )
        return HeldOutCoefficients(predicted, targets, sample.weights[sample.tuning])


def _choose_cutoff(estimator: _CoefficientEstimator, choices: Choices) -> tuple[Series, Floats]:
    """Step 2. Also returns the tuning rows' tapered coefficients."""
    expansion = estimator.expansion
    if not expansion.has_cutoff:
        held = estimator.held_out(expansion.n_terms)
        series = replace(estimator.series(expansion.n_terms), curve=held.moments.curve()[1:] + 1)
        return series, held.predicted
    held, weights, capped = _search(estimator, choices)
    taper = Taper(weights) if choices.paper else Taper(weights).adapted(held, expansion.falloff)
    taper = taper if choices.n_terms else taper.trimmed()
    curve = held.moments.curve(1.0 if choices.paper else weights)
    series = replace(estimator.series(len(taper) + 1), taper=taper, curve=curve, capped=capped)
    return series, taper(held.predicted[:, : len(taper)])


def _search(
    estimator: _CoefficientEstimator, choices: Choices
) -> tuple[HeldOutCoefficients, Floats, bool]:
    """Try more terms until the loss stops falling. Gives their weights, and if it never did."""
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
    by_rows = max(_TERMS_PER_ROW * len(estimator.sample), _LEAST_TERM_LIMIT)
    usual = min(estimator.regression.term_limit, by_rows) * dimensions**2
    return min(choices.n_terms or choices.max_terms or usual, capacity)


def _tune_bump_removal(series: Series, held_out: Floats, sample: Sample) -> BumpRemoval:
    """Step 3, as in the paper."""
    if not series.expansion.has_cutoff:
        return BumpRemoval()
    z, weights = sample.z[sample.tuning], sample.weights[sample.tuning]

    def loss(shaping: BumpRemoval) -> float:
        shaped = replace(series, shaping=shaping)
        losses = sample.over_tuning_rows(
            lambda part: cde_loss(shaped.density_from(held_out[part]), z[part]), "post-processing"
        )
        return float(weights @ losses)

    return min(map(BumpRemoval, BUMP_MASSES), key=loss)


def _tune_sharpening(series: Series, held_out: Floats, sample: Sample) -> Sharpening:
    """Step 3, by default."""
    expansion, rows = series.expansion, sample.tuning

    def profile(part: slice) -> Floats:
        values = expansion.series(held_out[part])
        return power_profile(values, expansion.reference, sample.z[rows[part]])

    profiles = sample.over_tuning_rows(profile, "post-processing")
    least_floor = max(0.5 / len(sample), _LEAST_FLOOR)  # half a row's worth
    return tune_sharpening(profiles, series.discounts(rows), sample.weights[rows], least_floor)
