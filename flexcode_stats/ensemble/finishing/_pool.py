"""Pooling a stack's members in logs: f = m^a_0 times the product of (f_k / m)^a_k, rescaled.

The mixture m has mass wherever any member f_k does, so it keeps every member's false peaks and
fills the gap between two regimes. With exponents a_k of 0 this is the mixture, and with exponents
that sum to 1 it is a geometric mean (Genest and Zidek, 1986).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._kernels import checked_lines
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.finishing._exponents import Exponents, Factors, fit_exponents

_LEAST_KNOTS = 224  # of the members together, which all crowd into the same place
_EVEN_SHARE = 0.25  # of a member's knots, spread as its own are, so that its tails keep some
# More knots, in widths of the bulk. A straight line across a long gap in a tail would add variance.
_TAIL_OFFSETS = np.geomspace(0.06, 60, 20)
_LEAST_RATIO = 0.02  # so that no member can rule a response out alone
_USUAL_SHARE = 0.5  # of a member's weight, as its exponent: half way to the geometric mean


@dataclass(frozen=True, eq=False)
class MemberLines:
    """The densities of a stack's members, on knots that they share."""

    knots: Floats
    values: Floats  # (rows, members, knots), in float32, relative to each row's greatest

    @classmethod
    def of(cls, lines: Sequence[Line], weights: Sequence[float]) -> MemberLines:
        knots = _common_knots(lines, weights)
        peaks = np.max([line.values.max(axis=1, keepdims=True) for line in lines], axis=0)
        values = np.empty((len(peaks), len(lines), knots.shape[1]), np.float32)
        for k, line in enumerate(lines):
            values[:, k] = Line(line.knots, line.values).pdf(knots, ascending=True) / peaks
        return cls(knots, np.maximum(values, np.float32(1e-30), out=values))

    @classmethod
    def one_after_another(cls, parts: Sequence[MemberLines]) -> MemberLines:
        knots = [np.broadcast_to(p.knots, (len(p.values), p.knots.shape[1])) for p in parts]
        return cls(np.concatenate(knots), np.concatenate([part.values for part in parts]))

    def factors(self, weights: Sequence[float], circle: Circle | None) -> Factors:
        mixture, logs = _mixture_and_logs(self.values, weights)
        heights = mixture.astype(float)
        return Factors(line_on(circle, self.knots, heights).holding(heights), logs)


def _common_knots(lines: Sequence[Line], weights: Sequence[float]) -> Floats:
    """Each member places a share of them, most where its own mass is."""
    if len(lines) == 1:
        return lines[0].knots
    if lines[0].circle is not None:  # whose knots all rows must share
        return np.unique(np.hstack([line.knots for line in lines]))[None]
    total = max(_LEAST_KNOTS, *(line.knots.shape[1] // 2 for line in lines))
    counts = (total * (np.array(weights) + 1 / len(lines)) / 2).astype(int) + 2
    placed = [
        _knots_by_mass(line, count) for line, count in zip(lines, counts.tolist(), strict=True)
    ]
    knots = np.sort(np.hstack(placed), axis=1)
    low, high = knots[:, [total // 6]], knots[:, [-(total // 6)]]
    tails = np.hstack([low - (high - low) * _TAIL_OFFSETS, high + (high - low) * _TAIL_OFFSETS])
    return np.sort(np.hstack([knots, np.clip(tails, knots[:, :1], knots[:, -1:])]), axis=1)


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


def _mixture_and_logs(values: Floats, weights: Sequence[float]) -> tuple[Floats, Floats]:
    mixture = np.array(weights, np.float32) @ values
    logs = np.empty((len(values), 1 + len(weights), values.shape[2]), np.float32)
    logs[:, 0] = mixture
    np.divide(values, mixture[:, None], out=logs[:, 1:])
    logs[:, 1:] += _LEAST_RATIO
    return mixture, np.log(logs, out=logs)


def pooled(lines: Sequence[Line], weights: Sequence[float], exponents: Exponents) -> Line:
    return exponents(MemberLines.of(lines, weights).factors(weights, lines[0].circle))


def fit_pool(
    members: MemberLines,
    mix: Sequence[float],
    circle: Circle | None,
    rows: Rows,
) -> tuple[Exponents, Line]:
    """The exponents, and these rows' pooled densities."""
    heights = [
        line_on(circle, members.knots, member.astype(float)).at(rows.z)
        for member in members.values.swapaxes(0, 1)
    ]
    at_response = np.maximum(np.column_stack(heights), 1e-30).astype(np.float32)
    logs = _mixture_and_logs(at_response[..., None], mix)[1][..., 0]
    factors, usual = members.factors(mix, circle), np.r_[1, _USUAL_SHARE * np.array(mix)]
    exponents = fit_exponents(factors, logs, rows.weights, usual).exponents
    return exponents, exponents(factors)
