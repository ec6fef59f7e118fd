"""past(z): what a series has shown so far, as a point forecast and a few features.

The point forecast is a weighted mean of some smoothers, which `_fit.py` chooses. Its scale is a
mean of the recent absolute errors and the older ones, as in a GARCH model. The features are in
units of that scale, so they mean the same in every series.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from flexcode_stats.common._point_forecasts import on_scale, slope_off_scale
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.timeline._smoother import ExponentialSmoother, Smoothed, seasons_at

# By how much a moving mean forgets at each step. The first keeps just the last value that was seen.
_LAST, _RECENT, _USUAL, _LASTING = 1e-6, 0.6, 0.95, 0.995
LEAST_ERRORS = 4  # that a series must have shown before it has a scale
_FURTHEST = 8.0  # scales, at which a feature is held
_FADED = 1e-290  # a sum that has all but underflowed, whose reciprocal would overflow
_ROUNDING = 0.25  # the mean absolute error of rounding to a whole number


class SeriesValues(NamedTuple):
    """Values by series and step. A gap is NaN."""

    values: Floats  # (series, steps): the response; for a rate or a chance, on the scale of eta
    ticks: Indices  # the steps as the clock on the wall counts them; see `seasons_at`
    effects: Floats | float = 0.0  # of the other covariates, on the scale that is smoothed


@dataclass(frozen=True, eq=False)
class Memory:
    """Where each smoother and moving mean has got to. Its arrays have a row for each series."""

    states: dict[Any, Floats] = field(default_factory=dict)

    def repeated(self, count: int) -> Memory:
        return Memory({key: state.repeat(count, axis=0) for key, state in self.states.items()})

    def total(self, name: object, values: Floats, keep: float) -> Floats:
        """The sum of keep^k times the value k steps earlier."""
        start = self.states.get((name, keep), np.zeros((*values.shape[:-1], 1)))
        sums, self.states[name, keep] = scipy.signal.lfilter([1], [1, -keep], values, zi=start)
        return np.where(np.abs(sums) < _FADED, 0, sums)

    def mean(self, name: str, values: Floats, keep: float) -> Floats:
        """That sum over the same of 1, passing over the gaps."""
        is_seen = ~np.isnan(values)
        sums = self.total(name, np.where(is_seen, values, 0), keep)
        return sums / np.maximum(self.total((name, "seen"), 1.0 * is_seen, keep), 1e-300)


@stored("past")
@dataclass(frozen=True, eq=False)
class Past:
    horizon: int
    season: int  # of the times, whether or not the smoothers have one
    marks: tuple[float, ...]  # levels or point masses, whose recent shares are features
    smoothers: tuple[ExponentialSmoother, ...] = ()  # none for levels
    weights: tuple[float, ...] = ()
    power: float = 1.0  # of the scale g
    shift: float = 0.0
    forgetting: float = _USUAL  # of the recent errors
    recent_share: float = 0.0
    least_scale: float = 0.0
    growth: float = 0.5  # errors grow as the steps ahead to this power
    is_whole: bool = False
    shows_level: bool = False  # as a feature, where the shape must follow it
    least_errors: int = LEAST_ERRORS
    tempering: float = 0.0  # the power of its own likelihood by which a series moves the weights

    def __call__(self, series: SeriesValues, memory: Memory) -> Floats:
        """(series, steps, columns): what is known at each step, of the one a horizon later.

        With smoothers, the first two columns are the forecast and its scale. `memory` is
        brought up to date.
        """
        z, columns = series.values, self._of_the_smoothers(series, memory) if self.smoothers else []
        for mark in self.marks:
            is_mark = np.where(np.isnan(z), np.nan, z == mark)
            columns += [memory.mean(f"{mark}", is_mark, keep) for keep in (_LAST, _RECENT, _USUAL)]
        if self.season > 1:
            places = seasons_at(series.ticks, z.shape[1] + self.horizon, self.season)
            angles = 2 * np.pi * places[:, self.horizon :] / self.season
            columns += [np.cos(angles), np.sin(angles)]
        has_begun = memory.total("values", 1.0 * ~np.isnan(z), 1) > 0
        return np.where(has_begun[..., None], np.stack(columns, axis=2), np.nan)

    def transformed(self, series: SeriesValues) -> Floats:
        """What the smoothers take. A value that they cannot take is a gap."""
        return on_scale(series.values, self.power, self.shift) - series.effects

    def _of_the_smoothers(self, series: SeriesValues, memory: Memory) -> list[Floats]:
        run = self.smoothed(self.transformed(series), series.ticks, memory)
        scale, typical, recent = self.scales(run, memory)
        means = (memory.mean("y", run.believed, keep) for keep in (_LAST, _RECENT, _USUAL))
        features = [(mean - run.ahead) / scale for mean in means]
        features += [memory.mean("error", run.surprises, _LAST) / typical, recent / typical]
        held = [feature.clip(-_FURTHEST, _FURTHEST) for feature in features]
        return [run.ahead, scale, *held, *([run.ahead] if self.shows_level else [])]

    def scales(self, run: Smoothed, memory: Memory) -> tuple[Floats, Floats, Floats]:
        """The expected size of the error a horizon ahead, that of the next, and the recent size."""
        sizes = np.abs(run.surprises)
        lasting, recent = (memory.mean("size", sizes, keep) for keep in (_LASTING, self.forgetting))
        least = np.full(sizes.shape, self.least_scale + 1e-300)
        if self.is_whole:
            rounding = _ROUNDING / (_ROUNDING + slope_off_scale(run.ahead, self.power))
            least = np.maximum(least, rounding)
        typical = np.maximum(lasting + self.recent_share * (recent - lasting), least)
        is_ready = memory.total("errors", 1.0 * ~np.isnan(sizes), 1) >= self.least_errors
        scale = np.where(is_ready, typical * (self.horizon + run.waited) ** self.growth, np.nan)
        return scale, typical, np.maximum(recent, least)

    def smoothed(self, y: Floats, ticks: Indices, memory: Memory) -> Smoothed:
        """The weighted mean of the smoothers' runs."""
        runs = [
            smoother(y, ticks, self.horizon, memory.states.get(k))
            for k, smoother in enumerate(self.smoothers)
        ]
        memory.states.update({k: run.state for k, run in enumerate(runs)})
        each = [(run.fitted, run.ahead, run.believed) for run in runs]
        fitted, ahead, believed = np.transpose(each, (1, 2, 0, 3))  # (series, smoothers, steps)

        sizes = np.abs(believed - fitted)
        is_seen = ~np.isnan(sizes).any(axis=1, keepdims=True)
        sizes = np.where(is_seen, sizes, 0)
        totals, count = memory.total("sizes", sizes, 1), memory.total("count", 1.0 * is_seen, 1)
        before, after = self._weights(totals - sizes, count - is_seen), self._weights(totals, count)
        return runs[0]._replace(
            fitted=np.sum(before * fitted, axis=1),
            ahead=np.sum(after * ahead, axis=1),
            believed=np.sum(before * believed, axis=1),
        )

    def _weights(self, totals: Floats, count: Floats) -> Floats:
        """From the sums of so many absolute errors, whose Laplace likelihood is total^-count."""
        logs = -self.tempering * count * np.log(np.maximum(totals, 0) + self.least_scale + 1e-300)
        weights = np.array(self.weights)[:, None] * np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def without_robustness(self) -> Past:
        """With smoothers that believe every value, and so are linear."""
        return replace(self, smoothers=tuple(replace(s, is_robust=False) for s in self.smoothers))
