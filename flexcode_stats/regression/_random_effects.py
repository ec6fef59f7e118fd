"""The effects of a category's levels, shrunk as random effects are."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexcode_stats.common._typing import Floats

_FLOOR = 1e-12  # keeps an empty level or a constant target from dividing by zero
_LEAST_BETWEEN = 1e-3  # of the variance within levels, so that the shrinkage stays finite


def random_effects(indicators: sparse.csr_matrix, targets: Floats, weights: Floats) -> Floats:
    """(levels, targets): n r / (n + k), where r is the mean target of a level's n rows.

    k is the ratio of the variance within levels to that between them, by a one-way analysis of
    variance (Robinson, 1991).
    """
    sizes, total = (indicators.T @ weights)[:, None], max(weights.sum(), _FLOOR)
    sums = indicators.T @ (targets * weights[:, None])
    explained = (sums**2 / np.maximum(sizes, _FLOOR)).sum(axis=0)
    levels = np.count_nonzero(sizes)
    within = np.maximum(weights @ targets**2 - explained, _FLOOR) / max(total - levels, 1)
    # The floor keeps the levels in order where they seem not to differ.
    between = np.maximum((explained - levels * within) / total, _LEAST_BETWEEN * within)
    return sums / (sizes + within / between)
