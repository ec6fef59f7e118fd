"""Exponential smoothing with autoregressive errors, which anchors a forecast.

The forecast is level + drift + damping * trend + season, plus the sum of a_k e(t - k), where e is
the error of those four (Hyndman and others, 2008; De Livera and others, 2011). Each part learns
from an error by its own share. That share starts as a running mean's, so nothing has to be
initialised from later values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices

# A state holds these, then the last errors, then each season's level and count of values.
_STARTED, _UPDATES, _WAITED, _LEVEL, _TREND, _DRIFT, _ERRORS = range(7)
_DRIFT_PRIOR = 6  # steps without drift that are taken as seen, so that the first sets no course
_START, _LIMITS = (0.4, 0.1, 0.9, 0.2), [(0, 1), (0, 1), (0.8, 0.98), (0, 1)]
_SLOW = (0.05, 0.0)  # shares by which the level of a series that reverts may still follow it
_SEASON_SHARES = (0.0, 0.1, 0.25, 0.5)
_MOST_LAGS, _ROWS_PER_LAG = 10, 12
# The prior precision of a_k is this times k squared, up to the 8th lag. A season's counts as a 4th.
_PRECISION, _FURTHEST_LAG, _SEASONAL_LAG = 5.0, 8, 4
_WILD = 6.0  # mean absolute errors, at which one is held while the a_k are fitted


class Smoothed(NamedTuple):
    """Each (series, steps), and NaN where there is nothing to go on."""

    errors: Floats  # e
    fitted: Floats  # the forecast of each value from those before it
    ahead: Floats  # the forecast from each value, of the one that is a horizon later
    waited: Floats  # the steps since a value was last seen
    state: Floats  # (series, parts), after the last step


@stored("smoother-in-time")
@dataclass(frozen=True, eq=False)
class ExponentialSmoother:
    season: int
    shares: tuple[float, ...]  # of the level, the trend, its damping, and the season
    drifts: bool
    lags: Floats  # a

    def __call__(
        self, y: Floats, starts: Indices, horizon: int = 1, state: Floats | None = None
    ) -> Smoothed:
        """`y` is (series, steps), with NaN in gaps, and `starts` has each series' first step."""
        width = _ERRORS + len(self.lags) + 2 * self.season
        state = np.zeros((len(y), width)) if state is None else state.copy()
        if state.shape != (len(y), width) or len(starts) != len(y) or len(self.shares) != 4:
            raise IndexError("A smoother's state does not match its series.")
        out, room = np.full((4, *y.shape), np.nan), np.empty(width)
        settings = np.array([*self.shares, self.drifts], float)
        phases = np.ascontiguousarray(starts % self.season, np.int64)
        y, lags = (np.require(part, float, ["C", "W"]) for part in (y, self.lags))
        _smooth(y, phases, settings, lags, self.season, horizon, state, room, out)
        return Smoothed(*out, state)  # type: ignore[call-arg]


@compiled()
def _smooth(
    y: Floats,
    phases: Indices,
    settings: Floats,
    lags: Floats,
    season: int,
    horizon: int,
    states: Floats,
    room: Floats,
    out: Floats,
) -> None:
    for i in range(len(y)):
        state = states[i]
        for t in range(y.shape[1]):
            slot = _ERRORS + len(lags) + (phases[i] + t) % season
            out[1, i, t] = _step(state, y[i, t], slot, settings, lags, season)
            if state[_WAITED] == 0 and out[1, i, t] == out[1, i, t]:
                out[0, i, t] = state[_ERRORS] if len(lags) else y[i, t] - out[1, i, t]
            out[3, i, t] = state[_WAITED]
            for k in range(len(state) * (horizon > 0)):
                room[k] = state[k]
            for k in range(1, horizon + 1):
                slot = _ERRORS + len(lags) + (phases[i] + t + k) % season
                out[2, i, t] = _step(room, np.nan, slot, settings, lags, season)


@compiled()
def _step(state: Floats, y: float, slot: int, settings: Floats, lags: Floats, season: int) -> float:
    """Take in one value, or the lack of one, and return what was forecast for it."""
    is_seen, expected = y == y, 0.0
    state[_WAITED] = 0 if is_seen else state[_WAITED] + 1
    if is_seen and not state[_STARTED]:
        state[_STARTED], state[_LEVEL] = 1, y
    trend = settings[2] * state[_TREND]
    level = state[_LEVEL] + state[_DRIFT] + trend
    if not state[slot + season]:  # the first value of a season only sets that season's level
        state[slot], state[slot + season] = (y - level, 1) if is_seen else (0, 0)
        state[_LEVEL], state[_TREND] = level, trend
        return np.nan
    for k in range(len(lags)):
        expected += lags[k] * state[_ERRORS + k]
    forecast = level + state[slot] + expected
    error = y - level - state[slot] if is_seen else expected
    state[_UPDATES] += is_seen
    state[slot + season] += is_seen
    share = max(settings[0], 1 / (state[_UPDATES] + 1))
    state[_LEVEL], state[_TREND] = level + share * error, trend + share * settings[1] * error
    state[_DRIFT] += is_seen * settings[4] * share * error / (state[_UPDATES] + _DRIFT_PRIOR)
    if season > 1:
        state[slot] += error * max(
            settings[3] * (1 - share), (1 - share / 2) / state[slot + season]
        )
    for k in range(len(lags) - 1, -1, -1):
        state[_ERRORS + k] = state[_ERRORS + k - 1] if k else error
    return forecast


def log_error(errors: Floats) -> float:
    """The mean over the series of the log of their mean absolute errors, whatever their scales."""
    counts = np.count_nonzero(~np.isnan(errors), axis=1)
    logs = np.log(np.nansum(np.abs(errors), axis=1) / np.maximum(counts, 1) + 1e-12)
    return float(counts @ logs / max(counts.sum(), 1))


def wandering(y: Floats, starts: Indices, season: int, drifts: bool) -> ExponentialSmoother:
    """For a series that keeps no level: the shares with the least error."""

    def smoother(shares: Floats) -> ExponentialSmoother:
        return ExponentialSmoother(season, tuple(shares.tolist()), drifts, np.empty(0))

    def loss(shares: Floats) -> float:
        return log_error(smoother(shares)(y, starts, 0).errors)

    options = {"ftol": 1e-4, "eps": 1e-3}
    return smoother(optimize.minimize(loss, _START, bounds=_LIMITS, options=options).x)


def reverting(y: Floats, starts: Indices, season: int) -> ExponentialSmoother:
    """For a series that comes back to its level: an autoregression about that."""
    shares = _SEASON_SHARES if season > 1 else _SEASON_SHARES[:1]
    tried = (
        ExponentialSmoother(season, (slow, 0.0, 0.0, share), False, np.empty(0))
        for slow, share in product(_SLOW, shares)
    )
    fitted = [with_lags(smoother, y, starts) for smoother in tried]
    return min(fitted, key=lambda smoother: log_error(y - smoother(y, starts, 0).fitted))


def with_lags(smoother: ExponentialSmoother, y: Floats, starts: Indices) -> ExponentialSmoother:
    """With the a_k of a ridge regression, in which later lags are shrunk the more."""
    errors, season = smoother(y, starts, 0).errors, smoother.season
    is_seen = ~np.isnan(errors)
    units = np.nansum(np.abs(errors), axis=1) / np.maximum(is_seen.sum(axis=1), 1) + 1e-300
    errors = np.nan_to_num(errors / units[:, None]).clip(-_WILD, _WILD)
    near = np.arange(1, np.clip(is_seen.sum() // _ROWS_PER_LAG, 1, _MOST_LAGS) + 1)
    lags = np.union1d(near, [season, season + 1]) if season > 1 else near
    padded = np.pad(errors, ((0, 0), (lags[-1], 0)))
    design = np.column_stack([padded[:, lags[-1] - lag : -lag][is_seen] for lag in lags])
    target = errors[is_seen]
    noise = np.mean((target - design @ np.linalg.lstsq(design, target)[0]) ** 2) + 1e-9
    orders = np.where(lags > near[-1], _SEASONAL_LAG, np.minimum(lags, _FURTHEST_LAG))
    gram, slopes = design.T @ design + np.diag(noise * _PRECISION * orders**2), np.zeros(lags[-1])
    slopes[lags - 1] = np.linalg.solve(gram, design.T @ target)
    # A root outside the unit circle would make a long forecast explode.
    radius = max(np.abs(np.roots(np.r_[1, -slopes])).max(initial=0), 1)
    return replace(smoother, lags=slopes / radius ** np.arange(1, len(slopes) + 1))
