"""The other covariates, as columns of a regression."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import sparse, special

from flexcode_stats.common._covariates import Block, Covariates, Matrix, side_by_side
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._grouping import unit_terms
from flexcode_stats.regression.linear._least_squares import dense
from flexcode_stats.regression.linear._splines import STRAIGHT_PENALTY, Additive, additive_features

# Each number is a spline of so many columns, if each column then has enough rows.
_SPLINE_SIZES, ROWS_PER_PARAMETER = (5, 3), 20
# Straight columns are thinned if they have fewer rows each, or are too many to factorise quickly.
_ROWS_PER_COLUMN, _FEW_COLUMNS, _MOST_COLUMNS = 3, 4, 400
MANY_LEVELS = 24  # a category with more is a fixed effect, and so is never thinned


@dataclass(frozen=True, eq=False)
class Controls:
    """Splines of the numbers, the indicators of small categories, and fixed effects."""

    terms: list[tuple[list[int], Additive]]  # the blocks of each set of columns, and their terms
    projection: Floats | None
    fixed_effects: dict[int, Indices]  # the levels of each such block, the one with most first

    @classmethod
    def learn(cls, x: Covariates, own: Floats, clusters: Indices) -> Controls:
        """Of too many, it keeps the leading components and those that go most with `own`.

        A covariate that is constant within the clusters has only as many observations as they are.
        """
        _, first, clusters = np.unique(clusters, return_index=True, return_inverse=True)
        fixed_effects, by_count = _fixed_effects(x, clusters), defaultdict(list)
        for k, block in enumerate(x.blocks):
            if k not in fixed_effects:
                values = block.values
                is_shared = block.kind != "text" and np.array_equal(values[first][clusters], values)
                by_count[len(first) if is_shared else len(x)].append(k)
        terms = [(blocks, _terms(_blocks(x, blocks), count)) for count, blocks in by_count.items()]
        controls = cls(terms, None, fixed_effects)
        width = sum(len(part.penalty) for _, part in terms)
        # A designed table of rates may have hardly more rows than levels, and needs them all.
        most = len(x) if x.kinds <= {"category"} else max(len(x) // _ROWS_PER_COLUMN, _FEW_COLUMNS)
        if width <= min(most, _MOST_COLUMNS):
            return controls
        from sklearn.utils.extmath import randomized_svd

        matrix, count = controls._matrix(x), max(_room(len(x)), 2)
        strengths = np.abs(matrix.T @ (own - own.mean(axis=0))).max(axis=1)
        chosen = np.arange(width)[:, None] == np.argsort(-strengths)[:count]
        leading = randomized_svd(matrix, count, random_state=0)[2].T
        return replace(controls, projection=np.hstack([chosen, leading]))

    def _matrix(self, x: Covariates) -> Matrix:
        parts = [terms.transform(_blocks(x, blocks)) for blocks, terms in self.terms]
        return side_by_side(parts, len(x))

    def smooth(self, x: Covariates, shrunk: bool = False) -> Floats:
        """All but the fixed effects. If `shrunk`, a rougher column or a rarer level is smaller."""
        matrix = self._matrix(x)
        if self.projection is not None:
            return matrix @ self.projection
        penalties = np.concatenate([np.empty(0), *(part.penalty for _, part in self.terms)])
        return dense(matrix) * (np.sqrt(STRAIGHT_PENALTY / penalties) if shrunk else 1)

    def columns(self, x: Covariates) -> tuple[list[Any], Floats]:
        """The sparse indicators of each factor that is absorbed, and all the other columns.

        The factor with most levels is absorbed, and so is any other that is too large to be dense.
        """
        absorbed: list[Any] = []
        parts = [np.ones((len(x), 1)), self.smooth(x)]
        for k, levels in self.fixed_effects.items():
            # A level that the regression lacks is taken as a neighbouring one.
            places = np.searchsorted(levels[:-1], cast(Indices, x.blocks[k].codes()))
            factor = indicators(places, len(levels))
            if not absorbed or len(levels) > _MOST_COLUMNS:
                absorbed.append(factor)
            else:
                parts.append(factor.toarray())
        return absorbed, np.hstack(parts)


def indicators(codes: Indices, count: int) -> Any:
    """(rows, count), sparse."""
    return sparse.csr_array(
        (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (len(codes), count)
    )


def _fixed_effects(x: Covariates, clusters: Indices) -> dict[int, Indices]:
    units, found = unit_terms(x, clusters), {}
    for k, block in enumerate(x.blocks):
        codes = block.codes()
        if codes is not None:
            levels = np.unique(codes)
            if len(levels) > MANY_LEVELS or k in units or block.kind == "codes":
                found[k] = levels
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def _room(observations: int) -> int:
    return min(observations // ROWS_PER_PARAMETER, _MOST_COLUMNS)


def _blocks(x: Covariates, which: list[int]) -> Covariates:
    return Covariates(tuple(x.blocks[k] for k in which), len(x))


def _terms(x: Covariates, observations: int) -> Additive:
    numbers = sum(block.width for block in x.blocks if block.kind != "category")
    fitting = (size for size in _SPLINE_SIZES if size * numbers <= _room(observations))
    return additive_features(x, next(fitting, 1))


def normal_scores(x: Covariates, among: Covariates) -> Covariates:
    """With each number as the normal score of its rank `among` some rows."""

    def scores(values: Floats, seen: Floats) -> Floats:
        distinct, counts = np.unique(seen, return_counts=True)
        return np.interp(
            values, distinct, special.ndtri((counts.cumsum() - counts / 2) / len(seen))
        )

    def of_block(block: Block, seen: Block) -> Block:
        if block.kind != "numeric":
            return block
        return Block("numeric", np.column_stack(list(map(scores, block.values.T, seen.values.T))))

    return Covariates(tuple(map(of_block, x.blocks, among.blocks)), len(x))
