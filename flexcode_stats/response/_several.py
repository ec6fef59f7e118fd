"""Three responses or more, each a number, a count or an angle, perhaps with point masses."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.response._pair import Pair
from flexcode_stats.response.joint._chain import fit_chain
from flexcode_stats.response.shared._axes import by_name
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import Scoring, SeveralScoring
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._joint import SeveralTables

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("several-responses")
@dataclass(frozen=True, eq=False)
class Several(Response):
    names: tuple[str, ...]
    each: tuple[Response, ...]

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if len(left.names) < 3:
            return None
        each = []
        for one in _each_alone(left):
            kinds = (kind.recognise(one) for kind in (Counts, PointMasses, Number))
            each.append(next(kind for kind in kinds if kind is not None))
        return cls(left.names, tuple(each))

    @property
    def measure(self) -> Hashable:
        return tuple(response.measure for response in self.each)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(response.axes[0] for response in self.each)

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        if rows.x.width:
            return Stack((fit_chain(rows, self.each, plan),))
        return Stack((fit_chain(rows, self.each, plan.links or plan),), blocks=(0, 0))

    def of_responses(self, which: Sequence[int]) -> Response:
        if len(which) == 1:
            return self.each[which[0]]
        first, second = which
        return Pair((self.names[first], self.names[second]), (self.axes[first], self.axes[second]))

    def impossible(self, z: Floats) -> dict[str, Mask]:
        found = (response.impossible(own) for response, own in zip(self.each, z.T, strict=True))
        return dict(ChainMap(*found))

    @property
    def scoring(self) -> Scoring:
        return SeveralScoring()

    @property
    def tables(self) -> Tables:
        return SeveralTables(self.names, self.axes, [one.reported for one in self.each])

    @property
    def prose(self) -> Prose:
        return Prose("; ".join(f"{one.names[0]}: {one.prose.description}" for one in self.each))

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._pairs import PairsPainter

        return PairsPainter(self.names)


def _each_alone(left: LeftSide) -> Iterator[LeftSide]:
    """Bounds, periods and listed atoms are given by name. Other options may be for all."""

    def for_each(argument: str, value: Any, default: object) -> list[Any]:
        if isinstance(value, str | None):
            return [value] * len(left.names)
        named = by_name(argument, value, left.names)
        return [
            found if name in value else default
            for name, found in zip(left.names, named, strict=True)
        ]

    bounds, periods = for_each("bounds", left.bounds, None), for_each("period", left.period, None)
    supports, atoms = (
        for_each("support", left.support, "auto"),
        for_each("atoms", left.atoms, "auto"),
    )
    for k, name in enumerate(left.names):
        yield LeftSide((name,), left.z[:, k], None, bounds[k], periods[k], supports[k], atoms[k])
