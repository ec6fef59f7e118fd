"""Densities of an angle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._line import Line, select
from flexcode_stats.distribution._nodes import Pieces

_HARMONICS = np.arange(1, 256, 2)  # of the distance along a circle, whose weights fall as 1 / k^2


def line_on(circle: Circle | None, knots: Floats, values: Floats) -> Line:
    return Line(knots, values) if circle is None else Circular(knots, values, circle)


@dataclass(frozen=True, eq=False)
class Circular(Line):
    """A broken line whose knots span one period. Its cdf starts at the first."""

    turn: Circle

    @property
    def circle(self) -> Circle:
        return self.turn

    @property
    def _ends(self) -> tuple[float, float]:
        """The first and last knots, which all rows share. With no rows, any turn will do."""
        if not len(self.knots):
            return self.turn.start, self.turn.start + self.turn.period
        return self.knots[0, 0], self.knots[0, -1]

    def _unrolled(self, points: Floats) -> Floats:
        return self.turn.wrap(points, self._ends[0])

    def pdf(self, points: Floats, *, ascending: bool = False) -> Floats:
        return super().pdf(self._unrolled(points))

    def cdf(self, points: Floats) -> Floats:
        return super().cdf(np.where(points == self._ends[1], points, self._unrolled(points)))

    def ppf(self, q: Floats) -> Floats:
        # If the knots span the reported turn already, its very end must not wrap round.
        is_reported = self._ends[0] == self.turn.start
        return super().ppf(q) if is_reported else self.turn.wrap(super().ppf(q))

    def _trigonometric_moments(self, orders: Indices) -> Array:
        waves = self.turn.phase(self.knots[..., None] * orders)
        return ((self.values * self.quadrature)[:, None] @ waves)[:, 0]

    def mean(self) -> Floats:
        return self.turn.direction(self._trigonometric_moments(_HARMONICS[:1])[:, 0])

    def var(self) -> Floats:
        return self.turn.variance(self._trigonometric_moments(_HARMONICS[:1])[:, 0])

    def median(self) -> Floats:
        """The median once the circle is cut opposite the mean."""
        opposite = self.pit(self.mean() + self.turn.period / 2)
        return self.ppf((opposite[:, None] + 0.5) % 1)[:, 0]

    def mode(self) -> Floats:
        return self.turn.wrap(super().mode())

    def crps(self, z: Floats) -> Floats:
        """With the distance along the circle, from its Fourier series."""
        observed = self.turn.phase(z[:, None] * _HARMONICS)
        gaps = np.abs(self._trigonometric_moments(_HARMONICS) - observed) ** 2
        return gaps @ (1.0 / _HARMONICS**2) * self.turn.period / np.pi**2

    def pieces_above(self, height: Floats) -> Pieces:
        return _join_at_seam(super().pieces_above(height), self._ends, self.turn)


def _join_at_seam(pieces: Pieces, ends: tuple[float, float], circle: Circle) -> Pieces:
    """Make one piece of two that meet where the circle was cut. It may have lower > upper."""
    row = pieces["row"]
    _, first, counts = np.unique(row, return_index=True, return_counts=True)
    last = first + counts - 1
    meet = (first < last) & (pieces["lower"][first] <= ends[0])
    meet &= pieces["upper"][last] >= ends[1]
    first, last = first[meet], last[meet]
    pieces["upper"][last] = pieces["upper"][first]
    pieces["mass"][last] += pieces["mass"][first]
    pieces["lower"], pieces["upper"] = circle.wrap(pieces["lower"]), circle.wrap(pieces["upper"])
    pieces = select(pieces, np.delete(np.arange(len(row)), first))
    return select(pieces, np.lexsort((pieces["lower"], pieces["row"])))
