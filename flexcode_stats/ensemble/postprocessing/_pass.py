"""The one compiled pass that finishes a row: pool, blur, raise to a power, and cap the tails.

1. The mixture m of the members f_k has mass wherever any of them does. So it is moved half way to
   their geometric mean: m times the product of (f_k / m)^(w_k / 2) (Genest and Zidek, 1986).
2. That is blurred by a nearly normal kernel, which removes peaks that are only noise.
3. It is raised to a power, which narrows it again.
4. Its tails are held under the ceiling of `_tails.py`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._fast_math import exp, log
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._kernels import contiguous, require
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.postprocessing._knots import MemberLines
from flexcode_stats.ensemble.postprocessing._tails import hold_under

_POOLING = 0.5  # of the way from the mixture to the geometric mean
_LEAST_RATIO = 0.02  # of a member to the mixture, so that none can rule a response out alone
_PASSES = 3  # of a two-sided exponential kernel, which together are nearly a Gaussian
# Low ground is blurred with up to this many times the variance. It has the least data behind it.
_LOW_GROUND = 3.0
KEPT = 0.004  # the share of the density that is not raised, to keep its tails
NO_CEILING = (1e300, 1e300)


def smoothed(
    members: MemberLines,
    weights: Sequence[float],
    sds: Floats | float = 0.0,
    powers: Floats | float = 1.0,
    ceiling: Sequence[float] = NO_CEILING,
) -> Line:
    """A blur is reflected at the ends of a line, and carried round a circle."""
    knots, values, (rows, count) = members.knots, members.values, members.knots.shape
    circle = members.circle
    if circle is not None:
        knots = np.hstack([knots + turn * circle.period for turn in (-1, 0, 1)])
        values, ceiling = np.tile(values, 3), NO_CEILING
    require(values.shape == (rows, len(weights), knots.shape[1]) and count > 1)
    settings = np.empty((rows, 4))
    settings[:, 0], settings[:, 1], settings[:, 2:] = sds, powers, ceiling
    out, room = np.empty(knots.shape), np.zeros((3, knots.shape[1]))
    singles, shares = np.empty((2, knots.shape[1]), np.float32), np.array(weights, np.float32)
    _finish(contiguous(knots), np.ascontiguousarray(values), shares, settings, room, singles, out)
    return Line(knots, out) if circle is None else members.line(out[:, count : 2 * count])


def blurred(line: Line, sds: Floats) -> Line:
    return smoothed(MemberLines.of([line], line.knots), [1.0], sds)


@compiled(fastmath=True)
def _finish(
    knots: Floats,
    values: Floats,
    weights: Floats,
    settings: Floats,
    room: Floats,
    singles: Floats,
    out: Floats,
) -> None:
    count, areas, heights, logs = knots.shape[1], room[0], singles[0], singles[1]
    for i in range(len(out)):
        x, y, sd, power = knots[i], out[i], settings[i, 0], np.float32(settings[i, 1])
        _pool(values[i], weights, heights, logs)
        for k in range(count):
            y[k], areas[k] = heights[k], (x[min(k + 1, count - 1)] - x[max(k - 1, 0)]) / 2
        top = 0.0
        for k in range(count):
            top = max(top, y[k])
        if sd > 0:
            _blur(x, y, sd, top / 2, areas, room[1], room[2])
        for k in range(count):
            heights[k] = exp(power * log(np.float32(y[k] / top + 1e-30)))
        mass, raised_mass = 0.0, 0.0
        for k in range(count):
            mass += areas[k] * y[k]
            raised_mass += areas[k] * heights[k]
        for k in range(count):
            y[k] = (1 - KEPT) / raised_mass * heights[k] + KEPT / mass * y[k]
        if settings[i, 2] < 1e300:
            mass = hold_under(x, y, settings[i, 2], settings[i, 3])
            for k in range(count):
                y[k] /= mass


@compiled(fastmath=True)
def _pool(members: Floats, weights: Floats, pooled: Floats, logs: Floats) -> None:
    for k in range(len(pooled)):
        pooled[k] = logs[k] = 0
    for m in range(len(weights)):
        for k in range(len(pooled)):
            pooled[k] += weights[m] * members[m, k]
    if len(weights) > 1:
        for m in range(len(weights)):
            for k in range(len(pooled)):
                logs[k] += weights[m] * log(members[m, k] / pooled[k] + np.float32(_LEAST_RATIO))
        for k in range(len(pooled)):
            pooled[k] *= exp(np.float32(_POOLING) * logs[k])


@compiled(fastmath=True)
def _blur(
    x: Floats, y: Floats, sd: float, high: float, areas: Floats, passed: Floats, inverse: Floats
) -> None:
    """Implicit steps of the heat equation, which keep the mass on knots of any spacing.

    Each solves a tridiagonal system. `passed` is the share of a knot's mass that goes on to the
    next, and `held` is the pivot less that flow, kept apart so that nothing is subtracted.
    """
    count, held, time = len(y), 0.0, sd * sd / (2 * _PASSES)
    for k in range(count - 1):
        ground = min(max(max(y[k], y[k + 1]), high / _LOW_GROUND), high)
        passed[k] = time * high / (ground * max(x[k + 1] - x[k], 1e-6 * sd))
    passed[count - 1] = 0
    for k in range(count):
        inverse[k] = 1 / (held + areas[k] + passed[k])
        passed[k] *= inverse[k]
        held = (held + areas[k]) * passed[k]
    for _ in range(_PASSES):
        mass, share = 0.0, 0.0
        for k in range(count):
            mass, share = areas[k] * y[k] + share * mass, passed[k]
            y[k] = mass * inverse[k]
        height = 0.0
        for k in range(count):
            at = np.uint64(count - 1 - k)
            y[at] = height = y[at] + passed[at] * height
