"""A number on a line, perhaps between bounds; or on a circle, such as a time of day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._space import Continuum, Space
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._axes import axes_of
from flexcode_stats.response.shared._prose import Prose, describe_axis, number_prose
from flexcode_stats.response.shared._support import refuse_support, support_of
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.series._choices import Choices

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("number-response")
@dataclass(frozen=True)
class Number(Response):
    names: tuple[str, ...]
    axis: Axis
    is_positive: bool = False  # in every training row, and the user gave no bounds

    is_continuous = True

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if not left.is_periodic:
            support = support_of(left)
            return cls(left.names, support.axis, support.is_positive)
        refuse_support(left, "an angle")
        return cls(left.names, axes_of(left)[0])

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    def space(self, rows: Rows, choices: Choices) -> Space:
        return Continuum(self.axes)

    @property
    def tables(self) -> Tables:
        return Tables(self.names, self.axes)

    @property
    def prose(self) -> Prose:
        if self.axis.circle is None:
            return number_prose(
                self.axis, noun="a positive number" if self.is_positive else "a number"
            )
        return Prose(describe_axis(self.axis))

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._curves import CurvePainter

        return CurvePainter(self.names[0], self.axis)
