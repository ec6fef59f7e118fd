"""One population's probability in each bin, and the error of any weighted sum of those."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.common._errors import quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._bins import ResponseBins
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import rows_to_score
from flexcode_stats.response.statistics._base import TESTED_QUANTILES
from flexcode_stats.results.inference._findings import OWN_ROWS, UNKNOWN, Estimate, Finding
from flexcode_stats.results.inference._least_squares import Regressors, Terms
from flexcode_stats.results.inference._outcome import Outcome, Shown
from flexcode_stats.results.inference._regression import (
    NO_SOLUTION,
    Corrected,
    Correction,
    Solution,
)
from flexcode_stats.results.inference._sandwich import Adjusted, Sandwich
from flexcode_stats.results.inference._score import Score, Summand


@dataclass(frozen=True, eq=False)
class BinOutcome(Outcome):
    """It has a column for each bin: whether a row's response lies there."""

    bins: ResponseBins

    @cached_property
    def held_out(self) -> Shown:
        fit = self.fit
        rows = fit.believed(rows_to_score(fit, None))
        y, predicted = fit.statistics.shown_in(self.bins, rows, fit.rows_for(rows))
        return Shown(rows, y, predicted, np.zeros((len(rows), 1)))

    @cached_property
    def for_a_regression(self) -> Shown:
        if not self.fit.statistics.are_exact:
            return self.held_out
        rows = self.fit.believed(self.fit.seen)
        y = self.fit.statistics.indicators(self.bins, rows.z).toarray()
        return Shown(rows, y, y, np.zeros((len(rows), 1)))

    def predicted(self, rows: Observed, name: str, value: object) -> Floats:
        with quietly():
            x = self.fit.design.with_values(rows.frame, rows.x, {name: value} if name else {})
        return self.fit.rows_for(replace(rows, x=x)).map(self.bins.chances)


def pooled(fit: Fit, bins: ResponseBins, rows: Observed) -> Floats:
    """The sum of the rows' probabilities in each bin, times their weights."""
    sums = fit.rows_for(rows).each(lambda law, own: own @ bins.chances(law), rows.weights)
    return sum((one for _, one in sums), np.zeros(len(bins.values)))


@dataclass(frozen=True, eq=False)
class PopulationCurve:
    estimated: Floats  # in each bin, by the score. These are noisy, and some may be negative.
    pooled: Floats  # the fit's own
    weighting: Estimate  # whose value and residuals are not used
    errors: Any  # (fitted rows, bins), perhaps sparse
    # From a value for each bin and the regression of its errors, to each target row's part.
    spread: Callable[[Floats, Terms], Floats]
    followed: Rows  # the fitted rows that are most like the population's
    can_tell: bool = True

    @cached_property
    def rows(self) -> float:
        """The weights' effective number (Kish, 1965)."""
        weights = self.weighting.weights * self.weighting.correction.regressors.roots
        return max(1 / float(weights @ weights), 1.0)

    @cached_property
    def _adjusted(self) -> Adjusted:
        return self.weighting.correction.sandwich.adjusted(self.weighting.weights)

    @cached_property
    def of_nothing(self) -> Finding:
        """What all its findings share: whether they are known, and their overlap."""
        return self.finding(np.zeros(len(self.pooled)))

    @property
    def believed(self) -> Floats:
        """If the data cannot tell, the fit's own guess is all that there is."""
        return self.estimated if self.of_nothing.is_known else self.pooled

    def finding(self, influence: Floats) -> Finding:
        """Of the sum of the probabilities, each times its bin's `influence`."""
        if not self.can_tell:
            return UNKNOWN
        regressors = self.weighting.correction.regressors
        errors = regressors.roots * (self.errors @ influence)
        coefficients = regressors.coefficients(errors)
        estimate = replace(
            self.weighting,
            value=float(self.estimated @ influence),
            solution=Solution(coefficients, regressors.residuals(errors), np.zeros(1)),
            spread=self.spread(influence, coefficients),
        )
        return estimate.finding(self._adjusted)


def of_a_sample(rows: Rows, indicators: Any, own: Floats) -> PopulationCurve:
    """Fitted rows speak for themselves. The fit's part cancels, and their own cdf is left."""
    weights, none = rows.weights / rows.weights.mean(), np.empty(0)
    regressors = Regressors.of(Terms.of([], np.ones((len(rows), 1))), np.sqrt(weights))
    sandwich = Sandwich(regressors, np.unique(rows.clusters, return_inverse=True)[1], weights)
    correction = Correction(
        OWN_ROWS, np.atleast_2d, regressors, sandwich, rows.clusters, False, np.arange(1)
    )
    weighting = Estimate(
        correction,
        NO_SOLUTION,
        target_clusters=rows.clusters[:0],
        value=np.nan,
        weights=regressors.roots / len(rows),
        spread=none,
        asked=np.ones(1),
        unmet=np.zeros(1),
    )
    estimated = indicators.T @ weights / len(rows)
    return PopulationCurve(estimated, own, weighting, indicators, lambda *_: none, rows)


def by_the_score(
    score: Score, value: Any, bins: ResponseBins, of_all: Floats | None, sampled: float
) -> PopulationCurve:
    """With the treatment at a value, which is a Series of one.

    The score's target may be a share, `sampled`, of the population's rows. The pooled
    probabilities `of_all` the rows then take the place of the sample's, as in a two-phase survey.
    """
    effect, sample, shares = score.effect, score.sample, score.shares
    coded = effect.treatment.coded(value).repeat(len(score.which))
    correction = _correction(sample.corrected, bins)
    weighting = score.weighting(correction, [Summand(1.0, coded)], [shares])
    offsets = effect.predicted(score.predictions, score.which, coded)
    errors = sample.shown.y - sample.corrected.offset
    estimated = shares @ offsets + (weighting.weights * correction.regressors.roots) @ errors
    own = score.predictions.with_value(value.iloc[0])[score.which]
    of_all = shares @ own if of_all is None else of_all
    estimated += of_all - shares @ own
    columns = score.columns.beside(correction.curve(coded))
    # Every bin's regression has the same weights, so these come to 1 but for rounding.
    estimated /= estimated.sum()

    def spread(influence: Floats, coefficients: Terms) -> Floats:
        each = offsets @ influence + columns.times(coefficients)
        each -= (1 - np.sqrt(sampled)) * (own @ influence)
        return shares * (each - shares @ each)

    followed = score.rows_near(float(coded[0]))
    return PopulationCurve(estimated, of_all, weighting, errors, spread, followed)


def _correction(corrected: Corrected, bins: ResponseBins) -> Correction:
    """One regression for all the bins: the most flexible that the cdf needs at three points."""
    shown, order = corrected.shown, np.argsort(bins.values, kind="stable")
    reached = np.empty(len(order))
    reached[order] = np.cumsum(shown.rows.mean(shown.y)[order])
    below = 1.0 * (reached[:, None] <= TESTED_QUANTILES)
    y = shown.y @ below
    of_the_cdf = corrected.of_other_columns(
        Shown(shown.rows, y, y, 0 * y), corrected.offset @ below
    )
    each = (of_the_cdf.of_column(k, "undersmoothed")[0] for k in range(y.shape[1]))
    return max(each, key=lambda one: one.regressors.dense.shape[1])
