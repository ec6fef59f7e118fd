"""A category of thousands of levels, as one covariate: each level's random effect.

The effect is n r / (n + k), where r is the mean residual of the level's n rows, and k is the ratio
of the variance within levels to that between them (Robinson, 1991). The residuals are those of the
response's normal scores, from the other covariates' slopes within levels. Slopes across levels
would take in part of the effect, whenever it goes with a covariate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse, special

from flexcode_stats.common._covariates import Block, Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices

_FOLDS = 10  # a training row's effect comes from the other nine tenths of the rows


@stored("level-effects")
@dataclass(frozen=True, eq=False)
class LevelEffects:
    tables: dict[int, Floats]  # under its block's number: (splits + 1, levels + 1), the final last
    fold: Indices

    def __call__(self, x: Covariates, leave_out: Indices | None) -> Covariates:
        blocks, split = list(x.blocks), -1 if leave_out is None else self.fold[leave_out]
        for k, table in self.tables.items():
            codes = np.minimum(blocks[k].values[:, 0].astype(int), table.shape[1] - 1)
            blocks[k] = Block("numeric", table[split, codes][:, None])
        return Covariates(tuple(blocks), len(x))


def fit_level_effects(rows: Rows) -> LevelEffects | None:
    coded = [k for k, block in enumerate(rows.x.blocks) if block.kind == "codes"]
    if not coded:
        return None
    ranks = scipy.stats.rankdata(rows.z.reshape(len(rows), -1)[:, 0])
    residuals = special.ndtri(ranks / (len(rows) + 1))
    others = Covariates(tuple(b for b in rows.x.blocks if b.kind != "codes"), len(rows))
    if others.width:
        levels = rows.x.blocks[coded[0]].values[:, 0].astype(int)
        residuals -= _fitted_within(levels, others.matrix, residuals)
    splits, tables = rows.all_held_out(_FOLDS, child_seed(rows.seed, "levels")).splits, {}
    for k in coded:
        codes = rows.x.blocks[k].values[:, 0].astype(int)
        tables[k] = np.array([_effects(codes, residuals, rows.weights, r) for r in splits.fitted])
        residuals = residuals - tables[k][splits.fold, codes]
    return LevelEffects(tables, splits.fold)


def _fitted_within(levels: Indices, matrix: Any, y: Floats) -> Floats:
    """X b, centred, where b is the ridge regression's once each level's means are taken out."""
    matrix, counts = sparse.csr_matrix(matrix), np.bincount(levels)
    means, squares = (np.asarray(m.mean(axis=0)).ravel() for m in (matrix, matrix.power(2)))
    matrix = matrix @ sparse.diags(1 / np.sqrt(np.maximum(squares - means**2, 1e-12)))

    def within(values: Floats) -> Floats:
        return values - (np.bincount(levels, values) / np.maximum(counts, 1))[levels]

    design = scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda b: within(matrix @ b), lambda v: matrix.T @ within(v), dtype=float
    )
    # This penalty is a prior under which the columns together explain about as much as the noise.
    fitted = matrix @ scipy.sparse.linalg.lsqr(design, within(y), np.sqrt(matrix.shape[1]))[0]
    return fitted - fitted.mean()


def _effects(codes: Indices, residuals: Floats, weights: Floats, rows: Indices) -> Floats:
    """The last is that of a level which the fit has not seen, and is 0."""
    levels, codes, residuals, weights = codes.max() + 2, codes[rows], residuals[rows], weights[rows]
    counts, sums = (np.bincount(codes, w, levels) for w in (weights, weights * residuals))
    deviations = residuals - (sums / np.maximum(counts, 1e-300))[codes]
    within = weights @ deviations**2 / max(weights.sum() - np.count_nonzero(counts), 1)
    between = max(np.average(residuals**2, weights=weights) - within, 1e-3)
    return sums / (counts + within / between + 1e-9)
