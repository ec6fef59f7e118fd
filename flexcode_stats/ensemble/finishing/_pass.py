"""The one compiled pass that finishes a row: pool, blur, raise to a power, and cap the tails.

1. The mixture m of the members f_k has mass wherever any of them does. So it is moved half way to
   their geometric mean: m times the product of (f_k / m)^(w_k / 2) (Genest and Zidek, 1986).
2. That is blurred by a nearly normal kernel, which removes peaks that are only noise.
3. It is raised to a power, which narrows it again.
4. Its tails are held under the ceiling of `_tails.py`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._kernels import contiguous, require
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.finishing._knots import MemberLines
from flexcode_stats.ensemble.finishing._tails import hold_under

_POOLING = 0.5  # of the way from the mixture to the geometric mean
_LEAST_RATIO = 0.02  # of a member to the mixture, so that none can rule a response out alone
_PASSES = 3  # of a two-sided exponential kernel, which together are nearly a Gaussian
# Low ground is blurred with up to this many times the variance. It has the least data behind it.
_LOW_GROUND = 3.0
KEPT = 0.004  # the share of the density that is not raised, to keep its tails
NO_CEILING = (1e300, 1e300)


def finished(
    members: MemberLines,
    weights: Sequence[float],
    sds: Floats | float = 0.0,
    powers: Floats | float = 1.0,
    ceiling: Sequence[float] = NO_CEILING,
) -> Line:
    """A blur is reflected at the ends of a line, and carried round a circle."""
    knots, values, (rows, count) = members.knots, members.values, members.knots.shape
    if (circle := members.circle) is not None:
        knots = np.hstack([knots + turn * circle.period for turn in (-1, 0, 1)])
        values, ceiling = np.tile(values, 3), NO_CEILING
    require(values.shape == (rows, len(weights), knots.shape[1]) and count > 1)
    settings = np.empty((rows, 4))
    settings[:, 0], settings[:, 1], settings[:, 2:] = sds, powers, ceiling
    out, room = np.empty(knots.shape), np.zeros((4, knots.shape[1] + 1))
    shares = np.array(weights, np.float32)
    _finish(contiguous(knots), np.ascontiguousarray(values), shares, settings, room, out)
    return Line(knots, out) if circle is None else members.line(out[:, count : 2 * count])


def blurred(line: Line, sds: Floats) -> Line:
    return finished(MemberLines.of([line], line.knots), [1.0], sds)


@compiled(fastmath=True)
def _finish(  # noqa: C901 - its loops share their room, and helpers would be compiled twice
    knots: Floats, values: Floats, weights: Floats, settings: Floats, room: Floats, out: Floats
) -> None:
    count = knots.shape[1]
    areas, flows, inverse, raised = room[0], room[1], room[2], room[3]
    for i in range(len(out)):
        x, y, sd, power, top = knots[i], out[i], settings[i, 0], np.float32(settings[i, 1]), 0.0
        for k in range(count):
            mixture, logs = np.float32(0), np.float32(0)
            for m in range(len(weights)):
                mixture += weights[m] * values[i, m, k]
            for m in range(len(weights) * (len(weights) > 1)):
                logs += weights[m] * math.log(values[i, m, k] / mixture + np.float32(_LEAST_RATIO))
            y[k] = mixture * math.exp(np.float32(_POOLING) * logs) if logs else mixture
            areas[k] = (x[min(k + 1, count - 1)] - x[max(k - 1, 0)]) / 2
            top = max(top, y[k] / 2)

        # Implicit steps of the heat equation, which keep the mass on knots of any spacing. Each
        # solves a tridiagonal system. `held` is the pivot less the flow onwards.
        held, time = 0.0, sd * sd / (2 * _PASSES)
        for k in range(count * (sd > 0)):
            after = min(k + 1, count - 1)
            ground = min(max(max(y[k], y[after]), top / _LOW_GROUND), top)
            flows[k] = (after > k) * time * top / (ground * max(x[after] - x[k], 1e-6 * sd))
            inverse[k] = 1 / (held + areas[k] + flows[k])
            held = (held + areas[k]) * flows[k] * inverse[k]
        for _ in range(_PASSES * (sd > 0)):
            carried = 0.0
            for k in range(count):
                y[k] = (areas[k] * y[k] + carried) * inverse[k]
                carried = flows[k] * y[k]
            for k in range(count - 2, -1, -1):
                y[k] += flows[k] * inverse[k] * y[k + 1]

        mass, raised_mass = 0.0, 0.0
        for k in range(count):
            ratio = np.float32(max(y[k] / top, 1e-30))
            raised[k] = (
                math.exp(max(power * math.log(ratio), np.float32(-80))) if power != 1 else y[k]
            )
            mass += areas[k] * y[k]
            raised_mass += areas[k] * raised[k]
        for k in range(count):
            y[k] = (1 - KEPT) / raised_mass * raised[k] + KEPT / mass * y[k]
        if settings[i, 2] < 1e300:
            mass = hold_under(x, y, settings[i, 2], settings[i, 3])
            for k in range(count):
                y[k] /= mass
