"""One covariate, among the rows that have it: its columns, the others', and the fit's part."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_size, quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import without_size
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._grouping import unit_terms
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.response.statistics._base import HeldOut
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._columns import (
    MANY_LEVELS,
    CurveColumns,
    Others,
    curves,
    indicators,
)
from flexcode_stats.results.inference._link import Canonical, Link, link_at
from flexcode_stats.results.inference._overlap import room_to_vary
from flexcode_stats.results.inference._stand_in import StandIn

_ANCHORS = (0.15, 0.85)  # the quantiles of a number between which each row's slope is read
_BEYOND = 0.1  # of a number's range: the data says nothing of a value that is further outside
# With fewer rows for each level, or fewer to spare, a held-out fit is mostly the echo of the row's
# neighbours, which the regression takes out exactly.
_ROWS_PER_LEVEL = _SPARE_ROWS = 20
_TOO_MANY = "Ask about the other covariates, which are compared within its levels."
_ALL_BUT_A_FEW = 0.98  # of the rows
_NEAR = 0.2  # the share of the rows whose follow-up stands for that at one value of a number


@dataclass(frozen=True, eq=False)
class Study:
    """A fit and a statistic. What all the covariates share is worked out once."""

    fit: Fit
    statistic: Statistic

    @cached_property
    def held_out_rows(self) -> Observed:
        return self.fit.believed(self.fit.observed(None))

    @cached_property
    def held(self) -> HeldOut:
        fit, rows = self.fit, self.held_out_rows
        values, errors, least = fit.statistics.held_out(self.statistic, fit.rows_for(rows), rows)
        cases_each = rows.evidence(np.nan_to_num(errors[:, 0])) / len(rows)
        # The fit may have followed those same few rows, so half of the floor is that of them all.
        return HeldOut(values, errors, np.sqrt((least**2 + rows.mean(least**2)) / 2 / cases_each))

    @cached_property
    def stand_in(self) -> StandIn | None:
        return StandIn.of(self.fit, self.statistic, self.held_out_rows, self.held)

    @cached_property
    def is_circular(self) -> bool:
        return self.fit.statistics.circle(self.statistic) is not None

    def covariate(self, name: str) -> Covariate:
        fit = self.fit
        uses_fit = self.is_circular or trusts_the_fit(fit, name)
        if uses_fit or fit.statistics.needs_a_fit(self.statistic):
            rows, held = self.held_out_rows, self.held
        else:  # a mean needs no prediction then, so every row can count
            rows = fit.believed(fit.seen)
            held = without_the_fit(fit, rows)
        present = np.flatnonzero(fit.columns.read(rows.frame, name).notna())
        if len(present) < len(rows):
            rows, held = rows.take(present), HeldOut(*(part[present] for part in held))
        return Covariate(self, name, rows, held, uses_fit, self.stand_in if uses_fit else None)


def without_the_fit(fit: Fit, rows: Observed) -> HeldOut:
    """For a mean. A rate starts halfway between its own and that of all the rows, as a GLM does."""
    z = values = fit.statistics.numbers(rows.z)
    if (sizes := fit.statistics.sizes(rows.x)) is not None:
        values = (z + sizes.mean(np.full(len(z), sizes.pooled_eta(z, rows.weights)))) / 2
    return HeldOut(values[:, None], (z - values)[:, None], np.zeros((len(z), 1)))


def trusts_the_fit(fit: Fit, name: str) -> bool:
    """Whether the fit is to take out the other covariates. If not, their splines alone do."""
    rows, apart = fit.seen, fit.design.apart_from(name, fit.seen.frame, fit.seen.x)
    levels = [len(np.unique(codes)) for b in apart.blocks if (codes := b.codes()) is not None]
    is_panel = unit_terms(apart, rows.clusters) or any(
        count > max(MANY_LEVELS, len(rows) / _ROWS_PER_LEVEL) for count in levels
    )
    is_short = len(rows) < _SPARE_ROWS + sum(levels) and fit.statistics.sizes(rows.x) is not None
    return not (is_panel or is_short)


class Lines(NamedTuple):
    """For each row, the straight line through the fit's eta at two anchors of a number.

    Along a number the fit wiggles, which is noise that no sandwich can see. So the fit only takes
    out the other covariates, and how they change the slope. The regression gives the curve itself.
    """

    middles: Floats
    rises: Floats
    anchors: Floats

    def at(self, values: Floats, usual_rise: Floats) -> Floats:
        """Less the slope that all rows share. It is level past the anchors, where it is a guess."""
        along = np.interp(values, self.anchors, [-0.5, 0.5])[:, None]
        return self.middles + (self.rises - usual_rise) * along


@dataclass(frozen=True, eq=False)
class Covariate:
    study: Study
    name: str
    rows: Observed
    held: HeldOut
    uses_fit: bool
    stand_in: StandIn | None  # for the fit

    @property
    def fit(self) -> Fit:
        return self.study.fit

    @property
    def is_discrete(self) -> bool:
        return self.fit.columns.is_discrete(self.name)

    @cached_property
    def given(self) -> pd.Series:
        return self.fit.columns.read(self.rows.frame, self.name)

    @cached_property
    def _levels(self) -> pd.Index:
        return pd.Index(self.given.astype(object).unique())

    def coded(self, values: pd.Series) -> Floats:
        """As numbers. A level that no row has is -1."""
        if not self.is_discrete:
            return as_numbers(values)
        return 1.0 * self._levels.get_indexer(values.astype(object))

    @cached_property
    def values(self) -> Floats:
        return self.coded(self.given)

    @cached_property
    def shapes(self) -> list[CurveColumns]:
        """Its columns in the regression, from the simplest to the most flexible."""
        if self.is_discrete or not np.ptp(self.values):
            check_size(
                f"The levels of {self.name}", (len(self.rows), 8 * len(self._levels)), _TOO_MANY
            )
            return [indicators(self.values)]
        return curves(self.values, self.rows.clusters)

    def link_at(self, rows: Rows) -> Link:
        return link_at(self.fit, rows, self.study.statistic, self.name)

    @cached_property
    def link(self) -> Link:
        return self.link_at(self.rows)

    def apart(self, rows: Observed) -> Covariates:
        """The other covariates. The size is one of them unless the link has it."""
        x = self.fit.design.apart_from(self.name, rows.frame, rows.x)
        return without_size(x) if isinstance(self.link, Canonical) else x

    @cached_property
    def others(self) -> Others:
        return Others.learn(self._others_of_rows, self.shapes[0](self.values), self.rows.clusters)

    def on_link(self, link: Link, values: Floats) -> Floats:
        """(rows, columns) of the statistic as eta. An angle is kept near the usual one."""
        if (circle := self.fit.statistics.circle(self.study.statistic)) is None:
            return link.eta(values.T).T
        usual = circle.direction(self.rows.mean(circle.phase(self.held.values)))
        return usual + circle.difference(values, usual)

    def predicted(self, rows: Observed, link: Link, value: object) -> Floats:
        """The fit's eta for each row, with the covariate set."""
        rows = replace(rows, x=self.fit.design.with_values(rows.frame, rows.x, {self.name: value}))
        if self.stand_in is not None:
            return self.on_link(link, self.stand_in(rows))
        with quietly():  # whatever is unknown was said of the rows as they are
            densities = self.fit.rows_for(rows)
            return self.on_link(
                link, self.fit.statistics.correctable(self.study.statistic, densities)
            )

    @cached_property
    def has_lines(self) -> bool:
        """A category of many levels is like a number with both anchors at its commonest level."""
        return not self.is_discrete or len(self._levels) > MANY_LEVELS

    def lines(self, rows: Observed, link: Link) -> Lines:
        if self.is_discrete:
            middles = self.predicted(rows, link, self.given.value_counts().index[0])
            return Lines(middles, 0 * middles, np.arange(2.0))
        order = np.argsort(self.values, kind="stable")
        inner = order[(np.array(_ANCHORS) * len(order)).astype(int)]
        anchors = self.given.iloc[inner if np.ptp(self.values[inner]) else order[[0, -1]]]
        low, high = (self.predicted(rows, link, anchor) for anchor in anchors)
        return Lines((low + high) / 2, high - low, self.coded(anchors))

    @cached_property
    def own_lines(self) -> Lines:
        return self.lines(self.rows, self.link)

    @cached_property
    def usual_rise(self) -> Floats:
        return self.rows.mean(self.own_lines.rises)

    @cached_property
    def base(self) -> Floats:
        """The fit's part of each row's eta, which the regression adds to."""
        if not self.uses_fit:
            return np.zeros(self.held.values.shape)
        if self.has_lines:
            return self.own_lines.at(self.values, self.usual_rise)
        values = self.held.values if self.stand_in is None else self.stand_in(self.rows)
        return self.on_link(self.link, values)

    @cached_property
    def point_masses(self) -> Floats:
        """For each column: the value, if a quantile lies inside one point mass whatever the rest.

        The fit must put it there for nearly every row, and so must the raw responses in each of the
        covariate's levels or quarters. Otherwise it is NaN.
        """
        statistic, values, rows = self.study.statistic, self.held.values, self.rows
        masses = np.full(values.shape[1], np.nan)
        if statistic.kind not in ("median", "quantile") or not self.fit.response.axes:
            return masses
        for k, q in enumerate(statistic.levels):
            usual = np.median(values[:, k])
            if np.mean(values[:, k] == usual) >= _ALL_BUT_A_FEW:
                parts = [
                    rows.take(part) for part in rows_by_stratum(rows.frame, self.name).values()
                ]
                if all(
                    p.mean(1.0 * (p.z < usual)) < q <= p.mean(1.0 * (p.z <= usual)) for p in parts
                ):
                    masses[k] = usual
        return masses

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
        """With fixed effects the design is the user's word, and the regression says what it can."""
        if not self.uses_fit:
            return float(np.ptp(own))
        rows, x = self.rows.bare().take(among), self._others_of_rows.take(among)
        return room_to_vary(rows, x, Others.learn(x, own[:, None], rows.clusters), own)

    @cached_property
    def _others_of_rows(self) -> Covariates:
        return self.apart(self.rows)


def past_the_follow_up(covariate: Covariate, value: float) -> float:
    """The most that a lifetime's statistic can owe to times when no row near a value was followed.

    That is Kaplan and Meier's survival where their follow-up ends, for a mean times the time that
    is left (Manski, 1990).
    """
    fit, rows, statistic = covariate.fit, covariate.rows, covariate.study.statistic
    distances = np.abs(covariate.values - value)
    reach = (
        0
        if covariate.is_discrete
        else np.quantile(distances, max(_NEAR, min(_SPARE_ROWS / len(rows), 1)))
    )
    if not len(near := np.flatnonzero(distances <= reach)):
        return 0.0
    return fit.statistics.unseen(statistic, rows.bare().take(near))
