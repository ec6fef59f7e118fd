"""Two numbers or angles, such as a place on a map."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._regressions import suits_trees
from flexcode_stats.ensemble._space import Continuum, Space
from flexcode_stats.ensemble._trial import prefers_a_residual
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._each import kinds_of
from flexcode_stats.response.joint._fit import InSequence
from flexcode_stats.response.shared._axes import axes_of, longitude_among
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import PairScoring, Scoring
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._joint import PairTables
from flexcode_stats.series._choices import Choices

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
        return cls.of(*each)

    @classmethod
    def of(cls, first: Response, second: Response) -> Self:
        kinds = () if isinstance(first, Number) and isinstance(second, Number) else (first, second)
        return cls((*first.names, *second.names), (first.axes[0], second.axes[0]), kinds)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.both

    @property
    def is_continuous(self) -> bool:
        return not self.kinds

    @property
    def _each(self) -> tuple[Response, ...]:
        return self.kinds or tuple(map(Number, zip(self.names), self.both))

    @property
    def measure(self) -> Hashable:
        return super().measure, tuple((type(one), one.measure) for one in self.kinds)

    def space(self, rows: Rows, choices: Choices) -> Space:
        if self._is_chained(rows, choices):
            return InSequence(self._each, rows.z)
        return Continuum(self.axes)

    def _is_chained(self, rows: Rows, choices: Choices) -> bool:
        """A series over the plane can draw a detailed map, but only a chain can follow a row."""
        if self.kinds:  # counts and point masses have no density
            return True
        if choices.fixed == "residual":
            return bool(rows.x.width)
        if not suits_trees(rows.x):
            return False
        if choices.leaves_the_form_open:
            return True
        return choices.chooses_transform and prefers_a_residual(rows, self.axes, choices)

    def of_responses(self, which: Sequence[int]) -> Response:
        return some_of(self._each, which)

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


def some_of(each: Sequence[Response], which: Sequence[int]) -> Response:
    """One or two of several responses, each of which keeps its kind."""
    chosen = [each[k] for k in which]
    return chosen[0] if len(chosen) == 1 else Pair.of(*chosen)
