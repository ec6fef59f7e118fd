"""A category of thousands of levels, as its random effect on each response.

Such a category is too large for indicators, so every regression sees these effects in its place.
They are fitted to the residuals of the response's normal scores, from the other covariates' slopes
within levels. Slopes across levels would take in part of the effect, whenever it goes with a
covariate.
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
from flexcode_stats.regression._random_effects import random_effects

_FOLDS = 10  # a training row's effect comes from the other nine tenths of the rows


@stored("level-effects")
@dataclass(frozen=True, eq=False)
class LevelEffects:
    # Under its block's number: (splits + 1, levels + 1, responses), with the final fit's last. In
    # format 4 there is no last axis.
    tables: dict[int, Floats]
    fold: Indices

    def __call__(self, x: Covariates, leave_out: Indices | None) -> Covariates:
        blocks, split = list(x.blocks), -1 if leave_out is None else self.fold[leave_out]
        for k, table in self.tables.items():
            codes = np.minimum(blocks[k].values[:, 0].astype(int), table.shape[1] - 1)
            blocks[k] = Block("numeric", np.atleast_3d(table)[split, codes])
        return Covariates(tuple(blocks), len(x))

    def by_feature(self, table: Floats, x: Covariates) -> Floats:
        """A row for each feature of `x`, from a table with one for each that the members see."""
        seen = self(x, None)
        sources = [
            np.minimum(np.arange(after.width), before.width - 1) + start
            for before, after, start in zip(x.blocks, seen.blocks, x.starts, strict=True)
        ]
        summed = np.zeros((x.width, table.shape[1]))
        np.add.at(summed, np.concatenate(sources), table)
        return summed


def fit_level_effects(rows: Rows, responses: int) -> LevelEffects | None:
    coded = [k for k, block in enumerate(rows.x.blocks) if block.kind == "codes"]
    if not coded:
        return None
    ranks = scipy.stats.rankdata(rows.z.reshape(len(rows), -1)[:, :responses], axis=0)
    residuals = special.ndtri(ranks / (len(rows) + 1))
    others = Covariates(tuple(b for b in rows.x.blocks if b.kind != "codes"), len(rows))
    if others.width:
        levels = rows.x.blocks[coded[0]].values[:, 0].astype(int)
        residuals -= np.transpose([_fitted_within(levels, others.matrix, y) for y in residuals.T])
    splits, tables = rows.all_held_out(_FOLDS, child_seed(rows.seed, "levels")).splits, {}
    for k in coded:
        codes = rows.x.blocks[k].values[:, 0].astype(int)
        # The last level is one that the fit has not seen, whose effect is 0.
        indicators = sparse.eye(codes.max() + 2, format="csr")[codes]
        tables[k] = np.array(
            [random_effects(indicators[r], residuals[r], rows.weights[r]) for r in splits.fitted]
        )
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
