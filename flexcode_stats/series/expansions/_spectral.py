"""The spectral expansion: a smooth series that tilts a sharp marginal density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.basis._spectral import SpectralBasis
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.series.expansions._base import Binning, Expansion
from flexcode_stats.series.expansions._marginal import nearest_knot


@stored("spectral-expansion")
@dataclass(frozen=True, eq=False)
class SpectralExpansion(Expansion):
    axes: tuple[Axis, ...]
    knots: tuple[Floats, ...]
    marginal: Floats  # at the nodes
    spreads: Floats
    basis: SpectralBasis
    n_terms: int = 1

    name = "spectral"

    @classmethod
    def learn(
        cls,
        axes: Sequence[Axis],
        knots: Sequence[Floats],
        marginal: Floats,
        spreads: Floats,
        count: int,
    ) -> SpectralExpansion:
        blank = cls(tuple(axes), tuple(knots), marginal, spreads, SpectralBasis(marginal, marginal))
        mass = (marginal * blank.reference.quadrature)[0]
        return replace(blank, basis=SpectralBasis.learn(blank._nodes, mass / mass.sum(), count))

    @property
    def dimensions(self) -> int:  # type: ignore[override]
        return len(self.axes)

    @property
    def capacity(self) -> int:  # type: ignore[override]
        return 1 + self.basis.vectors.shape[1]

    @cached_property
    def reference(self) -> Line | Surface:
        circles = [axis.circle for axis in self.axes]
        if len(self.axes) == 1:
            return line_on(circles[0], self.knots[0][None], self.marginal[None])
        return Surface(
            (self.knots[0][None], self.knots[1][None]),
            self.marginal[None],
            (circles[0], circles[1]),
        )

    @cached_property
    def _nodes(self) -> Floats:
        """The nodes as points in a space where distance makes sense; a circle takes two axes."""
        columns = []
        mesh = np.meshgrid(*self.knots, indexing="ij")
        for axis, spread, values in zip(self.axes, self.spreads, mesh, strict=True):
            if axis.closed and axis.circle is not None:
                point = axis.circle.phase(values.ravel()) * axis.circle.period / (2 * np.pi)
                columns += [point.real / spread, point.imag / spread]
            else:
                columns.append((values.ravel() - np.median(values)) / spread)
        return np.stack(columns, axis=1)

    @cached_property
    def _steps(self) -> Any:
        return self.basis.steps(self._nodes)

    @cached_property
    def _vectors(self) -> Floats:
        return np.ascontiguousarray(self.basis.vectors[:, : self.n_terms - 1])

    def _node(self, z: Floats) -> Indices:
        nearest = map(nearest_knot, self.knots, z.reshape(len(z), len(self.axes)).T)
        return np.ravel_multi_index(tuple(nearest), [len(knots) for knots in self.knots])

    def targets(self, z: Floats) -> Floats:
        return self.basis.steps(self._nodes[self._node(z)]) @ self._vectors

    def binning(self, z: Floats) -> Binning:
        occupied, cells = np.unique(self._node(z), return_inverse=True)
        steps = self.basis.steps(self._nodes[occupied])
        return Binning(cells.astype(np.uint32), len(occupied), lambda h: h @ steps @ self._vectors)

    def series(self, coefficients: Floats) -> Floats:
        return np.add((self._steps @ (self._vectors @ coefficients.T)).T, 1, order="C")
