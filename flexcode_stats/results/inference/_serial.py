"""Whether held-out residuals depend on each other through time, or along the rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._errors import is_quiet, warn
from flexcode_stats.common._typing import Array, Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._outside import numeric_blocks
from flexcode_stats.fitting._scoring import scored_rows
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column, plain

# A fit that follows the series closely can leave no correlation at lag 1, but then does at others.
_LAGS = 5
_LEAST_DATES = 30  # for the chi-squared law of the test to hold
# The dependence must be beyond chance, and also large enough to matter in a long series.
_CHANCE, _LEAST_CORRELATION = 1e-4, 0.15
_EVEN = 0.9  # of the steps, which must be alike for a column to count as steady


class Order(NamedTuple):
    name: str | None  # of a column, or None for the order of the rows
    places: Array

    def sentences(self, consequence: str) -> str:
        if self.name is None:
            return (
                f"The residuals of neighbouring rows depend on each other, so {consequence}. If "
                "the rows follow each other in time, name their times as time=. If they come in "
                "clusters, name those as groups=."
            )
        return (
            f"Residuals that are close in {self.name} depend on each other, so {consequence}. If "
            f"that is a time, pass time={self.name!r}."
        )

    def is_forecast_in(self, fit: Fit) -> bool:
        """Whether the held-out rows all come after the others."""
        held = fit.training.held
        never_held = np.delete(self.places, held)
        return len(never_held) > 0 and bool(never_held.max() <= self.places[held].min())


def dependent_order(fit: Fit) -> Order | None:
    """The first order in which the held-out residuals are dependent, if any."""
    if fit.timeline or not fit.model.can_be_checked or not (orders := list(_orders(fit))):
        return None
    rows, scores = scored_rows(fit, None)
    pit = fit.response.scoring.uniforms(scores, rows.jitter())[0]
    residuals = special.ndtri(pd.Series(pit).rank().to_numpy() / (len(pit) + 1))
    return next((o for o in orders if _dependent(o.places[rows.leave_out], residuals)), None)


def warn_of_dependence(fit: Fit) -> None:
    if not is_quiet() and (order := dependent_order(fit)):
        warn(order.sentences("these intervals are too narrow and the p-values too small"))


def _orders(fit: Fit) -> Iterator[Order]:
    """Each row's place in time, in every covariate that counts in steps, and among the rows."""
    yield from map(Order._make, _dates(fit))
    seen = fit.seen
    for name, block in numeric_blocks(fit.design).items():
        values = seen.x.blocks[block].values[:, 0]
        steps = np.diff(np.unique(values))
        # With many rows at each value, as of an age, such dependence is only a lack of fit.
        if (
            len(steps) + 1 == len(values)
            and np.mean(np.isclose(steps, steps.min(), rtol=0.05)) > _EVEN
        ):
            yield Order(name, values)
    rises = np.diff(np.nan_to_num(seen.z.reshape(len(seen), -1)[:, 0], neginf=-1e300))
    if max(np.mean(rises >= 0), np.mean(rises <= 0)) < _EVEN:  # or it is sorted by the response
        yield Order(None, pd.factorize(seen.clusters)[0])


def _dates(fit: Fit) -> Iterator[tuple[str, Array]]:
    """The dates among the covariates, the other columns and the index, in days."""
    frame = fit.seen.frame
    readings = fit.columns.readings
    responses = {name for factor in fit.design.responses for name in factor.expression.columns}
    for name, values in frame.items():
        reading = readings.get(name, "")
        if reading.startswith(_reading.TIME):
            yield name, _reading.as_numbers(_reading.read(column(frame, name), reading))
        elif name not in responses and _is_date(values):
            yield name, _reading.as_numbers(plain(values))
    if _is_date(frame.index):
        yield frame.index.name or "index", _reading.as_numbers(plain(frame.index.to_series()))


def _is_date(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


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
