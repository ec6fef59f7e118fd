"""The islands of a bivariate HPD region, as polygons with their mass and area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from contourpy import FillType, contour_generator
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution.joint._seam import within_one_turn


@dataclass(frozen=True, eq=False)
class Polygon:
    """An island: closed rings of points, with a column for each response in the formula's order.

    `shapely.geometry.shape` and GeoPandas accept it as it is, and on a map get longitude first.
    Where longitudes wrap round, they get it cut in two at the seam, as GeoJSON asks.
    """

    exterior: Floats
    holes: tuple[Floats, ...]
    _latitude_first: bool = False
    _longitudes: Circle | None = None  # if they wrap round

    @property
    def __geo_interface__(self) -> dict[str, object]:
        step = -1 if self._latitude_first else 1  # the rings still turn the same way
        rings = [ring[::step, ::step] for ring in (self.exterior, *self.holes)]
        shapes = [rings] if self._longitudes is None else within_one_turn(rings, self._longitudes)
        listed = [[ring.tolist() for ring in shape] for shape in shapes]
        if len(listed) == 1:
            return {"type": "Polygon", "coordinates": listed[0]}
        return {"type": "MultiPolygon", "coordinates": listed}

    def __repr__(self) -> str:
        return f"Polygon({len(self.exterior)} points, {len(self.holes)} holes)"


def islands(
    knots: Sequence[Floats], tables: Floats, heights: Floats, circles: Sequence[Circle | None]
) -> Pieces:
    """Trace where each table is above its height. A row's islands come heaviest first."""
    found = []
    for row, (table, height) in enumerate(zip(tables, heights, strict=True)):
        axes = [knots[0][row], knots[1][row]]
        for axis, circle in enumerate(circles):
            if circle is not None:
                axes[axis], table = _unrolled(axes[axis], table, axis, circle, height)
        traced = sorted(_trace(axes[0], axes[1], table, height), key=lambda island: -island[1])
        found += [(row, *island) for island in traced]
    columns = {"row": int, "area": float, "mass": float, "polygon": object}
    return {
        name: np.array([island[k] for island in found], dtype)
        for k, (name, dtype) in enumerate(columns.items())
    }


def _unrolled(
    knots: Floats, table: Floats, axis: int, circle: Circle, height: float
) -> tuple[Floats, Floats]:
    """Cut a periodic axis where it crosses no island, or else where the angles start.

    A region round a pole has to be cut, and GeoJSON would cut it again if that were elsewhere.
    """
    profile = table.max(axis=1 - axis)
    if profile.min() > height:
        turn = np.unique(np.r_[circle.wrap(knots), circle.start, circle.start + circle.period])
        turn = turn[np.r_[np.diff(turn) > 1e-9 * circle.period, True]]
        turn[0] = circle.start
        return turn, make_interp_spline(knots, table, 1, axis=axis)(circle.wrap(turn, knots[0]))
    order = np.arange(len(knots)) + profile[:-1].argmin()
    turns, order = np.divmod(order, len(knots) - 1)
    unrolled = knots[order] + turns * circle.period
    peak = unrolled[profile[order].argmax()]
    return unrolled + (circle.wrap(peak) - peak), table.take(order, axis=axis)


def _trace(
    x: Floats, y: Floats, table: Floats, height: float
) -> list[tuple[float, float, Polygon]]:
    """By Green's theorem, an island's mass is the integral of (cdf along x) dy round its rings."""
    tracer = contour_generator(x, y, table.T, quad_as_tri=True, fill_type=FillType.OuterOffset)
    along = cumulative_trapezoid(table, x, axis=0, initial=0)
    widths, depths = np.diff(x), np.diff(y)

    def cdf_along_x(points: Floats) -> Floats:
        j = np.clip(np.searchsorted(x, points[:, 0]) - 1, 0, len(x) - 2)
        k = np.clip(np.searchsorted(y, points[:, 1]) - 1, 0, len(y) - 2)
        d, t = points[:, 0] - x[j], (points[:, 1] - y[k]) / depths[k]
        low, high = (
            along[j, m] + d * (table[j, m] + (table[j + 1, m] - table[j, m]) * d / (2 * widths[j]))
            for m in (k, k + 1)
        )
        return low + t * (high - low)

    found = []
    for points, offsets in zip(*tracer.filled(height, 2 * table.max()), strict=True):
        points, breaks = np.asarray(points), np.asarray(offsets)[1:-1].astype(int)
        middle, rise = (points[1:] + points[:-1]) / 2, np.diff(points[:, 1])
        rise[breaks - 1] = 0  # the step from one ring to the next is no edge
        ends = cdf_along_x(points)
        mass = (ends[1:] + 4 * cdf_along_x(middle) + ends[:-1]) @ rise / 6
        exterior, *holes = np.split(points, breaks)
        area = (middle[:, 0] - points[0, 0]) @ rise
        found.append((abs(area), float(abs(mass)), Polygon(exterior, tuple(holes))))
    return found
