"""Two numbers or angles, such as a place on a map."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._fit import fit_on_axes, stacked
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._regressions import suits_trees
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._chain import fit_chain_of_two, lone_chain
from flexcode_stats.response.joint._each import kinds_of
from flexcode_stats.response.joint._locators import fit_axis_locators
from flexcode_stats.response.joint._orders import fit_both_orders
from flexcode_stats.response.joint._residuals import fit_residual_pair
from flexcode_stats.response.joint._tensor import fit_tensor_series
from flexcode_stats.response.shared._axes import axes_of, longitude_among
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import PairScoring, Scoring
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._joint import PairTables
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS
from flexcode_stats.series._ties import untied

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("pair-response")
@dataclass(frozen=True)
class Pair(Response):
    names: tuple[str, ...]
    both: tuple[Axis, Axis]
    kinds: tuple[Response, ...] = ()  # of each, unless both are smooth

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if len(left.names) != 2:
            return None
        # One of two angles may be cut where there is no data.
        each = [
            Number(one.names, axis) if axis.circle else one
            for one, axis in zip(kinds_of(left), axes_of(left), strict=True)
        ]
        is_smooth = all(isinstance(one, Number) for one in each)
        return cls(left.names, (each[0].axes[0], each[1].axes[0]), () if is_smooth else tuple(each))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.both

    @property
    def _each(self) -> tuple[Response, ...]:
        return self.kinds or tuple(map(Number, zip(self.names), self.both))

    @property
    def measure(self) -> Hashable:
        return super().measure, tuple((type(one), one.measure) for one in self.kinds)

    def as_modelled(self, rows: Rows) -> Rows:
        return rows if self.kinds else untied(rows, self.axes)

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        """Counts and point masses need a chain. The default gives smooth responses two."""
        choices, x = plan.choices, rows.x
        if self.kinds:
            return lone_chain(fit_chain_of_two(rows, self.kinds, plan), rows)
        spread = untied(rows, self.axes, plan.spreads_ties)
        if x.width and choices.chooses_transform:
            models = fit_tensor_series(spread, self.both, plan)
        elif x.width and choices.transform in RESIDUAL_TRANSFORMS:
            located = fit_axis_locators(spread, self.axes, [plan.location] * 2)
            models = [fit_residual_pair(spread, *located, plan)]
        elif x.width and choices.leaves_the_form_open and suits_trees(x):
            return fit_both_orders(rows, self._each, plan, spread.tuning)
        else:
            return fit_on_axes(rows, self.axes, plan)
        if len(models) == 1 and isinstance(models[0], Stack):
            return models[0]
        candidates = [Candidate.of(model, spread.tuning) for model in models]
        return stacked(candidates, spread.tuning)

    def of_responses(self, which: Sequence[int]) -> Response:
        if len(which) == 1:
            return self._each[which[0]]
        first, second = which
        swapped = Pair(
            (self.names[first], self.names[second]), (self.both[first], self.both[second])
        )
        return self if first < second else swapped

    def impossible(self, z: Floats) -> dict[str, Mask]:
        first, second = (one.impossible(own) for one, own in zip(self._each, z.T, strict=True))
        return first | second

    @property
    def scoring(self) -> Scoring:
        return PairScoring()

    @property
    def tables(self) -> Tables:
        return PairTables(self.names, self.axes, [one.reported for one in self.kinds])

    @property
    def prose(self) -> Prose:
        each = [one.prose.description for one in self._each]
        return Prose(
            "two numbers"
            if each == ["a number"] * 2
            else "; ".join(map(": ".join, zip(self.names, each, strict=True)))
        )

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._maps import MapPainter

        across = longitude_among(self.names)
        order = [1, 0] if across else [0, 1]
        return MapPainter(self.names, self.axes, z, order, geographic=across is not None)
