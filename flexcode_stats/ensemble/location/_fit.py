"""Fitting the location and the scale, so that no row's residual comes from a model that saw it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Settings
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._regressions import (
    RegressionFor,
    applicable,
    as_tuned,
    is_in_cells,
    suits_trees,
)
from flexcode_stats.ensemble.location._blend import (
    Blend,
    CrossFitted,
    MeanModel,
    blend,
    cross_fit,
    held_out_means,
)
from flexcode_stats.ensemble.location._model import LocationModel, Locations, Standardiser
from flexcode_stats.regression._protocol import Regression, Task
from flexcode_stats.series._choices import Choices

# In robust standard deviations. A response may lie far out for good reason, but a residual seldom.
_RESPONSE_REACH, _RESIDUAL_REACH = 25, 8
_MOST_ROBUST_ROUNDS, _ROBUST_GAIN = 6, 0.8  # they go on while the median error falls to this share
_NORMAL_DECILE_RANGE = 2.56  # from the first decile of a standard normal to the last
# In log loss. Under transform="log", the location leaves that scale only if it gains this much.
_ASKED_FOR = 0.1
_CLEARLY_LESS_SKEWED = 0.1  # on a scale from 0 to 1; short of it, the log is not worth a trial
# The limits of the root of a new row's scale, so that none is absurdly narrow or wide.
_NARROWEST_QUANTILE, _NARROWEST_OF_MEAN, _WIDEST_OF_LARGEST = 0.005, 0.1, 1.2


class LocationPlan(NamedTuple):
    """The regressions whose blends are the location and the scale."""

    first: tuple[RegressionFor, ...]  # quick ones of the location, led by one that is robust
    means: tuple[RegressionFor, ...]  # its others
    scales: tuple[RegressionFor, ...]

    def keeping(self, names: Collection[str]) -> LocationPlan:
        """For a refit: without the slow means that a fit had no use for."""
        kept: dict[str, Settings] = {name: {} for name in names}
        return self._replace(means=tuple(partial(as_tuned, mean, kept) for mean in self.means))


@dataclass(frozen=True, eq=False)
class FirstLocation:
    """The quick models of the location, on one scale."""

    task: Task
    standardiser: Standardiser
    y: Floats  # the response on that scale
    target: Floats  # y as it was recorded, less the part of any residual that is far out
    fits: list[CrossFitted]
    loss: float  # the log loss of z, if residuals were Laplace


class FittedLocation(NamedTuple):
    model: LocationModel
    held_out: Locations  # what it says of each training row without having seen it


def fit_first_location(rows: Rows, plan: LocationPlan, choices: Choices) -> FirstLocation:
    """On the log scale if that was asked for, or if the response is skewed and it fits better."""
    task = task_holding_out_all(rows, "location")
    robust, *others = applicable(plan.first, rows.x)
    z = rows.z if rows.recorded is None else rows.recorded
    shift = 1.0 if z.min() == 0 and not np.any(z % 1) else 0.0  # a count may be 0

    def on_scale(log: bool) -> FirstLocation:
        standardiser = Standardiser.of(rows.z, log, shift)
        y = standardiser.forward(z)
        first = cross_fit(robust, task, _huberised(y, _RESPONSE_REACH))
        target, fits = _robust_fits(first, others, task, y)
        error = rows.mean(np.abs(y - blend(fits, target, task.weights)[1]))
        slopes = np.broadcast_to(standardiser.back(y)[1], y.shape)
        loss = np.log(error + 1e-300) + rows.mean(np.log(slopes))
        spread = standardiser.forward(rows.z)
        return FirstLocation(task, standardiser, spread, target, fits, float(loss))

    may_log = not choices.transform and z.min() + shift > 0 and is_skewed(rows.z + shift)
    tried = map(on_scale, [False, True] if may_log or choices.on_logs else [False])
    head_start = _ASKED_FOR * choices.on_logs
    return min(tried, key=lambda one: one.loss - head_start * one.standardiser.log)


def _robust_fits(
    first: CrossFitted, others: Sequence[Regression], task: Task, y: Floats
) -> tuple[Floats, list[CrossFitted]]:
    """Huber's (1973) pseudo-responses, and their regressions. The density still sees the real ones.

    A response that lies far out is no outlier if a linear model foresees it. An outlier bends that
    model and so hides among the residuals, and each round undoes most of what is left.
    """
    target, last_error = y, np.inf
    for rounds in range(_MOST_ROBUST_ROUNDS, -1, -1):
        fits = [first, *(cross_fit(regression, task, target) for regression in others)]
        best = min((fit.held_out for fit in fits), key=lambda m: task.mean(np.abs(target - m)))
        error = float(np.median(np.abs(y - best)))
        pseudo = best + _huberised(y - best, _RESIDUAL_REACH)
        if not rounds or error > _ROBUST_GAIN * last_error or np.allclose(pseudo, target):
            break
        target, last_error = pseudo, error
    return target, fits


def fit_location(
    first: FirstLocation,
    means: Sequence[Regression],
    fitted_means: Mapping[str, MeanModel],
    scales: Sequence[Regression],
    axis: Axis,
) -> FittedLocation:
    task = first.task
    fits = [*first.fits, *(cross_fit(regression, task, first.target) for regression in means)]
    fits += [held_out_means(name, model, task) for name, model in fitted_means.items()]
    location, held_out = blend(fits, first.target, task.weights)
    limits = _location_limits(first, axis)
    held_out = np.clip(held_out, *limits)

    is_a_covariate = suits_trees(task.x) and not is_in_cells(task.x)
    if is_a_covariate:
        task = replace(task, x=task.x.beside(held_out[:, None]))
    root_scale, root_limits, root = _fit_root_scale(first.y - held_out, scales, task)
    unit, importance = first.standardiser, fits[0].model.importance
    if importance is None:
        importance = _squared_correlations(first.task.x, held_out)
    model = LocationModel(
        unit, axis, location, limits, root_scale, root_limits, is_a_covariate, importance
    )
    return FittedLocation(model, Locations(held_out, root**2, unit, axis))


def _squared_correlations(x: Covariates, y: Floats) -> Floats:
    """(features, 1), up to a factor. The features may be sparse."""
    matrix = x.matrix
    squares = matrix.multiply(matrix) if sparse.issparse(matrix) else matrix**2
    mean, mean_square = (np.asarray(m.mean(axis=0)).ravel() for m in (matrix, squares))
    covariance = matrix.T @ (y - y.mean()) / len(y)
    return (covariance**2 / np.maximum(mean_square - mean**2, 1e-12))[:, None]


def fit_mean(rows: Rows, y: Floats, listed: Sequence[RegressionFor]) -> tuple[Blend, Floats]:
    """A model of the mean of any y, and its held-out values."""
    return blend(cross_fits(rows, y, listed), y, rows.weights)


def cross_fits(rows: Rows, y: Floats, listed: Sequence[RegressionFor]) -> list[CrossFitted]:
    task = task_holding_out_all(rows, "mean")
    return [cross_fit(regression, task, y) for regression in applicable(listed, rows.x)]


def task_holding_out_all(rows: Rows, purpose: str) -> Task:
    # A small table cannot spare a fifth of its rows, and a large one cannot spare the time.
    folds = 8 if len(rows) <= 1_200 else 5 if len(rows) <= 30_000 else 3
    return Task.of(rows.all_held_out(folds, child_seed(rows.seed, "location")), purpose)


def _location_limits(first: FirstLocation, axis: Axis) -> tuple[float, float]:
    """A location may extrapolate by one range of the data, but not past a bound."""
    y, unit = first.y, first.standardiser
    lowest = max(axis.low, np.nextafter(-unit.shift, 1)) if unit.log else axis.low
    bounds = unit.forward(np.array([lowest, axis.high]))
    low, high = np.clip([y.min() - np.ptp(y), y.max() + np.ptp(y)], *bounds).tolist()
    return low, high


def _fit_root_scale(
    residuals: Floats, regressions: Sequence[Regression], task: Task
) -> tuple[Blend, tuple[float, float], Floats]:
    """The model of the root of the absolute residual, its limits, and its held-out values."""
    root = _huberised(np.sqrt(np.abs(residuals)), _RESIDUAL_REACH)
    unit = float(root.mean()) or 1e-6
    fits = [cross_fit(regression, task, root / unit) for regression in regressions]
    model, held_out = blend(fits, root / unit, task.weights)
    narrowest = max(float(np.quantile(held_out, _NARROWEST_QUANTILE)), _NARROWEST_OF_MEAN)
    limits = (narrowest * unit, _WIDEST_OF_LARGEST * float(held_out.max()) * unit)
    model = replace(model, weights=model.weights * unit, intercept=model.intercept * unit)
    return model, limits, np.clip(held_out * unit, *limits)


def _huberised(y: Floats, reach: float) -> Floats:
    """Values within so many robust standard deviations, so that none steers a squared loss."""
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    spread = reach * (high - low) / _NORMAL_DECILE_RANGE
    return np.clip(y, middle - spread, middle + spread) if spread > 0 else y


def is_skewed(z: Floats) -> bool:
    """Whether log z is clearly the less skewed: a sign that effects multiply."""

    def skew(y: Floats) -> float:
        low, middle, high = np.quantile(y, [0.02, 0.5, 0.98])
        return abs(high + low - 2 * middle) / (high - low + 1e-300)

    return bool(z.min() > 0 and skew(np.log(z)) < skew(z) - _CLEARLY_LESS_SKEWED)
