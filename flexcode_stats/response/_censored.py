"""A number that for some rows is known only to lie in an interval.

Responses are held as (low, high): equal if exact, and infinite where open. Censoring is assumed to
be independent of the response, given the covariates.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import stats

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import FollowedUp, Mixed
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.ensemble._fit import stacked
from flexcode_stats.ensemble._hurdle import fit_hurdle
from flexcode_stats.ensemble._imputation import imputed
from flexcode_stats.ensemble._plan import Plan, plan_for
from flexcode_stats.ensemble._regressions import forest
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.transformation._fit import (
    fit_transformation_model,
    suits_transformation_model,
)
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._axes import axes_of
from flexcode_stats.response.shared._prose import Prose, describe_axis, line_changes, mass_change
from flexcode_stats.response.shared._scoring import CensoredScoring, Scoring, followed_up
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._masses import CensoredTables, finite_ends
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_UNFINISHED = 0.02  # of the rows: with more still at risk at the last event, follow-up ended early
# With fewer, a forest that fills in censored rows copies single events into them. That flatters the
# held-out loss of those events, and does not help new rows.
_ROWS_FOR_A_FOREST = 1_000


@stored("censored-response")
@dataclass(frozen=True)
class Censored(Response):
    names: tuple[str, ...]
    axis: Axis
    last: float = np.inf  # the last follow-up, or infinite if the data reaches the end of the tail

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if not left.censored:
            return None
        refuse_support(left, "a censored response")
        if left.period is not None:
            raise FlexCodeError("period= does not apply to a censored response. Leave it out.")
        low, high = left.z.T
        if np.isinf(high).all() or np.isinf(low).all():
            raise FlexCodeError(
                f"{left.names[0]} is censored in every row, so there is no event to learn from. "
                "Check that the event is 1 or True where it was observed."
            )
        ends = left.z[np.isfinite(left.z)]
        (axis,) = axes_of(replace(left, z=ends))
        if left.bounds is None and ends.min() >= 0 and high[np.isinf(low)].min(initial=1) > 0:
            axis = Axis(0.0)
        return cls(left.names, axis, _last_follow_up(left.z) if np.isinf(axis.high) else np.inf)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    @property
    def measure(self) -> Hashable:
        return self.names, "censored", self.last

    @property
    def _beyond(self) -> Floats:
        """The point that stands for all past the last follow-up, if there is one."""
        return np.array([np.nextafter(self.last, np.inf)] if np.isfinite(self.last) else [])

    def as_modelled(self, rows: Rows) -> Rows:
        return replace(rows, z=rows.z[:, 0], intervals=followed_up(rows.z, self.last))

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        """Censored rows are filled in from a transformation model, and if many, a forest too."""
        limits, rows, x = rows.z, self.as_modelled(rows), rows.x
        top = self._beyond[0] if len(self._beyond) else self.axis.high
        within, ends = Axis(self.axis.low, top), (np.nan, top if len(self._beyond) else np.nan)
        additive = fit_transformation_model(
            replace(rows, intervals=self._off_the_bound(limits)), within, ends
        )

        def filled_in(first_fit: DensityModel, plan: Plan) -> DensityModel:
            outcomes = imputed(rows, first_fit, self._beyond)
            return fit_hurdle(rows, outcomes, self._beyond, within, plan)

        def weighed(*models: DensityModel) -> Stack:
            return stacked([Candidate.of(model, rows.tuning) for model in models], rows.tuning)

        first_fit: DensityModel = additive
        if len(x) > _ROWS_FOR_A_FOREST or not (x.width and suits_transformation_model(x)):
            quick = Choices(regression=forest(x), transform="quantile")
            first_fit = weighed(filled_in(additive, plan_for(quick)), additive)
        return weighed(filled_in(first_fit, plan), *[additive] * plan.has_transformation_model(x))

    def _off_the_bound(self, limits: Floats) -> Floats:
        """An event at time 0 is one before the first time after it, which has a log."""
        later = limits[np.isfinite(limits) & (limits > self.axis.low)].min()
        return np.where(limits[:, 1:] <= self.axis.low, [self.axis.low, later], limits)

    def reported(self, density: Density) -> Density:
        mixed = Mixed.of(density)
        return FollowedUp(mixed.line, mixed.atoms, mixed.masses) if len(mixed.atoms) else mixed

    def values(self, z: Floats) -> Floats:
        return np.where(z[:, 0] == z[:, 1], z[:, 0], np.nan)

    @property
    def scoring(self) -> Scoring:
        return CensoredScoring(self.last)

    @property
    def tables(self) -> Tables:
        return CensoredTables(self.names, self.axes, self.last)

    @property
    def prose(self) -> Prose:
        followed = f", followed up to {self.last:.6g}" if len(self._beyond) else ""
        description = describe_axis(self.axis, noun="a censored number") + followed
        return Prose(description, (line_changes, partial(mass_change, "survival")), self._notes)

    def _notes(self, z: Floats, rows: RowDensities) -> list[str]:
        censored = np.count_nonzero(z[:, 0] != z[:, 1])
        notes = [
            f"{censored:,} of {len(z):,} responses are censored. Censoring is assumed to be "
            "independent of the response, given the covariates."
        ]
        if len(self._beyond):
            past = rows.map(lambda law: law.masses[:, 0]).mean()
            notes.append(
                f"On average {past:.1%} of the probability lies past the last follow-up, at "
                f"{self.last:.6g}. Quantiles there are NaN, and means are restricted to that time."
            )
        if np.isinf(z[:, 0]).any() and (limit := z[:, 1].min()) <= z[np.isfinite(z[:, 0]), 0].min():
            notes.append(
                f"No value below {limit:.6g} was seen, so the shape there is extrapolated."
            )
        return notes

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._survival import SurvivalPainter

        return SurvivalPainter(self.names[0], self.axis, self.last)


def _last_follow_up(z: Floats) -> float:
    """Infinite if Kaplan and Meier's curve has all but reached zero by the last event."""
    times, is_open = finite_ends(z), np.isinf(z[:, 1])
    curve = stats.ecdf(stats.CensoredData.right_censored(times, is_open)).sf
    before_last_event = curve.evaluate(np.nextafter(times[~is_open].max(), -np.inf))
    ended = curve.probabilities[-1] == 0 and before_last_event <= _UNFINISHED
    return np.inf if ended or not is_open.any() else float(times.max())
