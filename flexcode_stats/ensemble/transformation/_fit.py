"""Choosing and fitting a transformation model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble.transformation._errors import ERROR_LAWS, ErrorLawName
from flexcode_stats.ensemble.transformation._likelihood import IntervalRows, Penalty, newton_step
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.ensemble.transformation._scale import MonotoneSplines
from flexcode_stats.regression._on_logs import Logs, PredictorOnLogs
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.linear._least_squares import dense, linear_predictor
from flexcode_stats.regression.linear._splines import Additive, Spline, additive_features
from flexcode_stats.series._ties import typical_spread

_MOST_COLUMNS = 250  # each step of Newton's method costs their square
_SPLINES = 6  # for each covariate, if there is room
_REACH = 0.5  # ranges past a covariate's own, over which its trend is trusted
_CHOOSING_ROWS, _FITTING_ROWS = 1_200, 20_000  # so few parameters need no more
_NARROW = 0.02  # of the responses' spread: an interval narrower than this is as good as a point
_START_SLOPE = 5.0  # of g across the data, which then spans about the bulk of G
_TABLE_ERROR = 0.5  # the most by which the table of g may be off, on the scale of G
_CURVE_CHARGE = 2.0  # in log likelihood, since the best of six curves gains that much by chance
_MOST_STEPS, _FOLD_STEPS, _SETTLED = 30, 2, 0.05  # the last is a gain in log likelihood
# Added to each penalty's degrees of freedom and squared size. They cap its strength at 10,000,
# which leaves nothing of an effect, and let the estimate settle in a few steps.
_HYPERPRIOR = (0.05, 5e-6)


def fit_transformation_model(
    rows: Rows, axis: Axis, ends: tuple[float, float] = (np.nan, np.nan)
) -> TransformationModel:
    """`ends` says where the probability below and above the axis goes, or is NaN to cut it off."""
    limits = np.c_[rows.z, rows.z] if rows.intervals is None else rows.intervals
    table, final = _Table(rows.x, limits, rows.weights, rows.entries), rows.splits.final
    few = subsample(final, _CHOOSING_ROWS, rows.seed, "transformation")
    tried = [(g, law) for g in _scales(limits[final], axis, ends) for law in ERROR_LAWS]
    tried = [(replace(g, size=1), law) for g, law in tried] + tried  # straight, and then curved
    found = rows.work.map(lambda pair: _estimate(table, few, *pair), tried, local=True)
    best = min(found, key=lambda e: e.aic + _CURVE_CHARGE * (e.scale.size > 1))
    if (logs := Logs.learn(rows.x)).change_anything:
        logged = replace(table, x=logs(rows.x))
        if (other := _estimate(logged, few, best.scale, best.law)).aic < best.aic:
            table, best = logged, other

    def sampled(fitted: Indices) -> Indices:
        return subsample(fitted, _FITTING_ROWS, rows.seed, "transformation, fit")

    if len(final) > len(few):
        best = _estimate(table, sampled(final), best.scale, best.law, best.penalty, best.theta)
    weights, slopes = np.split(best.theta, [best.scale.size])
    refit = partial(_refitted_slopes, table, best)
    folds = rows.work.map(refit, map(sampled, rows.splits.train), local=True)
    points = best.scale.table(axis)
    softer = _softening(best.scale, weights, points)
    weights = softer * weights
    fits = [(softer * found[1:, None], softer * found[:1]) for found in (*folds, slopes)]
    importance = _explained(table.features, slopes[1:], rows.x.width)
    eta = linear_predictor(table.features, fits, Task.of(rows, "transformation"), {}, importance)
    values, rises = best.scale(points)
    return TransformationModel(
        points=points,
        latent=values @ weights,
        log_slope=np.log(rises @ weights),
        law=best.law,
        eta=PredictorOnLogs(logs, eta) if table.x is not rows.x else eta,
        outlier_share=1 / len(final),
        ends=ends,
    )


def _softening(scale: MonotoneSplines, weights: Floats, points: Floats) -> float:
    """The factor that keeps a density wider than the error of reading g from its table."""
    seen = points[(points >= scale.seen[0]) & (points <= scale.seen[1])]
    if len(seen) < 2:
        return 1.0
    ends, middles = scale(seen)[0] @ weights, scale((seen[1:] + seen[:-1]) / 2)[0] @ weights
    error = np.abs(middles - (ends[1:] + ends[:-1]) / 2).max()
    return _TABLE_ERROR / max(error, _TABLE_ERROR)


def suits_transformation_model(x: Covariates) -> bool:
    return x.width <= _MOST_COLUMNS and not x.kinds & {"text", "distances", "gram"}


def _features(x: Covariates) -> Additive:
    """Covariates that do not suit are left out, since the model can still be a first guess."""
    if not suits_transformation_model(x):
        return Additive(())
    columns = min(_MOST_COLUMNS, len(x))
    parts = additive_features(x, _SPLINES if x.width * _SPLINES <= columns else 1).components
    return Additive(tuple(replace(p, reach=_REACH) if isinstance(p, Spline) else p for p in parts))


def _starting_penalty(features: Additive) -> Penalty:
    """The intercept has a group, and each covariate has one for its slope and one for its bends."""
    groups, relative = [1], [1.0]
    for component in features.components:
        first, penalty = groups[-1] + 1, component.penalty
        if isinstance(component, Spline):
            groups += [first, *[first + 1] * (len(penalty) - 1)]
            relative += [1.0, *penalty[1:]]
        else:
            groups += [first] * len(penalty)
            relative += list(penalty / penalty.min())
    strengths = np.r_[10.0, 1e-3, np.ones(groups[-1] - 1)]
    return Penalty(np.array(groups), np.array(relative), strengths)


def _scales(limits: Floats, axis: Axis, ends: tuple[float, float]) -> list[MonotoneSplines]:
    """On the response's own scale, and on the log of its distance from a lower bound or from 0."""
    z = limits[np.isfinite(limits)]
    origin = axis.low if np.isfinite(axis.low) else 0.0
    if not np.isnan(ends[0]):  # the bound itself must have a log
        origin -= np.quantile(z[z > origin] - origin, 0.1) if z.max() > origin else 1.0
    above = z[z > origin]
    can_log = limits[:, 1].min() > origin and np.ptp(above) > 0
    return [
        MonotoneSplines.over(z, None),
        *([MonotoneSplines.over(above, origin)] if can_log else []),
    ]


@dataclass(frozen=True, eq=False)
class _Table:
    x: Covariates
    limits: Floats
    weights: Floats
    entries: Floats | None

    @cached_property
    def features(self) -> Additive:
        return _features(self.x)

    @cached_property
    def design(self) -> Floats:
        return np.c_[np.ones(len(self.x)), dense(self.features.transform(self.x))]

    @cached_property
    def _is_exact(self) -> Mask:
        spread = typical_spread(self.limits[np.isfinite(self.limits)])
        return self.limits[:, 1] - self.limits[:, 0] <= _NARROW * spread

    def rows(self, rows: Indices, scale: MonotoneSplines, law: ErrorLawName) -> IntervalRows:
        exact, intervals = rows[self._is_exact[rows]], rows[~self._is_exact[rows]]
        limits, lowest = self.limits[intervals], -np.inf if scale.origin is None else scale.origin
        weights = self.weights[np.r_[exact, intervals]]
        if self.entries is not None:  # the chance of lasting until then divides the likelihood
            late = rows[np.isfinite(self.entries[rows])]
            limits = np.r_[limits, np.c_[self.entries[late], np.full(len(late), np.inf)]]
            intervals, weights = np.r_[intervals, late], np.r_[weights, -self.weights[late]]
        is_open = np.isinf(limits) | (limits <= lowest)
        low, high = np.where(is_open, scale.seen[0], limits).T
        at_points, slopes = scale(self.limits[exact].mean(axis=1))
        order = np.r_[exact, intervals]
        return IntervalRows(
            high=np.hstack([np.vstack([at_points, scale(high)[0]]), -self.design[order]]),
            low=np.hstack([scale(low)[0], -self.design[intervals]]),
            slopes=slopes,
            is_open=is_open,
            weights=weights / weights[: len(rows)].mean(),
            law=ERROR_LAWS[law],
        )


class _Estimate(NamedTuple):
    scale: MonotoneSplines
    law: ErrorLawName
    theta: Floats
    penalty: Penalty
    aic: float  # halved


def _estimate(
    table: _Table,
    fitted: Indices,
    scale: MonotoneSplines,
    law: ErrorLawName,
    penalty: Penalty | None = None,
    theta: Floats | None = None,
) -> _Estimate:
    """Newton's method, with the strengths of the penalties estimated along the way."""
    rows, degrees = table.rows(fitted, scale, law), 0.0
    penalty = penalty or _starting_penalty(table.features)
    if theta is None:
        # Gentle enough that even the furthest response starts well within the law's range.
        slope = _START_SLOPE / max(1, np.ptp(scale(np.array(scale.seen))[0].sum(axis=1)))
        centre = slope * np.median(rows.high[:, : scale.size].sum(axis=1))
        theta = np.r_[np.full(scale.size, slope), centre, np.zeros(len(penalty.group) - 1)]
    for step in range(_MOST_STEPS):
        theta, covariance, gain = newton_step(rows, penalty, theta)
        penalty, degrees = penalty.reestimated(theta, covariance, _HYPERPRIOR)
        if gain < _SETTLED and step > 1:
            break
    aic = np.nan_to_num(degrees - rows.log_likelihood(theta), nan=np.inf)
    return _Estimate(scale, law, theta, penalty, float(aic))


def _refitted_slopes(table: _Table, best: _Estimate, fitted: Indices) -> Floats:
    """The slopes on one split's rows. g stays, as the reference density of a series does."""
    rows, theta = table.rows(fitted, best.scale, best.law), best.theta
    penalty = best.penalty
    if len(fitted) <= _CHOOSING_ROWS:  # so few would be flattered by penalties that saw them all
        penalty = _estimate(table, fitted, best.scale, best.law, None, theta).penalty
    for _ in range(_FOLD_STEPS):
        theta = newton_step(rows, penalty, theta, fixed=best.scale.size)[0]
    return theta[best.scale.size :]


def _explained(features: Additive, slopes: Floats, width: int) -> Floats:
    """The variance of eta that each feature accounts for: (features, 1)."""
    explained = np.zeros((width, 1))
    for k, component in enumerate(features.components):
        squares = slopes[features.owner == k] ** 2
        explained[component.features] = squares.sum() / len(component.features)
    return explained
