"""From times as users have them to whole steps, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column

Unit = Literal["number", "month", "day", "business day", "second"]

# The cycles that a unit falls into, in that unit. The first to hold several steps is the season.
_CYCLES = {"month": (12,), "day": (7, 364), "business day": (5,), "second": (3600, 86_400)}
_LONGEST_SEASON = 400  # steps, each of which has a level of its own
_ON_THE_STEP = 0.02  # of a step: decimal years are seldom written to more than three places
_PLACES_IN_A_MONTH = (pd.offsets.MonthEnd, pd.offsets.BMonthEnd, pd.offsets.BMonthBegin)


def times_in(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The frame with its times as a column, if they were a level of its index."""
    if name in frame.columns:
        return frame
    if name in frame.index.names or (name == "index" and frame.index.names == [None]):
        level = frame.index.get_level_values(name if name in frame.index.names else 0)
        return frame.assign(**{name: level})
    return frame


@stored("clock")
@dataclass(frozen=True, eq=False)
class Clock:
    name: str
    reading: str
    unit: Unit
    origin: float  # in that unit, as is the step
    step: float
    examples: pd.Series  # the last few times, whose zone and place in the month new ones share
    period: str = ""  # the name of their type, if they are periods

    @classmethod
    def learn(cls, frame: pd.DataFrame, name: str) -> Clock:
        reading = _reading.reading_of(column(frame, name))
        if not reading.startswith((_reading.TIME, _reading.NUMBER)):
            raise FlexCodeError(
                f"time={name!r} must be dates, periods or numbers. Convert it, as with "
                "pd.to_datetime()."
            )
        times = _times(frame, name, reading)
        if len(distinct := times.drop_duplicates().sort_values()) < 3:
            raise FlexCodeError(f"time={name!r} has only {len(distinct)} time(s). Leave it out.")
        period = str(dtype) if isinstance(dtype := frame[name].dtype, pd.PeriodDtype) else ""
        examples = distinct.iloc[-24:].reset_index(drop=True)
        clock = cls(name, reading, _unit(distinct), 0.0, 1.0, examples, period)
        counts = clock._counts(distinct)
        return replace(clock, origin=float(counts[0]), step=_step(counts))

    @property
    def season(self) -> int:
        """The steps in a year, a week, a day or an hour, or 1 if there is no such cycle."""
        cycles = _CYCLES.get(self.unit, (1,) if self.step < 1 else ())  # of decimal years
        fitting = (
            cycle / self.step for cycle in cycles if 1 < cycle / self.step <= _LONGEST_SEASON
        )
        return next((round(n) for n in fitting if abs(n - round(n)) < _ON_THE_STEP), 1)

    @property
    def description(self) -> str:
        if self.unit == "number":
            return f"steps of {self.step:.6g}"
        sizes = {"second": {"hour": 3600, "minute": 60}, "day": {"week": 7}}
        sizes["month"] = {"year": 12, "quarter": 3}
        whole = (pair for pair in sizes.get(self.unit, {}).items() if not self.step % pair[1])
        unit, size = next(whole, (self.unit, 1))
        return f"steps of {self.step / size:g} {unit}" + "s" * (self.step != size)

    def read(self, frame: pd.DataFrame) -> pd.Series:
        return _times(frame, self.name, self.reading)

    def places(self, frame: pd.DataFrame) -> Floats:
        """In steps from the first training time. They need not be whole."""
        return (self._counts(self.read(frame)) - self.origin) / self.step

    def steps(self, frame: pd.DataFrame) -> Indices:
        places = self.places(frame)
        is_off = np.abs(places - places.round()) > _ON_THE_STEP
        if self.unit == "business day":
            is_off |= self.read(frame).dt.day_of_week.to_numpy() > 4
        if is_off.any():
            raise FlexCodeError(
                f"The time {frame[self.name].iloc[is_off.argmax()]} in {self.name} lies between "
                f"the fit's {self.description}, and lags need whole steps. Resample the rows."
            )
        return places.round().astype(int)

    def times(self, steps: Indices) -> pd.Index:
        counts, last = self.origin + self.step * steps, self.examples.iloc[-1]
        if self.unit == "number":
            is_whole = not (self.origin % 1 or self.step % 1)
            return pd.Index(counts.astype(int) if is_whole else counts, name=self.name)
        if self.unit == "second":
            since = pd.to_timedelta(counts - self._counts(pd.Series([last]))[0], "s").round("us")
            times = last + since
        else:
            wall = last.tz_localize(None)
            days = self._days(counts.astype(int), last.day) + (wall - wall.normalize())
            times = days.tz_localize(last.tz, np.ones(len(days), bool), "shift_forward")
        return times.astype(self.period or self.examples.dtype).rename(self.name)

    def _days(self, counts: Indices, day: int) -> pd.DatetimeIndex:
        if self.unit == "business day":
            return pd.DatetimeIndex(np.busday_offset(np.datetime64("1970-01-01"), counts))
        if self.unit == "day":
            return pd.DatetimeIndex(counts.astype("datetime64[D]"))
        firsts = pd.DatetimeIndex(counts.astype("datetime64[M]").astype("datetime64[D]"))
        for place in (offset() for offset in _PLACES_IN_A_MONTH):
            if all(map(place.is_on_offset, self.examples)) and self.examples.dt.day.max() > 1:
                return firsts - pd.Timedelta(days=1) + place
        return firsts + pd.to_timedelta(np.minimum(day, firsts.days_in_month) - 1, "D")

    def _counts(self, times: pd.Series) -> Floats:
        """Seconds are those that pass. Days and months are those of the clock on the wall."""
        if self.unit == "number":
            return times.to_numpy(float)
        if self.unit == "second":
            return ((times - pd.Timestamp(0, tz=times.dt.tz)) / pd.Timedelta(seconds=1)).to_numpy()
        days: Any = times.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
        if self.unit == "business day":
            return 1.0 * np.busday_count("1970-01-01", days)
        return (days.astype("datetime64[M]") if self.unit == "month" else days).astype(float)


def _times(frame: pd.DataFrame, name: str, reading: str) -> pd.Series:
    times = _reading.read(column(frame, name), reading)
    if (
        absent := times.isna() | times.isin([np.inf, -np.inf] * (reading == _reading.NUMBER))
    ).any():
        raise FlexCodeError(
            f"{name} is missing in {absent.sum():,} row(s). Give every row a time, or leave those "
            "rows out."
        )
    return times


def _unit(times: pd.Series) -> Unit:
    """`times` are distinct and in order."""
    if times.dtype.kind != "M":
        return "number"
    wall = times.dt.tz_localize(None)
    days = wall.dt.normalize()
    if (wall - days).nunique() > 1:
        return "second"
    gaps = days.diff().dt.days.to_numpy()[1:]
    if np.any(gaps % 7) and gaps.min() >= 26 and (12 * days.dt.year + days.dt.month).is_unique:
        return "month"
    skips_weekends = days.dt.day_of_week.max() < 5 and gaps.min() == 1 and gaps.sum() >= 7
    return "business day" if skips_weekends else "day"


def _step(counts: Floats) -> float:
    """The longest on which all lie. For numbers that are not whole, it is the shortest gap."""
    gaps = np.diff(counts)
    if not np.any(gaps % 1):
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    return float(gaps.sum() / steps.sum())
