"""Densities on a plane, a cylinder or a torus: bilinear on a rectangular grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._kernels import contiguous
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import (
    Pieces,
    count_modes,
    height_for_mass,
    integral,
    tie_breaker,
    trapezoid_weights,
)
from flexcode_stats.distribution.joint._islands import islands

_ENERGY_DRAWS, _ENERGY_PAIRINGS = 512, 8  # which put the energy score within about a percent


@cache
def _even_points() -> Floats:
    """A low-discrepancy sequence in the unit cube, the same for every row: (1, draws, 3)."""
    count = np.arange(_ENERGY_DRAWS)[:, None] + 0.5
    return (count * np.array([1 / _ENERGY_DRAWS, 0.7548776662, 0.5698402910]) % 1)[None]


def energy_score(draws: Floats, z: Floats, circles: Sequence[Circle | None]) -> Floats:
    """E|Z - z| - E|Z - Z'| / 2, from draws shaped (n, draws, responses)."""

    def distance(a: Floats, b: Floats) -> Floats:
        gaps = [
            a[..., k] - b[..., k] if circle is None else circle.difference(a[..., k], b[..., k])
            for k, circle in enumerate(circles)
        ]
        return reduce(np.hypot, gaps).mean(axis=1)

    # These pairings are a fixed part of the rule, and never meet the data.
    in_order = np.tile(np.arange(draws.shape[1]), (_ENERGY_PAIRINGS, 1))
    orders = np.random.default_rng(0).permuted(in_order, axis=1)
    spread = np.mean([distance(draws, draws[:, order]) for order in orders], axis=0)
    return distance(draws, z[:, None]) - spread / 2


def _pick(array: Floats, index: Indices) -> Floats:
    return np.take_along_axis(array, index, axis=1)


@dataclass(frozen=True, eq=False)
class Surface:
    """Densities on two axes of increasing knots, and zero beyond them.

    Knots, and points along an axis, are (1 or n, count): for all rows, or for each its own.
    """

    knots: tuple[Floats, Floats]
    values: Floats  # (n, nodes), the second axis running fastest
    circles: tuple[Circle | None, Circle | None] = (None, None)

    @classmethod
    def mixture(cls, parts: Sequence[Surface], weights: Sequence[float]) -> Surface:
        """Of surfaces whose rows all share their knots."""
        first, second = (np.unique(np.hstack([p.knots[k] for p in parts]))[None] for k in (0, 1))
        values = np.zeros((len(parts[0].values), first.size * second.size))
        for part, weight in zip(parts, weights, strict=True):
            same = part.values.shape == values.shape
            values += weight * (part.values if same else part.on_grid(first, second))
        return cls((first, second), values, parts[0].circles).holding(values)

    @cached_property
    def quadrature(self) -> Floats:
        first, second = map(trapezoid_weights, self.knots)
        return (first[:, :, None] * second[:, None]).reshape(-1, self.values.shape[1])

    def holding(self, values: Floats) -> Surface:
        return replace(self, values=values / integral(values, self.quadrature)[:, None])

    @property
    def table(self) -> Floats:
        """The values as (n, first axis, second axis)."""
        return self.values.reshape(len(self.values), *(knots.shape[1] for knots in self.knots))

    def _cell(self, axis: int, points: Floats) -> tuple[Indices, Floats, Mask]:
        """For each point: its cell, its share of the way across, and whether it is on the grid."""
        knots, circle = self.knots[axis], self.circles[axis]
        points = points if circle is None else circle.wrap(points, knots[:, :1])
        n = 1 if len(knots) == len(points) == 1 else len(self.values)
        k = _kernels.locate(contiguous(knots), contiguous(points), n)
        share = np.clip((points - _pick(knots, k)) / _pick(np.diff(knots), k), 0, 1)
        return k, share, ~((points < knots[:, :1]) | (points > knots[:, -1:]))

    def heights(self, first: Floats, second: Floats, *, triangles: bool = False) -> Floats:
        """At the points with these coordinates, each (n, points)."""
        (j, s, on_first), (k, t, on_second) = self._cell(0, first), self._cell(1, second)
        width = self.knots[1].shape[1]
        a, b, c, d = (_pick(self.values, j * width + k + step) for step in (0, width, 1, width + 1))
        s, t = s - 0.5, t - 0.5
        twist = np.sign(s * t) * np.minimum(np.abs(s), np.abs(t)) / 2 if triangles else s * t
        plane = (a + b + c + d) / 4 + s * (b + d - a - c) / 2 + t * (c + d - a - b) / 2
        return np.maximum(plane + twist * (a - b - c + d), 0) * (on_first & on_second)

    def at(self, z: Floats) -> Floats:
        return self.heights(z[:, :1], z[:, 1:])[:, 0]

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        """The densities at every pair of points of two axes, the second running fastest."""
        table = self.table
        for axis, points in enumerate((first, second)):
            k, share, inside = self._cell(axis, np.atleast_2d(points))
            low, high = (np.take_along_axis(table, k[..., None] + step, 1) for step in (0, 1))
            table = ((low + share[..., None] * (high - low)) * inside[..., None]).swapaxes(1, 2)
        return table.reshape(len(table), table.shape[1] * table.shape[2])

    def cdf_on_grid(self, first: Floats, second: Floats) -> Floats:
        """The joint cdf, laid out as in `on_grid`."""
        before, after = self._below(0, np.atleast_2d(first)), self._below(1, np.atleast_2d(second))
        mass = before.swapaxes(1, 2) @ self.table @ after
        return mass.reshape(len(mass), mass.shape[1] * mass.shape[2])

    def cdf(self, z: Floats) -> Floats:
        return self.cdf_on_grid(z[:, :1], z[:, 1:])[:, 0]

    def _below(self, axis: int, points: Floats) -> Floats:
        """The area under each node's tent, up to each point: (1 or n, nodes, points)."""
        knots, circle = self.knots[axis], self.circles[axis]
        if circle is not None:
            points = np.where(points == knots[:, -1:], points, circle.wrap(points, knots[:, :1]))
        widths = np.diff(knots)[..., None]
        share = np.clip((points[:, None] - knots[:, :-1, None]) / widths, 0, 1)
        rising = widths * share**2 / 2
        falling = widths * share - rising
        return np.pad(rising, ((0, 0), (1, 0), (0, 0))) + np.pad(falling, ((0, 0), (0, 1), (0, 0)))

    def marginal(self, axis: int) -> Line:
        table = self.table.swapaxes(1, 2) if axis else self.table
        values = (table @ trapezoid_weights(self.knots[1 - axis])[..., None])[..., 0]
        return line_on(self.circles[axis], self.knots[axis], values)

    def marginals(self) -> list[Line]:
        return [self.marginal(0), self.marginal(1)]

    def of_responses(self, which: Sequence[int]) -> Line | Surface:
        if len(which) == 1:
            return self.marginal(which[0])
        if which[0] == 0:
            return self
        values = self.table.swapaxes(1, 2).reshape(self.values.shape)
        return Surface(self.knots[::-1], values, self.circles[::-1])

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        ends = (knots.max(initial=-np.inf) for knots in self.knots)
        first, second = (np.r_[inner, end] for inner, end in zip(edges, ends, strict=True))
        below = self.cdf_on_grid(first, second).reshape(-1, len(first), len(second))
        masses = np.diff(np.diff(below, axis=1, prepend=0), axis=2, prepend=0)
        return masses.reshape(len(masses), len(first) * len(second))

    def mean(self) -> Floats:
        return np.column_stack([line.mean() for line in self.marginals()])

    def var(self) -> Floats:
        return np.column_stack([line.var() for line in self.marginals()])

    def cov(self) -> Floats:
        """(n, 2, 2). An angle counts by its distance from its mean direction."""
        moments = []
        for knots, circle, mean in zip(
            self.knots, self.circles, self.mean().T[..., None], strict=True
        ):
            offsets = knots - mean if circle is None else circle.difference(knots, mean)
            moments.append(_times_tents(offsets[..., None], knots))
        between = (moments[0].swapaxes(1, 2) @ self.table @ moments[1])[:, 0, 0]
        first, second = self.var().T
        return np.array([[first, between], [between, second]]).transpose(2, 0, 1)

    def median(self) -> Floats:
        return np.column_stack([line.median() for line in self.marginals()])

    def pit(self, z: Floats) -> Floats:
        return np.column_stack(
            [line.pit(own) for line, own in zip(self.marginals(), z.T, strict=True)]
        )

    def _outward(self, coordinates: Sequence[Floats]) -> Floats:
        pairs = zip(coordinates, self.circles, strict=True)
        return np.stack([z if circle is None else circle.wrap(z) for z, circle in pairs], axis=-1)

    def mode(self) -> Floats:
        nodes = np.divmod(self.untied.values.argmax(axis=1)[:, None], self.knots[1].shape[1])
        return self._outward(list(map(_pick, self.knots, nodes)))[:, 0]

    def n_modes(self) -> Indices:
        return count_modes(self.hpd, len(self.values))

    def draw(self, uniform: Floats) -> Floats:
        """A bilinear density is a mixture of tents, one on each node: pick a node, then a point."""
        mass = np.zeros((len(self.values), self.values.shape[1] + 1))
        np.cumsum(self.values * self.quadrature, axis=1, out=mass[:, 1:])
        node = _kernels.locate(mass, contiguous(uniform[..., 0]), len(mass))
        coordinates = []
        for axis, k in enumerate(np.divmod(node, self.knots[1].shape[1])):
            knots, u = self.knots[axis], uniform[..., axis + 1]
            widths = np.pad(np.diff(knots), ((0, 0), (1, 1)))
            left, right = _pick(widths, k), _pick(widths, k + 1)
            rising = np.sqrt(u * left * (left + right)) - left
            falling = right - np.sqrt((1 - u) * right * (left + right))
            coordinates.append(_pick(knots, k) + np.where(rising < 0, rising, falling))
        return self._outward(coordinates)

    def entropy(self) -> Floats:
        return integral(special.entr(self.values), self.quadrature)

    def squared_integral(self) -> Floats:
        dx, dy = map(np.diff, self.knots)
        return _kernels.surface_squared_integral(dx, dy, self.table)

    def crps(self, z: Floats) -> Floats:
        """The energy score, from a fixed even sample."""
        return energy_score(self.draw(_even_points()), z, self.circles)

    @cached_property
    def untied(self) -> Surface:
        tilt = np.outer(*(tie_breaker(knots.shape[1]) for knots in self.knots))
        return replace(self, values=self.values * tilt.ravel())

    def mass_above(self, height: Floats) -> Floats:
        dx, dy = (contiguous(np.diff(knots)) for knots in self.knots)
        return _kernels.surface_mass_above(dx, dy, contiguous(self.table), contiguous(height))

    def contour_at(self, z: Floats) -> Floats:
        """The height at z on the triangles over which `mass_above` integrates."""
        return self.heights(z[:, :1], z[:, 1:], triangles=True)[:, 0]

    def hpd_value(self, z: Floats) -> Floats:
        return np.minimum(self.untied.mass_above(self.untied.contour_at(z)), 1)

    def hpd(self, level: float | Floats) -> Pieces:
        surface = self.untied
        heights = height_for_mass(surface.mass_above, surface.values, level)
        knots = [np.broadcast_to(k, (len(heights), k.shape[1])) for k in self.knots]
        return islands(knots, surface.table, heights, self.circles)


def _times_tents(table: Floats, knots: Floats) -> Floats:
    """The integral of each node's tent times the broken lines that run along the table's axis 1."""
    sixths = np.diff(knots)[..., None] / 6
    first, second = table[:, :-1], table[:, 1:]
    out = np.zeros(table.shape)
    out[:, :-1] = sixths * (2 * first + second)
    out[:, 1:] += sixths * (first + 2 * second)
    return out
