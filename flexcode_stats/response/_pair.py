"""Two numbers or angles, such as a place on a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._fit import fit_on_axes, stacked
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._regressions import suits_trees
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._chain import ChainOfTwo, fit_chain
from flexcode_stats.response.joint._locators import AxisLocations, AxisLocator, fit_axis_locators
from flexcode_stats.response.joint._residuals import fit_residual_pair
from flexcode_stats.response.joint._tensor import fit_tensor_series
from flexcode_stats.response.shared._axes import axes_of, is_latitude, is_longitude
from flexcode_stats.response.shared._prose import Prose, describe_axis
from flexcode_stats.response.shared._scoring import PairScoring, Scoring
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._joint import PairTables
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._ties import untied

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


# Of the area that the responses take up. A series over the whole map cannot draw a smaller region.
_SMALL_REGION = 0.02


@stored("pair-response")
@dataclass(frozen=True)
class Pair(Response):
    names: tuple[str, ...]
    both: tuple[Axis, Axis]

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if len(left.names) != 2:
            return None
        refuse_support(left, "two responses")
        first, second = axes_of(left)
        return cls(left.names, (first, second))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.both

    def as_modelled(self, rows: Rows) -> Rows:
        return untied(rows, self.axes)

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        """A series over the whole map, and by default also models that follow each row."""
        choices = plan.choices
        if choices.chooses_transform and rows.x.width:
            spread = untied(rows, self.axes)
            found = fit_tensor_series(spread, self.both, plan)
            if len(found) == 1 and isinstance(found[0], Stack):
                return found[0]
            return stacked([Candidate.of(model, spread.tuning) for model in found], spread.tuning)
        links = plan.links if choices.leaves_the_form_open and suits_trees(rows.x) else None
        if not rows.x.width or (links is None and choices.transform not in RESIDUAL_TRANSFORMS):
            return fit_on_axes(rows, self.axes, plan)
        spread = untied(rows, self.axes, plan.spreads_ties)
        locators, located = fit_axis_locators(spread, self.axes, [plan.location] * 2)
        models: list[DensityModel] = [fit_residual_pair(spread, locators, located, plan)]
        if links is not None:
            models += [self._chain(spread, links, locators, located, step) for step in (1, -1)]
            if _share_left(spread.z, located) > _SMALL_REGION:
                models.append(fit_on_axes(rows, self.axes, plan))
        return stacked([Candidate.of(model, spread.tuning) for model in models], spread.tuning)

    def _chain(
        self,
        rows: Rows,
        plan: Plan,
        locators: Sequence[AxisLocator],
        located: Sequence[AxisLocations],
        step: int,
    ) -> ChainOfTwo:
        """A circle that is cut where there is no data is modelled as a line."""
        each = [
            Number((name,), axis if axis.closed else Axis(axis.low, axis.high))
            for name, axis in zip(self.names, self.axes, strict=True)
        ]
        rows = replace(rows, z=rows.z[:, ::step])
        chain = fit_chain(rows, each[::step], plan, locators[::step], located[::step])
        return ChainOfTwo(chain, self.both, swapped=step < 0)

    def of_responses(self, which: Sequence[int]) -> Response:
        names, axes = tuple(self.names[k] for k in which), [self.axes[k] for k in which]
        return Pair(names, (axes[0], axes[1])) if len(which) == 2 else Number(names, axes[0])

    @property
    def scoring(self) -> Scoring:
        return PairScoring()

    @property
    def tables(self) -> Tables:
        return PairTables(self.names, self.axes)

    @property
    def prose(self) -> Prose:
        each = [describe_axis(axis) for axis in self.axes]
        return Prose("two numbers" if each == ["a number"] * 2 else " and ".join(each))

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._maps import MapPainter

        for across, up in ((0, 1), (1, 0)):
            if is_longitude(self.names[across]) and is_latitude(self.names[up]):
                return MapPainter(self.names, self.axes, z, [across, up], geographic=True)
        return MapPainter(self.names, self.axes, z, [0, 1], geographic=False)


def _share_left(z: Floats, located: Sequence[AxisLocations]) -> float:
    """The area that the residuals take up, as a share of that of the responses."""
    shares = [
        place.residuals(own[:, None], scaled=False)[0].std()
        * place.locations.standardiser.unit
        / own.std()
        for place, own in zip(located, z.T, strict=True)
    ]
    return float(np.prod(shares))
