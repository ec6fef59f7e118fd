"""A number that for some rows is known only to lie in an interval, or below a limit.

Responses are held as the columns of `Outcomes`. Censoring is assumed to be independent of the
response, given the covariates. `_lifetime.py` has the kind whose rows are only ever cut short.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Level, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._followed_up import FollowedUp
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._rows import Reader, RowDensities
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble.masses._spaces import InIntervals
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._axes import axes_of
from flexcode_stats.response.shared._censored_scoring import CensoredScoring
from flexcode_stats.response.shared._prose import Prose, describe_axis
from flexcode_stats.response.shared._support import is_whole
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._censored import CensoredStatistics
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._masses import CensoredTables, finite_ends
from flexcode_stats.series._choices import Choices, is_auto

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_UNFINISHED = 0.02  # of the rows: with more still at risk at the last event, follow-up ended early


@stored("censored-response")
@dataclass(frozen=True)
class Censored(Response):
    names: tuple[str, ...]
    axis: Axis
    last: float = np.inf  # the last follow-up, or infinite if the data reaches the end of the tail
    whole: bool = False

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if not left.censoring:
            return None
        if not (left.atoms is None or is_auto(left.atoms)):
            raise FlexCodeError(
                "atoms= does not apply to left or interval censoring. Leave it out."
            )
        low, high = left.z.T
        axis, ends = checked_axis(left), left.z[np.isfinite(left.z)]
        if left.bounds is None and ends.min() >= 0 and high[np.isinf(low)].min(initial=1) > 0:
            axis = Axis(0.0)
        # The ends of a bracket are whole whether or not what lies in it is.
        has_brackets = np.any((low < high) & np.isfinite(high - low)) or not np.any(low == high)
        support = "continuous" if has_brackets and is_auto(left.support) else left.support
        whole = is_whole(ends, left.names[0], support)
        followed = Outcomes.of(np.c_[finite_ends(left.z), np.where(np.isinf(high), high, 0)])
        return cls(left.names, axis, last_follow_up(followed), whole)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    @property
    def causes(self) -> tuple[Level, ...]:
        return ()

    @property
    def measure(self) -> Hashable:
        return self.names, "censored", self.last, self.whole

    @property
    def _beyond(self) -> Floats:
        """The point that stands for all past the last follow-up, if there is one."""
        point = self.last + 1 if self.whole else np.nextafter(self.last, np.inf)
        return np.array([point] if np.isfinite(self.last) else [])

    @property
    def _within(self) -> Axis:
        """Where the density lies: for whole numbers, before it is rounded."""
        low, high = self.axis.low, min(self.axis.high, self.last)
        return Axis(np.ceil(low) - 0.5, np.floor(high) + 0.5) if self.whole else Axis(low, high)

    def as_modelled(self, rows: Rows) -> Rows:
        low, high, entry, _ = outcomes = self.scoring.as_modelled(rows.z)
        entries = entry if outcomes.enter_late else None
        return replace(rows, z=low, intervals=np.c_[low, high], entries=entries)

    def space(self, rows: Rows, choices: Choices) -> Space:
        return InIntervals(self._beyond, self._within)

    def reported(self, density: Density) -> Any:
        law: Any = Lattice(density) if self.whole else density
        return FollowedUp(law) if np.isfinite(self.last) else law

    def impossible(self, z: Floats) -> dict[str, Mask]:
        fractions = {f"{self.names[0]} is not a whole number": z % 1 > 0} if self.whole else {}
        return super().impossible(z) | fractions

    def values(self, z: Floats) -> Floats:
        return np.where(z[:, 0] == z[:, 1], z[:, 0], np.nan)

    @property
    def scoring(self) -> CensoredScoring:
        return CensoredScoring(self.last, self.whole)

    def statistics(self, z: Floats, read: Reader) -> Statistics:
        return CensoredStatistics(self.tables, z, self.is_continuous, self.causes, read, self.last)

    @property
    def tables(self) -> Tables:
        return CensoredTables(self.names, self.axes, self.last, self.causes, self.whole / 2)

    @property
    def prose(self) -> Prose:
        followed = f", followed up to {self.last:.6g}" if len(self._beyond) else ""
        noun = "censored whole numbers" if self.whole else "a censored number"
        description = describe_axis(self.axis, noun=noun) + followed
        return Prose(description, self._notes)

    def _notes(self, z: Floats, rows: RowDensities) -> list[str]:
        censored = np.count_nonzero(z[:, 0] != z[:, 1])
        notes = [
            f"{censored:,} of {len(z):,} responses are censored. Censoring is assumed to be "
            "independent of the response, given the covariates."
        ]
        if len(self._beyond):
            past = rows.map(lambda law: law.masses[:, -1]).mean()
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

        return SurvivalPainter(self.names[0], self.axis, self.last, self.whole, self.causes)


def checked_axis(left: LeftSide) -> Axis:
    """From the user's bounds, once the response is known to be one that can be fitted."""
    if left.period is not None:
        raise FlexCodeError("period= does not apply to a censored response. Leave it out.")
    limits = left.z[:, :2]
    if np.isinf(limits).all(axis=0).any():
        raise FlexCodeError(
            f"{left.names[0]} is censored in every row, so there is no event to learn from. "
            "Check that the event is 1 or True where it was observed."
        )
    return axes_of(replace(left, z=limits[np.isfinite(limits)]))[0]


def last_follow_up(outcomes: Outcomes) -> float:
    """Infinite if Kaplan and Meier's curve has all but reached zero by the last event."""
    sets = RiskSets.of(outcomes, np.ones(len(outcomes.low)))
    curve = sets.survival()
    has_ended = not sets.exits[0, -1] and curve[-2] <= _UNFINISHED
    return np.inf if has_ended or outcomes.ended.all() else float(sets.times[-1])
