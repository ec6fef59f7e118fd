"""A law as its heights at some points, which can be tilted to any mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import trapezoid_weights

_RISER = 1e-9  # of a count: the width in which a step rises, since a broken line cannot jump
MOST_TILT = 3.0  # about as many standard deviations
_FURTHEST_SCORE = 2.0  # so that a tilt cannot meet a mean by inflating the far tail


def distinct_counts(points: Floats) -> Floats:
    """Each row's nearest whole numbers, in order. Repeats move up, to be new."""
    counts, turn = np.sort(points.round(), axis=1), np.arange(points.shape[1])
    return np.maximum.accumulate(counts - turn, axis=1) + turn


@dataclass(frozen=True, eq=False)
class TabulatedLaw:
    """Heights that are linear between the points, beside point masses. Neither need sum to 1."""

    points: Floats  # (n, nodes), ascending
    heights: Floats  # probabilities if the points are whole, and else a density
    is_whole: bool
    atoms: Floats
    masses: Floats  # (n, atoms)

    @classmethod
    def rounded(cls, points: Floats, cdf: Callable[[Floats], Floats]) -> TabulatedLaw:
        """Of the counts near the points. Each gets the probability that lies nearest to it."""
        counts = distinct_counts(points.clip(0))
        middles = (counts[:, 1:] + counts[:, :-1]) / 2
        edges = np.hstack([counts[:, :1] - 0.5, middles, counts[:, -1:] + 0.5])
        below = cdf(edges) * (edges > 0)  # all that is below 0 is rounded to it
        heights = np.diff(below).clip(0) / np.diff(edges)
        return cls(counts, heights, True, np.empty(0), np.empty((len(counts), 0)))

    @property
    def _node_masses(self) -> Floats:
        widths = trapezoid_weights(self.points)
        widths[:, [0, -1]] += self.is_whole / 2
        return self.heights * widths

    def within(self, axis: Axis) -> TabulatedLaw:
        """Given a response in the axis. A row that has next to no chance of that gets its start."""
        is_inside = (self.points >= axis.low) & (self.points <= axis.high)
        heights = self.heights * is_inside
        heights[np.arange(len(heights)), is_inside.argmax(axis=1)] += 1e-200
        masses = self.masses * ((self.atoms >= axis.low) & (self.atoms <= axis.high))
        return replace(self, heights=heights, masses=masses)

    def tilted(self, means: Floats) -> tuple[TabulatedLaw, Floats]:
        """Each law times exp(t s(z)), and the t that brings it nearest to its mean.

        That is Esscher's tilt, but that s is the normal score of z and not z itself. It shifts a
        normal law, scales a lognormal one, and leaves impossible values impossible.
        """
        points = np.hstack([self.points, np.broadcast_to(self.atoms, self.masses.shape)])
        masses = np.hstack([self._node_masses, self.masses])
        order, scores = np.argsort(points, axis=1), np.empty(points.shape)
        ordered = np.take_along_axis(masses, order, axis=1) / masses.sum(axis=1, keepdims=True)
        middles = np.clip(ordered.cumsum(axis=1) - ordered / 2, 0, 1)
        np.put_along_axis(scores, order, special.ndtri(middles), axis=1)
        scores = scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)

        def excess(tilt: Floats, row: Indices) -> Floats:
            weights = masses[row] * np.exp(tilt[:, None] * scores[row])
            return np.vecdot(weights, points[row]) / weights.sum(axis=1) - means[row]

        rows, most = np.arange(len(means)), np.full(len(means), MOST_TILT)
        root = elementwise.find_root(
            excess, (-most, most), args=(rows,), tolerances={"xatol": 1e-5}
        )
        tilt = np.where(root.success, root.x, np.copysign(most, -excess(most, rows)))
        of_heights, of_masses = np.hsplit(np.exp(tilt[:, None] * scores), [self.points.shape[1]])
        return replace(
            self, heights=self.heights * of_heights, masses=self.masses * of_masses
        ), tilt

    def law(self) -> Mixed:
        """For whole numbers, a step for each, whose area is its probability."""
        knots, heights = self.points, self.heights.copy()
        heights[:, 0] += 1e-300 * ~heights.any(axis=1)  # the atoms may hold everything
        total = self._node_masses.sum(axis=1) + self.masses.sum(axis=1)
        if self.is_whole:
            riser = np.minimum(_RISER * (1 + knots), 0.1)
            ends = [np.maximum(knots - 0.5 - riser, -0.5), knots + 0.5 - 3 * riser]
            heights = heights.repeat(2, axis=1)
            knots = np.stack(ends, axis=2).reshape(heights.shape)
        return Mixed(
            Line(knots, heights).holding(heights), self.atoms, self.masses / total[:, None]
        )
