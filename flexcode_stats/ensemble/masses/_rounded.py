"""Point masses from a density, each of which takes the probability of a window around it.

P(Z = a | x) = F(upper end | x) - F(lower end | x), as in an ordered logit (McCullagh, 1980).
So neighbouring values share what is known, where a model in two parts learns each apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._dequantising import mean_absolute_error
from flexcode_stats.ensemble._plan import FitContext, Member, Plan
from flexcode_stats.ensemble._space import Continuum, Shape
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.masses._spaces import WithMasses
from flexcode_stats.series._model import DensityModel

NEW_VALUES = 0.05  # the largest share of other values in a response that keeps to a few
# Of the least gap between two values. A formula's value is never mistaken for its neighbour, and
# its rounding errors are far smaller.
_FORMULA_WINDOW = 0.05


@stored("rounded")
@dataclass(frozen=True, eq=False)
class Rounded(DensityModel):
    number: DensityModel
    atoms: Floats
    windows: Floats  # (atoms, 2)
    floor: Floats  # the least probability of each atom, and last of all other values
    axis: Axis  # where those others lie

    @property
    def nodes(self) -> int:
        return self.number.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.number, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        (line,) = self.number.density(x, leave_out).marginals()
        below = line.cdf(self.windows.reshape(1, -1))
        inside = np.maximum(below[:, 1::2] - below[:, ::2], 0)
        masses = self.floor[:-1] + (1 - self.floor.sum()) * inside
        return Mixed(line.within(self.axis.low, self.axis.high), self.atoms, masses)


class RoundedMember(Member):
    shapes = Shape.MASSES

    def fit(self, context: FitContext) -> Candidate | None:
        rows, space = context.rows, context.space
        assert isinstance(space, WithMasses)
        model = _fit_rounded(rows, space.atoms, space.whole_range, context.plan)
        return None if model is None else Candidate.of(model, rows.tuning, is_final=True)


def _fit_rounded(rows: Rows, atoms: Floats, axis: Axis, plan: Plan) -> Rounded | None:
    """For a response that is a formula of its covariates, or keeps to its atoms. Otherwise None."""
    z = rows.z if rows.recorded is None else rows.recorded
    if len(np.unique(z)) <= 2 or (plan.choices.transform == "log" and z.min() <= 0):
        return None
    floor = np.full(len(atoms) + 1, 0.5 / (len(atoms) + 1) / len(rows))  # half a row, shared out
    reach = np.array([-1, 1]) * _FORMULA_WINDOW * np.diff(np.unique(z)).min()
    if rows.x.width and mean_absolute_error(rows, z, (use.ridge,)) < reach[1] / 10:
        windows = np.maximum(z[:, None] + reach, z[:, None] / 2 if z.min() > 0 else -np.inf)
        number = plan.fit(_spread(rows, z, windows), Continuum((Axis(),)))
        return Rounded(number, atoms, atoms[:, None] + reach, floor, axis)
    if len(atoms) <= 2 or np.mean(~np.isin(z, atoms)) > NEW_VALUES:
        return None
    cells = _cells(atoms)
    nearest = np.searchsorted(cells[1:, 0], z)
    # Another value stands for the nearest atom, unless it lies past them all. The covariates may
    # well say which rows do that, so such a value takes the end cell along with it.
    is_past = (z < cells[0, 0]) | (z > cells[-1, 1])
    values = np.where(is_past, z, atoms[nearest])
    windows = cells[nearest] + (values - atoms[nearest])[:, None]
    if z.min() > 0:
        windows[is_past] = np.maximum(windows, values[:, None] / 2)[is_past]
    floor[-1] += rows.mean(1.0 * (z != values))
    whole = Axis(min(windows.min(), cells[0, 0]), max(windows.max(), cells[-1, 1]))
    number = plan.fit(_spread(rows, values, windows), Continuum((whole,)))
    return Rounded(number, atoms, cells, floor, axis)


def _cells(values: Floats) -> Floats:
    """(values, 2): from halfway to the value before, to halfway to the next."""
    edges = (values[1:] + values[:-1]) / 2
    low, high = 2 * values[[0, -1]] - edges[[0, -1]]
    if values[0] > 0:  # it stays positive, so that it can still be logged
        low = max(low, values[0] / 2)
    return np.c_[np.r_[low, edges], np.r_[edges, high]]


def _spread(rows: Rows, z: Floats, intervals: Floats) -> Rows:
    drawn = stream(rows.seed, "rounded").uniform(intervals[:, 0], intervals[:, 1])
    return replace(rows, z=drawn, intervals=intervals, recorded=z)
