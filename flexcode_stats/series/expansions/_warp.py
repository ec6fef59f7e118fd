"""Maps from an axis to [0, 1], each with the reference density that the series multiplies.

f(z | x) = g(u(z) | x) r(z), where g is the series and r = du/dz. Past the data, u stays at 0 or 1
while r falls away, which gives the density its tails.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.integrate import cumulative_trapezoid

from flexcode_stats.basis._transforms import middles
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.series._ties import typical_spread

_TABLE = 1025  # points, between which a curved warp is as good as straight
_TAIL_KNOTS, _TAIL_REACH = 24, 30  # a tail's knots grow apart geometrically, out to so many ranges
_NORMAL_REFERENCE = 1.06  # Silverman's bandwidth, over sd n^-0.2
_KERNEL_REACH = 2.5  # bandwidths past the last row, within which nearly all of its kernel lies


@stored("warp")
@dataclass(frozen=True, eq=False)
class Warp:
    """A table of z, u(z) and r(z)."""

    points: Floats
    unit: Floats
    density: Floats
    core: tuple[int, int]  # the entries over which u rises from 0 to 1; the others are tails

    def to_unit(self, z: Floats) -> Floats:
        return np.interp(z, self.points, self.unit)

    def reference(self, z: Floats, beyond: float | None = None) -> Floats:
        """Past the table it is `beyond`, or else stays as it ends."""
        return np.interp(z, self.points, self.density, beyond, beyond)

    def from_unit(self, u: Floats) -> Floats:
        core = slice(*self.core)
        return np.interp(u, self.unit[core], self.points[core])

    @property
    def span(self) -> float | None:
        """The length of the core, if u is linear in z."""
        start, stop = self.core
        return float(self.points[stop - 1] - self.points[start]) if stop - start == 2 else None

    def knots(self, cells: int) -> Floats:
        """The middles of equal cells in u, and more where those are far apart, and in the tails."""
        start, stop = self.core
        inner = self.from_unit(middles(cells))
        spare = np.arange(start + 8, stop - 8, 16)
        spare = spare[self.unit[spare + 8] - self.unit[spare - 8] < 1 / cells]
        return np.unique(
            np.r_[self.points[: start + 1], inner, self.points[spare], self.points[stop - 1 :]]
        )


def _ends(z: Floats, axis: Axis, pad: float) -> tuple[float, float]:
    """The range of the data, padded, and stretched to any bound that is near."""
    if axis.closed:
        return axis.low, axis.high
    low, high = float(z.min()), float(z.max())
    span, reach = high - low, max(pad, 0 if axis.circle else 0.5) * (high - low)
    return (
        axis.low if low - axis.low <= reach else low - pad * span,
        axis.high if axis.high - high <= reach else high + pad * span,
    )


def range_warp(z: Floats, axis: Axis, *, pad: float = 0.0, tails: bool = True) -> Warp:
    low, high = _ends(z, axis, pad)
    core = Warp(np.array([low, high]), np.array([0.0, 1.0]), np.full(2, 1 / (high - low)), (0, 2))
    return _with_tails(core, z, axis) if tails else core


def log_warp(z: Floats, axis: Axis, *, pad: float = 0.0, tails: bool = True) -> Warp:
    low, high = np.log([max(axis.low, 1e-300), axis.high])
    low, high = _ends(np.log(z), Axis(low, high), pad)
    unit = np.linspace(0, 1, _TABLE)
    points = np.clip(np.exp(low + unit * (high - low)), axis.low, axis.high)
    core = Warp(points, unit, 1 / (points * (high - low)), (0, _TABLE))
    return _with_tails(core, z, Axis(max(axis.low, 0.0), axis.high)) if tails else core


def quantile_warp(z: Floats, weights: Floats, axis: Axis, *, tails: bool = True) -> Warp:
    """u is a kernel estimate of the cdf, made on a scale that pulls in heavy tails."""
    centre, scale = np.median(z), 1.5 * typical_spread(z)
    squash, stretch = (np.positive, np.positive) if axis.closed else (np.arcsinh, np.sinh)
    y = squash((z - centre) / scale)
    width = _NORMAL_REFERENCE * typical_spread(y) * len(z) ** -0.2
    low, high = squash((np.array([axis.low, axis.high]) - centre) / scale)
    if not axis.closed:
        low, high = (
            max(low, y.min() - _KERNEL_REACH * width),
            min(high, y.max() + _KERNEL_REACH * width),
        )
    grid, step = np.linspace(low, high, _TABLE, retstep=True)
    cells = np.histogram(y, grid, weights=weights / weights.sum())[0] / step
    mode = "wrap" if axis.closed else "reflect"
    cells = ndimage.gaussian_filter1d(cells, max(width / step, 1), mode=mode)
    cells = np.pad(cells, 1, "wrap" if axis.closed else "edge")
    height = (cells[1:] + cells[:-1]) / 2 + (2 / len(z) + 0.001) / (high - low)

    points = np.clip(centre + scale * stretch(grid), axis.low, axis.high)
    if axis.closed:
        points[[0, -1]] = axis.low, axis.high
    density = height / scale / (1 if axis.closed else np.cosh(grid))
    unit = cumulative_trapezoid(density, points, initial=0)
    core = Warp(points, unit / unit[-1], density / unit[-1], (0, _TABLE))
    return _with_tails(core, z, axis) if tails else core


def _with_tails(core: Warp, z: Floats, axis: Axis) -> Warp:
    """Continue r past each end, with about the mass that one more row would put there."""
    ordered, span = np.sort(z), core.points[-1] - core.points[0]
    k = min(4, len(z) - 1)

    def tail(height: float, extent: float, room: float) -> tuple[Floats, Floats]:
        if room <= 1e-9 * span:
            return np.empty(0), np.empty(0)
        near = np.clip(3 * extent / k, span / 4000, span / 10)
        offsets = np.geomspace(near / 5, _TAIL_REACH * span, _TAIL_KNOTS)
        if np.isfinite(room):
            offsets = np.r_[offsets[offsets < 0.99 * room], room]
        # Most of it is as near as the outermost rows are to each other; the rest reaches far.
        far = min(height / 2, 10 / len(z) / span)
        return offsets, (height - far) * (1 + offsets / near) ** -4 + far * (
            1 + 10 * offsets / span
        ) ** -5

    below, lower = tail(core.density[0], ordered[k] - ordered[0], core.points[0] - axis.low)
    above, upper = tail(
        core.density[-1], ordered[-1] - ordered[-1 - k], axis.high - core.points[-1]
    )
    points = np.r_[core.points[0] - below[::-1], core.points, core.points[-1] + above]
    return Warp(
        np.clip(points, axis.low, axis.high),
        np.r_[np.zeros(len(below)), core.unit, np.ones(len(above))],
        np.r_[lower[::-1], core.density, upper],
        (len(below), len(below) + len(core.points)),
    )
