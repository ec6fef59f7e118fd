"""past(z): what a series has shown so far, as an anchor and a few features.

The anchor's centre is a weighted mean of three smoothers: one with a damped trend, one that also
drifts, and one that reverts. Its scale is a mean of the recent absolute errors and the older ones,
as in a GARCH model. The features are in units of that scale, so they mean the same in every series.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from flexcode_stats.common._anchors import on_scale, slope_off_scale
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.timeline._smoother import (
    ExponentialSmoother,
    log_error,
    reverting,
    wandering,
    with_lags,
)

# By how much a moving mean forgets at each step. The first keeps just the last value that was seen.
_LAST, _RECENT, _USUAL, _LASTING = 1e-6, 0.6, 0.95, 0.995
_FORGETTING, _RECENT_SHARES = (0.8, 0.9, 0.95), (0.0, 0.2, 0.4, 0.6, 0.8)  # tried for the scale
_LEAST_ERRORS = 4  # that a series must have shown before it has a scale
_FURTHEST = 8.0  # scales, at which a feature is held
# A smoother's weight is its mean absolute error to minus a power. That is half the root of the
# steps, as their evidence grows, and at least this, since a short series does best with a blend.
_SHARPNESS = 6.0
_LEAST_SCALE = 0.02  # of the mean absolute error of the steadiest series, for one that stood still
_ROUNDING = 0.25  # the mean absolute error of rounding to a whole number
_LONG = 8  # steps, over which it is measured how fast the errors grow
_MOST_SERIES, _MOST_STEPS = 40, 2_500  # on which the few parameters are fitted
_MOST_SLOPES = 60  # of other covariates. Each costs a run of the smoother.


class SeriesValues(NamedTuple):
    """Values by series and step. A gap is NaN."""

    values: Floats  # (series, steps): the response; for a rate or a chance, on the scale of eta
    starts: Indices  # each one's first step
    effects: Floats | float = 0.0  # of the other covariates, on the scale that is smoothed


@dataclass(frozen=True, eq=False)
class Memory:
    """Where each smoother and moving mean has got to. Its arrays have a row for each series."""

    states: dict[Any, Floats] = field(default_factory=dict)

    def repeated(self, count: int) -> Memory:
        return Memory({key: state.repeat(count, axis=0) for key, state in self.states.items()})

    def total(self, name: object, values: Floats, keep: float) -> Floats:
        """The sum of keep^k times the value k steps earlier."""
        start = self.states.get((name, keep), np.zeros((len(values), 1)))
        sums, self.states[name, keep] = scipy.signal.lfilter([1], [1, -keep], values, zi=start)
        return sums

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

    def __call__(self, series: SeriesValues, memory: Memory) -> Floats:
        """(series, steps, columns): what is known at each step, of the one a horizon later.

        With smoothers, the first two columns are the anchor. `memory` is brought up to date.
        """
        z, columns = series.values, self._of_the_smoothers(series, memory) if self.smoothers else []
        for mark in self.marks:
            is_mark = np.where(np.isnan(z), np.nan, z == mark)
            columns += [memory.mean(f"{mark}", is_mark, keep) for keep in (_LAST, _RECENT, _USUAL)]
        if self.season > 1:
            steps = series.starts[:, None] + np.arange(z.shape[1]) + self.horizon
            columns += [
                wave(2 * np.pi * (steps % self.season) / self.season) for wave in (np.cos, np.sin)
            ]
        has_begun = memory.total("values", 1.0 * ~np.isnan(z), 1) > 0
        return np.where(has_begun[..., None], np.stack(columns, axis=2), np.nan)

    def _of_the_smoothers(self, series: SeriesValues, memory: Memory) -> list[Floats]:
        y = on_scale(series.values, self.power, self.shift) - series.effects
        fitted, centre, waited = self._forecasts(y, series.starts, memory)
        errors = y - fitted
        lasting, recent = (memory.mean("size", np.abs(errors), keep) for keep in self._memories)
        least = np.full(y.shape, self.least_scale + 1e-300)
        if self.is_whole:
            least = np.maximum(least, _ROUNDING / (_ROUNDING + slope_off_scale(centre, self.power)))
        typical = np.maximum(lasting + self.recent_share * (recent - lasting), least)
        is_ready = memory.total("errors", 1.0 * ~np.isnan(errors), 1) >= _LEAST_ERRORS
        scale = np.where(is_ready, typical * (self.horizon + waited) ** self.growth, np.nan)
        features = [(memory.mean("y", y, k) - centre) / scale for k in (_LAST, _RECENT, _USUAL)]
        features += [
            memory.mean("error", errors, _LAST) / typical,
            np.maximum(recent, least) / typical,
        ]
        held = [feature.clip(-_FURTHEST, _FURTHEST) for feature in features]
        return [centre, scale, *held, *[centre] * self.shows_level]

    @property
    def _memories(self) -> tuple[float, float]:
        return _LASTING, self.forgetting

    def _forecasts(
        self, y: Floats, starts: Indices, memory: Memory
    ) -> tuple[Floats, Floats, Floats]:
        runs = [
            smoother(y, starts, self.horizon, memory.states.get(k))
            for k, smoother in enumerate(self.smoothers)
        ]
        memory.states.update({k: run.state for k, run in enumerate(runs)})
        fitted, ahead = np.tensordot(self.weights, [(run.fitted, run.ahead) for run in runs], 1)
        return fitted, ahead, runs[0].waited


def fit_past(
    past: Past, series: SeriesValues, x: Floats, may_transform: bool
) -> tuple[Past, Floats]:
    """`past` with its smoothers and its scale, and the slopes of the other covariates.

    `x` is (series, steps, covariates). The power and the season are those with the least error.
    """
    few = np.linspace(0, len(x) - 1, min(len(x), _MOST_SERIES)).astype(int)
    z, starts, x = series.values[few, :_MOST_STEPS], series.starts[few], x[few, :_MOST_STEPS]
    lowest, shift = np.nanmin(series.values), 1.0 * past.is_whole
    powers = [1.0, *[0.5] * bool(lowest >= 0), *[0.0] * bool(lowest + shift > 0)]
    has_room = np.count_nonzero(~np.isnan(z), axis=1).max() >= 2 * past.season + 2 * _LEAST_ERRORS
    seasons = sorted({1, past.season if has_room else 1})
    tried = product(powers if may_transform else [1.0], seasons)
    trials = [
        _Trial.of(on_scale(z, power, shift), starts, x, power, season) for power, season in tried
    ]
    is_shared = np.all([~np.isnan(trial.errors) for trial in trials], axis=0)
    best = min(trials, key=lambda trial: log_error(np.where(is_shared, trial.errors, np.nan)))
    y, season = best.y, best.drifting.season
    smoothers = (wandering(y, starts, season, False), best.drifting, best.reverting)
    past = replace(past, smoothers=smoothers, power=best.power, shift=shift)
    return _with_scale(_with_weights(past, y, starts), y, starts), best.slopes


class _Trial(NamedTuple):
    """The smoothers on one scale and with one season."""

    power: float
    y: Floats  # less the effects of the other covariates
    slopes: Floats
    drifting: ExponentialSmoother
    reverting: ExponentialSmoother
    errors: Floats  # of the better of those two, in the response's own units

    @classmethod
    def of(cls, y: Floats, starts: Indices, x: Floats, power: float, season: int) -> _Trial:
        stretch = np.maximum(slope_off_scale(y, power), 1e-300)
        drifting = wandering(y, starts, season, True)
        slopes: Floats = np.zeros(x.shape[2])
        for _ in range(2 * (0 < x.shape[2] <= _MOST_SLOPES)):
            slopes = _slopes(drifting, y, starts, x)
            drifting = wandering(y - x @ slopes, starts, season, True)
        y = y - x @ slopes
        both = with_lags(drifting, y, starts), reverting(y, starts, season)
        errors = min((y - smoother(y, starts, 0).fitted for smoother in both), key=log_error)
        logs = np.where(np.isnan(y), 0, np.log(stretch))
        typical = np.exp(logs.sum(axis=1) / np.maximum(np.sum(~np.isnan(y), axis=1), 1))
        return cls(power, y, slopes, *both, errors * typical[:, None])


def _slopes(smoother: ExponentialSmoother, y: Floats, starts: Indices, x: Floats) -> Floats:
    """Generalised least squares: the errors of y, on those that the smoother makes of each x."""
    target = smoother(y, starts, 0).errors
    is_seen = ~np.isnan(target)
    units = np.nansum(np.abs(target), axis=1) / np.maximum(is_seen.sum(axis=1), 1) + 1e-300
    columns = (smoother(column + 0 * y, starts, 0).errors for column in np.moveaxis(x, 2, 0))
    design = np.column_stack([(column / units[:, None])[is_seen] for column in columns])
    target, sizes = (target / units[:, None])[is_seen], np.linalg.norm(design, axis=0) + 1e-300
    inverse = np.linalg.pinv((design / sizes).T @ (design / sizes), 1e-8)
    slopes = inverse @ (target @ design / sizes)
    # Each is shrunk by its own noise, so that a covariate which does nothing adds none.
    noise = np.mean((target - design @ (slopes / sizes)) ** 2) * np.diag(inverse)
    return slopes * np.maximum(1 - noise / (slopes**2 + 1e-300), 0) / sizes


def _errors_ahead(ahead: Floats, y: Floats, horizon: int) -> Floats:
    """In the place of each forecast."""
    return np.pad(y, ((0, 0), (0, horizon)), constant_values=np.nan)[:, horizon:] - ahead


def _with_weights(past: Past, y: Floats, starts: Indices) -> Past:
    forecasts = (smoother(y, starts, past.horizon).ahead for smoother in past.smoothers)
    losses = np.array([log_error(_errors_ahead(ahead, y, past.horizon)) for ahead in forecasts])
    sharpness = max(_SHARPNESS, np.sqrt(y.shape[1] / past.horizon) / 2)
    return replace(past, weights=tuple(scipy.special.softmax(-sharpness * losses).tolist()))


def _with_scale(past: Past, y: Floats, starts: Indices) -> Past:
    def errors(horizon: int) -> Floats:
        ahead = replace(past, horizon=horizon)._forecasts(y, starts, Memory())[1]
        return _errors_ahead(ahead, y, horizon)

    next_errors, far = errors(1), max(past.horizon, _LONG if past.horizon == 1 else 2)
    growth = (log_error(errors(far)) - log_error(next_errors)) / np.log(far)
    sizes = np.nansum(np.abs(next_errors), axis=1) / np.maximum(np.sum(~np.isnan(y), axis=1), 1)
    least = _LEAST_SCALE * sizes[sizes > 0].min(initial=np.nanmax(np.abs(y)) or 1.0)
    past = replace(past, least_scale=float(least), growth=float(np.clip(growth, 0, 1.5)))
    wanted = np.abs(errors(past.horizon))

    def loss(one: Past) -> float:
        """Laplace's, which no single error decides. Overlapping errors are worth fewer rows."""
        scales = replace(one, power=1.0, is_whole=False)(SeriesValues(y, starts), Memory())[..., 1]
        if not (is_seen := ~np.isnan(wanted / scales)).any():
            return 0.0
        logs = np.log(np.mean((wanted / scales)[is_seen]) + 1e-12) + np.log(scales[is_seen]).mean()
        return float(logs + one.recent_share * past.horizon / is_seen.sum())

    tried = product(_FORGETTING, _RECENT_SHARES)
    return min((replace(past, forgetting=f, recent_share=share) for f, share in tried), key=loss)
