"""A stack's members on a few knots that follow each row's own density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._kernels import add_interpolated, checked_lines
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import trapezoid_weights

_EVEN_SHARE = 0.25  # of a member's knots, spread as its own are, so that its tails keep some
# A straight line across a long gap in a tail would add variance. So each tail gets more knots, from
# so many widths of the bulk to its very end. These are their shares of that way, on logs.
_TAIL_START, _TAIL_STEPS = 0.08, np.linspace(0, 1, 21)[:-1] ** 1.3
_MOST_PEAKS = 2  # more are likely to be ripples, which a blur must still remove


@dataclass(frozen=True, eq=False)
class MemberLines:
    knots: Floats  # (rows, knots)
    values: Floats  # (rows, members, knots), in float32, relative to each row's greatest
    circle: Circle | None

    @classmethod
    def of(cls, lines: Sequence[Line], knots: Floats) -> MemberLines:
        heights = np.zeros((len(lines), len(lines[0].values), knots.shape[1]))
        for line, own in zip(lines, heights, strict=True):
            add_interpolated(line.knots, line.values, knots, 1.0, own)
        heights /= heights.max(axis=(0, 2))[:, None] + 1e-300
        values = np.maximum(heights.swapaxes(0, 1), 1e-30, dtype=np.float32, order="C")
        return cls(np.broadcast_to(knots, heights.shape[1:]), values, lines[0].circle)

    @classmethod
    def one_after_another(cls, parts: Sequence[MemberLines]) -> MemberLines:
        knots, values = zip(*((part.knots, part.values) for part in parts), strict=True)
        return cls(np.concatenate(knots), np.concatenate(values), parts[0].circle)

    def take(self, rows: Indices) -> MemberLines:
        return MemberLines(self.knots[rows], self.values[rows], self.circle)

    def line(self, heights: Floats) -> Line:
        """Of mass 1. On a circle, all rows share their knots."""
        knots = self.knots if self.circle is None or not len(heights) else self.knots[:1]
        return line_on(self.circle, knots, heights).holding(heights)

    def mixture(self, weights: Sequence[float]) -> Line:
        return self.line(np.einsum("m,nmk->nk", weights, self.values))

    def widths(self, weights: Sequence[float]) -> tuple[Floats, Floats]:
        """The width of each row's mixture, and that of one of its peaks.

        The first is the sd of the normal that is as concentrated, which ignores gaps and tails. The
        second is that over the number of full peaks, which the density's total variation counts.
        """
        heights = np.einsum("m,nmk->nk", np.array(weights, np.float32), self.values)
        masses = heights * trapezoid_weights(self.knots)
        whole = masses.sum(axis=1) ** 2 / (2 * np.sqrt(np.pi) * np.vecdot(masses, heights))
        climbs = np.maximum(np.diff(heights), 0).sum(axis=1) + heights[:, 0] * (not self.circle)
        return whole, whole / np.clip(climbs / heights.max(axis=1), 1, _MOST_PEAKS)


def common_knots(lines: Sequence[Line], weights: Sequence[float], total: int) -> Floats:
    """So many for the bulk of the members, and some more for the tails."""
    if lines[0].circle is not None:
        return np.unique(np.hstack([line.knots for line in lines]))[None]
    if len(lines) == 1 and lines[0].knots.shape[1] <= total + 2 * len(_TAIL_STEPS):
        return lines[0].knots
    placed = members_knots(lines, weights, total)
    heaviest, knots = placed[np.argmax(weights)], np.hstack(placed)
    inner = heaviest.shape[1] // 5
    low, high = heaviest[:, [inner]], heaviest[:, [-1 - inner]]

    def across(gap: Floats) -> Floats:
        start = np.minimum(_TAIL_START * (high - low), _TAIL_START * gap) + 1e-300
        return start * (gap / start) ** _TAIL_STEPS

    below = low - across(low - knots.min(axis=1, keepdims=True))
    above = high + across(knots.max(axis=1, keepdims=True) - high)
    return np.sort(np.hstack([knots, below, above]), axis=1)


def members_knots(lines: Sequence[Line], weights: Sequence[float], total: int) -> list[Floats]:
    """Each member places a share of so many, most where its own mass is."""
    counts = (total * (np.array(weights) + 1 / len(lines)) / 2).astype(int) + 2
    return list(map(_knots_by_mass, lines, counts.tolist()))


def _knots_by_mass(line: Line, count: int) -> Floats:
    """From end to end of each row. A segment gets them in proportion to the root of its mass."""
    out, roots = np.empty((len(line.values), count)), np.empty(line.values.shape[1] - 1)
    _place_knots(*checked_lines(line.knots, line.values), roots, out)
    return out


@compiled(fastmath=True)
def _place_knots(knots: Floats, values: Floats, roots: Floats, out: Floats) -> None:
    count, segments = out.shape[1], len(roots)
    for i in range(len(values)):
        x, y, total = knots[min(i, len(knots) - 1)], values[i], 0.0
        for k in range(segments):
            roots[k] = math.sqrt(max((x[k + 1] - x[k]) * (y[k] + y[k + 1]), 1e-30))
            total += roots[k]
        even = total / segments * _EVEN_SHARE / (1 - _EVEN_SHARE)
        step, passed, k = even * segments / _EVEN_SHARE / (count - 1), 0.0, 0
        for j in range(count - 1):
            while k < segments - 1 and passed + roots[k] + even < j * step:
                passed += roots[k] + even
                k += 1
            out[i, j] = x[k] + (x[k + 1] - x[k]) * min((j * step - passed) / (roots[k] + even), 1.0)
        out[i, -1] = x[-1]
