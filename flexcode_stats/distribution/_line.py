"""Densities on a line or a circle, as broken lines. Every quantity is in closed form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._stored import cached_property, share_caches
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._nodes import (
    Pieces,
    count_modes,
    height_for_mass,
    integral,
    tie_breaker,
    trapezoid_weights,
)

_HARMONICS = np.arange(1, 256, 2)
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)  # exact for a fourth moment


def _pick(array: Floats, index: Indices) -> Floats:
    return np.take_along_axis(array, index, axis=1)


@dataclass(frozen=True, eq=False)
class Line:
    """Densities that are linear between knots and zero beyond them.

    Points are (1 or n, m): m for each row. On a circle the knots span one period, and the cdf
    starts at the first.
    """

    knots: Floats  # (1 or n, nodes), not decreasing
    values: Floats  # (n, nodes)
    circle: Circle | None = None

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
        return cls(knots, values, parts[0].circle).holding(values)

    @classmethod
    def one_after_another(cls, parts: Sequence[Line]) -> Line:
        """The rows of lines that have equally many knots."""
        values, (first, *others) = np.concatenate([part.values for part in parts]), parts
        if len(first.knots) == 1 and all(np.array_equal(p.knots, first.knots) for p in others):
            return cls(first.knots, values, first.circle)
        knots = [np.broadcast_to(part.knots, part.values.shape) for part in parts]
        return cls(np.concatenate(knots), values, first.circle)

    @cached_property
    def quadrature(self) -> Floats:
        return trapezoid_weights(self.knots)

    def holding(self, values: Floats) -> Line:
        return self.with_values(values / integral(values, self.quadrature)[:, None])

    def with_values(self, values: Floats) -> Line:
        """Other heights at the same knots."""
        return share_caches(self, Line(self.knots, values, self.circle), "quadrature", "_widths")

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

    def _inward(self, points: Floats) -> Floats:
        return points if self.circle is None else self.circle.wrap(points, self.knots[0, 0])

    def _outward(self, points: Floats) -> Floats:
        return points if self.circle is None else self.circle.wrap(points)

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
        points = self._inward(points)
        if ascending and self.circle is None:
            out = np.zeros((len(self.values), points.shape[1]))
            _kernels.add_interpolated(self.knots, self.values, points, 1.0, out)
            return out
        _, depth, height, slope = self._enter(points)
        outside = (points < self.knots[:, :1]) | (points > self.knots[:, -1:])
        return np.where(outside, 0, np.maximum(height + slope * depth, 0))

    def on_grid(self, points: Floats) -> Floats:
        """Every row's density at the same points."""
        return self.pdf(points[None], ascending=bool(np.all(np.diff(points) >= 0)))

    def cdf(self, points: Floats) -> Floats:
        if self.circle is not None:
            points = np.where(points == self.knots[0, -1], points, self._inward(points))
        return self._unwrapped_cdf(points)

    def _unwrapped_cdf(self, points: Floats) -> Floats:
        k, depth, height, slope = self._enter(points)
        mass = _pick(self._cumulative, k) + depth * (height + slope * depth / 2)
        return np.where(points >= self.knots[:, -1:], 1, np.clip(mass, 0, 1))

    def ppf(self, q: Floats) -> Floats:
        k = _kernels.locate(self._cumulative, q, len(self.values))
        start, width, height, slope = self._segment(k)
        mass = np.maximum(q - _pick(self._cumulative, k), 0)
        # The root of height * d + slope * d^2 / 2 = mass, in the form that survives slope = 0.
        speed = height + np.sqrt(np.maximum(height**2 + 2 * slope * mass, 0))
        depth = 2 * mass / np.where(speed > 0, speed, np.inf)
        found = start + np.minimum(depth, width)
        if self.circle is None or self.knots[0, 0] != self.circle.start:
            return self._outward(found)
        return found  # it is within the turn already, whose very end must not wrap round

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
        points = (knots[:, :-1, None] + widths * (1 + _GAUSS_POINTS) / 2).reshape(len(knots), -1)
        lengths = (widths * _GAUSS_WEIGHTS / 2).reshape(points.shape)
        return points, self.pdf(points, ascending=True) * lengths

    def marginals(self) -> list[Line]:
        return [self]

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        return np.diff(self.cdf(edges[0][None]), prepend=0, append=1)

    def at(self, z: Floats) -> Floats:
        return self.pdf(z[:, None])[:, 0]

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def take(self, rows: Indices) -> Line:
        knots = self.knots if len(self.knots) == 1 else self.knots[rows]
        return Line(knots, self.values[rows], self.circle)

    def pit(self, z: Floats) -> Floats:
        return self.cdf(z[:, None])[:, 0]

    def draw(self, uniform: Floats) -> Floats:
        return self.ppf(uniform[..., 0])

    def _moment(self, centre: Floats | float, power: int) -> Floats:
        """E (Z - centre)^power, by Simpson's rule, which is exact up to the second power."""
        offset = self.knots - centre
        middle = ((offset[:, 1:] + offset[:, :-1]) / 2) ** power * self._widths / 3
        weights = self.quadrature * offset**power / 3
        weights[:, 1:] += middle
        weights[:, :-1] += middle
        return integral(self.values, weights)

    def _trigonometric(self, circle: Circle, orders: Indices) -> Array:
        waves = circle.phase(self.knots[..., None] * orders)
        return ((self.values * self.quadrature)[:, None] @ waves)[:, 0]

    def mean(self) -> Floats:
        if self.circle is not None:
            return self.circle.direction(self._trigonometric(self.circle, _HARMONICS[:1])[:, 0])
        return self._moment(0.0, 1)

    def var(self) -> Floats:
        if self.circle is not None:
            return self.circle.variance(self._trigonometric(self.circle, _HARMONICS[:1])[:, 0])
        return self._moment(self.mean()[:, None], 2)

    def median(self) -> Floats:
        """On a circle: the median once it is cut opposite the mean."""
        if self.circle is None:
            return self.ppf(np.array([[0.5]]))[:, 0]
        opposite = self.pit(self.mean() + self.circle.period / 2)
        return self.ppf((opposite[:, None] + 0.5) % 1)[:, 0]

    def mode(self) -> Floats:
        return self._outward(_pick(self.knots, self.untied.values.argmax(axis=1)[:, None])[:, 0])

    def n_modes(self) -> Indices:
        return count_modes(self.hpd, len(self.values))

    def squared_integral(self) -> Floats:
        a, b = self.values[:, :-1], self.values[:, 1:]
        return integral(a * (a + b) + b * b, self._widths) / 3

    def crps(self, z: Floats) -> Floats:
        """E|Z - z| - E|Z - Z'| / 2; on a circle, with the distance along it."""
        if self.circle is not None:
            moments = self._trigonometric(self.circle, _HARMONICS)
            gaps = np.abs(moments - self.circle.phase(z[:, None] * _HARMONICS)) ** 2
            return gaps @ (1.0 / _HARMONICS**2) * self.circle.period / np.pi**2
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

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        return np.minimum(self.untied.mass_above(self.untied.at(z) * discount), 1)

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
        pieces = select(pieces, pieces["upper"] > pieces["lower"])
        return pieces if self.circle is None else _join_at_seam(pieces, self.knots[0], self.circle)


def select(pieces: Pieces, which: Array) -> Pieces:
    return {name: column[which] for name, column in pieces.items()}


def _join_at_seam(pieces: Pieces, knots: Floats, circle: Circle) -> Pieces:
    """Make one piece of two that meet where the circle was cut. It may have lower > upper."""
    row = pieces["row"]
    _, first, counts = np.unique(row, return_index=True, return_counts=True)
    last = first + counts - 1
    meet = (first < last) & (pieces["lower"][first] <= knots[0])
    meet &= pieces["upper"][last] >= knots[-1]
    first, last = first[meet], last[meet]
    pieces["upper"][last] = pieces["upper"][first]
    pieces["mass"][last] += pieces["mass"][first]
    pieces["lower"], pieces["upper"] = circle.wrap(pieces["lower"]), circle.wrap(pieces["upper"])
    pieces = select(pieces, np.delete(np.arange(len(row)), first))
    return select(pieces, np.lexsort((pieces["lower"], pieces["row"])))
