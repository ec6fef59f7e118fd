"""Densities on a line, as broken lines. Every quantity is in closed form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._stored import cached_property, share_caches
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._law import Law
from flexcode_stats.distribution._nodes import (
    Pieces,
    height_for_mass,
    integral,
    tie_breaker,
    trapezoid_weights,
)

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)  # exact for a fourth moment


def _pick(array: Floats, index: Indices) -> Floats:
    return np.take_along_axis(array, index, axis=1)


@dataclass(frozen=True, eq=False)
class Line(Law):
    """Densities that are linear between knots and zero beyond them."""

    knots: Floats  # (1 or n, nodes), not decreasing
    values: Floats  # (n, nodes)

    atoms = np.empty(0)
    causes = ()

    @property
    def circle(self) -> Circle | None:
        return None

    @property
    def line(self) -> Line:
        return self

    @property
    def masses(self) -> Floats:
        return np.empty((len(self.values), 0))

    def on_knots(self, knots: Floats, values: Floats) -> Line:
        """Another broken line, on the same circle if there is one."""
        return replace(self, knots=knots, values=values)

    @classmethod
    def from_cdf(cls, knots: Floats, cdf: Floats) -> Line:
        """Each knot gets half of the probability of the cell on each side of it."""
        cells = np.diff(cdf).clip(0)
        halves = np.pad(cells, ((0, 0), (1, 0))) + np.pad(cells, ((0, 0), (0, 1)))
        values = halves / np.maximum(trapezoid_weights(knots), 1e-300)
        return cls(knots, values).holding(values)

    @classmethod
    def mixture(cls, parts: Sequence[Line], weights: Sequence[float]) -> Line:
        """A sum of broken lines is a broken line on all their knots."""
        n = len(parts[0].values)
        height = 1 if all(len(part.knots) == 1 for part in parts) else n
        sets = [np.broadcast_to(part.knots, (height, part.knots.shape[1])) for part in parts]
        knots = np.sort(np.hstack(sets), axis=1)
        values = np.zeros((n, knots.shape[1]))
        for part, weight in zip(parts, weights, strict=True):
            _kernels.add_interpolated(part.knots, part.values, knots, weight, values)
        return parts[0].on_knots(knots, values).holding(values)

    @classmethod
    def one_after_another(cls, parts: Sequence[Line]) -> Line:
        """The rows of lines that have equally many knots."""
        values, (first, *others) = np.concatenate([part.values for part in parts]), parts
        if len(first.knots) == 1 and all(np.array_equal(p.knots, first.knots) for p in others):
            return first.on_knots(first.knots, values)
        knots = [np.broadcast_to(part.knots, part.values.shape) for part in parts]
        return first.on_knots(np.concatenate(knots), values)

    @cached_property
    def quadrature(self) -> Floats:
        return trapezoid_weights(self.knots)

    def holding(self, values: Floats) -> Line:
        return self.with_values(values / integral(values, self.quadrature)[:, None])

    def with_values(self, values: Floats) -> Line:
        """Other heights at the same knots."""
        return share_caches(self, self.on_knots(self.knots, values), "quadrature", "_widths")

    def within(self, low: float, high: float) -> Line:
        """The densities given that the response lies between two bounds."""
        if np.isinf(low) and np.isinf(high):
            return self
        knots = np.clip(self.knots, low, high)
        return replace(self, knots=knots).holding(self.pdf(knots, ascending=True))

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.knots)

    @cached_property
    def _cumulative(self) -> Floats:
        total = np.zeros(self.values.shape)
        masses = np.add(self.values[:, 1:], self.values[:, :-1], out=total[:, 1:])
        masses *= self._widths / 2
        np.cumsum(masses, axis=1, out=masses)
        return total

    def _segment(self, k: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        """The start, width, first height and slope of segment k."""
        width, height = _pick(self._widths, k), _pick(self.values, k)
        slope = (_pick(self.values, k + 1) - height) / np.where(width > 0, width, np.inf)
        return _pick(self.knots, k), width, height, slope

    def _enter(self, points: Floats) -> tuple[Indices, Floats, Floats, Floats]:
        """For each point: its segment, how far in it is, and that segment's height and slope."""
        k = _kernels.locate(self.knots, points, len(self.values))
        start, width, height, slope = self._segment(k)
        return k, np.clip(points - start, 0, width), height, slope

    def pdf(self, points: Floats, *, ascending: bool = False) -> Floats:
        if ascending:
            out = np.zeros((len(self.values), points.shape[1]))
            _kernels.add_interpolated(self.knots, self.values, points, 1.0, out)
            return out
        _, depth, height, slope = self._enter(points)
        outside = (points < self.knots[:, :1]) | (points > self.knots[:, -1:])
        return np.where(outside, 0, np.maximum(height + slope * depth, 0))

    def on_grid(self, points: Floats) -> Floats:
        return self.pdf(points[None], ascending=bool(np.all(np.diff(points) >= 0)))

    def cdf(self, points: Floats) -> Floats:
        return _kernels.mass_below(self.knots, self.values, self._cumulative, points)

    def ppf(self, q: Floats) -> Floats:
        k = _kernels.locate(self._cumulative, q, len(self.values))
        start, width, height, slope = self._segment(k)
        mass = np.maximum(q - _pick(self._cumulative, k), 0)
        # The root of height * d + slope * d^2 / 2 = mass, in the form that survives slope = 0.
        speed = height + np.sqrt(np.maximum(height**2 + 2 * slope * mass, 0))
        depth = 2 * mass / np.where(speed > 0, speed, np.inf)
        return start + np.minimum(depth, width)

    def above(self, z: Floats) -> tuple[Line, Floats]:
        """The densities given a response above each row's z, and the probability of that.

        A row that has none keeps its density.
        """
        knots = np.clip(z[:, None], self.knots, self.knots[:, -1:])
        cut = Line(knots, self.pdf(knots, ascending=True))
        mass = integral(cut.values, cut.quadrature)
        has_any = mass[:, None] > 0
        values = np.where(has_any, cut.values, self.values)
        return Line(np.where(has_any, knots, self.knots), values).holding(values), mass

    def shortfall(self, z: Floats) -> Floats:
        """E max(z - Z, 0), which is the area under the cdf up to z."""
        a, c = self._cumulative[:, :-1], self._cumulative[:, 1:]
        areas = self._widths * (2 * a + self._widths * self.values[:, :-1] / 2 + c) / 3
        k, depth, height, slope = self._enter(z[:, None])
        entered = depth * (_pick(a, k) + depth * (height / 2 + slope * depth / 6))
        before = np.where(np.arange(areas.shape[1]) < k, areas, 0).sum(axis=1)
        return before + entered[:, 0] + np.maximum(z - self.knots[:, -1], 0)

    def weighted_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Points between each row's limits, and their probabilities, by Gauss's rule."""
        knots = np.clip(self.knots, low[:, None], np.maximum(high, low)[:, None])
        knots = np.clip(knots, self.knots[:, :1], self.knots[:, -1:])
        widths = np.diff(knots)[..., None]
        points = knots[:, :-1, None] + widths * (1 + _GAUSS_POINTS) / 2
        points = points.reshape(len(knots), widths.shape[1] * len(_GAUSS_POINTS))
        lengths = (widths * _GAUSS_WEIGHTS / 2).reshape(points.shape)
        return points, self.pdf(points, ascending=True) * lengths

    def at(self, z: Floats) -> Floats:
        return self.pdf(z[:, None])[:, 0]

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def take(self, rows: Indices) -> Line:
        knots = self.knots if len(self.knots) == 1 else self.knots[rows]
        return self.on_knots(knots, self.values[rows])

    def _moment(self, centre: Floats | float, power: int) -> Floats:
        """E (Z - centre)^power, by Simpson's rule, which is exact up to the second power."""
        offset = self.knots - centre
        middle = ((offset[:, 1:] + offset[:, :-1]) / 2) ** power * self._widths / 3
        weights = self.quadrature * offset**power / 3
        weights[:, 1:] += middle
        weights[:, :-1] += middle
        return integral(self.values, weights)

    def mean(self) -> Floats:
        return self._moment(0.0, 1)

    def var(self) -> Floats:
        return self._moment(self.mean()[:, None], 2)

    def mode(self) -> Floats:
        return _pick(self.knots, self.untied.values.argmax(axis=1)[:, None])[:, 0]

    def squared_integral(self) -> Floats:
        a, b = self.values[:, :-1], self.values[:, 1:]
        return integral(a * (a + b) + b * b, self._widths) / 3

    def crps(self, z: Floats) -> Floats:
        """E|Z - z| - E|Z - Z'| / 2."""
        # On a segment the cdf is a quadratic with Bernstein coefficients a, b and c.
        a, c = self._cumulative[:, :-1], self._cumulative[:, 1:]
        b = a + self._widths * self.values[:, :-1] / 2
        areas = self._widths * (a + b + c) / 3
        squares = integral(3 * (a * (a + b) + c * (c + b)) + 2 * b * b + a * c, self._widths) / 15
        k, depth, height, slope = self._enter(z[:, None])
        entered = depth * (_pick(a, k) + depth * (height / 2 + slope * depth / 6))
        right_of_z = np.where(np.arange(areas.shape[1]) >= k, areas, 0).sum(axis=1) - entered[:, 0]
        return squares - 2 * right_of_z + np.abs(self.knots[:, -1] - z)

    @cached_property
    def untied(self) -> Line:
        """With no two heights quite equal, so that a flat density has one region."""
        return self.holding(self.values * tie_breaker(self.values.shape[1]))

    def mass_above(self, height: Floats) -> Floats:
        return _kernels.line_mass_above(self.knots, self.values, height)

    def hpd_value(self, z: Floats) -> Floats:
        return np.minimum(self.untied.mass_above(self.untied.at(z)), 1)

    def hpd(self, level: float | Floats) -> Pieces:
        line = self.untied
        return line.pieces_above(height_for_mass(line.mass_above, line.values, level))

    def pieces_above(self, height: Floats) -> Pieces:
        inside = np.pad(self.values > height[:, None], ((0, 0), (1, 1)))
        row, node = np.nonzero(inside[:, 1:] != inside[:, :-1])
        # The line crosses its height between nodes `before` and `after`, or ends there.
        before, after = np.maximum(node - 1, 0), np.minimum(node, self.values.shape[1] - 1)
        knots = np.broadcast_to(self.knots, self.values.shape)
        first, rise = self.values[row, before], self.values[row, after] - self.values[row, before]
        share = (height[row] - first) / np.where(rise != 0, rise, np.inf)
        depth = share * (knots[row, after] - knots[row, before])
        ends = knots[row, before] + depth
        mass = self._cumulative[row, before] + depth * (first + share * rise / 2)
        pieces = {
            "row": row[::2],
            "lower": ends[::2],
            "upper": ends[1::2],
            "mass": mass[1::2] - mass[::2],
        }
        return select(pieces, pieces["upper"] > pieces["lower"])


def select(pieces: Pieces, which: Array) -> Pieces:
    return {name: column[which] for name, column in pieces.items()}
