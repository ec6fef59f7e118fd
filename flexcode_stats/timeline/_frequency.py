"""Finding the step of some times, which may have gaps.

The step is the median gap, counted in one of pandas' frequencies. pandas is asked first, but it
cannot see past a gap or name a custom week. So the usual frequencies are tried too, and the one
that leaves the fewest steps empty is taken.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column
from flexcode_stats.timeline._clock import ELAPSED, ON_THE_STEP, WEEKDAYS, Clock, read_times

_DATE_AS_DIGITS = r"(18|19|20|21)\d\d(0[1-9]|1[0-2])([0-3]\d)?"


def learn_clock(frame: pd.DataFrame, name: str) -> Clock:
    reading = _reading.reading_of(column(frame, name))
    if not reading.startswith((_reading.TIME, _reading.NUMBER)):
        raise FlexCodeError(
            f"time={name!r} must be dates, periods or numbers. Convert it, as with "
            "pd.to_datetime()."
        )
    times = read_times(frame, name, reading).drop_duplicates().sort_values(ignore_index=True)
    if len(times) < 3:
        raise FlexCodeError(f"time={name!r} has only {len(times)} time(s). Leave it out.")
    period = str(dtype) if isinstance(dtype := frame[name].dtype, pd.PeriodDtype) else ""
    clock = Clock(name, reading, times.iloc[-1:].reset_index(drop=True), period=period)
    if reading == _reading.NUMBER:
        _warn_of_digits(times, name)
        return _at_the_median_gap(clock, times)
    return _by_the_calendar(clock, times) or _at_the_median_gap(
        replace(clock, frequency="s"), times
    )


def _by_the_calendar(blank: Clock, times: pd.Series) -> Clock | None:
    """A frequency that gives back the very times comes before one that only comes near them."""
    found = []
    for clock in _candidates(blank, times):
        units = clock.units(times)
        gaps = np.diff(units.round())
        if not _are_whole(units) or gaps.min() < 1 or np.any(gaps % _median(gaps)):
            continue
        clock = replace(clock, step=_median(gaps), latest_place=gaps.sum() / _median(gaps))
        steps = np.r_[0, np.cumsum(gaps / clock.step)].astype(int)
        is_exact = bool(np.all(replace(clock, period="").times(steps) == pd.Index(times)))
        empty = steps[-1] + 1 - len(times)
        if is_exact and not empty:
            return clock
        found.append(((not is_exact, empty), clock))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _candidates(blank: Clock, times: pd.Series) -> Iterator[Clock]:
    wall = times.dt.tz_localize(None)
    latest = wall.iloc[-1]
    weekday, week = WEEKDAYS[latest.day_of_week].upper(), min((latest.day + 6) // 7, 4)
    monthly = ["MS", "ME", "BMS", "BME", f"WOM-{week}{weekday}", f"LWOM-{weekday}"]
    frequencies = [*_inferred(times), *monthly, "SMS", "SME", "D"]
    weekmask = " ".join(WEEKDAYS[day] for day in np.unique(wall.dt.day_of_week))
    if len(weekmask.split()) < len(WEEKDAYS) and wall.diff().median() < pd.Timedelta(days=7):
        frequencies.append("B")
        if latest - wall.iloc[0] >= pd.Timedelta(days=14):  # a day off has been missed twice
            frequencies.append("C")
    for frequency in dict.fromkeys([*frequencies, *ELAPSED]):
        clock = replace(blank, frequency=frequency, weekmask=weekmask if frequency == "C" else "")
        if frequency == "MS" or clock.offset.is_on_offset(latest):
            yield clock


def _inferred(times: pd.Series) -> list[str]:
    """The unit of the frequency that pandas finds. Years and quarters are counted in months."""
    found = pd.DatetimeIndex(times, freq="infer").freq
    if found is None:
        return []
    unit = re.sub(r"[YQ]([SE])-\w+", r"M\1", found.base.freqstr)
    if unit.startswith("W-"):
        return ["D"]
    return [] if unit == "ns" else [unit]


def _at_the_median_gap(clock: Clock, times: pd.Series) -> Clock:
    """For numbers, and for times that fit no frequency."""
    units = clock.units(times)
    gaps = np.diff(units)
    step = _median(gaps)
    if np.any(gaps % 1):  # decimal years are rounded, so their mean step is the more exact
        step = float(gaps.sum() / np.round(gaps / step).sum())
    places = (units - units[0]) / step
    is_regular = _are_whole(places) and np.diff(places.round()).min() >= 1
    return replace(clock, step=step, latest_place=float(places[-1]), is_regular=bool(is_regular))


def _median(gaps: Floats) -> float:
    return float(np.quantile(gaps, 0.5, method="lower"))


def _are_whole(counts: Floats) -> bool:
    return bool(np.all(np.abs(counts - counts.round()) <= ON_THE_STEP))


def _warn_of_digits(times: pd.Series, name: str) -> None:
    digits = times.iloc[-400:].map("{:.10g}".format)
    if digits.str.fullmatch(_DATE_AS_DIGITS).all():
        spelling = "%Y%m" if len(digits.iloc[0]) == len("202401") else "%Y%m%d"
        warn(
            f"{name} is read as numbers, though {digits.iloc[-1]} looks like a date. If it is one, "
            f'convert it with pd.to_datetime(..., format="{spelling}").'
        )
