"""A number with point masses: often exactly 0, or stopped at a cap."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble.masses._spaces import WithMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._prose import Prose, number_prose
from flexcode_stats.response.shared._support import support_of
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._masses import MassTables
from flexcode_stats.series._choices import Choices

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

    def space(self, rows: Rows, choices: Choices) -> Space:
        return WithMasses(np.array(self.atoms), self.axis, self.axis)

    @property
    def tables(self) -> Tables:
        return MassTables(self.names, self.axes)

    @property
    def prose(self) -> Prose:
        return number_prose(self.axis, self.atoms)

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._masses import MassPainter

        return MassPainter(self.names[0], self.axis)
