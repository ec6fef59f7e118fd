"""The points at which predict() tabulates a density."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError, check_count, check_size, warn
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._arguments import as_floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._law import Law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import trapezoid_weights
from flexcode_stats.distribution._rows import Reader, RowDensities
from flexcode_stats.series._choices import MOSTLY_EMPTY

GridOption: TypeAlias = int | ArrayLike | Sequence[ArrayLike] | None

_SMALLER = "Use a smaller grid, or predict fewer rows at a time."
# The quantiles that the default grid reaches: the outer ones only if they are near the data.
_COVERED = np.array([[0.0005, 0.005, 0.995, 0.9995]])
_POINTS_PER_WIDTH = 8  # across the narrowest density, for the trapezoid rule to hold
_TRAPEZOID_ERROR, _MOST_MISSED = 0.002, 0.05  # of a row's probability
_LEAST_POINTS, _CIRCLE_POINTS = 201, (361, 721)  # whole or half degrees


@dataclass(frozen=True, eq=False)
class Grid:
    """What the user passed as `grid=`, and the way to the fit's own, which takes time to find."""

    given: GridOption
    default: Callable[[], list[Floats]]

    def axes(self, count: int, densities: RowDensities) -> list[Floats]:
        """The points along each of so many axes."""
        rows = len(densities)
        if self.given is None:
            axes = [axis.copy() for axis in self.default()]
        elif isinstance(self.given, numbers.Number):
            check_count("grid", self.given, 2)
            points = operator.index(self.given)  # type: ignore[arg-type]
            check_size("The densities", (max(rows, 1), *[points] * count), _SMALLER)
            axes = [np.linspace(axis[0], axis[-1], points) for axis in self.default()]
        else:
            axes = _listed(self.given, count, densities.readers or (as_floats,) * count)
        check_size("The densities", (max(rows, 1), *map(len, axes)), _SMALLER)
        return axes


def _listed(given: Any, count: int, readers: Sequence[Reader]) -> list[Floats]:
    listed = given if count > 1 and pd.api.types.is_list_like(given) else [given]
    axes = [read("grid", axis) for read, axis in zip(cycle(readers), listed)]
    if len(axes) != count or not all(a.ndim == 1 and len(a) and np.isfinite(a).all() for a in axes):
        wanted = "a pair of arrays, one for each response," if count > 1 else "one array"
        raise FlexCodeError(f"grid must be {wanted} of finite numbers, or a number of points.")
    return axes


def points_along(axis: Axis, z: Floats, line: Line, most: int) -> Floats:
    """Points that hold the responses `z` and the densities `line`, and that resolve those."""
    circle = axis.circle
    if circle is not None:
        crosses_seam = np.ptp(circle.wrap(z)) > np.ptp(axis.unrolled(z)) + 1e-9
        if axis.closed or crosses_seam:
            return circle.start + np.linspace(0, circle.period, np.clip(most, *_CIRCLE_POINTS))
    (lowest, lower, upper, highest), z = line.ppf(_COVERED).T, axis.reported(z)
    low = min(np.clip(lowest.min(), z.min() - np.ptp(z) / 2, z.min()), lower.min())
    high = max(np.clip(highest.max(), z.max(), z.max() + np.ptp(z) / 2), upper.max())
    if np.ptp(np.quantile(z, [0.25, 0.75])) < MOSTLY_EMPTY * (high - low):
        middle, width = np.median(z), 1 / np.median(line.squared_integral())
        first, last = np.arcsinh((np.array([low, high]) - middle) / width)
        return middle + width * np.sinh(np.linspace(first, last, most))
    wanted = _POINTS_PER_WIDTH * (high - low) * line.squared_integral().max()
    count = np.clip(np.ceil(wanted / 100) * 100 + 1, min(_LEAST_POINTS, most), most)
    return np.linspace(low, high, int(count))


def heights_that_integrate(law: Any, points: Floats) -> dict[str, Floats]:
    """Each row's density at the points, and the probability that lies beyond them.

    A row that is too narrow for the points gets its mean height about each one instead.
    """
    heights = law.on_grid(points)
    if not isinstance(law, Law):  # the part of one cause
        return {"heights": heights, "missed": np.zeros(len(heights))}
    line, areas = law.line, trapezoid_weights(points)
    inside = np.diff(line.cdf(points[None, [0, -1]]))[:, 0]
    at_points = line.on_grid(points) if len(law.atoms) else heights
    coarse = np.flatnonzero(np.abs(at_points @ areas - inside) > _TRAPEZOID_ERROR)
    if len(coarse):
        edges = np.r_[points[0], (points[1:] + points[:-1]) / 2, points[-1]]
        means = np.diff(line.take(coarse).cdf(edges[None])) / areas
        heights[coarse] += law.rest[coarse, None] * (means - at_points[coarse])
    return {"heights": np.maximum(heights, 0), "missed": law.rest * (1 - inside)}


def warn_if_off_the_grid(missed: Floats, points: Floats) -> None:
    count = np.count_nonzero(missed > _MOST_MISSED)
    if count:
        warn(
            f"In {count:,} row(s), up to {np.nanmax(missed):.0%} of the probability lies outside "
            f"the default grid, which runs from {points[0]:.6g} to {points[-1]:.6g}. Pass a wider "
            "grid=."
        )
