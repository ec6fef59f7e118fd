"""Smoothing each row's density as far as the held-out rows allow, and narrowing it again.

A loss is flat near its best smoothing, so the best fit by loss still has peaks that are only noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.common._work import Work
from flexcode_stats.distribution._kernels import rows
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._scores import mean_and_error
from flexcode_stats.ensemble.finishing._exponents import (
    Exponents,
    Factors,
    fit_exponents,
    relative_logs,
    widths,
)

_BLURS = (0.0, 0.06, 0.12, 0.2, 0.28, 0.36)  # as shares of a row's own width
# A wider blur is taken while its log loss is within a standard error of the best, and this more.
# A lone series has no other member to average its ripples with, so it gives up a little more.
_UNNOTICED, _UNNOTICED_IF_ALONE = 0.002, 0.006
# Detail finer than this splits a region into slivers, so it must earn so many standard errors.
_FINE, _FINE_ERRORS = 0.12, 3.0
# No blur at all leaves a comb of spikes on heaped values, so it must also gain this much.
_WORTH_A_COMB = 0.015
# Low ground is blurred with up to this many times the variance. It has the least data behind it.
_LOW_GROUND = 3.0
# The outermost rows are discounted for lying past the end of the data. After a blur, little is.
LEAST_DISCOUNT = 0.05
_PASSES = 3  # of a two-sided exponential kernel, which together are nearly a Gaussian


@stored("polish")
@dataclass(frozen=True, eq=False)
class Polish:
    blur: float
    exponents: Exponents

    def __call__(self, line: Line, tilt: Floats | None = None) -> Line:
        return self.exponents(_smoothed(line, self.blur), tilt)

    def derivatives(self, line: Line, z: Floats, discounts: Floats) -> Floats:
        """The slope and the curvature of each row's log loss in the log of its power: (n, 2)."""
        factors = _smoothed(line, self.blur)
        powers, base = self.exponents.of_rows(factors), factors.base
        masses, logs = factors.product(powers) * base.quadrature, factors.logs[:, 0]
        mean, square = (np.vecdot(masses, logs**k) / masses.sum(axis=1) for k in (1, 2))
        at_response = relative_logs(base.at(z) * discounts, base.values.max(axis=1))
        slopes = mean - factors.floored(at_response[:, None])[:, 0]
        return np.column_stack([slopes, powers[:, 0] * (square - mean**2)]) * powers


def fit_polish(
    line: Line, z: Floats, discounts: Floats, weights: Floats, work: Work, alone: bool
) -> Polish:
    """From the densities of held-out rows, which are those of one series if it is `alone`."""
    unnoticed = _UNNOTICED_IF_ALONE if alone else _UNNOTICED

    def tried(blur: float) -> tuple[Polish, Floats]:
        factors = _smoothed(line, blur)
        peaks = factors.base.values.max(axis=1)
        at_response = relative_logs(factors.base.at(z) * discounts, peaks)[:, None]
        # A blur adds to the variance, and this power takes that away from a normal.
        exponents, losses = fit_exponents(factors, at_response, weights, np.array([1 + blur**2]))
        return Polish(blur, exponents), losses - np.log(peaks)

    (chosen, best), *wider = work.map(tried, _BLURS, local=True)
    for polish, losses in wider:
        if weights @ (losses - best) < 0:
            best = losses
        excess, error = mean_and_error(losses - best, weights)
        margin = unnoticed if chosen.blur else _WORTH_A_COMB
        if excess > error * (_FINE_ERRORS if polish.blur <= _FINE else 1) + margin:
            break
        chosen = polish
    return chosen


def _smoothed(line: Line, blur: float) -> Factors:
    line = blurred(line, blur * widths(line)) if blur else line
    return Factors(
        line, relative_logs(line.values, line.values.max(axis=1, keepdims=True))[:, None]
    )


def blurred(line: Line, sds: Floats) -> Line:
    """Mass is reflected at the ends, or on a circle carried round."""
    knots, values, count = line.knots, line.values, line.values.shape[1]
    if line.circle is None:
        return line.with_values(_diffuse(rows(knots), rows(values), rows(sds)))
    knots = np.hstack([knots + turn * line.circle.period for turn in (-1, 0, 1)])
    values = _diffuse(rows(knots), rows(np.tile(values, 3)), rows(sds))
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
