"""A number with point masses: often exactly 0, or stopped at a cap."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._fit import stacked
from flexcode_stats.ensemble._hurdle import fit_hurdle
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._rounded import fit_rounded
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.transformation._fit import fit_transformation_model
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._prose import Prose, number_prose
from flexcode_stats.response.shared._support import support_of
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._masses import MassTables
from flexcode_stats.series._model import DensityModel

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("atoms-response")
@dataclass(frozen=True)
class PointMasses(Response):
    names: tuple[str, ...]
    axis: Axis
    atoms: tuple[float, ...] = ()

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if left.is_periodic or not (support := support_of(left)).atoms:
            return None
        return cls(left.names, support.axis, support.atoms)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    @property
    def measure(self) -> Hashable:
        return self.names, self.atoms

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        return self.fit_around(self.axis, rows, plan)

    def fit_around(self, rest: Axis, rows: Rows, plan: Plan) -> Stack:
        """A model in two parts, stacked with a Tobit model or a rounded density where those suit.

        `rest` is where the response lies when it is not an atom.
        """
        models = [fit_hurdle(rows, rows, np.array(self.atoms), rest, plan)]
        are_bounds = set(self.atoms) <= {self.axis.low, self.axis.high}
        if are_bounds and rest.low < rest.high and plan.has_transformation_model(rows.x):
            models.append(self._fit_tobit(rest, rows))
        if rounded := fit_rounded(rows, np.array(self.atoms), self.axis, plan):
            models.append(rounded)
        candidates = [Candidate.of(model, rows.tuning) for model in models]
        return stacked(candidates, rows.tuning, steps=plan.steps if len(models) > 1 else ())

    def _fit_tobit(self, rest: Axis, rows: Rows) -> DensityModel:
        """An atom at a bound stands for all that an unseen number would have had beyond it."""
        low, high = (a if a in self.atoms else np.nan for a in (self.axis.low, self.axis.high))
        intervals = np.c_[rows.z, rows.z] if rows.intervals is None else rows.intervals.copy()
        intervals[rows.z == low] = -np.inf, rest.low
        intervals[rows.z == high] = rest.high, np.inf
        return fit_transformation_model(replace(rows, intervals=intervals), rest, (low, high))

    @property
    def tables(self) -> Tables:
        return MassTables(self.names, self.axes)

    @property
    def prose(self) -> Prose:
        return number_prose(self.axis, self.atoms)

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._masses import MassPainter

        return MassPainter(self.names[0], self.axis)
