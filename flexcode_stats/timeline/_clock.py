"""From times as users have them to whole steps, and back. `_frequency.py` finds the step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column

# Frequencies have pandas' names. These count the time that passes, and have so many seconds. All
# others follow the calendar on the wall.
ELAPSED = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
# Of a step. It allows for the hour by which a change of clocks moves a day that is written in UTC.
ON_THE_STEP = 0.05
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY = 86_400
_MARGIN = pd.Timedelta(days=32)  # longer than any unit that is counted along a grid
_UNITS = {"week": 7 * _DAY, "day": _DAY, "hour": 3600, "minute": 60}


def times_in(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The frame with its times as a column, if they were a level of its index."""
    if name in frame.columns:
        return frame
    if name in frame.index.names or (name == "index" and frame.index.names == [None]):
        level = frame.index.get_level_values(name if name in frame.index.names else 0)
        return frame.assign(**{name: level})
    return frame


def read_times(frame: pd.DataFrame, name: str, reading: str) -> pd.Series:
    times = _reading.read(column(frame, name), reading)
    is_absent = times.isna()
    if reading == _reading.NUMBER:
        is_absent |= np.isinf(times)
    if is_absent.any():
        raise FlexCodeError(
            f"{name} is missing in {is_absent.sum():,} row(s). Give every row a time, or leave "
            "those rows out."
        )
    return times


@stored("clock")
@dataclass(frozen=True, eq=False)
class Clock:
    name: str
    reading: str
    latest: pd.Series  # the last training time, whose zone, day and hour later ones share
    frequency: str = ""  # of the unit in which times are counted. Numbers have none.
    step: float = 1.0  # in that unit
    latest_place: float = 0.0  # in steps from the first training time
    weekmask: str = ""  # the working days, under the frequency "C"
    period: str = ""  # the name of the times' type, if they are periods
    is_regular: bool = True  # whether all the training times lie on steps

    @property
    def offset(self) -> pd.offsets.BaseOffset:
        if self.frequency == "C":
            return pd.offsets.CustomBusinessDay(weekmask=self.weekmask)
        if self.frequency.startswith("LWOM-"):  # a name that pandas 2 writes, but cannot read
            weekday = WEEKDAYS.index(self.frequency.removeprefix("LWOM-").title())
            return pd.offsets.LastWeekOfMonth(weekday=weekday)
        return to_offset(self.frequency)

    @property
    def is_monthly(self) -> bool:
        """Whether the unit comes once in a month. A time then counts by its month alone."""
        return self.frequency.startswith(("MS", "ME", "BM", "WOM", "LWOM"))

    @property
    def _seconds(self) -> float | None:
        """In a step, if that has a fixed length."""
        unit = _DAY if self.frequency == "D" else ELAPSED.get(self.frequency)
        return None if unit is None else unit * self.step

    @property
    def season(self) -> int:
        """The steps in a day, a week or a year, whichever is the first to hold several, or 1."""
        if self._seconds is not None:
            cycles = [days * _DAY / self._seconds for days in (1, 7, 364)]
        elif self.is_monthly:
            cycles = [12 / self.step]
        else:
            units = {"": 1, "B": 5, "C": len(self.weekmask.split()), "SM": 24, "bh": 8}
            cycles = [units.get(self.frequency[:2], 1) / self.step]  # numbers may be decimal years
        whole = (round(n) for n in cycles if n > 1.5 and abs(n - round(n)) < ON_THE_STEP)
        return next(whole, 1)

    @property
    def description(self) -> str:
        if not self.is_regular:
            return "irregular steps"
        if not self.frequency:
            return f"steps of {self.step:.6g}"
        if self._seconds is not None:
            length, sizes, unit = self._seconds, _UNITS, "second"
        elif self.is_monthly:
            length, sizes, unit = self.step, {"year": 12, "quarter": 3}, "month"
        else:
            words = {"B": "business day", "C": "working day", "bh": "business hour"}
            length, sizes, unit = self.step, {}, words.get(self.frequency, "half-month")
        unit, size = next((pair for pair in sizes.items() if not length % pair[1]), (unit, 1))
        return f"steps of {length / size:g} {unit}" + ("" if length == size else "s")

    def read(self, frame: pd.DataFrame) -> pd.Series:
        return read_times(frame, self.name, self.reading)

    def places(self, frame: pd.DataFrame) -> Floats:
        """In steps from the first training time. They need not be whole."""
        return self.latest_place + self.units(self.read(frame)) / self.step

    def steps(self, frame: pd.DataFrame) -> Indices:
        places = self.places(frame)
        is_off = np.abs(places - places.round()) > ON_THE_STEP
        if is_off.any():
            time = frame[self.name].iloc[is_off.argmax()]
            cause = f"The time {time} in {self.name} lies between the fit's {self.description}"
            if not self.is_regular:
                cause = f"The times in {self.name} fit no regular step"
            raise FlexCodeError(
                f"{cause}, and lags and forecasts need whole steps. Round the times, as with "
                f"{self._rounding}, and then average any rows that share one."
            )
        return places.round().astype(int)

    @property
    def _rounding(self) -> str:
        if not self.frequency:
            return f"(t / {self.step:.3g}).round()"
        seconds = self._seconds or _DAY
        if seconds > 5 * _DAY:
            return f't.dt.to_period("{"M" if seconds > 20 * _DAY else "W"}")'
        if seconds > _DAY / 2:
            return 't.dt.round("D")'
        return f't.dt.round("{"h" if seconds > 1800 else "min" if seconds > 30 else "s"}")'

    def units(self, times: pd.Series) -> Floats:
        """How many of the frequency's units each time lies after the latest."""
        latest = self.latest.iloc[0]
        if not self.frequency:
            return times.to_numpy(float) - latest
        if self.frequency in ELAPSED:
            return ((times - latest) / pd.Timedelta(1, self.frequency)).to_numpy(float)
        wall, latest = times.dt.tz_localize(None), latest.tz_localize(None)
        if self.is_monthly:
            months = 12 * (wall.dt.year - latest.year) + wall.dt.month - latest.month
            return months.to_numpy(float)
        days, latest_day = _reading.as_numbers(wall), _reading.as_numbers(pd.Series([latest]))
        if self.frequency == "D" or not len(days):
            return days - latest_day
        start = min(wall.min(), latest).normalize() + (latest - latest.normalize()) - _MARGIN
        grid = _grid(start, max(wall.max(), latest) + _MARGIN, self.offset)
        counts = np.arange(len(grid))
        return np.interp(days, grid, counts) - np.interp(latest_day, grid, counts)

    def times(self, steps: Indices) -> pd.Index:
        later, latest = steps - round(self.latest_place), self.latest.iloc[0]
        if not self.frequency:
            numbers = latest + self.step * later
            is_whole = not (latest % 1 or self.step % 1)
            return pd.Index(numbers.astype(int) if is_whole else numbers, name=self.name)
        if self.frequency in ELAPSED:
            times = latest + pd.to_timedelta(self.step * later, self.frequency).round("us")
        else:
            wall = self._on_the_wall(later)
            times = wall.tz_localize(latest.tz, np.ones(len(wall), bool), "shift_forward")
        return times.astype(self.period or self.latest.dtype).rename(self.name)

    def _on_the_wall(self, later: Indices) -> pd.DatetimeIndex:
        """So many steps after the latest time. Under "MS" they keep its day of the month."""
        latest, step = self.latest.iloc[0].tz_localize(None), int(self.step) * self.offset
        start = latest.replace(day=1) if self.frequency == "MS" else latest
        first, last = int(later.min(initial=0)), int(later.max(initial=0))
        grid = pd.date_range(
            start + first * step, periods=last - first + 1, freq=step, unit=latest.unit
        )
        times = grid[later - first]
        if self.frequency == "MS":
            return times + pd.to_timedelta(np.minimum(latest.day, times.days_in_month) - 1, "D")
        return times

    def ticks(self, starts: Indices, count: int) -> Indices:
        """So many steps from each start, as the clock on the wall counts them: (starts, count).

        Unless a change of clocks can shift them, there is just the first column.
        """
        if self.frequency not in ELAPSED or self.latest.dt.tz is None:
            return starts[:, None]
        steps = np.arange(starts.min(), starts.max() + count)
        times = self.times(steps)
        ahead = times.tz_localize(None) - times.tz_convert(None) - self.latest.iloc[0].utcoffset()
        ticks = steps + np.round(ahead.total_seconds().to_numpy() / self._seconds).astype(int)
        return ticks[(starts - starts.min())[:, None] + np.arange(count)]


@lru_cache(maxsize=8)
def _grid(start: pd.Timestamp, end: pd.Timestamp, offset: pd.offsets.BaseOffset) -> Floats:
    """In days. It is cached because pandas makes these one at a time."""
    return _reading.as_numbers(pd.Series(pd.date_range(start, end, freq=offset)))
