"""Smoothing each row's density, and narrowing it again: (f * K_h)^a, rescaled.

K_h is a nearly normal kernel whose sd is h times the row's own width. A loss is flat near its best
h, so the best fit by loss still has peaks that are only noise. The widest h that is about as good
is taken, as in the one-standard-error rule (Breiman and others, 1984).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._kernels import checked_lines
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.finishing._exponents import (
    Exponents,
    Factors,
    fit_exponents,
    widths,
)

_BLURS = (0.0, 0.06, 0.12, 0.2, 0.28, 0.36)  # as shares of a row's own width
# A wider blur is taken while its log loss is within a standard error of the best, and this more.
# A lone series has no other member to average its ripples with, so it gives up a little more.
_UNNOTICED, _UNNOTICED_IF_RIPPLED = 0.002, 0.006
# Spikes on prices or codes that recur can gain in log loss, but nobody can read a region that is a
# comb. Each piece of a 90% region past the second must gain this over the root of the rows, so
# that only a large table earns much detail. The pieces are counted on a few rows.
_FREE_PIECES, _PIECE_CHARGE = 2, 3.0
# Low ground is blurred with up to this many times the variance. It has the least data behind it.
_LOW_GROUND = 3.0
_LANES = 32  # rows that are blurred side by side, to fill the processor's vectors
_PASSES = 3  # of a two-sided exponential kernel, which together are nearly a Gaussian


@stored("polish")
@dataclass(frozen=True, eq=False)
class Smoothing:
    blur: float
    exponents: Exponents

    def apply(self, density: Line, x: Covariates) -> Line:
        return self.exponents(blurred_factors(density, self.blur))


def fit_smoothing(line: Line, rows: Rows, is_rippled: bool, share: float) -> Smoothing:
    """`line` holds the densities of the held-out `rows`.

    It may give up this `share` of the usual log loss for smoothness.
    """
    cases = rows.evidence(rows.z)
    unnoticed = (_UNNOTICED_IF_RIPPLED if is_rippled else _UNNOTICED) * len(rows) / cases
    few = subsample(np.arange(len(rows)), budget.GLANCE, 0, "pieces")

    def tried(blur: float) -> tuple[Smoothing, Floats]:
        factors = blurred_factors(line, blur)
        usual = np.array([1 + blur**2])  # the power that takes a blur's variance from a normal
        exponents, losses = fit_exponents(factors, factors.at(rows.z), rows.weights, usual)
        losses -= np.log(factors.base.values.max(axis=1))
        smoothing = Smoothing(blur, exponents)
        pieces = np.bincount(smoothing.apply(line.take(few), rows.x).hpd(0.9)["row"])
        extra = np.maximum(pieces - _FREE_PIECES, 0).mean()
        return smoothing, losses + _PIECE_CHARGE * extra / np.sqrt(len(rows))

    (chosen, best), *wider = rows.work.map(tried, _BLURS, local=True)
    for smoothing, losses in wider:
        if rows.mean(losses - best) < 0:
            best = losses
        if rows.mean(losses - best) > share * (rows.error(losses - best) + unnoticed):
            break
        chosen = smoothing
    return chosen


def blurred_factors(line: Line, blur: float) -> Factors:
    return Factors.of(blurred(line, blur * widths(line)) if blur else line)


def blurred(line: Line, sds: Floats) -> Line:
    """Mass is reflected at the ends, or on a circle carried round."""
    knots, values, count = line.knots, line.values, line.values.shape[1]
    if line.circle is None:
        return line.with_values(_diffused(knots, values, sds))
    knots = np.hstack([knots + turn * line.circle.period for turn in (-1, 0, 1)])
    values = _diffused(knots, np.tile(values, 3), sds)
    return line.holding(values[:, count : 2 * count])


def _diffused(knots: Floats, values: Floats, sds: Floats) -> Floats:
    # Knot k is at k + 1, between two that hold nothing.
    out, room = np.empty(values.shape), np.zeros((5, values.shape[1] + 2, _LANES))
    _diffuse(*checked_lines(knots, values, sds), *room, out)
    return out


@compiled(fastmath=True)
def _diffuse(  # noqa: C901 - its loops share their room, and helpers would be compiled twice
    knots: Floats,
    values: Floats,
    sds: Floats,
    y: Floats,
    gaps: Floats,
    flows: Floats,
    held: Floats,
    inverse: Floats,
    out: Floats,
) -> None:
    """Implicit steps of the heat equation, which keep the mass on knots of any spacing.

    Each step solves a tridiagonal system, by elimination forwards and substitution backwards. A
    knot must wait for the one before it, so several rows go along together, one in each lane.
    `held` is the pivot less the flow onwards, kept apart so that nothing is subtracted.
    """
    count = values.shape[1]
    for first in range(0, len(values), _LANES):
        lanes = min(_LANES, len(values) - first)
        for lane in range(lanes):
            i = first + lane
            x, heights, top = knots[min(i, len(knots) - 1)], values[i], 0.0
            for k in range(count):
                y[k + 1, lane], top = heights[k], max(top, heights[k] / 2)
            time = sds[i] * sds[i] / (2 * _PASSES)
            for k in range(count - 1):
                ground = min(max(max(heights[k], heights[k + 1]), top / _LOW_GROUND), top)
                gaps[k + 1, lane] = gap = x[k + 1] - x[k]
                flows[k + 1, lane] = time * top / (ground * max(gap, 1e-6 * sds[i]))
        for k in range(count):
            for lane in range(lanes):
                pivot = held[k, lane] + (gaps[k, lane] + gaps[k + 1, lane]) / 2
                inverse[k + 1, lane] = 1 / (pivot + flows[k + 1, lane])
                held[k + 1, lane] = pivot * flows[k + 1, lane] * inverse[k + 1, lane]
        for _ in range(_PASSES):
            for k in range(count):
                for lane in range(lanes):
                    mass = (gaps[k, lane] + gaps[k + 1, lane]) / 2 * y[k + 1, lane]
                    y[k + 1, lane] = (mass + flows[k, lane] * y[k, lane]) * inverse[k + 1, lane]
            for k in range(count, 0, -1):
                for lane in range(lanes):
                    y[k, lane] += flows[k, lane] * inverse[k, lane] * y[k + 1, lane]
        for lane in range(lanes):
            for k in range(count):
                out[first + lane, k] = y[k + 1, lane]
