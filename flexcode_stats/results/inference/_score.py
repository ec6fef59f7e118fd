"""The doubly robust score of one covariate's effect, for one group of target rows.

The outcome y, less the fit's prediction, is regressed on the covariate and the controls. With the
fit, that gives an outcome model m. The estimate is the average of m over the target, plus the
representer's weighted sum of m's residuals. That equals the fit's own average plus a weighted sum
of its errors, with weights that are calibrated to balance the regression's columns exactly (Deville
and Sarndal, 1992).

In a panel or a short table of rates there is nothing to weight by, and a held-out prediction mostly
echoes the row's neighbours. There the fit and the representer are left out, which leaves the within
regression or the GLM.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import without_size
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._grouping import unit_terms
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.response.statistics._link import Canonical, Link
from flexcode_stats.results.inference._controls import (
    MANY_LEVELS,
    ROWS_PER_PARAMETER,
    Controls,
    normal_scores,
)
from flexcode_stats.results.inference._findings import Estimate
from flexcode_stats.results.inference._least_squares import Terms
from flexcode_stats.results.inference._outcome import Outcome, Predictions, Shown
from flexcode_stats.results.inference._regression import NO_SOLUTION, Bending, Corrected, Correction
from flexcode_stats.results.inference._representer import Representer
from flexcode_stats.results.inference._target import Target
from flexcode_stats.results.inference._treatment import Curve, Treatment

_NEAR = 0.2  # the share of the rows whose follow-up stands for that at one value of a number


@dataclass(frozen=True, eq=False)
class Effect:
    """One covariate, among the rows that have it. All the groups of a target share this."""

    outcome: Outcome
    treatment: Treatment
    shown: Shown
    uses_fit: bool
    unbalanced: frozenset[int] = frozenset()  # blocks of the other covariates, left to the fit

    @classmethod
    def of(cls, outcome: Outcome, name: str) -> Effect:
        fit = outcome.fit
        uses_fit = not (_is_a_short_table_of_rates(fit) or _is_a_panel(fit, name))
        return cls._of(outcome, name, uses_fit)

    @classmethod
    def for_populations(cls, outcome: Outcome, name: str) -> Effect:
        """A cdf has no GLM. With no name, nothing is set, and every row has the same treatment."""
        if name:
            return cls._of(outcome, name, not _is_a_panel(outcome.fit, name))
        shown = outcome.held_out
        return cls(
            outcome, Treatment("", pd.Series(np.zeros(len(shown.rows), int)), True), shown, True
        )

    @classmethod
    def _of(cls, outcome: Outcome, name: str, uses_fit: bool) -> Effect:
        fit = outcome.fit
        shown = outcome.held_out if uses_fit else outcome.for_a_regression
        given = fit.columns.read(shown.rows.frame, name)
        present = np.flatnonzero(given.notna())
        treatment = Treatment(name, given.iloc[present], fit.columns.is_discrete(name))
        return cls(outcome, treatment, shown.take(present), uses_fit)

    @property
    def fit(self) -> Fit:
        return self.outcome.fit

    @property
    def rows(self) -> Observed:
        return self.shown.rows

    @cached_property
    def own(self) -> Predictions:
        """The held-out predictions for the training rows, as the covariate is changed."""
        return self.predictions_for(self.rows)

    def predictions_for(self, rows: Observed) -> Predictions:
        link = self.outcome.link_at(rows, self.treatment.name)
        return Predictions(self.outcome, self.treatment, rows, link)

    def others_of(self, rows: Observed) -> Covariates:
        """The other covariates. The size is one of them unless the link has it."""
        x = self.fit.design.apart_from(self.treatment.name, rows.frame, rows.x)
        kept = tuple(block for k, block in enumerate(x.blocks) if k not in self.unbalanced)
        x = replace(x, blocks=kept)
        return without_size(x) if isinstance(self.own.link, Canonical) else x

    @cached_property
    def others(self) -> Covariates:
        return self.others_of(self.rows)

    @cached_property
    def controls(self) -> Controls:
        return Controls.learn(
            self.others, self.treatment.line(self.treatment.values), self.rows.clusters
        )

    @cached_property
    def absorbed_by_the_past(self) -> Floats:
        """The smoother's forecast of the covariate itself, which past() has taken in already.

        With that as a control, only the covariate's surprises show its effect.
        """
        fit, treatment = self.fit, self.treatment
        if fit.timeline is None or not treatment.name:
            return np.empty((len(self.rows), 0))

        def columns(frame: pd.DataFrame) -> Floats:
            return treatment.line(treatment.coded(fit.columns.read(frame, treatment.name)))

        return fit.timeline.smoothed(fit.training.whole, columns)[self.rows.positions]

    def predicted(self, predictions: Predictions, which: Indices, coded: Floats) -> Floats:
        """The fit's part of eta, (rows, columns)."""
        if not self.uses_fit or (self.treatment.is_discrete and coded[0] < 0):
            return np.zeros((len(which), self.shown.y.shape[1]))
        return predictions.at(which, coded, self._usual_rise)

    @cached_property
    def _usual_rise(self) -> Floats:
        return np.zeros(1) if self.treatment.is_discrete else self.rows.mean(self.own.rises)

    @cached_property
    def offset(self) -> Floats:
        """The fit's part of eta at each row's observed value of the covariate: (rows, columns)."""
        if self.uses_fit and self.treatment.is_discrete:
            return self.own.link.eta(self.shown.predicted.T).T
        return self.predicted(self.own, np.arange(len(self.rows)), self.treatment.values)

    def scores(self, target: Target) -> list[Score]:
        """One for each of the target's groups."""
        is_own = target.rows is self.rows
        predictions = self.own if is_own else self.predictions_for(target.rows)
        others = self.others if is_own else self.others_of(target.rows)
        samples: dict[bytes, Source] = {}
        return [
            Score(
                samples.setdefault(source.tobytes(), Source(self, source)),
                predictions,
                others,
                which,
            )
            for which, source in zip(target.groups.rows, target.sources, strict=True)
        ]


def _is_a_short_table_of_rates(fit: Fit) -> bool:
    rows = fit.seen
    return (
        fit.statistics.sizes(rows.x) is not None and len(rows) < ROWS_PER_PARAMETER * rows.x.width
    )


def _is_a_panel(fit: Fit, name: str) -> bool:
    """Whether some factor is a unit's own, or has many levels with few rows at each."""
    rows, others = fit.seen, fit.design.apart_from(name, fit.seen.frame, fit.seen.x)
    if fit.columns.is_discrete(name) and len(fit.columns.levels(name)) > MANY_LEVELS:
        return True
    most = max(MANY_LEVELS, len(rows) / ROWS_PER_PARAMETER)
    codes = (block.codes() for block in others.blocks)
    has_small_cells = any(len(np.unique(one)) > most for one in codes if one is not None)
    return has_small_cells or bool(unit_terms(others, rows.clusters))


@dataclass(frozen=True, eq=False)
class Source:
    """Some of an effect's rows, with the regressions and the representers fitted to them."""

    effect: Effect
    which: Indices
    _representers: dict[tuple[Correction, float], Representer] = field(default_factory=dict)

    @cached_property
    def shown(self) -> Shown:
        return self.effect.shown.take(self.which)

    @cached_property
    def values(self) -> Floats:
        return self.effect.treatment.values[self.which]

    @cached_property
    def others(self) -> Covariates:
        return self.effect.others.take(self.which)

    def _learnt(self, x: Covariates) -> Controls:
        return Controls.learn(x, self.effect.treatment.line(self.values), self.shown.rows.clusters)

    @cached_property
    def _controls(self) -> Controls:
        is_whole = len(self.which) == len(self.effect.rows)
        return self.effect.controls if is_whole else self._learnt(self.others)

    @cached_property
    def _ranked_controls(self) -> Controls:
        return self._learnt(normal_scores(self.others, self.others))

    def columns(self, others: Covariates, from_the_past: Floats) -> Terms:
        """The controls of any rows."""
        return Terms.of(*self._controls.columns(others)).beside(from_the_past)

    def modifiers(self, others: Covariates) -> Floats:
        """The columns along which the effect may vary. By rank, no far row decides a weight."""
        return self._ranked_controls.smooth(normal_scores(others, self.others), shrunk=True)

    @cached_property
    def own_columns(self) -> Terms:
        return self.columns(self.others, self.effect.absorbed_by_the_past[self.which])

    @cached_property
    def own_modifiers(self) -> Floats:
        return self.modifiers(self.others)

    @cached_property
    def corrected(self) -> Corrected:
        effect, rows = self.effect, self.shown.rows
        return Corrected(
            self.shown,
            effect.offset[self.which],
            effect.own.link.take(self.which),
            self.own_columns,
            self.values,
            effect.treatment.curves(self.which, rows.clusters),
            effect.uses_fit,
            effect.absorbed_by_the_past.shape[1],
        )

    def dictionary(
        self, curve: Curve, values: Floats, modifiers: Floats, level: float
    ) -> tuple[Floats, Floats]:
        """The representer's free and penalised columns, for the average at that level."""
        products = self.effect.treatment.modified(values, level)[:, None] * modifiers
        return np.c_[np.ones(len(values)), curve(values)], np.hstack([modifiers, products])

    def representer(self, correction: Correction, level: float) -> Representer:
        key = (correction, level)
        if key not in self._representers:
            columns = self.dictionary(correction.curve, self.values, self.own_modifiers, level)
            roots, clusters = correction.regressors.roots, correction.sandwich.clusters
            self._representers[key] = Representer.fit(*columns, roots, clusters)
        return self._representers[key]


class Summand(NamedTuple):
    """The statistic of each target row with the covariate at some values, times a factor."""

    factors: Floats | float
    coded: Floats


@dataclass(frozen=True, eq=False)
class Score:
    """The doubly robust average over one group of target rows.

    `eta` is the statistic on the link's scale: the fit's offset plus the regression's part.
    """

    sample: Source  # the training rows whose residuals correct that average
    predictions: Predictions  # for all the target's rows, as are `others`
    others: Covariates
    which: Indices  # the rows of this group among those

    @property
    def effect(self) -> Effect:
        return self.sample.effect

    @property
    def has_rows(self) -> bool:
        """Whether enough training rows speak for the group to show any error."""
        return len(self.sample.which) > 2

    @cached_property
    def shares(self) -> Floats:
        weights = self.predictions.rows.weights[self.which]
        return weights / weights.sum()

    @property
    def _is_the_sample(self) -> bool:
        return self.others is self.effect.others and np.array_equal(self.which, self.sample.which)

    @cached_property
    def columns(self) -> Terms:
        sample = self.sample
        if self._is_the_sample:
            return sample.own_columns
        usual = sample.shown.rows.mean(self.effect.absorbed_by_the_past[sample.which])
        return sample.columns(self.others.take(self.which), np.tile(usual, (len(self.which), 1)))

    @cached_property
    def _modifiers(self) -> Floats:
        if self._is_the_sample:
            return self.sample.own_modifiers
        return self.sample.modifiers(self.others.take(self.which))

    def at(self, value: pd.Series) -> list[Estimate]:
        """For each of the outcome's columns, the average with the covariate at the one value."""
        coded = self.effect.treatment.coded(value)
        estimates = self.of([Summand(1.0, coded.repeat(len(self.which)))], "undersmoothed")
        return [replace(one, unseen=self._unseen(float(coded[0]))) for one in estimates]

    def of(self, terms: Sequence[Summand], bending: Bending = "chosen") -> list[Estimate]:
        """The same for a sum of terms."""
        offsets = [
            self.effect.predicted(self.predictions, self.which, term.coded) for term in terms
        ]
        return [
            self._estimate(column, terms, [offset[:, column] for offset in offsets], bending)
            for column in range(self.sample.shown.y.shape[1])
        ]

    def _estimate(
        self, column: int, terms: Sequence[Summand], offsets: Sequence[Floats], bending: Bending
    ) -> Estimate:
        correction, fitted = self.sample.corrected.of_column(column, bending)
        link: Link = self.predictions.link.take(self.which)
        values, pulls = np.zeros(len(self.which)), []
        for term, offset in zip(terms, offsets, strict=True):
            columns = self.columns.beside(correction.curve(term.coded))
            eta = offset + columns.times(fitted.coefficients)
            values += term.factors * link.mean(eta)
            pulls.append(self.shares * term.factors * link.slope(eta))
        weighting, average = self.weighting(correction, terms, pulls), float(self.shares @ values)
        # Rates are for these rows' own sizes, as in a GLM. Other rows are a sample of their kind.
        spread = self.shares * (values - average) * (not isinstance(link, Canonical))
        # The residuals are orthogonal to the weights' calibrated part, which is in the average.
        value = average + float(weighting.weights @ fitted.residuals)
        return replace(weighting, solution=fitted, value=value, spread=spread)

    def weighting(
        self, correction: Correction, terms: Sequence[Summand], pulls: Sequence[Floats]
    ) -> Estimate:
        """An estimate that has its weights, but no value yet.

        `pulls[k][i]` is the derivative of the average in target row i's eta, in summand k.
        """
        sums = [
            self.columns.beside(correction.curve(term.coded)).summed(pull)
            for term, pull in zip(terms, pulls, strict=True)
        ]
        gradient = Terms(*(np.sum(parts, axis=0) for parts in zip(*sums, strict=True)))
        regressors = correction.regressors
        weights = regressors.weights_for(gradient)
        unmet = (gradient.dense - weights @ regressors.dense) / np.abs(pulls[0]).sum()
        return Estimate(
            correction,
            NO_SOLUTION,
            target_clusters=self.predictions.rows.clusters[self.which],
            value=np.nan,
            weights=weights + regressors.residuals(self._representer(correction, terms, pulls)),
            spread=np.empty(0),
            asked=gradient.dense[correction.own],
            unmet=unmet[self.columns.dense.shape[1] :],
        )

    def _representer(
        self, correction: Correction, terms: Sequence[Summand], pulls: Sequence[Floats]
    ) -> Floats:
        if not self.effect.uses_fit:
            return np.zeros(len(self.sample.which))
        level = float(terms[0].coded[0]) if self.effect.treatment.is_discrete else 0.0
        of_free, of_penalised = np.zeros(1), np.zeros(1)
        for term, pull in zip(terms, pulls, strict=True):
            free, penalised = self.sample.dictionary(
                correction.curve, term.coded, self._modifiers, level
            )
            of_free, of_penalised = of_free + pull @ free, of_penalised + pull @ penalised
        return self.sample.representer(correction, level)(of_free, of_penalised)

    def _unseen(self, coded: float) -> float:
        """The most that a lifetime's statistic can owe to times when no like row was followed."""
        outcome = self.effect.outcome
        return outcome.fit.statistics.unseen(outcome.statistics[0], self.rows_near(coded))

    def rows_near(self, coded: float) -> Rows:
        """Those of the sample that have that value of the covariate, or the nearest to it."""
        distances, reach = np.abs(self.sample.values - coded), 0.0
        if not self.effect.treatment.is_discrete:
            share = max(_NEAR, min(ROWS_PER_PARAMETER / len(distances), 1))
            reach = float(np.quantile(distances, share))
        rows = self.sample.shown.rows.without_covariates().bare()
        return rows.take(np.flatnonzero(distances <= reach))
