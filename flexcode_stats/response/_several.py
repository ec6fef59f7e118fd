"""Three responses or more, each a number, a count or an angle, perhaps with point masses."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._pair import Pair
from flexcode_stats.response.joint._chain import fit_chain, lone_chain
from flexcode_stats.response.joint._each import kinds_of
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
        return cls(left.names, kinds_of(left)) if len(left.names) > 2 else None

    @property
    def measure(self) -> Hashable:
        return tuple(response.measure for response in self.each)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(response.axes[0] for response in self.each)

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        return lone_chain(fit_chain(rows, self.each, plan), rows)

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
