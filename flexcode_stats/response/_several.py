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
from flexcode_stats.ensemble._space import Space
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._pair import some_of
from flexcode_stats.response.joint._each import kinds_of
from flexcode_stats.response.joint._fit import InSequence
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import Scoring, SeveralScoring
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._joint import SeveralTables
from flexcode_stats.series._choices import Choices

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

    def space(self, rows: Rows, choices: Choices) -> Space:
        return InSequence(self.each, rows.z)

    def of_responses(self, which: Sequence[int]) -> Response:
        return some_of(self.each, which)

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
