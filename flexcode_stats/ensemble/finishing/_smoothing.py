"""Smoothing each row's density as far as the held-out rows allow, and narrowing it again.

A loss is flat near its best smoothing, so the best fit by loss still has peaks that are only noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._kernels import contiguous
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
_FREE_PIECES, _PIECE_CHARGE, _COUNTED_ROWS = 2, 3.0, 100
# Low ground is blurred with up to this many times the variance. It has the least data behind it.
_LOW_GROUND = 3.0
_PASSES = 3  # of a two-sided exponential kernel, which together are nearly a Gaussian


@stored("polish")
@dataclass(frozen=True, eq=False)
class Smoothing:
    blur: float
    exponents: Exponents

    def apply(self, density: Line, x: Covariates) -> Line:
        return self.exponents(blurred_factors(density, self.blur))


def fit_smoothing(line: Line, rows: Rows, is_rippled: bool) -> Smoothing:
    """`line` holds the densities of the held-out `rows`."""
    unnoticed = _UNNOTICED_IF_RIPPLED if is_rippled else _UNNOTICED
    few = subsample(np.arange(len(rows)), _COUNTED_ROWS, 0, "pieces")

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
        if rows.mean(losses - best) > rows.error(losses - best) + unnoticed:
            break
        chosen = smoothing
    return chosen


def blurred_factors(line: Line, blur: float) -> Factors:
    return Factors.of(blurred(line, blur * widths(line)) if blur else line)


def blurred(line: Line, sds: Floats) -> Line:
    """Mass is reflected at the ends, or on a circle carried round."""
    knots, values, count = line.knots, line.values, line.values.shape[1]
    if line.circle is None:
        return line.with_values(_diffuse(contiguous(knots), contiguous(values), contiguous(sds)))
    knots = np.hstack([knots + turn * line.circle.period for turn in (-1, 0, 1)])
    values = _diffuse(contiguous(knots), contiguous(np.tile(values, 3)), contiguous(sds))
    return line.holding(values[:, count : 2 * count])


@compiled(error_model="numpy", fastmath=True)
def _diffuse(knots: Floats, values: Floats, sds: Floats) -> Floats:
    """Implicit steps of the heat equation, which keep the mass on knots of any spacing.

    Each step solves a tridiagonal system, by elimination forwards and substitution backwards.
    """
    if (
        knots.shape[1] != values.shape[1]
        or len(sds) != len(values)
        or len(knots) < min(len(values), 1)
    ):
        raise IndexError("The shapes of a density's arrays do not agree.")
    out, count = values.copy(), values.shape[1]
    own, before, carried = np.empty(count), np.zeros(count), np.empty(count)
    for i in range(len(out)):
        x, y, time = knots[min(i, len(knots) - 1)], out[i], sds[i] ** 2 / (2 * _PASSES)
        gap_before = flow_before = held = 0.0
        top = y.max() / 2
        for k in range(count):
            gap = x[k + 1] - x[k] if k < count - 1 else 0.0
            flow = time / max(gap, 1e-6 * sds[i]) if k < count - 1 else 0.0
            if k < count - 1:
                flow *= max(1, top / max(y[k], y[k + 1], top / _LOW_GROUND))
            area = (gap_before + gap) / 2
            held += area  # the pivot less `flow`, kept apart so that nothing is subtracted
            inverse = 1 / (held + flow)
            own[k], before[k], carried[k] = area * inverse, flow_before * inverse, flow * inverse
            gap_before, flow_before, held = gap, flow, held * carried[k]
        for _ in range(_PASSES):
            last = 0.0
            for k in range(count):
                y[k] = last = own[k] * y[k] + before[k] * last
            for k in range(count - 1, -1, -1):
                y[k] = last = y[k] + carried[k] * last
    return out
