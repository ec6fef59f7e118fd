"""What a network's outputs mean: each loss, with its gradient in those outputs."""

from __future__ import annotations

import math

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats

SQUARED_ERROR, NORMAL_MIXTURE = 0, 1
LEAST_SD = 1e-3  # of the response's spread, so that no normal collapses onto a repeated value
LOG_SD_LIMIT = 10.0  # far past any use, and far short of overflow
# A row that no normal explains counts as this dense, so that an outlier cannot steer the fit.
_STRAY = 1e-7
NO_ENTRY = -1e3  # stands for minus infinity, which compiled code may assume never to meet
# The chance of lasting until entry divides a likelihood, so nothing may be gained by shrinking it.
_LEAST_ENTERING = 1e-3
_BELL_HEIGHT, _ROOT_HALF = np.float32((2 * np.pi) ** -0.5), np.float32(0.5**0.5)

_jit = compiled(fastmath=True)


def loss_and_gradient(
    loss: int, outputs: Floats, y: Floats, weights: Floats, into: Floats
) -> float:
    """The weighted mean over the rows, less a constant. Its gradient goes `into`.

    For a mixture, `y` may have two more columns: whether the row is censored, and when it entered.
    """
    if loss == NORMAL_MIXTURE:
        room = np.empty((outputs.shape[1] // 3, 4), np.float32)
        return _normal_mixture(outputs, y, weights, room, into)
    errors = outputs - y
    np.multiply(errors, weights[:, None] / np.float32(len(y)), out=into)
    return float(np.vdot(errors, into)) / 2


@_jit
def _normal_mixture(
    outputs: Floats, y: Floats, weights: Floats, room: Floats, into: Floats
) -> float:
    """The outputs are the normals' log weights, means and log sds."""
    count, is_followed, loss = len(room), y.shape[1] == 3, 0.0
    for i in range(len(outputs)):
        own, gradient, top = outputs[i], into[i], outputs[i, 0]
        for k in range(count):
            top = max(top, own[k])
            gradient[k] = gradient[count + k] = gradient[2 * count + k] = 0
        # The likelihood of the response, and then that of the entry, which divides it.
        for side in range(1 + (is_followed and y[i, 2] > NO_ENTRY)):
            point, is_above = y[i, 2 * side], is_followed and (side > 0 or y[i, 1] > 0)
            share, floor = (1 - 2 * side) * weights[i] / len(y), _LEAST_ENTERING if side else _STRAY
            total = height = 0.0
            for k in range(count):
                weight = math.exp(own[k] - top)
                spread = math.exp(min(own[2 * count + k], np.float32(LOG_SD_LIMIT)))
                sd = spread + np.float32(LEAST_SD)
                u = (point - own[count + k]) / sd
                part = weight / sd * math.exp(np.float32(-0.5) * min(u * u, np.float32(80)))
                by_mean, by_sd = part * u / sd, part * (u * u - np.float32(1)) / sd
                if is_above:
                    by_mean, by_sd = part * _BELL_HEIGHT, part * _BELL_HEIGHT * u
                    part = weight * math.erfc(min(u, np.float32(9)) * _ROOT_HALF) * np.float32(0.5)
                room[k, 0], room[k, 1], room[k, 2], room[k, 3] = (
                    weight,
                    part,
                    by_mean,
                    by_sd * spread,
                )
                total, height = total + weight, height + float(part)
            height += floor * total
            for k in range(count):
                gradient[k] += share * (
                    room[k, 0] * (1 / total - floor / height) - room[k, 1] / height
                )
                gradient[count + k] -= share * room[k, 2] / height
                gradient[2 * count + k] -= share * room[k, 3] / height
            loss += share * math.log(total / height)
    return loss
