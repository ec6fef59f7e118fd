"""Whole numbers, with or without point masses.

Each is spread at random over its unit, the result is fitted as a number, and the fit is rounded.
So neighbouring counts share what is known, and a count that never occurred still has a probability.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._random import stream
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.common._work import Work
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._fit import FittedModels
from flexcode_stats.ensemble._hurdle import Outcomes
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._support import support_of
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._ties import tie_widths, typical_spread

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_HEAP_RATIO = 4  # counts differ more from one to the next than rounded numbers do
_WIDE = 100  # a spread past which they do not, and whole numbers are only finely rounded ones


@stored("counts-response")
@dataclass(frozen=True)
class Counts(PointMasses):
    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        support = support_of(left)
        axis = Axis(float(np.ceil(support.axis.low)), float(np.floor(support.axis.high)))
        return cls(left.names, axis, support.atoms) if support.whole else None

    @property
    def measure(self) -> Hashable:
        """A probability is the density of a unit's width, so it compares with a number's."""
        return Number(self.names, self.axis).measure

    @property
    def description(self) -> str:
        return f"whole numbers{self._where()}"

    @property
    def rest(self) -> Number:
        low, high = self.axis.low, self.axis.high
        while low in self.atoms:
            low += 1
        while high in self.atoms:
            high -= 1
        return Number(self.names, Axis(low - 0.5, high + 0.5))

    def outcomes(self, sample: Sample) -> Outcomes:
        """A value stands for its unit, or for more if the values are heaped or rounded further."""
        z, axis = sample.z, self.rest.axis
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
        spread = stream(sample.seed, "counts").uniform(*limits.T)
        return Outcomes(np.arange(len(z)), np.where(is_atom, z, spread), sample.weights, limits)

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        return (
            super().fit(sample, choices)
            if self.atoms
            else self.rest.fit(self._spread(sample), choices)
        )

    def fit_baseline(self, sample: Sample, name: str) -> FittedModels:
        if self.atoms:
            return super().fit_baseline(sample, name)
        return self.rest.fit_baseline(self._spread(sample), name)

    def _spread(self, sample: Sample) -> Sample:
        outcomes = self.outcomes(sample)
        return replace(sample, z=outcomes.z, limits=outcomes.limits)

    def validation(self, z: Floats, weights: Floats, work: Work) -> Validation:
        return Validation(z, weights, work, np.c_[z - 0.5, z + 0.5])

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        """Without atoms the mixture can be narrowed again, as a number's is."""
        if self.atoms:
            return super().weigh(stack, candidates, rows)
        spread = rows.z + stream(0, "combined counts").uniform(-0.5, 0.5, len(rows.z))
        return self.rest.weigh(stack, candidates, replace(rows, z=spread))

    def law(self, density: Density) -> Density:
        return Lattice(Mixed.of(density))

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        """The table is of the density before it is rounded, which reaches half a unit further."""
        (points,) = super().default_grid(z, densities)
        low = max(min(points[0], z.min() - 0.5), self.axis.low - 0.5)
        high = min(max(points[-1], z.max() + 0.5), self.axis.high + 0.5)
        return [np.interp(points, points[[0, -1]], [low, high])]

    def impossible(self, z: Floats) -> dict[str, Mask]:
        return super().impossible(z) | {f"{self.names[0]} is not a whole number": z % 1 > 0}

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._masses import CountPainter

        return CountPainter(self.names[0], self.axis)
