"""Fitting the location and the scale, so that no row's residual comes from a model that saw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._random import child_seed
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._mixture_network import MixtureNetwork, fit_mixture_network
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.ensemble.location._blend import (
    Blend,
    CrossFitted,
    blend,
    cross_fit,
    held_out_means,
)
from flexcode_stats.ensemble.location._model import Link, LocationModel, Locations
from flexcode_stats.regression._protocol import Regression, Task
from flexcode_stats.series._sample import Sample

# In robust standard deviations. A response may lie far out for good reason, but a residual seldom.
_RESPONSE_REACH, _RESIDUAL_REACH = 25, 8
_NORMAL_DECILE_RANGE = 2.56  # from the first decile of a standard normal to the last
_CLEARLY_LESS_SKEWED = 0.1  # on a scale from 0 to 1; short of it, the log is not worth a trial
# The limits of the root of a new row's scale, so that none is absurdly narrow or wide.
_NARROWEST_QUANTILE, _NARROWEST_OF_MEAN, _WIDEST_OF_LARGEST = 0.005, 0.1, 1.2


class FittedLocation(NamedTuple):
    model: LocationModel
    held_out: Locations  # what it says of each training row without having seen it
    network: MixtureNetwork | None  # which was fitted for its mean, and is also a density


def link_for(sample: Sample, log: bool) -> Link:
    """On the log scale only if that is asked for and the response is skewed."""
    shift = 1.0 if sample.limits is not None and sample.z.min() < 0.5 else 0.0
    return Link.of(sample.z, log and _is_skewed(sample.z + shift), shift)


def fit_location_model(
    sample: Sample, axis: Axis, suited: SuitedRegressions, may_log: bool
) -> FittedLocation:
    task = _with_every_row_held_out(sample).task("location")
    links = dict.fromkeys(link_for(sample, log) for log in (False, may_log))
    pilots = (_Pilot.of(sample.z, link, suited, task) for link in links)
    pilot = min(pilots, key=lambda one: one.loss)

    others = [cross_fit(regression, task, pilot.target) for regression in suited.location]
    importance, network = pilot.fits[0].model.importance, None
    if suited.network is not None:
        network = fit_mixture_network(sample, suited.network, pilot.link, axis)
        others.append(held_out_means(network.method, network, task))
    location, held_out = blend([*pilot.fits, *others], pilot.target, task.weights)
    limits = _location_limits(pilot, axis)
    held_out = np.clip(held_out, *limits)

    if suited.hinted:
        task = replace(task, x=task.x.beside(held_out[:, None]))
    root_scale, root_limits, root = _fit_root_scale(pilot.y - held_out, suited, task)
    model = LocationModel(
        pilot.link, axis, location, limits, root_scale, root_limits, suited.hinted, importance
    )
    return FittedLocation(model, Locations(held_out, root**2, pilot.link, axis), network)


def fit_mean(sample: Sample, y: Floats, regressions: Sequence[Regression]) -> tuple[Blend, Floats]:
    """A model of the mean of any y, and its held-out values."""
    task = _with_every_row_held_out(sample).task("mean")
    return blend([cross_fit(regression, task, y) for regression in regressions], y, task.weights)


def _with_every_row_held_out(sample: Sample) -> Sample:
    # A small table cannot spare a fifth of its rows, and a large one cannot spare the time.
    folds = 8 if len(sample) <= 1_200 else 5 if len(sample) <= 30_000 else 3
    seed = child_seed(sample.seed, "location")
    return replace(sample, splits=sample.splits.completed(sample.groups, folds, seed))


@dataclass(frozen=True, eq=False)
class _Pilot:
    """The quick models of the location, on one scale."""

    link: Link
    y: Floats
    target: Floats  # y, less the part of any residual that is far out
    fits: list[CrossFitted]
    loss: float  # the log loss of z, if residuals were Laplace

    @classmethod
    def of(cls, z: Floats, link: Link, suited: SuitedRegressions, task: Task) -> _Pilot:
        y = link.forward(z)
        robust = cross_fit(suited.pilots[0], task, _without_outliers(y, _RESPONSE_REACH))
        target = robust.held_out + _without_outliers(y - robust.held_out, _RESIDUAL_REACH)
        fits = [robust, *(cross_fit(regression, task, target) for regression in suited.pilots[1:])]
        held_out = blend(fits, target, task.weights)[1]
        loss = np.log(np.abs(y - held_out).mean() + 1e-300) + np.mean(np.log(link.back(y)[1]))
        return cls(link, y, target, fits, float(loss))


def _location_limits(pilot: _Pilot, axis: Axis) -> tuple[float, float]:
    """A location may extrapolate by one range of the data, but not past a bound."""
    y, link = pilot.y, pilot.link
    lowest = max(axis.low, np.nextafter(-link.shift, 1)) if link.log else axis.low
    bounds = link.forward(np.array([lowest, axis.high]))
    low, high = np.clip([y.min() - np.ptp(y), y.max() + np.ptp(y)], *bounds).tolist()
    return low, high


def _fit_root_scale(
    residuals: Floats, suited: SuitedRegressions, task: Task
) -> tuple[Blend, tuple[float, float], Floats]:
    """The model of the root of the absolute residual, its limits, and its held-out values."""
    root = _without_outliers(np.sqrt(np.abs(residuals)), _RESIDUAL_REACH)
    unit = float(root.mean()) or 1e-6
    fits = [cross_fit(regression, task, root / unit) for regression in suited.scale]
    model, held_out = blend(fits, root / unit, task.weights)
    narrowest = max(float(np.quantile(held_out, _NARROWEST_QUANTILE)), _NARROWEST_OF_MEAN)
    limits = (narrowest * unit, _WIDEST_OF_LARGEST * float(held_out.max()) * unit)
    model = replace(model, weights=model.weights * unit, intercept=model.intercept * unit)
    return model, limits, np.clip(held_out * unit, *limits)


def _without_outliers(y: Floats, reach: float) -> Floats:
    """Values within so many robust standard deviations, so that none steers a squared loss."""
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    spread = reach * (high - low) / _NORMAL_DECILE_RANGE
    return np.clip(y, middle - spread, middle + spread) if spread > 0 else y


def _is_skewed(z: Floats) -> bool:
    """Whether log z is clearly the less skewed: a sign that effects multiply."""

    def skew(y: Floats) -> float:
        low, middle, high = np.quantile(y, [0.02, 0.5, 0.98])
        return abs(high + low - 2 * middle) / (high - low)

    return bool(z.min() > 0 and skew(np.log(z)) < skew(z) - _CLEARLY_LESS_SKEWED)
