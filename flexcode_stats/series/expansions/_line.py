"""The expansion of one number or angle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._transforms import Transform
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line
from flexcode_stats.series.expansions._base import Binning, Expansion
from flexcode_stats.series.expansions._warp import Warp

_ROUNDING = 1e-6  # of a cell


@stored("axis-expansion")
@dataclass(frozen=True, eq=False)
class AxisExpansion(Expansion):
    axis: Axis
    warp: Warp
    basis: Basis
    n_terms: int = 1

    @property
    def name(self) -> str:
        return self.basis.name

    @property
    def volume(self) -> float | None:
        return self.warp.span

    @property
    def unit_bases(self) -> tuple[Basis, ...]:
        return (self.basis,)

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.basis, self.n_terms)

    @property
    def cells(self) -> list[int]:
        return [self._transform.cells]

    @cached_property
    def reference(self) -> Line:
        knots = self.warp.knots(self.cells[0])
        return line_on(self.axis.circle, knots[None], self.warp.reference(knots)[None])

    def at_nodes(self, other: AxisExpansion) -> Floats:
        return other.warp.reference(self.reference.knots[0], beyond=0)

    def targets(self, z: Floats) -> Floats:
        return self.basis.evaluate(self.warp.to_unit(z), self.n_terms)[:, 1:]

    def binning(self, z: Floats) -> Binning:
        count = self.cells[0]
        cells = np.minimum(self.warp.to_unit(z) * count, count - 1).astype(np.uint32)
        return Binning(cells, count, self._transform.analyse)

    @cached_property
    def _nodes(self) -> tuple[Indices, Floats]:
        """A node is the middle of a cell, or in a tail, or under a curved warp between two.

        These are the cell at or before each, and its share of the way to the next.
        """
        count = self.cells[0]
        places = np.clip(self.warp.to_unit(self.reference.knots[0]) * count - 0.5, 0, count - 1)
        cells = np.floor(places + (0.5 if self.warp.span else _ROUNDING)).astype(int)
        return cells, (places - cells) * (not self.warp.span)

    def series(self, coefficients: Floats) -> Floats:
        inner, (cells, shares) = (
            self._transform.synthesise(coefficients.astype(np.float32)),
            self._nodes,
        )
        values = inner.take(cells, axis=1)
        between = np.flatnonzero(shares > _ROUNDING)
        if len(between):
            values[:, between] += shares[between] * (
                inner[:, cells[between] + 1] - values[:, between]
            )
        if self.axis.closed:
            values[:, 0] = values[:, -1] = (values[:, 0] + values[:, -1]) / 2
        return values
