"""Narrowing or widening each row's density by its covariates.

Models that share what they learn among all rows are too wide where the response is easy to predict,
and too narrow where it is hard. So the last power may also vary along the few covariates where the
held-out rows clearly ask for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices

_LEVELS = np.linspace(0, 1, 9)  # the quantiles between which a covariate's rank is interpolated
_MOST_COVARIATES, _MOST_COLUMNS = 3, 1_000  # that are chosen, and that are searched
_CLEAR = 8.0  # the squared z-score that one covariate needs, and 2 log p more for the best of p
_LIMIT = 0.35  # of the log of the factor, past which one step of Newton's method is not trusted


@stored("tilt")
@dataclass(frozen=True, eq=False)
class Tilt:
    features: Indices
    quantiles: Floats  # (features, levels)
    effects: Floats  # (features, levels): on the log of the factor

    def __call__(self, x: Covariates) -> Floats:
        """For each row, the factor by which its power is multiplied."""
        columns = x.dense()[:, self.features].T
        logs = np.sum(list(map(np.interp, columns, self.quantiles, self.effects)), axis=0)
        return np.exp(np.clip(logs, -_LIMIT, _LIMIT))


def fit_tilt(x: Covariates, slopes: Floats, curvatures: Floats) -> Tilt | None:
    """From the derivatives of each row's loss in the log of its power. None if no row needs one."""
    if not 0 < x.width <= _MOST_COLUMNS or sparse.issparse(x.matrix):
        return None
    if not curvatures.sum() > 0:  # the densities are flat, and no power changes them
        return None
    quantiles = np.quantile(x.matrix, _LEVELS, axis=0).T
    ranks = np.array(
        [np.interp(*pair, _LEVELS) for pair in zip(x.matrix.T, quantiles, strict=True)]
    )
    centres = ranks @ curvatures / curvatures.sum()
    ranks -= centres[:, None]
    effects = np.zeros(x.width)
    for _ in range(_MOST_COVARIATES):
        pulls = ranks @ slopes
        squared_z = pulls**2 / (ranks**2 @ slopes**2 + 1e-9)
        if squared_z[best := squared_z.argmax()] < _CLEAR + 2 * np.log(x.width):
            break
        step = -pulls[best] / (ranks[best] ** 2 @ curvatures)
        effects[best] += step
        slopes = slopes + curvatures * step * ranks[best]
    if not len(kept := np.flatnonzero(effects)):
        return None
    return Tilt(kept, quantiles[kept], effects[kept, None] * (_LEVELS - centres[kept, None]))
