"""The regression's columns: those of one covariate, and those of all the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Floats
from flexcode_stats.regression.linear._least_squares import dense
from flexcode_stats.regression.linear._splines import Additive, additive_features

# Each number among the others is a spline of so many columns, if each column then has enough rows.
_SPLINE_SIZES, _ROWS_PER_SPLINE_COLUMN = (5, 3), 20
# Straight columns are thinned if they have fewer rows each, or are too many to factorise quickly.
_ROWS_PER_COLUMN, _MOST_COLUMNS = 3, 400
_CURVE_SIZES, _ROWS_PER_BEND = (1, 3, 5, 7, 10, 14), 12  # for the covariate itself

Columns = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Others:
    features: Additive
    projection: Floats | None

    @classmethod
    def learn(cls, x: Covariates, own: Floats) -> Others:
        """Of too many, it keeps the leading components and those that go most with `own`."""
        room = min(len(x) // _ROWS_PER_SPLINE_COLUMN, _MOST_COLUMNS)
        numbers = sum(block.width for block in x.blocks if block.kind != "category")
        size = next((size for size in _SPLINE_SIZES if size * numbers <= room), 1)
        features = additive_features(x, size)
        if (width := len(features.penalty)) <= min(len(x) // _ROWS_PER_COLUMN, _MOST_COLUMNS):
            return cls(features, None)
        matrix, count = features.transform(x), max(room, 2)
        strengths = np.abs(matrix.T @ (own - own.mean(axis=0))).max(axis=1)
        chosen = np.arange(width)[:, None] == np.argsort(-strengths)[:count]
        from sklearn.utils.extmath import randomized_svd

        leading = randomized_svd(matrix, count, random_state=0)[2].T
        return cls(features, np.hstack([chosen, leading]))

    def __call__(self, x: Covariates) -> Floats:
        """Led by the constant."""
        matrix = self.features.transform(x)
        columns = dense(matrix) if self.projection is None else matrix @ self.projection
        return np.c_[np.ones(len(x)), columns]


def indicators(codes: Floats) -> Columns:
    levels = pd.unique(codes)
    return lambda values: 1.0 * (values[:, None] == levels)


def curves(values: Floats) -> list[Columns]:
    """A straight line, and then natural cubic splines of ever more columns."""
    distinct = np.unique(values)
    most = max(min(len(distinct) - 1, len(values) // _ROWS_PER_BEND), 1)
    found = []
    for size in sorted({min(size, most) for size in _CURVE_SIZES}):
        # Quantiles of the rows and of the distinct values, so that ties leave the knots apart.
        levels = np.linspace(0, 1, size + 1)
        found.append(_natural((np.quantile(values, levels) + np.quantile(distinct, levels)) / 2))
    return found


def _natural(knots: Floats) -> Columns:
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")

    def columns(values: Floats) -> Floats:
        inner = np.clip(values, knots[0], knots[-1])
        return spline(inner) + spline(inner, 1) * (values - inner)[:, None]

    return columns
