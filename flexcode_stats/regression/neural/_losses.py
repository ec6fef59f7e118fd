"""What a network's outputs mean: each loss, with its gradient in those outputs."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats

SQUARED_ERROR, NORMAL_MIXTURE = 0, 1
LEAST_SD = 1e-3  # of the response's spread, so that no normal collapses onto a repeated value
LOG_SD_LIMIT = 10.0  # far past any use, and far short of overflow
# A row that no normal explains counts as this dense, so that an outlier cannot steer the fit.
_STRAY = 1e-7

_jit = compiled(fastmath=True, error_model="numpy")


@_jit
def _normal_mixture(outputs: Floats, y: float, gradient: Floats) -> float:
    """One row's log loss. The outputs are the normals' log weights, means and log sds."""
    count = len(outputs) // 3
    top = outputs[0]
    for k in range(count):
        top = max(top, outputs[k])
    total = height = 0.0
    for k in range(count):
        weight = np.exp(outputs[k] - top)
        spread = np.exp(min(outputs[2 * count + k], np.float32(LOG_SD_LIMIT)))
        sd = spread + np.float32(LEAST_SD)
        u = (y - outputs[count + k]) / sd
        part = weight / sd * np.exp(np.float32(-0.5) * min(u * u, np.float32(80)))
        total, height = total + weight, height + part
        gradient[k], outputs[k] = weight, part
        gradient[count + k], gradient[2 * count + k] = -u / sd, (1 - u * u) * spread / sd
    height += _STRAY * total
    for k in range(count):
        share = outputs[k] / height
        gradient[k] = gradient[k] / total * (1 - _STRAY * total / height) - share
        gradient[count + k] *= share
        gradient[2 * count + k] *= share
    return np.log(total / height)


@_jit
def loss_and_gradient(
    loss: int, outputs: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The weighted mean over the rows, less a constant. It overwrites `outputs`."""
    gradient, total = np.empty_like(outputs), 0.0
    for i in range(len(outputs)):
        share = weights[i] / np.float32(len(outputs))
        if loss == NORMAL_MIXTURE:
            total += share * _normal_mixture(outputs[i], y[i, 0], gradient[i])
        else:
            for j in range(outputs.shape[1]):
                gradient[i, j] = outputs[i, j] - y[i, j]
                total += share * gradient[i, j] ** 2 / 2
        for j in range(outputs.shape[1]):
            gradient[i, j] *= share
    return total, gradient
