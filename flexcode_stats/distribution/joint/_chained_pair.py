"""A chain of two responses as a surface, which has tables, polygons and maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import as_law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import trapezoid_weights
from flexcode_stats.distribution.joint._chained import Chained
from flexcode_stats.distribution.joint._local import LocalSurface

_ROUGH_LEVELS = special.ndtr(np.linspace(-2.9, 2.9, 12))[None]  # enough to lay out a grid
_MASS_ERROR = 0.1  # a grid that resolves a density finds its mass to within a few percent


class Steps(NamedTuple):
    """How a surface shows the values of a response that have a probability of their own."""

    is_whole: bool
    atoms: Floats
    reach: float  # each such value stands for all that is this near

    def nearest(self, points: Floats) -> Floats:
        """The value that each point stands for."""
        if self.is_whole:
            return np.round(points)
        for atom in self.atoms:
            points = np.where(np.abs(points - atom) <= self.reach, atom, points)
        return points

    @property
    def corners(self) -> Floats:
        """(atoms, 3): those of the triangle that each atom is drawn as."""
        return self.atoms[:, None] + self.reach * np.array([-1, 0, 1])

    def line(self, density: Density) -> Line:
        law = as_law(density)
        if not len(law.atoms):
            return law.line
        peaks = law.masses[..., None] * np.array([0, 1, 0]) / self.reach
        triangles = Line(self.corners.reshape(1, -1), peaks.reshape(len(peaks), self.corners.size))
        rest = replace(law.line, values=law.line.values * law.rest[:, None])
        return Line.mixture([rest, triangles], [1, 1])


@dataclass(frozen=True, eq=False)
class ChainedPair:
    """A part of a `LocalSurface`."""

    chain: Chained
    steps: tuple[Steps, ...]  # in the order of the conditionals
    swapped: bool = False  # whether those begin with the surface's second response

    @property
    def order(self) -> slice[None, None, int]:
        return slice(None, None, -1 if self.swapped else 1)

    def as_surface(self) -> LocalSurface:
        axes = tuple(
            replace(axis, low=axis.low - steps.reach, high=axis.high + steps.reach)
            for axis, steps in zip(self.chain.axes, self.steps, strict=True)
        )
        kind = SteppedSurface if any(steps.reach for steps in self.steps) else LocalSurface
        return kind((self,), (1.0,), axes[self.order])

    def at(self, z: Floats) -> Floats:
        each = zip(self.chain.axes, z.T[self.order], strict=True)
        return self.chain.at(np.column_stack([axis.unrolled(column) for axis, column in each]))

    def draw(self, uniform: Floats) -> Floats:
        draws = self.chain.draw(uniform[..., :2])
        each = [axis.reported(draws[..., k]) for k, axis in enumerate(self.chain.axes)]
        return np.stack(each[self.order], axis=2)

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        earlier, later = (second, first) if self.swapped else (first, second)
        points = np.repeat(later, earlier.shape[1], axis=0)
        heights = [
            _resolved(self.steps[1].line(density), points[part])
            for part, density in self.chain.conditionals(self.steps[0].nearest(earlier)[..., None])
        ]
        table = np.concatenate(heights).reshape(*earlier.shape, later.shape[1])
        table *= self.steps[0].line(self.chain.first).pdf(earlier)[..., None]
        table = table.swapaxes(1, 2) if self.swapped else table
        return table.reshape(len(table), first.shape[1] * second.shape[1])

    def marginals(self) -> list[Line]:
        """The later from a few values of the earlier, which reach well into its tails."""
        earlier = self.steps[0].line(self.chain.first)
        later = self.chain.averaged(self.steps[0].nearest(earlier.ppf(_ROUGH_LEVELS))[..., None])
        return [earlier, self.steps[1].line(later)][self.order]


def _resolved(line: Line, points: Floats) -> Floats:
    """The heights at each row's points, or the mean height about each if those are too far apart.

    Points fall beside a thin ridge or on its crest, and so find far too little mass or too much.
    """
    heights, widths = line.pdf(points, ascending=True), trapezoid_weights(points)
    missed = np.flatnonzero(np.abs(np.vecdot(heights, widths) - 1) > _MASS_ERROR)
    if len(missed) and line.circle is None:
        edges = points[missed, :1] + np.pad(widths[missed].cumsum(axis=1), ((0, 0), (1, 0)))
        heights[missed] = np.diff(line.take(missed).cdf(edges)) / widths[missed]
    return heights


@dataclass(frozen=True, eq=False)
class SteppedSurface(LocalSurface):
    """Of a pair with counts or point masses. Only its tables and regions are smoothed."""

    parts: tuple[ChainedPair, ...]

    @property
    def _steps(self) -> tuple[Steps, ...]:
        return self.parts[0].steps[self.parts[0].order]

    def _corners(self) -> list[Floats]:
        return [steps.corners.reshape(1, -1) for steps in self._steps]

    def pmf(self, z: Floats) -> Floats:
        return np.dot(self.weights, [part.chain.pmf(z[:, part.order]) for part in self.parts])

    def of_responses(self, which: Sequence[int]) -> Any:
        if list(which) == [1, 0]:
            parts = tuple(replace(part, swapped=not part.swapped) for part in self.parts)
            return replace(self, parts=parts, axes=self.axes[::-1])
        if len(which) == 2:
            return self
        if not self._steps[which[0]].reach:
            return self.surface.of_responses(which)
        laws = [part.chain.marginal(which[0] ^ part.swapped) for part in self.parts]
        return Mixed.mixture(laws, self.weights)

    def _of_each(self, statistic: str) -> Floats:
        pair = self.parts[0]
        laws = (pair.chain.reported(k ^ pair.swapped, self.of_responses([k])) for k in range(2))
        return np.column_stack([getattr(law, statistic)() for law in laws])

    def entropy(self) -> Floats:
        raise FlexCodeError(
            "The entropy of a pair with a count or a point mass is not worked out. Use marginal()."
        )

    def mean(self) -> Floats:
        return self._of_each("mean")

    def var(self) -> Floats:
        return self._of_each("var")

    def median(self) -> Floats:
        return self._of_each("median")

    def cov(self) -> Floats:
        cov = self.surface.cov()
        cov[:, [0, 1], [0, 1]] = self.var()
        return cov

    def mode(self) -> Floats:
        each = zip(self._steps, self.surface.mode().T, strict=True)
        return np.column_stack([steps.nearest(own) for steps, own in each])

    def _through(self, k: int, points: Floats) -> Floats:
        """The point of the surface up to which lies all that is at most each of these."""
        steps = self._steps[k]
        if steps.is_whole:
            return np.floor(points) + steps.reach
        nearest = steps.nearest(points)
        is_atom, side = np.isin(nearest, steps.atoms), np.where(points < nearest, -1, 1)
        return nearest + is_atom * side * steps.reach

    def cdf(self, z: Floats) -> Floats:
        return self.surface.cdf(np.column_stack([self._through(k, z[:, k]) for k in range(2)]))

    def cdf_on_grid(self, first: Floats, second: Floats) -> Floats:
        return self.surface.cdf_on_grid(self._through(0, first), self._through(1, second))
