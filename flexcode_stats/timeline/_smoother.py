"""Exponential smoothing with autoregressive errors, for a point forecast.

The forecast is level + drift + damping * trend + season, plus the sum of a_k e(t - k), where e is
the error of those four (Hyndman and others, 2008; De Livera and others, 2011). Each part learns
from an error by its own share. That share starts as a running mean's, so nothing has to be
initialised from later values.

The smoother is robust, as that of Gelper, Fried and Croux (2010) is, by the package's rule for
outliers: an error that is far larger than all but one of those before it is winsorised. A second
such error in a row, on the same side, is a shift, and the level starts afresh from that value.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._reach import DISTANT
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices

# A state holds these, then the last errors, then each season's level and count of values.
_STARTED, _UPDATES, _WAITED, _LEVEL, _TREND, _DRIFT = range(6)
# The two largest errors so far, the last one if it was an outlier, the last value as it was
# believed, and the number of updates at the last shift.
_LARGEST, _SECOND, _OUTLIER, _BELIEVED, _SHIFTED_AT, _ERRORS = range(6, 12)
_ERRORS_TO_JUDGE = 8  # before which nothing is an outlier, since the usual size is not yet known
_LONGEST_LAG = 400  # steps. The time to check an autoregression's roots grows as the cube.
_DRIFT_PRIOR = 6  # steps without drift that are taken as seen, so that the first sets no course
# The shares of the level and the trend, the trend's damping, and the share of the season. They have
# a normal prior about what is usual in business series, without which a few errors would push them
# to their limits. The damping's limits are those of Hyndman and Athanasopoulos (2021).
_USUAL_SHARES, _SHARE_SDS = np.array([0.7, 0.15, 0.9, 0.2]), np.array([0.3, 0.15, np.inf, 0.2])
_LIMITS = ((0, 1), (0, 1), (0.8, 0.98), (0, 1))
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
    believed: Floats  # the values, with any outliers winsorised
    state: Floats  # (series, parts), after the last step

    @property
    def surprises(self) -> Floats:
        """The errors of the whole forecast, which are e less what its own past foretold."""
        return self.believed - self.fitted


@stored("smoother-in-time")
@dataclass(frozen=True, eq=False)
class ExponentialSmoother:
    season: int
    shares: tuple[float, ...] = ()  # of the level, the trend, its damping, and the season
    drifts: bool = False
    lags: Floats = field(default_factory=lambda: np.empty(0))  # a
    is_robust: bool = False

    def __call__(
        self, y: Floats, ticks: Indices, horizon: int = 1, state: Floats | None = None
    ) -> Smoothed:
        """`y` is (series, steps), with NaN in gaps. `ticks` are as in `seasons_at`."""
        width = _ERRORS + len(self.lags) + 2 * self.season
        state = np.zeros((len(y), width)) if state is None else state.copy()
        if state.shape != (len(y), width) or len(ticks) != len(y) or len(self.shares) != 4:
            raise IndexError("A smoother's state does not match its series.")
        out, room = np.full((5, *y.shape), np.nan), np.empty(width)
        settings = np.array([*self.shares, self.drifts, self.is_robust], float)
        phases = seasons_at(ticks, y.shape[1] + horizon, self.season)
        y, lags = (np.require(part, float, ["C", "W"]) for part in (y, self.lags))
        _smooth(y, phases, settings, lags, self.season, horizon, state, room, out)
        return Smoothed(*out, state)  # type: ignore[call-arg]


def seasons_at(ticks: Indices, count: int, season: int) -> Indices:
    """The place in the season of each series' first so many steps: (series, count).

    `ticks` has the steps as the clock on the wall counts them. Past its last column they follow on.
    """
    steps = np.arange(count)
    given = np.minimum(steps, ticks.shape[1] - 1)
    return np.ascontiguousarray((ticks[:, given] + steps - given) % season, np.int64)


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
        state, seasons = states[i], _ERRORS + len(lags)
        for t in range(y.shape[1]):
            out[1, i, t] = _step(state, y[i, t], seasons + phases[i, t], settings, lags, season)
            if state[_WAITED] == 0 and out[1, i, t] == out[1, i, t]:
                out[0, i, t] = state[_ERRORS] if len(lags) else state[_BELIEVED] - out[1, i, t]
            out[3, i, t], out[4, i, t] = state[_WAITED], state[_BELIEVED]
            if horizon == 0:
                continue
            # The forecast runs on a copy of the state, of whose seasons it needs only a few.
            for k in range(seasons):
                room[k] = state[k]
            for k in range(1, horizon + 1):
                slot = seasons + phases[i, t + k]
                room[slot], room[slot + season] = state[slot], state[slot + season]
            for k in range(1, horizon + 1):
                slot = seasons + phases[i, t + k]
                out[2, i, t] = _step(room, np.nan, slot, settings, lags, season)


@compiled()
def _step(state: Floats, y: float, slot: int, settings: Floats, lags: Floats, season: int) -> float:
    """Take in one value, or the lack of one, and return what was forecast for it."""
    is_seen, expected = y == y, 0.0
    state[_WAITED], state[_BELIEVED] = 0 if is_seen else state[_WAITED] + 1, y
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
    if is_seen and settings[5]:
        level += _judge(state, y, forecast)
    error = state[_BELIEVED] - level - state[slot] if is_seen else expected
    state[_UPDATES] += is_seen
    state[slot + season] += is_seen
    share = max(settings[0], 1 / (state[_UPDATES] - state[_SHIFTED_AT] + 1))
    state[_LEVEL], state[_TREND] = level + share * error, trend + share * settings[1] * error
    state[_DRIFT] += is_seen * settings[4] * share * error / (state[_UPDATES] + _DRIFT_PRIOR)
    if season > 1:
        state[slot] += error * max(
            settings[3] * (1 - share), (1 - share / 2) / state[slot + season]
        )
    for k in range(len(lags) - 1, -1, -1):
        state[_ERRORS + k] = state[_ERRORS + k - 1] if k else error
    return forecast


@compiled()
def _judge(state: Floats, y: float, forecast: float) -> float:
    """Winsorise the value if it is an outlier. Returns the shift of the level, if it is one."""
    error, edge, before = y - forecast, state[_SECOND], state[_OUTLIER]
    is_outlier = state[_UPDATES] >= _ERRORS_TO_JUDGE and abs(error) > DISTANT * edge > 0
    state[_OUTLIER] = 0
    if is_outlier and before * error > 0:
        state[_SHIFTED_AT] = state[_UPDATES] + 1
        return error
    if is_outlier:
        state[_OUTLIER], state[_BELIEVED] = error, forecast + (edge if error > 0 else -edge)
    state[_SECOND] = max(edge, min(abs(error), state[_LARGEST]))
    state[_LARGEST] = max(abs(error), state[_LARGEST])
    return 0.0


def log_error(errors: Floats) -> float:
    """The mean over the series of the log of their mean absolute errors, whatever their scales."""
    counts = np.count_nonzero(~np.isnan(errors), axis=1)
    logs = np.log(np.nansum(np.abs(errors), axis=1) / np.maximum(counts, 1) + 1e-12)
    return float(counts @ logs / max(counts.sum(), 1))


def wandering(
    y: Floats, ticks: Indices, blank: ExponentialSmoother, drifts: bool, trends: bool = True
) -> ExponentialSmoother:
    """For a series that keeps no level: the shares at the mode of their posterior.

    The likelihood is Laplace's. With a drift and no trend, it is Hyndman and Billah's (2003) form
    of the Theta method, but for that method's halving of the drift.
    """
    count = max(np.count_nonzero(~np.isnan(y)) - len(y) * blank.season, 1)
    limits = [_LIMITS[0], _LIMITS[1] if trends else (0, 0), *_LIMITS[2:]]

    def smoother(shares: Floats) -> ExponentialSmoother:
        return replace(blank, shares=tuple(shares.tolist()), drifts=drifts)

    def loss(shares: Floats) -> float:
        penalty = np.sum(((shares - _USUAL_SHARES) / _SHARE_SDS) ** 2) / 2
        return log_error(smoother(shares)(y, ticks, 0).errors) + penalty / count

    start, options = np.clip(_USUAL_SHARES, *np.transpose(limits)), {"ftol": 1e-4, "eps": 1e-3}
    return smoother(optimize.minimize(loss, start, bounds=limits, options=options).x)


def reverting(y: Floats, ticks: Indices, blank: ExponentialSmoother) -> ExponentialSmoother:
    """For a series that comes back to its level: an autoregression about that."""
    shares = _SEASON_SHARES if blank.season > 1 else _SEASON_SHARES[:1]
    tried = (replace(blank, shares=(slow, 0.0, 0.0, own)) for slow, own in product(_SLOW, shares))
    fitted = [with_lags(smoother, y, ticks) for smoother in tried]
    return min(fitted, key=lambda smoother: log_error(smoother(y, ticks, 0).surprises))


def with_lags(smoother: ExponentialSmoother, y: Floats, ticks: Indices) -> ExponentialSmoother:
    """With the a_k of a ridge regression, in which later lags are shrunk the more."""
    errors, season = smoother(y, ticks, 0).errors, smoother.season
    is_seen = ~np.isnan(errors)
    units = np.nansum(np.abs(errors), axis=1) / np.maximum(is_seen.sum(axis=1), 1) + 1e-300
    errors = np.nan_to_num(errors / units[:, None]).clip(-_WILD, _WILD)
    near = np.arange(1, np.clip(is_seen.sum() // _ROWS_PER_LAG, 1, _MOST_LAGS) + 1)
    lags = np.union1d(near, [season, season + 1]) if 1 < season <= _LONGEST_LAG else near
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
