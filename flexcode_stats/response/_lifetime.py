"""The time to an event, where some rows leave before theirs, and some may have joined late."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flexcode_stats.common._errors import warn
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Level
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble.lifetimes._fit import TimeToEvent
from flexcode_stats.ensemble.lifetimes._periods import Periods
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._censored import Censored, checked_axis, last_follow_up
from flexcode_stats.response.shared._prose import Prose, describe_axis
from flexcode_stats.response.shared._support import is_whole, support_of
from flexcode_stats.series._choices import Choices, check_transform


@stored("lifetime-response")
@dataclass(frozen=True)
class Lifetime(Censored):
    """It is reported as any censored number is, and fitted from the rows at risk."""

    atoms: tuple[float, ...] = ()
    codes: tuple[Level, ...] = ()  # of a censored row and of each cause, unless they are 0 and 1
    start: float = -np.inf  # the earliest entry

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if not (left.censoring and (outcomes := Outcomes.of(left.z)).are_followed):
            return None
        axis, (name,), times = checked_axis(left), left.names, outcomes.low
        whole, events = is_whole(times, name, left.support), times[outcomes.ended]
        atoms: tuple[float, ...] = ()
        lowest = events.min()
        if np.ptp(events) > 0:
            support = "integers" if whole else left.support
            found = support_of(replace(left, z=events, support=support))
            atoms, lowest = found.atoms, found.axis.low
        if left.bounds is None and times.min() >= 0:
            axis = Axis(max(lowest, 0.0) if whole and lowest < times.max() else 0.0)
        elif left.bounds is None and left.censoring.kind == "right" and not outcomes.enter_late:
            warn(
                f"{name} is negative in {np.sum(times < 0):,} row(s), so it is not taken to start "
                "at 0. If it is a duration, mend those rows. If not, pass bounds=(None, None)."
            )
        start = float(outcomes.entry.min())
        if np.isfinite(start):
            first = np.floor(start) + 1 if whole else start
            axis = Axis(first if left.bounds is None else max(first, axis.low), axis.high)
        last = last_follow_up(outcomes)
        atoms = tuple(atom for atom in atoms if axis.low <= atom <= last)
        return cls(left.names, axis, last, whole, atoms, left.censoring.codes, start)

    @property
    def causes(self) -> tuple[Level, ...]:
        return self.codes[1:] if len(self.codes) > 2 else ()

    @property
    def measure(self) -> Hashable:
        others = (self.atoms * (not self.whole), self.causes, self.start)
        return super().measure if others == ((), (), -np.inf) else (super().measure, *others)

    def space(self, rows: Rows, choices: Choices) -> Space:
        given, atoms = Outcomes.of(rows.z), np.array(self.atoms)
        events = given.low[given.ended & ~np.isin(given.low, atoms)]
        if choices.transform:
            check_transform(given.low[given.ended], self.axes, choices)
        beyond = self._beyond[0] if len(self._beyond) else np.nan
        periods = Periods.over(events, self._within, atoms, self.whole, float(beyond))
        outcomes, causes = self.scoring.as_modelled(rows.z), max(len(self.causes), 1)
        return TimeToEvent(periods, outcomes, causes, self.whole)

    @property
    def prose(self) -> Prose:
        noun = "a time to an event, in whole numbers" if self.whole else "a time to an event"
        description = describe_axis(Axis(), self.atoms, noun)
        if np.isfinite(self.last):
            description += f", followed up to {self.last:.6g}"
        if self.causes:
            description += f"; the causes are {', '.join(map(repr, self.causes))}"
        return Prose(description, self._notes)

    def _notes(self, z: Floats, rows: RowDensities) -> list[str]:
        notes = super()._notes(z, rows)
        if self.codes:
            events = "is the event" if len(self.codes) == 2 else "compete"
            listed = ", ".join(map(repr, self.codes[1:]))
            notes.append(f"{self.codes[0]!r} is read as censored, and {listed} {events}.")
        if np.isfinite(self.start):
            notes.append(
                f"Rows entered late, so every result is for those who last past {self.start:.6g}, "
                "the earliest entry."
            )
        return notes
