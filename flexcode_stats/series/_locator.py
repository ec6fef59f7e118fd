"""Cross-fitted models of the response's location and scale, whose residual a series expands."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats._covariates import Covariates
from flexcode_stats._random import child_seed
from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.distribution._line import Line
from flexcode_stats.regression._protocol import Task
from flexcode_stats.series._blend import Blend, Candidate, blend, cross_fit
from flexcode_stats.series._menu import Menu
from flexcode_stats.series._problem import Problem
from flexcode_stats.series._space import Axis
from flexcode_stats.series._ties import typical_spread

_LOG_LIMIT = 30.0


@stored("link")
@dataclass(frozen=True)
class Link:
    """The scale on which location and spread are modelled: z or log z, standardised."""

    log: bool
    centre: float
    unit: float

    @classmethod
    def of(cls, z: Array, log: bool) -> Link:
        y = np.log(z) if log else z
        return cls(log, float(np.median(y)), typical_spread(y))

    def forward(self, z: Array) -> Array:
        return ((np.log(z) if self.log else z) - self.centre) / self.unit

    def back(
        self, y: Array, low: Array | float = -np.inf, high: Array | float = np.inf
    ) -> tuple[Array, Array | float]:
        """z, and dz/dy.

        Outside [low, high] z, or below it 1 / z, goes on in a straight line. A tail that falls as
        a power of y would have no mean once it was exponentiated.
        """
        if not self.log:
            return self.centre + self.unit * y, self.unit
        inner = np.clip(y, low, high)
        z = np.exp(self.centre + np.clip(self.unit * inner, -_LOG_LIMIT, _LOG_LIMIT))
        up, down = (1 + self.unit * np.maximum(beyond, 0) for beyond in (y - inner, inner - y))
        return z * up / down, self.unit * z / down**2


@dataclass(frozen=True, eq=False)
class Located:
    """The location and scale of some rows."""

    location: Array
    scale: Array
    link: Link
    axis: Axis

    @property
    def hints(self) -> Array:
        """Covariates for the series: the shape of a density often follows its location."""
        return self.location[:, None]

    def _scale(self, transform: str) -> Array:
        return self.scale if transform == "location-scale" else np.ones(len(self.scale))

    def residuals(self, z: Array, transform: str) -> Array:
        return (self.link.forward(z) - self.location) / self._scale(transform)

    def place(self, residual: Line, transform: str, seen: tuple[float, float]) -> Line:
        """From the residual's densities to the response's. `seen` is the residuals' range."""
        location, scale = self.location[:, None], self._scale(transform)[:, None]
        low, high = (location + scale * end for end in seen)
        knots, slope = self.link.back(location + scale * residual.knots, low, high)
        line = Line(knots, residual.values / slope)
        return line.holding(line.values).within(self.axis.low, self.axis.high)

    def take(self, rows: Array | slice) -> Located:
        return replace(self, location=self.location[rows], scale=self.scale[rows])


@stored("locator")
@dataclass(frozen=True, eq=False)
class Locator:
    link: Link
    axis: Axis
    location: Blend
    location_limits: tuple[float, float]
    root_scale: Blend  # of the square root of the absolute residual, which has light tails
    root_limits: tuple[float, float]
    hinted: bool
    importance: Array | None  # of each feature to the location, by the pilot's own measure

    def __call__(self, x: Covariates, leave_out: Array | None = None) -> Located:
        location = np.clip(self.location.predict(x, leave_out), *self.location_limits)
        x = x.beside(location[:, None]) if self.hinted else x
        root = np.clip(self.root_scale.predict(x, leave_out), *self.root_limits)
        return Located(location, root**2, self.link, self.axis)


@dataclass(frozen=True, eq=False)
class _Start:
    """The quick models of the location, on one scale."""

    link: Link
    y: Array
    target: Array  # y, less the part of any residual that is far out
    candidates: list[Candidate]
    loss: float  # the log loss of z, if residuals were Laplace

    @classmethod
    def of(cls, z: Array, log: bool, menu: Menu, task: Task) -> _Start:
        link = Link.of(z, log)
        y = link.forward(z)
        candidates = [cross_fit(menu.pilots[0], task, _without_outliers(y, 25))]
        target = candidates[0].held_out + _without_outliers(y - candidates[0].held_out, 8)
        candidates += [cross_fit(regression, task, target) for regression in menu.pilots[1:]]
        held_out = blend(candidates, target, task.weights)[1]
        loss = np.log(np.abs(y - held_out).mean() + 1e-300) + np.mean(np.log(link.back(y)[1]))
        return cls(link, y, target, candidates, float(loss))


def fit_locator(problem: Problem, axis: Axis, menu: Menu, may_log: bool) -> tuple[Locator, Located]:
    """Fit both models. Also return what they say of each training row without having seen it."""
    n = len(problem.z)
    folds = 8 if n <= 1_200 else 5 if n <= 30_000 else 3
    splits = problem.splits.completed(problem.groups, folds, child_seed(problem.seed, "location"))
    task = replace(problem, splits=splits).task("location")

    logs = [False, True] if may_log and _is_skewed(problem.z) else [False]
    start = min((_Start.of(problem.z, log, menu, task) for log in logs), key=lambda own: own.loss)
    link, y, target = start.link, start.y, start.target
    candidates = [*start.candidates, *(cross_fit(r, task, target) for r in menu.location)]
    location, held_out = blend(candidates, target, task.weights)
    reach = np.ptp(y)
    ends = np.array([max(axis.low, 1e-300) if link.log else axis.low, axis.high])
    low, high = np.clip([y.min() - reach, y.max() + reach], *link.forward(ends)).tolist()
    held_out = np.clip(held_out, low, high)

    root = _without_outliers(np.sqrt(np.abs(y - held_out)), 8)
    unit = root.mean() or 1e-6
    if menu.hinted:
        task = replace(task, x=task.x.beside(held_out[:, None]))
    candidates = [cross_fit(regression, task, root / unit) for regression in menu.scale]
    root_scale, root_held_out = blend(candidates, root / unit, task.weights)
    root_scale = replace(
        root_scale, weights=root_scale.weights * unit, intercept=root_scale.intercept * unit
    )
    limits = (max(np.quantile(root_held_out, 0.005), 0.1) * unit, 1.2 * root_held_out.max() * unit)
    locator = Locator(
        link,
        axis,
        location,
        (low, high),
        root_scale,
        limits,
        menu.hinted,
        start.candidates[0].part.importance,
    )
    return locator, Located(held_out, np.clip(root_held_out * unit, *limits) ** 2, link, axis)


def _without_outliers(y: Array, reach: float) -> Array:
    """Values within so many robust standard deviations, so that none steers a squared loss."""
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    spread = reach * (high - low) / 2.56
    return np.clip(y, middle - spread, middle + spread) if spread > 0 else y


def _is_skewed(z: Array) -> bool:
    """Whether log z is clearly the less skewed: a sign that effects multiply."""
    if z.min() <= 0:
        return False

    def skew(y: Array) -> float:
        low, middle, high = np.quantile(y, [0.02, 0.5, 0.98])
        return abs(high + low - 2 * middle) / (high - low)

    return skew(np.log(z)) < skew(z) - 0.1
