"""A surface from draws of two responses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution.joint._local import strictly_increasing
from flexcode_stats.distribution.joint._surface import Surface

_KNOTS = 64
_LEVELS = special.ndtr(np.linspace(-3, 3, _KNOTS // 2 - 2))  # half of the knots follow the draws
_MARGIN = 3  # kernel widths past the outermost draws
_NARROWER = 0.8  # than Scott's rule, which is for random draws from a normal


def smoothed_draws(draws: Floats, axes: Sequence[Axis]) -> Surface:
    """A Gaussian kernel estimate, with the covariance of the draws (n, count, 2)."""
    draws = np.stack([axis.unrolled(draws[..., k]) for k, axis in enumerate(axes)], axis=2)
    width = _NARROWER * draws.shape[1] ** (-1 / 6)
    mean = draws.mean(axis=1, keepdims=True)
    offsets = draws - mean
    covariance = offsets.swapaxes(1, 2) @ offsets / draws.shape[1]
    # A count may be the same in every draw.
    covariance += np.eye(2) * (1e-4 * covariance + 1e-2 * (covariance == 0))
    centres = mean + offsets * np.sqrt(1 - width**2)  # so that smoothing adds no variance
    first, second = (
        _knots(centres[..., k], width * np.sqrt(covariance[:, k, k]), axes[k]) for k in (0, 1)
    )
    sums = np.zeros((len(centres), first.shape[1], second.shape[1]))
    _add_kernels(first, second, centres, np.linalg.inv(covariance * width**2), sums)
    values = sums.reshape(len(centres), first.shape[1] * second.shape[1])
    return Surface((first, second), values, (axes[0].circle, axes[1].circle)).holding(values)


def _knots(centres: Floats, width: Floats, axis: Axis) -> Floats:
    low, high = centres.min(axis=1) - _MARGIN * width, centres.max(axis=1) + _MARGIN * width
    low, high = np.clip([low, high], axis.low, axis.high)
    even = np.linspace(low, high, _KNOTS - len(_LEVELS), axis=1)
    if axis.circle is not None:
        even[:, [0, -1]] = axis.low, axis.high
    knots = np.hstack([even, np.quantile(centres, _LEVELS, axis=1).T])
    return strictly_increasing(np.sort(knots, axis=1))


@compiled(fastmath=True)
def _add_kernels(
    first: Floats, second: Floats, centres: Floats, precision: Floats, out: Floats
) -> None:
    for i in range(len(centres)):
        a, b, c = precision[i, 0, 0], precision[i, 0, 1], precision[i, 1, 1]
        for centre in centres[i]:
            for j in range(first.shape[1]):
                for k in range(second.shape[1]):
                    u, v = first[i, j] - centre[0], second[i, k] - centre[1]
                    square = a * u * u + 2 * b * u * v + c * v * v
                    if square < 30:  # past which a kernel adds under a millionth of its peak
                        out[i, j, k] += np.exp(-square / 2)
