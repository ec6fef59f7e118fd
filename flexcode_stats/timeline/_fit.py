"""Choosing the smoothers of past(), their weights, and the scale of their errors.

There are four smoothers: one with a damped trend, one with a drift, one with both, and one that
reverts. The last two have autoregressive errors. A mean of such forecasts is hard to beat on short
series (Petropoulos and Svetunkov, 2020), so the weights start equal. Each series then moves its
own, as its errors come in. If only some of the series have a season, there are four smoothers for
those and four for the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._point_forecasts import on_scale, slope_off_scale
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.timeline._past import Memory, Past, SeriesValues
from flexcode_stats.timeline._smoother import (
    ExponentialSmoother,
    Smoothed,
    log_error,
    reverting,
    wandering,
    with_lags,
)

_FORGETTING, _RECENT_SHARES = (0.8, 0.9, 0.95), (0.0, 0.2, 0.4, 0.6, 0.8)  # tried for the scale
# The log likelihood of a series by which a power must beat the square root. On logs a trend
# compounds, which seldom lasts, so that needs very strong evidence (Kass and Raftery, 1995).
_EVIDENCE_NEEDED = {1.0: 1.0, 0.5: 0.0, 0.0: 5.0}
_TEMPERING = 0.25  # of the likelihood that weighs the smoothers, since none of them is true
_LOCAL_FORGETTING = 0.9  # of the scale by which the errors of the powers are compared
_LEAST_SCALE = 0.02  # of the mean absolute error of the steadiest series, for one that stood still
_LONG = 8  # steps, over which it is measured how fast the errors grow
# The few parameters are fitted on so many series, and on their latest so many steps or seasons.
_MOST_SERIES, _MOST_STEPS, _LEAST_SEASONS = 40, 2_500, 4
_MOST_SLOPES = 60  # of other covariates. Each costs a run of the smoother.


def fit_past(
    past: Past,
    series: SeriesValues,
    x: Floats,
    powers: Sequence[float],
    seasons: Sequence[int],
    is_robust: bool,
) -> tuple[Past, Floats]:
    """`past` with its smoothers and its scale, and the slopes of the other covariates.

    `x` is (series, steps, covariates). Of the powers and seasons, the likeliest are taken.
    """
    z, ticks, x = _latest(series, x, max(_MOST_STEPS, _LEAST_SEASONS * past.season))
    trials = [
        _Trial.of(on_scale(z, power, past.shift), ticks, x, power, season, is_robust)
        for power, season in product(powers, seasons)
    ]
    is_shared = np.all([~np.isnan(trial.errors) for trial in trials], axis=0)
    losses = np.reshape([one.losses(is_shared) for one in trials], (len(powers), len(seasons), -1))
    by_power = losses.min(axis=1).mean(axis=1) + [_EVIDENCE_NEEDED[power] for power in powers]
    chosen = int(np.argmin(by_power))
    trials, losses = trials[chosen * len(seasons) :], losses[chosen]

    best, smoothers = trials[np.argmin(losses.sum(axis=1))], list[ExponentialSmoother]()
    preferred = losses.argmin(axis=0)
    for k in np.unique(preferred[is_shared.any(axis=1)]).tolist() or [0]:
        y, own = best.y[preferred == k], ticks[preferred == k]
        blank = ExponentialSmoother(seasons[k], is_robust=is_robust)
        smoothers += [
            wandering(y, own, blank, drifts=False),
            wandering(y, own, blank, drifts=True, trends=False),
            *(_with_lags(y, own, blank) if np.ptp(preferred) else trials[k].smoothers),
        ]
    past = replace(
        past,
        smoothers=tuple(smoothers),
        weights=(1 / len(smoothers),) * len(smoothers),
        tempering=_TEMPERING,
        power=best.power,
    )
    return _with_scale(past, best.y, ticks), best.slopes


def _with_lags(y: Floats, ticks: Indices, blank: ExponentialSmoother) -> list[ExponentialSmoother]:
    """The two smoothers whose errors are autoregressive."""
    drifting = wandering(y, ticks, blank, drifts=True)
    return [with_lags(drifting, y, ticks), reverting(y, ticks, blank)]


def _latest(series: SeriesValues, x: Floats, count: int) -> tuple[Floats, Indices, Floats]:
    """The values, ticks and covariates of some of the series, up to each one's last value."""
    few = np.linspace(0, len(x) - 1, min(len(x), _MOST_SERIES)).astype(int)[:, None]
    z, ticks, width = series.values[few[:, 0]], series.ticks[few[:, 0]], x.shape[1]
    ends = width - np.argmax(~np.isnan(z[:, ::-1]), axis=1)
    places = np.maximum(ends - count, 0)[:, None] + np.arange(min(count, width))
    given = np.minimum(places, ticks.shape[1] - 1)
    ticks = np.take_along_axis(ticks, given, axis=1) + places - given
    return series.values[few, places], ticks, x[few, places]


class _Trial(NamedTuple):
    """The smoothers on one scale and with one season."""

    power: float
    y: Floats  # less the effects of the other covariates
    stretch: Floats  # dz / dy
    slopes: Floats
    smoothers: list[ExponentialSmoother]
    errors: Floats  # of the better of those

    @classmethod
    def of(
        cls, y: Floats, ticks: Indices, x: Floats, power: float, season: int, is_robust: bool
    ) -> _Trial:
        blank = ExponentialSmoother(season, is_robust=is_robust)
        stretch = np.maximum(slope_off_scale(y, power), 1e-300)
        slopes: Floats = np.zeros(x.shape[2])
        if 0 < x.shape[2] <= _MOST_SLOPES:
            # An outlier is judged only once the covariates have had their chance to explain it.
            effects = x @ _slopes(wandering(y, ticks, blank, drifts=True), y, ticks, x)
            drifting = wandering(y - effects, ticks, blank, drifts=True)
            believed = drifting(y - effects, ticks, 0).believed + effects
            slopes = _slopes(drifting, believed, ticks, x)
            y = y - x @ slopes if slopes.any() else y
        smoothers = _with_lags(y, ticks, blank)
        errors = min((smoother(y, ticks, 0).surprises for smoother in smoothers), key=log_error)
        return cls(power, y, stretch, slopes, smoothers, errors)

    def losses(self, is_used: Mask) -> Floats:
        """Minus each series' Laplace log likelihood, about a moving scale, in its own units."""
        sizes, count = np.where(is_used, np.abs(self.errors), np.nan), is_used.sum(axis=1)
        rank = is_used.cumsum(axis=1)
        first = np.nansum(sizes * (rank <= _LONG), axis=1) / count.clip(1, _LONG)
        # Its mean starts as if the first few errors had also come before the series.
        before = np.c_[np.tile(first[:, None], _LONG), sizes[:, :-1]]
        scales = Memory().mean("size", before, _LOCAL_FORGETTING)[:, _LONG - 1 :]
        scales += _LEAST_SCALE * np.nansum(sizes, axis=1)[:, None] / count.clip(1)[:, None] + 1e-100
        ratios = np.nansum(sizes / scales, axis=1) / count.clip(1)
        logs = np.log(scales) + np.log(self.stretch)
        return count * np.log(ratios + 1e-12) + np.sum(logs, axis=1, where=is_used)


def _slopes(smoother: ExponentialSmoother, y: Floats, ticks: Indices, x: Floats) -> Floats:
    """Generalised least squares: the errors of y, on those that the smoother makes of each x."""
    smoother, gaps = replace(smoother, is_robust=False), 0 * (y + x.sum(axis=2))
    target = smoother(y + gaps, ticks, 0).errors
    is_seen = ~np.isnan(target)
    if not is_seen.any():
        return np.zeros(x.shape[2])
    units = np.nansum(np.abs(target), axis=1) / np.maximum(is_seen.sum(axis=1), 1) + 1e-300
    columns = (smoother(column + gaps, ticks, 0).errors for column in np.moveaxis(x, 2, 0))
    design = np.column_stack([(column / units[:, None])[is_seen] for column in columns])
    target, sizes = (target / units[:, None])[is_seen], np.linalg.norm(design, axis=0) + 1e-300
    inverse = np.linalg.pinv((design / sizes).T @ (design / sizes), 1e-8)
    slopes = inverse @ (target @ design / sizes)
    # Each is shrunk by its own noise, so that a covariate which does nothing adds none.
    noise = np.mean((target - design @ (slopes / sizes)) ** 2) * np.diag(inverse)
    return slopes * np.maximum(1 - noise / (slopes**2 + 1e-300), 0) / sizes


def _errors_ahead(run: Smoothed, horizon: int) -> Floats:
    """In the place of each forecast."""
    later = np.pad(run.believed, ((0, 0), (0, horizon)), constant_values=np.nan)[:, horizon:]
    return later - run.ahead


def _with_scale(past: Past, y: Floats, ticks: Indices) -> Past:
    far = past.horizon if past.horizon > 1 else _LONG
    runs = {h: replace(past, horizon=h).smoothed(y, ticks, Memory()) for h in (1, far)}
    errors = {horizon: _errors_ahead(run, horizon) for horizon, run in runs.items()}
    if not np.isnan(errors[far]).all():  # as they are if the series are very short
        growth = (log_error(errors[far]) - log_error(errors[1])) / np.log(far)
        past = replace(past, growth=float(np.clip(growth, 0, 1.5)))
    sizes = np.nansum(np.abs(errors[1]), axis=1) / np.maximum(np.sum(~np.isnan(y), axis=1), 1)
    least = _LEAST_SCALE * sizes[sizes > 0].min(initial=np.nanmax(np.abs(y)) or 1.0)
    past, wanted = replace(past, least_scale=float(least)), np.abs(errors[past.horizon])

    def loss(one: Past) -> float:
        """Laplace's, which no single error decides. Overlapping errors are worth fewer rows."""
        scales = replace(one, is_whole=False).scales(runs[past.horizon], Memory())[0]
        is_seen = ~np.isnan(wanted / scales)
        if not is_seen.any():
            return 0.0
        logs = np.log(np.mean((wanted / scales)[is_seen]) + 1e-12) + np.log(scales[is_seen]).mean()
        return float(logs + one.recent_share * past.horizon / is_seen.sum())

    tried = product(_FORGETTING, _RECENT_SHARES)
    return min((replace(past, forgetting=f, recent_share=share) for f, share in tried), key=loss)
