"""Choosing and fitting a transformation model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._newton import maximise
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._additive import (
    Penalty,
    additive_terms,
    design_matrix,
    explained_variances,
    fit_penalised,
)
from flexcode_stats.ensemble.transformation._errors import ERROR_LAWS, ErrorLawName
from flexcode_stats.ensemble.transformation._likelihood import IntervalRows
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.ensemble.transformation._scale import MonotoneSplines
from flexcode_stats.regression._on_logs import Logs, PredictorOnLogs
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.linear._least_squares import linear_predictor
from flexcode_stats.regression.linear._splines import Additive
from flexcode_stats.series._ties import typical_spread

_NARROW = 0.02  # of the responses' spread: an interval narrower than this is as good as a point
_START_SLOPE = 5.0  # of g across the data, which then spans about the bulk of G
_TABLE_ERROR = 0.5  # the most by which the table of g may be off, on the scale of G
_CURVE_CHARGE = 2.0  # in log likelihood, since the best of six curves gains that much by chance
_FOLD_STEPS = 2  # from the final slopes, which are near those of any split


def fit_transformation_model(
    rows: Rows, axis: Axis, ends: tuple[float, float] = (np.nan, np.nan)
) -> TransformationModel:
    """`ends` says where the probability below and above the axis goes, or is NaN to cut it off."""
    limits = np.c_[rows.z, rows.z] if rows.intervals is None else rows.intervals
    table, final = _Table(rows.x, limits, rows.weights, rows.entries), rows.splits.final
    few = subsample(final, budget.SMALL, rows.seed, "transformation")
    forms = [(g, law) for g in _scales(limits[final], axis, ends) for law in ERROR_LAWS]
    forms = [(replace(g, size=1), law) for g, law in forms] + forms  # straight, and then curved
    estimates = rows.work.map(lambda pair: _estimate(table, few, *pair), forms, local=True)
    best = min(estimates, key=lambda e: e.aic + _CURVE_CHARGE * (e.scale.size > 1))
    logs = Logs.learn(rows.x)
    if logs.change_anything:
        logged = replace(table, x=logs(rows.x))
        other = _estimate(logged, few, best.scale, best.law)
        if other.aic < best.aic:
            table, best = logged, other

    def sampled(fitted: Indices) -> Indices:
        return subsample(fitted, budget.AMPLE, rows.seed, "transformation, fit")

    if len(final) > len(few):
        best = _estimate(table, sampled(final), best.scale, best.law, best.penalty, best.theta)
    weights, slopes = np.split(best.theta, [best.scale.size])
    refit = partial(_refitted_slopes, table, best)
    folds = rows.work.map(refit, map(sampled, rows.splits.train), local=True)
    points = best.scale.table(axis)
    softer = _softening(best.scale, weights, points)
    weights = softer * weights
    fits = [(softer * beta[1:, None], softer * beta[:1]) for beta in (*folds, slopes)]
    importance = explained_variances(table.features, slopes[1:], rows.x.width)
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
        converged=best.converged,
    )


def _softening(scale: MonotoneSplines, weights: Floats, points: Floats) -> float:
    """The factor that keeps a density wider than the error of reading g from its table."""
    seen = points[(points >= scale.seen[0]) & (points <= scale.seen[1])]
    if len(seen) < 2:
        return 1.0
    ends, middles = scale(seen)[0] @ weights, scale((seen[1:] + seen[:-1]) / 2)[0] @ weights
    error = np.abs(middles - (ends[1:] + ends[:-1]) / 2).max()
    return _TABLE_ERROR / max(error, _TABLE_ERROR)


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
        return additive_terms(self.x, len(self.x))

    @cached_property
    def design(self) -> Floats:
        return design_matrix(self.features, self.x)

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
    converged: bool


def _estimate(
    table: _Table,
    fitted: Indices,
    scale: MonotoneSplines,
    law: ErrorLawName,
    penalty: Penalty | None = None,
    theta: Floats | None = None,
) -> _Estimate:
    rows = table.rows(fitted, scale, law)
    penalty = penalty or Penalty.initial(table.features)
    if theta is None:
        # Gentle enough that even the furthest response starts well within the law's range.
        slope = _START_SLOPE / max(1, np.ptp(scale(np.array(scale.seen))[0].sum(axis=1)))
        centre = slope * np.median(rows.high[:, : scale.size].sum(axis=1))
        theta = np.r_[np.full(scale.size, slope), centre, np.zeros(len(penalty.group) - 1)]
    best, penalty, degrees = fit_penalised(rows, penalty, theta, rows.step)
    aic = np.nan_to_num(degrees - rows.log_likelihood(best.theta), nan=np.inf)
    return _Estimate(scale, law, best.theta, penalty, float(aic), best.converged)


def _refitted_slopes(table: _Table, best: _Estimate, fitted: Indices) -> Floats:
    """The slopes on one split's rows. g stays, as the reference density of a series does."""
    rows, theta = table.rows(fitted, best.scale, best.law), best.theta
    penalty = best.penalty
    if len(fitted) <= budget.SMALL:  # so few would be flattered by penalties that saw them all
        penalty = _estimate(table, fitted, best.scale, best.law, None, theta).penalty
    refit = maximise(penalty.applied_to(rows), theta, 0.0, rows.step_in_slopes, _FOLD_STEPS)
    return refit.theta[best.scale.size :]
