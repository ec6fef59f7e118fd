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

_jit = compiled(fastmath=True, error_model="numpy")


@_jit
def _normal_mixture(
    outputs: Floats,
    y: float,
    is_above: bool,
    floor: float,
    share: float,
    room: Floats,
    into: Floats,
) -> float:
    """One row's log loss at y, or anywhere above it. Its gradient, times `share`, goes `into`.

    The outputs are the normals' log weights, means and log sds.
    """
    count, top = len(outputs) // 3, outputs[0]
    for k in range(count):
        top = max(top, outputs[k])
    total = height = 0.0
    for k in range(count):
        weight = np.exp(outputs[k] - top)
        spread = np.exp(min(outputs[2 * count + k], np.float32(LOG_SD_LIMIT)))
        sd = spread + np.float32(LEAST_SD)
        u = (y - outputs[count + k]) / sd
        part = weight / sd * np.exp(np.float32(-0.5) * min(u * u, np.float32(80)))
        by_mean, by_sd = part * u / sd, part * (u * u - 1) / sd
        if is_above:
            by_mean, by_sd = part * _BELL_HEIGHT, part * _BELL_HEIGHT * u
            part = weight * math.erfc(min(u, np.float32(9)) * _ROOT_HALF) * np.float32(0.5)
        room[k, 0], room[k, 1], room[k, 2], room[k, 3] = weight, part, by_mean, by_sd * spread
        total, height = total + weight, height + part
    height += floor * total
    for k in range(count):
        into[k] += share * (room[k, 0] * (1 / total - floor / height) - room[k, 1] / height)
        into[count + k] -= share * room[k, 2] / height
        into[2 * count + k] -= share * room[k, 3] / height
    return share * math.log(total / height)


@_jit
def loss_and_gradient(
    loss: int, outputs: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The weighted mean over the rows, less a constant.

    For a mixture, `y` may have two more columns: whether the row is censored, and when it entered.
    """
    gradient, total = np.empty(outputs.shape, np.float32), 0.0
    room, is_followed = np.empty((outputs.shape[1], 4), np.float32), y.shape[1] == 3
    for i in range(len(outputs)):
        share = weights[i] / np.float32(len(outputs))
        for j in range(outputs.shape[1]):
            error = outputs[i, j] - y[i, j] if loss == SQUARED_ERROR else np.float32(0)
            gradient[i, j], total = share * error, total + share * error**2 / 2
        if loss == NORMAL_MIXTURE:
            is_above, has_entry = is_followed and y[i, 1] > 0, is_followed and y[i, 2] > NO_ENTRY
            total += _normal_mixture(
                outputs[i], y[i, 0], is_above, _STRAY, share, room, gradient[i]
            )
            if has_entry:
                floor = _LEAST_ENTERING
                total += _normal_mixture(
                    outputs[i], y[i, 2], has_entry, floor, -share, room, gradient[i]
                )
    return total, gradient
