"""How well each row's density did against its response."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density

# Of a row's typical height. Without it, one response beyond the support would be all of the score.
LOG_FLOOR = 1e-12


_LEAST_HEIGHT = 1e-100  # lower than a real density in any units
LOSS_NAMES = {"cde_loss": "CDE loss", "log_loss": "log loss"}

RowScores: TypeAlias = dict[str, Floats]


def cde_loss(density: Density, z: Floats) -> Floats:
    return density.squared_integral() - 2 * density.at(z)


def log_loss(density: Density, z: Floats) -> Floats:
    """From the height alone. A response beyond the support counts as very unlikely."""
    return -np.log(np.maximum(density.at(z), _LEAST_HEIGHT))


def row_scores(density: Density, z: Floats) -> RowScores:
    """Each row's losses, and where the response fell."""
    square, height = density.squared_integral(), density.at(z)
    probability = density.pmf(z)
    return {
        "cde_loss": square - 2 * height,
        "log_loss": -np.log(np.maximum(height, LOG_FLOOR * square)),
        "crps": density.crps(z),
        "probability": probability,  # of exactly the response: the jump of the cdf there
        "hpd_jump": probability,  # the same jump, in the HPD value
        "hpd_value": density.hpd_value(z),
        "pit": density.pit(z),
    }


def mixing_weights(heights: Floats, weights: Floats) -> Floats:
    """The mixture that makes the rows likeliest, from the parts' densities: (rows, parts)."""
    heights = heights / np.maximum(heights.max(axis=1, keepdims=True), 1e-300) + LOG_FLOOR
    share, mix = weights / weights.sum(), np.full(heights.shape[1], 1 / heights.shape[1])
    for _ in range(1_000):
        pull = (share / (heights @ mix)) @ heights
        mix *= pull
        if pull.max() < 1 + 2e-4:  # which bounds the log likelihood still to be gained
            break
    return mix / mix.sum()
