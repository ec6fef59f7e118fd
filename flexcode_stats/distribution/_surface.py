"""Densities on a plane, a cylinder or a torus: bilinear on a rectangular grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._base import (
    Pieces,
    count_modes,
    height_for_mass,
    integral,
    tie_breaker,
    trapezoid_weights,
)
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._islands import islands
from flexcode_stats.distribution._kernels import rows
from flexcode_stats.distribution._line import Line

_ENERGY_DRAWS = 512


@cache
def _even_points() -> Floats:
    """A low-discrepancy sequence in the unit cube, the same for every row: (1, draws, 3)."""
    count = np.arange(_ENERGY_DRAWS)[:, None] + 0.5
    return (count * np.array([1 / _ENERGY_DRAWS, 0.7548776662, 0.5698402910]) % 1)[None]


@dataclass(frozen=True, eq=False)
class Surface:
    """Densities that share two axes of increasing knots, and are zero beyond them."""

    knots: tuple[Floats, Floats]
    values: Floats  # (n, nodes), the second axis running fastest
    circles: tuple[Circle | None, Circle | None] = (None, None)

    @classmethod
    def mixture(cls, parts: Sequence[Surface], weights: Sequence[float]) -> Surface:
        first = parts[0]
        knots = (first.knots[0], first.knots[1])
        for part in parts[1:]:
            knots = (np.union1d(knots[0], part.knots[0]), np.union1d(knots[1], part.knots[1]))
        values = np.zeros((len(first.values), len(knots[0]) * len(knots[1])))
        for part, weight in zip(parts, weights, strict=True):
            same = part.values.shape == values.shape
            values += weight * (part.values if same else part.on_grid(*knots))
        return cls(knots, values, first.circles).holding(values)

    @cached_property
    def quadrature(self) -> Floats:
        return np.outer(*map(trapezoid_weights, self.knots)).reshape(1, -1)

    def holding(self, values: Floats) -> Surface:
        return replace(self, values=values / integral(values, self.quadrature)[:, None])

    @property
    def table(self) -> Floats:
        """The values as (n, first axis, second axis)."""
        return self.values.reshape(len(self.values), *map(len, self.knots))

    def _cell(self, axis: int, points: Floats) -> tuple[Indices, Floats, Mask]:
        """For each point: its cell, its share of the way across, and whether it is on the grid."""
        knots, circle = self.knots[axis], self.circles[axis]
        points = points if circle is None else circle.wrap(points, knots[0])
        k = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
        share = np.clip((points - knots[k]) / np.diff(knots)[k], 0, 1)
        return k, share, ~((points < knots[0]) | (points > knots[-1]))

    def _interpolate(self, z: Floats, *, triangles: bool) -> Floats:
        (j, s, on_first), (k, t, on_second) = self._cell(0, z[:, 0]), self._cell(1, z[:, 1])
        f, row = self.table, np.arange(len(z))
        a, b, c, d = f[row, j, k], f[row, j + 1, k], f[row, j, k + 1], f[row, j + 1, k + 1]
        s, t = s - 0.5, t - 0.5
        twist = np.sign(s * t) * np.minimum(np.abs(s), np.abs(t)) / 2 if triangles else s * t
        plane = (a + b + c + d) / 4 + s * (b + d - a - c) / 2 + t * (c + d - a - b) / 2
        return np.maximum(plane + twist * (a - b - c + d), 0) * (on_first & on_second)

    def at(self, z: Floats) -> Floats:
        return self._interpolate(z, triangles=False)

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        """The densities at every pair of points of two axes: (n, len(first) * len(second))."""
        j, s, inside = self._cell(0, first)
        f = self.table[:, j] * ((1 - s) * inside)[:, None]
        f += self.table[:, j + 1] * (s * inside)[:, None]
        k, t, inside = self._cell(1, second)
        f = f[..., k] * ((1 - t) * inside) + f[..., k + 1] * (t * inside)
        return f.reshape(len(f), len(first) * len(second))

    def cdf_on_grid(self, first: Floats, second: Floats) -> Floats:
        """The joint cdf, laid out as in `on_grid`."""
        mass = self._below(0, first).T @ self.table @ self._below(1, second)
        return mass.reshape(len(mass), len(first) * len(second))

    def cdf(self, z: Floats) -> Floats:
        along = np.einsum("njk,kn->nj", self.table, self._below(1, z[:, 1]))
        return integral(along, self._below(0, z[:, 0]).T)

    def _below(self, axis: int, points: Floats) -> Floats:
        """The area under each node's tent, up to each point: (nodes, points)."""
        knots = self.knots[axis]
        areas = trapezoid_weights(knots)
        tents = Line(knots[None], np.diag(1 / areas), self.circles[axis])
        return tents.cdf(points[None]) * areas[:, None]

    def marginal(self, axis: int) -> Line:
        table = self.table.swapaxes(1, 2) if axis else self.table
        values = table @ trapezoid_weights(self.knots[1 - axis])
        return Line(self.knots[axis][None], values, self.circles[axis])

    def marginals(self) -> list[Line]:
        return [self.marginal(0), self.marginal(1)]

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        first, second = (np.r_[inner, k[-1]] for inner, k in zip(edges, self.knots, strict=True))
        below = self.cdf_on_grid(first, second).reshape(-1, len(first), len(second))
        masses = np.diff(np.diff(below, axis=1, prepend=0), axis=2, prepend=0)
        return masses.reshape(len(masses), len(first) * len(second))

    def mean(self) -> Floats:
        return np.stack([self.marginal(axis).mean() for axis in (0, 1)], axis=1)

    def var(self) -> Floats:
        return np.stack([self.marginal(axis).var() for axis in (0, 1)], axis=1)

    def median(self) -> Floats:
        return np.stack([self.marginal(axis).median() for axis in (0, 1)], axis=1)

    def pit(self, z: Floats) -> Floats:
        return np.stack([self.marginal(axis).pit(z[:, axis]) for axis in (0, 1)], axis=1)

    def _outward(self, coordinates: Sequence[Floats]) -> Floats:
        pairs = zip(coordinates, self.circles, strict=True)
        return np.stack([z if circle is None else circle.wrap(z) for z, circle in pairs], axis=-1)

    def mode(self) -> Floats:
        j, k = np.divmod(self._untied.values.argmax(axis=1), len(self.knots[1]))
        return self._outward([self.knots[0][j], self.knots[1][k]])

    def n_modes(self) -> Indices:
        return count_modes(self)

    def draw(self, uniform: Floats) -> Floats:
        """A bilinear density is a mixture of tents, one on each node: pick a node, then a point."""
        mass = np.zeros((len(self.values), self.values.shape[1] + 1))
        np.cumsum(self.values * self.quadrature, axis=1, out=mass[:, 1:])
        node = _kernels.locate(mass, rows(uniform[..., 0]), len(mass))
        coordinates = []
        for axis, k in enumerate(np.divmod(node, len(self.knots[1]))):
            widths, u = np.pad(np.diff(self.knots[axis]), 1), uniform[..., axis + 1]
            left, right = widths[k], widths[k + 1]
            rising = np.sqrt(u * left * (left + right)) - left
            falling = right - np.sqrt((1 - u) * right * (left + right))
            coordinates.append(self.knots[axis][k] + np.where(rising < 0, rising, falling))
        return self._outward(coordinates)

    def squared_integral(self) -> Floats:
        first, second = map(_tent_products, self.knots)
        return integral((first @ self.table @ second).reshape(self.values.shape), self.values)

    def crps(self, z: Floats) -> Floats:
        """The energy score, E|Z - z| - E|Z - Z'| / 2, from a fixed even sample."""
        draws = self.draw(_even_points())
        # These pairings are a fixed part of the rule, and never meet the data.
        orders = np.random.default_rng(0).permuted(
            np.tile(np.arange(_ENERGY_DRAWS), (8, 1)), axis=1
        )
        spread = np.mean([self._distance(draws, draws[:, order]) for order in orders], axis=0)
        return self._distance(draws, z[:, None]) - spread / 2

    def _distance(self, a: Floats, b: Floats) -> Floats:
        gaps = [
            a[..., axis] - b[..., axis]
            if circle is None
            else circle.difference(a[..., axis], b[..., axis])
            for axis, circle in enumerate(self.circles)
        ]
        return np.hypot(*gaps).mean(axis=1)

    @cached_property
    def _untied(self) -> Surface:
        tilt = np.outer(*(tie_breaker(len(knots)) for knots in self.knots))
        return replace(self, values=self.values * tilt.ravel())

    def _mass_above(self, height: Floats) -> Floats:
        dx, dy = map(np.diff, self.knots)
        return _kernels.surface_mass_above(dx, dy, rows(self.table), rows(height))

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        height = self._untied._interpolate(z, triangles=True) * discount
        return np.minimum(self._untied._mass_above(height), 1)

    def hpd(self, level: float | Floats) -> Pieces:
        surface = self._untied
        heights = height_for_mass(surface._mass_above, surface.values, level)
        return islands(self.knots, surface.table, heights, self.circles)


def _tent_products(knots: Floats) -> Floats:
    """The integral of the product of each pair of nodes' tents."""
    beside = np.diag(np.diff(knots) / 6, 1)
    return np.diag(2 * trapezoid_weights(knots) / 3) + beside + beside.T
