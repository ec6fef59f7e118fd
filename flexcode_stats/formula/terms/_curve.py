"""`curve()`: a function observed on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.formula.terms._encoders import Cells

_DEGREE = 5  # of the splines: a quintic still has smooth second derivatives
_LEAST_COMPONENT = 1e-9  # of the first: a smaller one is rounding
_POINTS_PER_KNOT, _MOST_KNOTS = 5, 40  # more knots keep more detail, and more noise
_REMEDY = 'Interpolate the curves to one grid, or give a pattern of columns such as "x_*".'


@stored("curve")
@dataclass(frozen=True, eq=False)
class Curve:
    """Its distance is the L2 distance between derivatives, and its features their components."""

    mean: Floats
    operator: Floats  # from values on the grid to points whose Euclidean distance is the L2 one
    axes: Floats

    @classmethod
    def learn(
        cls, cells: Cells, deriv: int = 0, grid: Sequence[float] | None = None, components: int = 15
    ) -> Curve:
        check_choice("deriv", deriv, (0, 1, 2, 3))
        check_count("components", components)
        values = cells.arrays(None, _REMEDY)
        size = values.shape[1]
        sites = np.arange(size) * 1.0 if grid is None else np.asarray(grid, float)
        if sites.shape != (size,) or not (np.all(np.diff(sites) > 0) or np.all(np.diff(sites) < 0)):
            raise FlexCodeError(
                f"The grid of {cells.name} must be {size} numbers in order, one for each value."
            )
        if size < max(2, 2 * deriv + 2):
            raise FlexCodeError(
                f"{cells.name} has only {size} point(s) on its grid. "
                "Lower deriv, or use plain terms."
            )
        sites = (sites - sites[0]) / (sites[-1] - sites[0])
        operator = _derivative(sites, deriv) * np.sqrt(np.gradient(sites))
        mean = values.mean(axis=0)
        sample = (values[:: len(values) // budget.LARGE + 1] - mean) @ operator
        _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
        return cls(
            mean,
            operator,
            axes[: max(1, np.sum(sizes[:components] > _LEAST_COMPONENT * sizes[0]))].T,
        )

    def encode(self, cells: Cells) -> Block:
        points = (
            cells.filled(cells.arrays(len(self.mean), _REMEDY), self.mean) - self.mean
        ) @ self.operator
        return Block("curve", points @ self.axes, points)


def _derivative(sites: Floats, order: int) -> Floats:
    """The matrix that differentiates a least-squares spline through values at the sites."""
    if order == 0:
        return np.eye(len(sites))
    degree = min(_DEGREE, len(sites) - 1)
    inner = np.quantile(
        sites, np.linspace(0, 1, int(np.clip(len(sites) // _POINTS_PER_KNOT, 2, _MOST_KNOTS)))
    )
    knots = np.r_[[0] * degree, inner, [1] * degree]
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return (splines(sites, nu=order) @ np.linalg.pinv(splines(sites))).T
