"""Whether held-out residuals depend on each other through time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column, plain

# A fit that follows the series closely can leave no correlation at lag 1, but then does at others.
_LAGS = 5
_LEAST_DATES = 30  # for the chi-squared law of the test to hold
# The dependence must be beyond chance, and also large enough to matter in a long series.
_CHANCE, _LEAST_CORRELATION = 1e-4, 0.15


def date_with_dependence(fit: Fit, pit: Floats) -> str | None:
    """The name of a date along which the held-out rows' `pit` values are dependent, if any."""
    held = fit.scored(None)[0].leave_out
    residuals = special.ndtri(pd.Series(pit).rank().to_numpy() / (len(pit) + 1))
    for name, days in _dates(fit):
        if not _holds_out_the_future(days, fit.training.held) and _dependent(days[held], residuals):
            return name
    return None


def _dates(fit: Fit) -> Iterator[tuple[str, Array]]:
    """The dates among the covariates, the other columns and the index, in days."""
    frame = fit.seen.frame
    readings = fit.columns.readings
    responses = {name for factor in fit.design.responses for name in factor.expression.columns}
    for name, values in frame.items():
        if (reading := readings.get(name, "")).startswith(_reading.TIME):
            yield name, _reading.as_numbers(_reading.read(column(frame, name), reading))
        elif name not in responses and _is_date(values):
            yield name, _reading.as_numbers(plain(values))
    if _is_date(frame.index):
        yield "the index", _reading.as_numbers(plain(frame.index.to_series()))


def _is_date(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _holds_out_the_future(days: Floats, held: Indices) -> bool:
    never_held = np.delete(days, held)
    return len(never_held) > 0 and bool(never_held.max() <= days[held].min())


def _dependent(days: Floats, residuals: Floats) -> bool:
    """Ljung and Box's test, on one residual for each date: the order within a date is arbitrary."""
    by_date = pd.Series(residuals).groupby(days)
    series = (by_date.sum() / np.sqrt(by_date.size())).to_numpy()
    n, lags = len(series), np.arange(1, _LAGS + 1)
    if n < _LEAST_DATES or not np.ptp(series):
        return False
    series = series - series.mean()
    correlations = np.array([series[lag:] @ series[:-lag] for lag in lags]) / (series @ series)
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    beyond_chance = special.chdtrc(_LAGS, statistic) < _CHANCE
    return bool(beyond_chance and np.abs(correlations).max() > _LEAST_CORRELATION)
