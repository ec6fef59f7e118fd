"""A category: text, a boolean, a pandas categorical, or anything inside C()."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._rows import Reader
from flexcode_stats.ensemble._space import Categories, Space
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response._base import LeftSide, Response, constant_response
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import Scoring, UnorderedScoring
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._levels import LevelStatistics
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._levels import LevelTables
from flexcode_stats.series._choices import Choices
from flexcode_stats.series.expansions._indicator import LevelSet

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("levels-response")
@dataclass(frozen=True, eq=False)
class Levels(Response):
    """Responses are held as the codes of their levels."""

    names: tuple[str, ...]
    category: Category

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        category = left.category
        if category is None:
            return None
        refuse_support(left, "a discrete response")
        for option, value in (("bounds", left.bounds), ("period", left.period)):
            if value is not None:
                raise FlexCodeError(
                    f"{option}= does not apply to a discrete response. Leave it out."
                )
        if np.any((left.z < 0) | (left.z % 1 != 0)):
            raise FlexCodeError(
                f"{left.names[0]} has values that are not among its levels=. List them all."
            )
        if np.ptp(left.z) == 0:
            raise constant_response(left.names[0], repr(category.levels[int(left.z[0])]))
        return cls(left.names, category)

    @property
    def measure(self) -> Hashable:
        return self.names, self.category.levels

    @property
    def axes(self) -> tuple[Axis, ...]:
        return ()

    def space(self, rows: Rows, choices: Choices) -> Space:
        _check(choices)
        levels = self.category.levels
        positions = np.array(levels if are_numbers(levels) else range(len(levels)), float)
        return Categories(LevelSet(len(levels), positions if self.category.ordered else None))

    @property
    def scoring(self) -> Scoring:
        return Scoring() if self.category.ordered else UnorderedScoring()

    def statistics(self, z: Floats, read: Reader) -> Statistics:
        return LevelStatistics(self.tables, z, self.is_continuous, self.category)

    @property
    def tables(self) -> Tables:
        return LevelTables(self.names, (), self.category)

    @property
    def prose(self) -> Prose:
        return Prose(f"{len(self.category.levels)} {'ordered ' * self.category.ordered}levels")

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._bars import BarPainter

        return BarPainter(self.names[0], self.category.levels)


def _check(choices: Choices) -> None:
    given = {
        "transform": choices.transform,
        "n_terms": choices.n_terms,
        "max_terms": choices.max_terms,
        "basis": None if choices.basis in ("auto", "indicator") else choices.basis,
    }
    for option, value in given.items():
        if value:
            raise FlexCodeError(
                f"{option}={value!r} does not apply to a discrete response, which has one "
                f"indicator term for each level. Leave out {option}=."
            )
