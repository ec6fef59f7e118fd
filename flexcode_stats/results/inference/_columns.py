"""The regression's columns: those of one covariate, and those of all the others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from flexcode_stats.common._covariates import Covariates, Matrix, side_by_side
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._grouping import unit_terms
from flexcode_stats.regression.linear._least_squares import dense
from flexcode_stats.regression.linear._splines import Additive, additive_features
from flexcode_stats.results.inference._sandwich import group_sums

# Each number among the others is a spline of so many columns, if each column then has enough rows.
_SPLINE_SIZES, _ROWS_PER_SPLINE_COLUMN = (5, 3), 20
# Straight columns are thinned if they have fewer rows each, or are too many to factorise quickly.
_ROWS_PER_COLUMN, _FEW_COLUMNS, _MOST_COLUMNS = 3, 4, 400
MANY_LEVELS = 24  # a category with more is absorbed, and so is never thinned
TENT_ROWS = (6, 15, 40)  # from the fewest whose mean says anything, to what a spline resolves
_CURVE_SIZES, _ROWS_PER_BEND = (1, 3, 5, 7, 10, 14), 12  # for the covariate itself

CurveColumns: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Others:
    """Splines of the numbers, the indicators of small categories, and the codes of large ones."""

    terms: list[tuple[list[int], Additive]]  # the blocks of each set of columns, and their terms
    projection: Floats | None
    levels: dict[int, Indices]  # of each absorbed block

    @classmethod
    def learn(cls, x: Covariates, own: Floats, groups: Indices) -> Others:
        """Of too many, it keeps the leading components and those that go most with `own`.

        A covariate that is constant within the `groups` has only as many observations as they are.
        """
        _, first, groups = np.unique(groups, return_index=True, return_inverse=True)
        codes = {k: block.codes() for k, block in enumerate(x.blocks)}
        units = unit_terms(x, groups)
        levels = {
            k: np.unique(own_codes) for k, own_codes in codes.items() if own_codes is not None
        }
        levels = {k: seen for k, seen in levels.items() if len(seen) > MANY_LEVELS or k in units}
        by_count: dict[int, list[int]] = defaultdict(list)
        for k in (k for k in codes if k not in levels):
            values = x.blocks[k].values
            is_of_groups = not sparse.issparse(values) and np.array_equal(
                values[first][groups], values
            )
            by_count[len(first) if is_of_groups else len(x)].append(k)
        terms = [(blocks, _terms(_blocks(x, blocks), count)) for count, blocks in by_count.items()]
        others = cls(terms, None, levels)
        width = sum(len(part.penalty) for _, part in terms)
        # A designed table of rates may have hardly more rows than levels, and needs them all.
        most = len(x) if x.kinds <= {"category"} else max(len(x) // _ROWS_PER_COLUMN, _FEW_COLUMNS)
        if width <= min(most, _MOST_COLUMNS):
            return others
        matrix, count = others._matrix(x), max(_room(len(x)), 2)
        strengths = np.abs(matrix.T @ (own - own.mean(axis=0))).max(axis=1)
        chosen = np.arange(width)[:, None] == np.argsort(-strengths)[:count]
        from sklearn.utils.extmath import randomized_svd

        leading = randomized_svd(matrix, count, random_state=0)[2].T
        return replace(others, projection=np.hstack([chosen, leading]))

    def _matrix(self, x: Covariates) -> Matrix:
        parts = [terms.transform(_blocks(x, blocks)) for blocks, terms in self.terms]
        return side_by_side(parts, len(x))

    def __call__(self, x: Covariates) -> Floats:
        """Led by the constant."""
        matrix = self._matrix(x)
        columns = dense(matrix) if self.projection is None else matrix @ self.projection
        return np.c_[np.ones(len(x)), columns]

    def factors(self, x: Covariates) -> Any:
        """Sparse indicators. A level that the regression lacks is taken as a neighbouring one."""
        parts = [sparse.csr_matrix((len(x), 0))]
        for k, levels in self.levels.items():
            place = np.searchsorted(levels, cast(Indices, x.blocks[k].codes())).clip(
                max=len(levels) - 1
            )
            parts.append(group_sums(place, len(levels)).T)
        return sparse.hstack(parts, format="csr")


def _room(observations: int) -> int:
    return min(observations // _ROWS_PER_SPLINE_COLUMN, _MOST_COLUMNS)


def _blocks(x: Covariates, which: list[int]) -> Covariates:
    return Covariates(tuple(x.blocks[k] for k in which), len(x))


def _terms(x: Covariates, observations: int) -> Additive:
    numbers = sum(block.width for block in x.blocks if block.kind != "category")
    fitting = (size for size in _SPLINE_SIZES if size * numbers <= _room(observations))
    return additive_features(x, next(fitting, 1))


def indicators(codes: Floats) -> CurveColumns:
    levels = pd.unique(codes)
    return lambda values: 1.0 * (values[:, None] == levels)


def curves(values: Floats, groups: Indices) -> list[CurveColumns]:
    """A straight line, and then natural cubic splines of ever more columns.

    The rows of one group that have one value are one observation of the curve.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    observations = len(np.unique(groups * len(distinct) + codes))
    most, splines = max(min(len(distinct) - 1, observations // _ROWS_PER_BEND), 1), []
    for size in sorted({min(size, most) for size in _CURVE_SIZES}):
        # Quantiles of the rows and of the distinct values, so that ties leave the knots apart.
        levels = np.linspace(0, 1, size + 1)
        splines.append(_natural((np.quantile(values, levels) + np.quantile(distinct, levels)) / 2))
    return splines


def tents(values: Floats, centre: float) -> CurveColumns:
    """Blocks that peak at a value, and reach over ever more of its nearest rows."""
    distances = np.sort(np.abs(values - centre))
    reaches = np.unique(distances[[count for count in TENT_ROWS if 4 * count < len(values)]])
    reaches = reaches[reaches > distances[0]]
    return lambda at: np.maximum(1 - np.abs(at[:, None] - centre) / reaches, 0)


def side_by_side_curves(*parts: CurveColumns) -> CurveColumns:
    return lambda values: np.hstack([part(values) for part in parts])


def _natural(knots: Floats) -> CurveColumns:
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")

    def columns(values: Floats) -> Floats:
        inner = np.clip(values, knots[0], knots[-1])
        return spline(inner) + spline(inner, 1) * (values - inner)[:, None]

    return columns
