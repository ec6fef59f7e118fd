"""Whole numbers, with or without point masses.

Each is spread at random over its unit, the result is fitted as a number, and the fit is rounded.
So neighbouring counts share what is known, and a count that never occurred still has a probability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.ensemble._space import Continuum, Space
from flexcode_stats.ensemble.masses._spaces import WithMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.shared._prose import Prose, number_prose
from flexcode_stats.response.shared._support import support_of_counts
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._masses import CountTables
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._ties import tie_widths, typical_spread

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_HEAP_RATIO = 4  # counts differ more from one to the next than rounded numbers do
_WIDE = 100  # a spread past which they do not, and whole numbers are only finely rounded ones


@stored("counts-response")
@dataclass(frozen=True)
class Counts(Response):
    names: tuple[str, ...]
    axis: Axis
    atoms: tuple[float, ...] = ()

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if left.is_periodic or not (support := support_of_counts(left)).whole:
            return None
        axis = Axis(float(np.ceil(support.axis.low)), float(np.floor(support.axis.high)))
        return cls(left.names, axis, support.atoms)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    @property
    def _unrounded(self) -> Axis:
        """Where the number that is rounded lies, when it is not an atom."""
        low, high = self.axis.low, self.axis.high
        while low in self.atoms:
            low += 1
        while high in self.atoms:
            high -= 1
        return Axis(low - 0.5, high + 0.5)

    def as_modelled(self, rows: Rows) -> Rows:
        """Each value is drawn from its unit, or from further away if the values are heaped."""
        z, axis = rows.z, self._unrounded
        is_atom, widths = np.isin(z, self.atoms), np.ones(len(z))
        if len(np.unique(z[~is_atom])) > 1:
            rest = z[~is_atom]
            found = (
                tie_widths(rest, _HEAP_RATIO) if typical_spread(rest) < _WIDE else tie_widths(rest)
            )
            widths[~is_atom] = np.maximum(found.round(), 1)
        limits = z[:, None] + widths[:, None] * np.array([-0.5, 0.5])
        # A positive count stays positive, so that it can still be logged.
        lowest = max(axis.low, 0.5) if z[~is_atom].min(initial=1) > 0 else axis.low
        limits[~is_atom] = np.clip(limits[~is_atom], lowest, axis.high)
        spread = stream(rows.seed, "counts").uniform(*limits.T)
        spread[is_atom] = z[is_atom]
        # A model must reach the very unit that was drawn, or it could be narrow anywhere in a heap.
        units = np.round(spread)[:, None] + np.array([-0.5, 0.5])
        return replace(rows, z=spread, intervals=units, recorded=z)

    def space(self, rows: Rows, choices: Choices) -> Space:
        if self.atoms:
            return WithMasses(np.array(self.atoms), self._unrounded, self.axis)
        return Continuum((self._unrounded,))

    def reported(self, density: Density) -> Any:
        return Lattice(density)

    @property
    def tables(self) -> Tables:
        return CountTables(self.names, self.axes)

    @property
    def prose(self) -> Prose:
        return number_prose(self.axis, self.atoms, "whole numbers")

    def impossible(self, z: Floats) -> dict[str, Mask]:
        return super().impossible(z) | {f"{self.names[0]} is not a whole number": z % 1 > 0}

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._masses import CountPainter

        return CountPainter(self.names[0], self.axis)
