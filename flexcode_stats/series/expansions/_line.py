"""The expansion of one number or angle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._transforms import Transform, middles
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line
from flexcode_stats.series.expansions._base import Binning, Expansion
from flexcode_stats.series.expansions._warp import Warp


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

    def series(self, coefficients: Floats) -> Floats:
        """A node is the middle of a cell, or in a tail, or under a curved warp between two."""
        inner, sites = self._transform.synthesise(coefficients), middles(self.cells[0])[None]
        nodes = np.clip(self.warp.to_unit(self.reference.knots), sites[0, 0], sites[0, -1])
        if self.warp.span:
            values = inner.take((nodes[0] * self.cells[0]).astype(int), axis=1)
        else:
            values = Line(sites, inner).pdf(nodes, ascending=True)
        if self.axis.closed:
            values[:, 0] = values[:, -1] = (values[:, 0] + values[:, -1]) / 2
        return values
