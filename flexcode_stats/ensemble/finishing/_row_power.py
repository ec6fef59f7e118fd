"""Narrowing or widening each row's density by its covariates: f^a(x), rescaled.

Models that share what they learn among all rows are too wide where the response is easy to predict,
and too narrow where it is hard. log a(x) is linear in the ranks of the few covariates that a score
test picks, and is one step of Newton's method from 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.finishing._exponents import Factors

_LEVELS = np.linspace(0, 1, 9)  # the quantiles between which a covariate's rank is interpolated
_MOST_COVARIATES, _MOST_COLUMNS = 3, 1_000  # that are chosen, and that are searched
_CLEAR = 8.0  # the squared z-score that one covariate needs, and 2 log p more for the best of p
_LIMIT = 0.35  # of the log of the power, past which one step of Newton's method is not trusted


@stored("tilt")
@dataclass(frozen=True, eq=False)
class RowPower:
    features: Indices
    quantiles: Floats  # (features, levels)
    effects: Floats  # (features, levels): on the log of the power

    def powers(self, x: Covariates) -> Floats:
        columns = x.dense()[:, self.features].T
        logs = np.sum(list(map(np.interp, columns, self.quantiles, self.effects)), axis=0)
        return np.exp(np.clip(logs, -_LIMIT, _LIMIT))

    def apply(self, density: Line, x: Covariates) -> Line:
        return Factors.of(density).raised(self.powers(x)[:, None])


def power_derivatives(line: Line, z: Floats) -> Floats:
    """The slope and the curvature of each row's log loss in the log of its power: (n, 2)."""
    factors, masses = Factors.of(line), line.values * line.quadrature
    mean, square = (np.vecdot(masses, factors.logs[:, 0] ** k) for k in (1, 2))
    return np.column_stack([mean - factors.floored(factors.at(z))[:, 0], square - mean**2])


def fit_row_power(rows: Rows, slopes: Floats, curvatures: Floats) -> RowPower | None:
    """From `power_derivatives` of held-out rows. None if no covariate clearly asks for one."""
    x = rows.x
    if not 0 < x.width <= _MOST_COLUMNS or sparse.issparse(x.matrix):
        return None
    if not curvatures.sum() > 0:  # the densities are flat, and no power changes them
        return None
    quantiles = np.quantile(x.matrix, _LEVELS, axis=0).T
    ranks = np.array(
        [np.interp(*pair, _LEVELS) for pair in zip(x.matrix.T, quantiles, strict=True)]
    )
    centres = rows.mean(ranks.T * curvatures[:, None]) / rows.mean(curvatures)
    ranks -= centres[:, None]
    effects = np.zeros(x.width)
    for _ in range(_MOST_COVARIATES):
        pulls = ranks * slopes
        best = np.argmax(rows.mean(pulls.T) ** 2 / (rows.mean(pulls.T**2) + 1e-12))
        pull, error = rows.mean(pulls[best]), rows.error(pulls[best])
        if not pull**2 > (_CLEAR + 2 * np.log(x.width)) * (error**2 + 1e-15):
            break
        step = -pull / rows.mean(ranks[best] ** 2 * curvatures)
        effects[best] += step
        slopes = slopes + curvatures * step * ranks[best]
    if not len(kept := np.flatnonzero(effects)):
        return None
    return RowPower(kept, quantiles[kept], effects[kept, None] * (_LEVELS - centres[kept, None]))
