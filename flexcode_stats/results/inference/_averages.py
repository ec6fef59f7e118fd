"""The average of a statistic over some rows, with one covariate set to a value, and its error.

With the correcting regression's eta, the average at v is the sum of w_i h(eta_i(v)). Its error
follows by the delta method. A contrast compares two averages, and a slope two that are close.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import warn
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results.inference._columns import CurveColumns
from flexcode_stats.results.inference._correction import Correction, Layout
from flexcode_stats.results.inference._covariate import Covariate, Lines, past_the_follow_up
from flexcode_stats.results.inference._least_squares import Blocks, Span
from flexcode_stats.results.inference._link import Link, ScaledIdentity
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._sandwich import Estimate, Uncertainty

_ALIKE = 1e-6  # of a column's variance: rows whose means differ by less are the regression's own


@dataclass(frozen=True, eq=False)
class FitAtPopulation:
    """The fit's part of eta for the rows that are averaged over, which all their groups share."""

    covariate: Covariate
    over: Population
    _by_level: dict[object, Floats] = field(default_factory=dict)

    @property
    def _are_own_rows(self) -> bool:
        return self.over.rows is self.covariate.rows

    @cached_property
    def link(self) -> Link:
        return self.covariate.link if self._are_own_rows else self.covariate.link_at(self.over.rows)

    @cached_property
    def _lines(self) -> Lines:
        covariate = self.covariate
        return (
            covariate.own_lines
            if self._are_own_rows
            else covariate.lines(self.over.rows, self.link)
        )

    @cached_property
    def columns(self) -> tuple[Blocks, Blocks]:
        """The nuisance columns of the regression's rows, and of these."""
        covariate = self.covariate

        def of(rows: Observed, indicators: Floats) -> Blocks:
            x = covariate.apart(rows)
            return Blocks(
                covariate.others.factors(x), np.c_[covariate.others(x), indicators], indicators
            )

        own = of(covariate.rows, self.over.indicators(of_the_regression=True))
        return own, own if self._are_own_rows else of(self.over.rows, self.over.indicators())

    def base(self, which: Indices, coded: Floats, level: object) -> Floats:
        """(rows, columns), with the covariate at a `level`, or at one value for each row."""
        covariate = self.covariate
        if not covariate.uses_fit:
            return np.zeros((len(which), covariate.held.values.shape[1]))
        if covariate.has_lines:
            middles, rises, anchors = self._lines
            return Lines(middles[which], rises[which], anchors).at(coded, covariate.usual_rise)
        if level not in self._by_level:
            self._by_level[level] = covariate.predicted(self.over.rows, self.link, level)
        return self._by_level[level][which]


class Summand(NamedTuple):
    """The statistic of each row with the covariate at some value, times a factor."""

    factors: Floats | float
    coded: Floats
    level: object = None


@dataclass(frozen=True, eq=False)
class Averages:
    """Over one group of rows. If they are unlike the rest, the covariate's effect may be too."""

    fitted: FitAtPopulation
    which: Indices  # among the population's rows
    asked: Sequence[float] = ()  # the values of a number near which the regression must hold

    @classmethod
    def by_group(
        cls, covariate: Covariate, over: Population, asked: Sequence[float] = ()
    ) -> list[Averages]:
        fitted = FitAtPopulation(covariate, over)
        return [cls(fitted, rows, asked) for rows in over.groups.rows]

    @property
    def covariate(self) -> Covariate:
        return self.fitted.covariate

    @cached_property
    def shares(self) -> Floats:
        return (weights := self.fitted.over.rows.weights[self.which]) / weights.sum()

    @cached_property
    def _nuisance(self) -> tuple[Any, Floats]:
        factors, others, _ = self.fitted.columns[1]
        return factors[self.which], others[self.which]

    @cached_property
    def _likeness(self) -> tuple[Floats, Floats] | None:
        """How like the group each of the regression's rows is, and each of the group's own.

        That is the linear discriminant between the two, or None if the group is just like all.
        """
        rows, others, in_group = (
            self.covariate.rows,
            self.fitted.columns[0].others,
            self._nuisance[1],
        )
        if np.allclose(gap := self.shares @ in_group - rows.mean(others), 0):
            return None
        inverse = Span.of(others * np.sqrt(rows.weights / rows.weights.sum())[:, None]).inverse
        if (shift := inverse @ gap) @ shift < _ALIKE:
            return None
        direction = shift @ inverse / np.sqrt(shift @ shift)
        centre = rows.mean(others) @ direction
        return others @ direction - centre, in_group @ direction - centre

    def _own_columns(self, shape: CurveColumns, values: Floats, side: int) -> Floats:
        """For the regression's rows on side 0, and for the group's on side 1."""
        if self._likeness is None:
            return shape(values)
        changing = self.covariate.shapes[0](values) * self._likeness[side][:, None]
        return np.hstack([shape(values), changing])

    @cached_property
    def corrections(self) -> list[Correction]:
        covariate, (factors, others, _) = self.covariate, self.fitted.columns[0]
        own = partial(self._own_columns, values=covariate.values, side=0)
        return Layout(covariate, factors, others, own, covariate.base).corrections(self.asked)

    def at(self, value: pd.Series) -> list[Estimate]:
        """For each of the statistic's columns, with the covariate at the one value given."""
        coded = self.covariate.coded(value)
        estimates = self.of([Summand(1.0, coded.repeat(len(self.which)), value.iloc[0])])
        unseen = past_the_follow_up(self.covariate, float(coded[0]))
        return [replace(estimate, unseen=unseen) for estimate in estimates]

    def of(self, terms: Sequence[Summand]) -> list[Estimate]:
        """The average of a sum of terms, for each of the statistic's columns."""
        bases = [self.fitted.base(self.which, term.coded, term.level) for term in terms]
        return [
            self._estimate(k, terms, [base[:, k] for base in bases])
            for k in range(len(self.corrections))
        ]

    def _estimate(self, column: int, terms: Sequence[Summand], bases: list[Floats]) -> Estimate:
        correction, link = self.corrections[column], self.fitted.link.take(self.which)
        values, gradients = np.zeros(len(self.which)), []
        for term, base in zip(terms, bases, strict=True):
            columns = Blocks(*self._nuisance, self._own_columns(correction.shape, term.coded, 1))
            eta = correction.trust * base + columns.times(correction.coefficients)
            values += term.factors * link.mean(eta)
            gradients.append(columns.summed(self.shares * term.factors * link.slope(eta)))
        gradient = Blocks(*(np.sum(parts, axis=0) for parts in zip(*gradients, strict=True)))
        regressors, value = correction.sandwich.regressors, float(self.shares @ values)
        weights = regressors.representer(gradient)
        # Rates are for these rows' own sizes, as in a GLM. Other rows are a sample of their kind.
        spread = self.shares * (values - value) * isinstance(link, ScaledIdentity)
        unmet = np.abs(gradient.own - weights @ regressors.own).max()
        unmet /= np.abs(gradients[0].others[0]) + 1e-300  # that of the constant gives the scale
        if not np.isnan(mass := self.covariate.point_masses[column]):
            value = mass * float(np.sum([np.mean(term.factors) for term in terms]).round(9))
            return Estimate(value, 0 * weights, 0 * weights, 0 * weights, 0 * spread, unmet)
        influences = (weights * correction.residuals, weights * correction.least_sds)
        return Estimate(value, weights, *influences, spread, unmet)

    def combined(
        self, column: int, factors: Sequence[float], parts: Sequence[Estimate]
    ) -> tuple[float, Uncertainty]:
        """A sum of multiples of some estimates. Its error is infinite if the data cannot tell."""
        total = Estimate.sum(factors, parts)
        if total.unmet > _ALIKE:
            return np.nan, Uncertainty(np.inf, 1.0)
        groups = self.fitted.over.codes(self.covariate.rows)[self.which]
        error, degrees = self.corrections[column].sandwich(total, groups)
        if total.unseen > 2 * error:
            warn(
                f"The rows at some value of {self.covariate.name} were not followed for that long, "
                "so the interval allows for all that may have happened since. Ask about an earlier "
                "time."
            )
        return total.value, Uncertainty(error + total.unseen / 1.96, degrees)
