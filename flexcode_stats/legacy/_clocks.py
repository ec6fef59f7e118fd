"""The clock of format 4, which counted from 1970 in units of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from flexcode_stats.timeline._clock import Clock

_FREQUENCIES = {"number": "", "month": "MS", "day": "D", "business day": "B", "second": "s"}


def with_a_frequency(
    name: str, reading: str, unit: str, origin: float, step: float, examples: pd.Series, period: str
) -> dict[str, Any]:
    frequency, latest = _FREQUENCIES[unit], examples.iloc[-1]
    if unit == "month" and examples.dt.day.max() > 1:
        ends = (f for f in ("ME", "BME", "BMS") if all(map(to_offset(f).is_on_offset, examples)))
        frequency = next(ends, "MS")
    clock = Clock(name, reading, examples.iloc[-1:].reset_index(drop=True), frequency, step)
    return vars(replace(clock, latest_place=(_count(latest, unit) - origin) / step, period=period))


def _count(time: Any, unit: str) -> float:
    if unit == "number":
        return float(time)
    if unit == "second":
        return float(time.timestamp())
    day = np.datetime64(time.date())
    if unit == "business day":
        return float(np.busday_count("1970-01-01", day))
    return float((day.astype("datetime64[M]") if unit == "month" else day).astype(int))
