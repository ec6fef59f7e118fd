"""The average of a statistic over some rows, with one covariate set to a value, and its error.

It is the fit's own held-out average, plus what a regression of the held-out errors adds. A contrast
is the difference of two, and a slope that of two which are close together.

Along a number the fit wiggles, which is noise that no sandwich can see. So there the fit only takes
out the other covariates, and how they change the slope. The regression gives the curve itself.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import quietly
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.results.inference._columns import Columns, Others, curves, indicators
from flexcode_stats.results.inference._errors import HeldOut
from flexcode_stats.results.inference._least_squares import (
    Estimate,
    Regressors,
    Span,
    Uncertainty,
    uncertainty,
)
from flexcode_stats.results.inference._overlap import room_to_vary
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.reading._statistic import Statistic

_ANCHORS = (0.15, 0.85)  # the quantiles of a number between which each row's slope is read
_BEYOND = 0.1  # of a number's range: the data says nothing of a value that is further outside
_ALIKE = 1e-6  # of a column's variance: rows whose means differ by less are the regression's own


@dataclass(frozen=True, eq=False)
class Covariate:
    """One covariate among the held-out rows that have it."""

    fit: Fit
    name: str
    rows: Observed
    statistic: Statistic
    held: HeldOut

    @classmethod
    def of(
        cls, fit: Fit, name: str, rows: Observed, statistic: Statistic, held: HeldOut
    ) -> Covariate:
        present = np.flatnonzero(fit.columns.read(rows.frame, name).notna())
        if len(present) < len(rows):
            rows, held = rows.take(present), HeldOut(*(part[present] for part in held))
        return cls(fit, name, rows, statistic, held)

    @property
    def is_discrete(self) -> bool:
        return self.fit.columns.is_discrete(self.name)

    @cached_property
    def given(self) -> pd.Series:
        return self.fit.columns.read(self.rows.frame, self.name)

    def coded(self, values: pd.Series) -> Floats:
        """As numbers. A level that no row has is -1."""
        if not self.is_discrete:
            return as_numbers(values)
        return 1.0 * pd.Index(self.given.astype(object).unique()).get_indexer(values.astype(object))

    @cached_property
    def values(self) -> Floats:
        return self.coded(self.given)

    @cached_property
    def shapes(self) -> list[Columns]:
        """Its columns in the regression, from the simplest to the most flexible."""
        is_level = self.is_discrete or not np.ptp(self.values)
        return [indicators(self.values)] if is_level else curves(self.values)

    def apart(self, frame: pd.DataFrame, x: Covariates) -> Covariates:
        return self.fit.design.apart_from(self.name, frame, x)

    @cached_property
    def others(self) -> Others:
        return Others.learn(self.apart(self.rows.frame, self.rows.x), self.shapes[0](self.values))

    def predicted(self, rows: Observed, value: object) -> Floats:
        """The statistic of each row with the covariate set. An angle is kept near the usual one."""
        x = self.fit.design.with_values(rows.frame, rows.x, {self.name: value})
        with quietly():  # whatever is unknown was said of the rows as they are
            found = self.statistic.of(self.fit.response, self.fit.rows_for(replace(rows, x=x)))[0]
        return self._unwrapped(found)

    def _unwrapped(self, values: Floats) -> Floats:
        if (circle := self.statistic.circle(self.fit.response)) is None:
            return values
        usual = circle.direction(self.rows.mean(circle.phase(self.held.values)))
        return usual + circle.difference(values, usual)

    @cached_property
    def _anchors(self) -> pd.Series:
        order = np.argsort(self.values, kind="stable")
        inner = order[(np.array(_ANCHORS) * len(order)).astype(int)]
        return self.given.iloc[inner if np.ptp(self.values[inner]) else order[[0, -1]]]

    def lines(self, rows: Observed) -> _Lines:
        low, high = (self.predicted(rows, anchor) for anchor in self._anchors)
        return _Lines((low + high) / 2, high - low, self.coded(self._anchors))

    @cached_property
    def own_lines(self) -> _Lines:
        return self.lines(self.rows)

    @cached_property
    def usual_rise(self) -> Floats:
        return self.rows.mean(self.own_lines.rises)

    @cached_property
    def outcomes(self) -> Floats:
        """What the regression is to explain."""
        if self.is_discrete:
            return self.held.errors
        taken_out = self.own_lines.at(self.values, self.usual_rise)
        return self._unwrapped(self.held.values) + self.held.errors - taken_out

    def can_tell(self, values: pd.Series | None = None) -> bool:
        """Whether rows that are otherwise alike occur at these values, or with None at any two."""
        wanted = self.values[:1] if values is None else self.coded(values)
        if not self.is_discrete:
            low, high, reach = self.values.min(), self.values.max(), _BEYOND * np.ptp(self.values)
            is_inside = np.all((wanted >= low - reach) & (wanted <= high + reach))
            room = self._room_among(np.arange(len(self.rows)), self.values)
            return bool(is_inside and room > 0 and room * (1 + 2 * _BEYOND) >= np.ptp(wanted))
        among = np.flatnonzero(np.isin(self.values, wanted))
        if wanted.min() < 0 or not np.ptp(wanted):
            return bool(wanted.min() >= 0)
        return self._room_among(among, 1.0 * (self.values[among] == wanted[0])) > 0

    def _room_among(self, among: Indices, own: Floats) -> float:
        x = self.apart(self.rows.frame, self.rows.x).take(among)
        return room_to_vary(self.rows.bare().take(among), x, Others.learn(x, own[:, None])(x), own)


class _Lines(NamedTuple):
    """For each row, the straight line through the fit's values at two anchors."""

    middles: Floats
    rises: Floats
    anchors: Floats

    def at(self, values: Floats, usual_rise: Floats) -> Floats:
        """Less the slope that all rows share. It is level past the anchors, where it is a guess."""
        return (
            self.middles
            + (self.rises - usual_rise) * np.interp(values, self.anchors, [-0.5, 0.5])[:, None]
        )


@dataclass(frozen=True, eq=False)
class Averages:
    """Over one group of rows. If they are unlike the rest, the covariate's effect may be too."""

    covariate: Covariate
    over: Population
    which: Indices  # among the population's rows
    predictions: dict[object, Floats | _Lines]  # for the population, shared among its groups

    @classmethod
    def by_group(cls, covariate: Covariate, over: Population) -> Mapping[object, Averages]:
        shared: dict[object, Floats | _Lines] = {}
        return {name: cls(covariate, over, rows, shared) for name, rows in over.groups.items()}

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.covariate.rows.weights / self.covariate.rows.weights.sum())

    @cached_property
    def shares(self) -> Floats:
        return (weights := self.over.rows.weights[self.which]) / weights.sum()

    @cached_property
    def _others(self) -> tuple[Floats, Floats]:
        """Their columns for the regression's rows, and for those that are averaged over."""
        covariate, strata = self.covariate, self.over.indicators
        own, over = (
            np.c_[covariate.others(covariate.apart(rows.frame, rows.x)), strata(len(rows))]
            for rows in (covariate.rows, self.over.rows)
        )
        return own, over[self.which]

    @cached_property
    def _span(self) -> Span:
        return Span.of(self._others[0] * self._roots[:, None])

    @cached_property
    def _likeness(self) -> tuple[Floats, Floats] | None:
        """How like the group each row of those two kinds is, unless the group is just like all."""
        own, over = self._others
        shift = self._span.inverse @ (self.shares @ over - self._roots**2 @ own)
        if shift @ shift < _ALIKE:
            return None
        direction = shift @ self._span.inverse / np.sqrt(shift @ shift)
        centre = self._roots**2 @ own @ direction
        return own @ direction - centre, over @ direction - centre

    def _columns(self, shape: Columns, values: Floats, side: int) -> Floats:
        """For the regression's rows on side 0, and for the group's on side 1."""
        if self._likeness is None:
            return shape(values)
        changing = self.covariate.shapes[0](values) * self._likeness[side][:, None]
        return np.hstack([shape(values), changing])

    @cached_property
    def _fits(self) -> list[tuple[Columns, Regressors]]:
        """For each of the statistic's columns: a straight line, unless AIC prefers a curve.

        Then it is one step more flexible than AIC would have it, so that its bias is small.
        """
        covariate, roots = self.covariate, self._roots[:, None]
        each = [
            (shape, Regressors.of(self._span, roots * self._columns(shape, covariate.values, 0)))
            for shape in covariate.shapes
        ]
        count = covariate.rows.independent(np.nan_to_num(covariate.outcomes[:, 0]))
        scores = [
            count * np.log(np.sum(one.residuals(roots * covariate.outcomes) ** 2, axis=0) + 1e-300)
            + 2 * one.left.basis.shape[1]
            for _, one in each
        ]
        return [each[min(k + (k > 0), len(each) - 1)] for k in np.argmin(scores, axis=0)]

    def at(self, value: pd.Series) -> list[Estimate]:
        """For each of the statistic's columns, with the covariate at the one value given."""
        covariate = self.covariate
        coded = covariate.coded(value).repeat(len(self.which))
        if not covariate.is_discrete:
            return self._corrected(self._own(coded), [(1.0, coded)])
        if (key := value.iloc[0]) not in self.predictions:
            self.predictions[key] = covariate.predicted(self.over.rows, key)
        return self._corrected(np.asarray(self.predictions[key])[self.which], [(1.0, coded)])

    def slope(self, low: Floats, high: Floats, unit: float) -> list[Estimate]:
        """The change for each `unit` of a number, as each row goes from its `low` to its `high`."""
        factors = unit / (high - low)[:, None]
        own = factors * (self._own(high) - self._own(low))
        return self._corrected(own, [(factors, high), (-factors, low)])

    def _own(self, values: Floats) -> Floats:
        """The fit's part, with a number at a value for each row."""
        covariate, is_own = self.covariate, self.over.rows is self.covariate.rows
        if None not in self.predictions:
            self.predictions[None] = (
                covariate.own_lines if is_own else covariate.lines(self.over.rows)
            )
        middles, rises, anchors = self.predictions[None]
        lines = _Lines(middles[self.which], rises[self.which], anchors)
        return lines.at(values, covariate.usual_rise)

    def _corrected(self, own: Floats, parts: list[tuple[Floats | float, Floats]]) -> list[Estimate]:
        """Of a sum of parts. Each has the rows' factors, and their values of the covariate."""
        found, covariate, roots = [], self.covariate, self._roots
        others = self.shares @ (sum(factors for factors, _ in parts) * self._others[1])
        for k, (shape, regressors) in enumerate(self._fits):
            wanted = self.shares @ sum(f * self._columns(shape, values, 1) for f, values in parts)
            weights = regressors.representer(others, wanted)
            outcomes, mean = roots * covariate.outcomes[:, k], self.shares @ own[:, k]
            estimate = Estimate(
                value=float(mean + weights @ outcomes),
                representer=weights,
                pulls=weights * regressors.residuals(outcomes),
                least_pulls=weights * roots * covariate.held.least_sds[:, k],
                spread=self.shares * (own[:, k] - mean),
                unmet=np.abs(wanted - weights @ regressors.own).max(),
            )
            found.append(estimate)
        return found

    def combined(
        self, column: int, factors: Sequence[float], parts: Sequence[Estimate]
    ) -> tuple[float, Uncertainty]:
        """A sum of multiples of some estimates. Its error is infinite if the data cannot tell."""
        total = Estimate.sum(factors, parts)
        if max(part.unmet for part in parts) > _ALIKE:
            return np.nan, Uncertainty(np.inf, 1.0)
        groups = self.over.codes(self.covariate.rows)
        return total.value, uncertainty(
            total, self._fits[column][1], groups[0], groups[1][self.which]
        )
