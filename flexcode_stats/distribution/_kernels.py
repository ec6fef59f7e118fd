"""Row-by-row loops that NumPy has no way to say: searches and level sets with per-row knots.

An argument with one row stands for every row.
"""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats, Indices

_jit = compiled()


def contiguous(array: Floats) -> Floats:
    """An array in the one layout for which the kernels are compiled."""
    return np.require(array, float, ["C", "W"])


def require(agree: bool) -> None:
    """Nothing checks an index inside a kernel, so its caller first checks the shapes."""
    if not agree:
        raise IndexError("The shapes of a density's arrays do not agree.")


def checked_lines(knots: Floats, values: Floats, *per_row: Floats) -> list[Floats]:
    """Broken lines, and arrays with an entry for each, as a kernel takes them."""
    require(knots.shape[1] == values.shape[1] > 1 and len(knots) >= min(len(values), 1))
    require(all(len(array) == len(values) for array in per_row))
    return [contiguous(array) for array in (knots, values, *per_row)]


def locate(knots: Floats, points: Floats, n: int) -> Indices:
    """The segment of each point: the last one that starts at or before it, or else the first."""
    require(n == 0 or min(len(knots), len(points)) > 0)
    out = np.empty((n, points.shape[1]), np.int64)
    _locate(contiguous(knots), contiguous(points), out)
    return out


@_jit
def _locate(knots: Floats, points: Floats, out: Indices) -> None:
    for i in range(len(out)):
        own, wanted = min(i, len(knots) - 1), min(i, len(points) - 1)
        for j in range(points.shape[1]):
            low, high = 0, knots.shape[1] - 1
            while high - low > 1:
                middle = (low + high) >> 1
                is_later = knots[own, middle] <= points[wanted, j]
                low, high = middle if is_later else low, high if is_later else middle
            out[i, j] = low


def mass_below(knots: Floats, values: Floats, cumulative: Floats, points: Floats) -> Floats:
    """Each row's cdf at some points, from its cdf at its knots."""
    require(cumulative.shape == values.shape and len(points) in (1, len(values)))
    out = np.empty((len(values), points.shape[1]))
    _mass_below(*checked_lines(knots, values, cumulative), contiguous(points), out)
    return out


@_jit
def _mass_below(
    knots: Floats, values: Floats, cumulative: Floats, points: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        x, y, wanted, k = (
            knots[min(i, len(knots) - 1)],
            values[i],
            points[min(i, len(points) - 1)],
            0,
        )
        for j in range(len(wanted)):
            if not x[0] < wanted[j] < x[-1]:
                out[i, j] = 1.0 if wanted[j] >= x[-1] else 0.0 if wanted[j] <= x[0] else np.nan
                continue
            # The search goes on from the last point's segment, if that is near enough.
            high = min(k + 2, len(x) - 1)
            k, high = (k, high) if x[k] <= wanted[j] < x[high] else (0, len(x) - 1)
            while high - k > 1:
                middle = (k + high) >> 1
                k, high = (middle, high) if x[middle] <= wanted[j] else (k, middle)
            depth = wanted[j] - x[k]
            height = y[k] + (y[k + 1] - y[k]) * depth / (x[k + 1] - x[k]) / 2
            out[i, j] = min(max(cumulative[i, k] + depth * height, 0.0), 1.0)


def add_interpolated(
    knots: Floats, values: Floats, points: Floats, weight: float, out: Floats
) -> None:
    """Add to `out` each row's broken line at its sorted points; it is zero beyond its knots."""
    require(out.shape == (len(values), points.shape[1]) and len(points) >= min(len(out), 1))
    _add_interpolated(*checked_lines(knots, values), contiguous(points), float(weight), out)


@_jit
def _add_interpolated(
    knots: Floats, values: Floats, points: Floats, weight: float, out: Floats
) -> None:
    for i in range(len(out)):
        x, y = knots[min(i, len(knots) - 1)], values[i]
        wanted, found, first, last = points[min(i, len(points) - 1)], out[i], x[0], x[-1]
        k, after = np.uint64(0), np.uint64(1)  # unsigned, so that no index is checked for its sign
        for j in range(len(wanted)):
            point = wanted[j]
            if first <= point <= last:
                while x[after] < point:
                    k, after = after, after + np.uint64(1)
                share = (point - x[k]) / (x[after] - x[k]) if point > x[k] else 0.0
                found[j] += weight * (y[k] + share * (y[after] - y[k]))


def line_mass_above(knots: Floats, values: Floats, height: Floats) -> Floats:
    """The mass of each row's broken line where it is above that row's height."""
    out = np.empty(len(values))
    _line_mass_above(*checked_lines(knots, values, height), out)
    return out


@_jit
def _line_mass_above(knots: Floats, values: Floats, height: Floats, out: Floats) -> None:
    for i in range(len(values)):
        x, y, t, mass = knots[min(i, len(knots) - 1)], values[i], height[i], 0.0
        for k in range(len(y) - 1):
            low, high = min(y[k], y[k + 1]), max(y[k], y[k + 1])
            if low > t:
                mass += (x[k + 1] - x[k]) * (high + low)
            elif high > t:
                mass += (x[k + 1] - x[k]) * (high + t) * (high - t) / (high - low)
        out[i] = mass / 2


@_jit
def _triangle_mass_above(p: float, q: float, r: float, t: float) -> float:
    """The same for a plane over a triangle of unit area with heights p, q and r."""
    a, c = min(p, q, r), max(p, q, r)
    b = max(min(p, q), min(max(p, q), r))
    if t >= c:
        return 0.0
    if t >= b:
        return (c - t) / (c - a) * (c - t) / (c - b) * (c + 2 * t) / 3
    below = (t - a) / (b - a) * (t - a) / (c - a) * (a + 2 * t) / 3 if t > a else 0.0
    return (a + b + c) / 3 - below


def surface_mass_above(dx: Floats, dy: Floats, values: Floats, height: Floats) -> Floats:
    """The same for a surface, each cell being four triangles around its centre, as in contourpy."""
    require(values.shape == (len(height), dx.shape[1] + 1, dy.shape[1] + 1))
    require(len(values) == 0 or min(len(dx), len(dy)) > 0)
    out = np.empty(len(values))
    _surface_mass_above(*map(contiguous, (dx, dy, values, height)), out)
    return out


@_jit
def _surface_mass_above(
    dx: Floats, dy: Floats, values: Floats, height: Floats, out: Floats
) -> None:
    for i in range(len(values)):
        f, t, mass = values[i], height[i], 0.0
        widths, depths = dx[min(i, len(dx) - 1)], dy[min(i, len(dy) - 1)]
        for j in range(len(widths)):
            for k in range(len(depths)):
                a, b, c, d = f[j, k], f[j + 1, k], f[j + 1, k + 1], f[j, k + 1]
                if max(a, b, c, d) <= t:
                    continue
                centre = mean = (a + b + c + d) / 4
                if min(a, b, c, d) <= t:
                    mean = 0.0
                    for p, q in ((a, b), (b, c), (c, d), (d, a)):
                        mean += _triangle_mass_above(p, q, centre, t) / 4
                mass += mean * widths[j] * depths[k]
        out[i] = mass


def surface_squared_integral(dx: Floats, dy: Floats, values: Floats) -> Floats:
    """The integral of the square of each bilinear surface, whose cells have these sides."""
    require(values.shape[1:] == (dx.shape[1] + 1, dy.shape[1] + 1))
    require(len(values) == 0 or min(len(dx), len(dy)) > 0)
    out = np.empty(len(values))
    _surface_squared_integral(*map(contiguous, (dx, dy, values)), out)
    return out


@_jit
def _surface_squared_integral(dx: Floats, dy: Floats, values: Floats, out: Floats) -> None:
    for i in range(len(values)):
        f, total = values[i], 0.0
        widths, depths = dx[min(i, len(dx) - 1)], dy[min(i, len(dy) - 1)]
        for j in range(len(widths)):
            for k in range(len(depths)):
                a, b, c, d = f[j, k], f[j + 1, k], f[j + 1, k + 1], f[j, k + 1]
                squares, beside = a * a + b * b + c * c + d * d, (a + c) * (b + d)
                total += (squares + beside + (a * c + b * d) / 2) * widths[j] * depths[k]
        out[i] = total / 9


def lattice_mass_above(knots: Floats, values: Floats, height: Floats) -> Floats:
    """The sum of a broken line's values at the whole numbers where it is above a height."""
    out = np.zeros(len(values))
    _lattice_mass_above(*checked_lines(knots, values, height), out)
    return out


@_jit
def _lattice_mass_above(knots: Floats, values: Floats, height: Floats, out: Floats) -> None:
    for i in range(len(values)):
        x, y, t = knots[min(i, len(knots) - 1)], values[i], height[i]
        for k in range(len(y) - 1):
            run = x[k + 1] - x[k]
            if run == 0 or max(y[k], y[k + 1]) <= t:
                continue
            # The segment's whole numbers are x[k] + j, for j from `first` up to but not `stop`.
            slope, first, stop = (y[k + 1] - y[k]) / run, 0.0, run
            if y[k] <= t:
                first = np.floor((t - y[k]) / slope) + 1
            elif y[k + 1] <= t:
                stop = min(np.ceil((t - y[k]) / slope), run)
            out[i] += (stop - first) * (y[k] + slope * (first + stop - 1) / 2)
