"""What every kind of density offers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, Self

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import Pieces


class Density(Protocol):
    """One density for each of n rows, held as values at nodes. `z` has one response for each."""

    @property
    def values(self) -> Floats:
        """(n, nodes)."""

    @property
    def quadrature(self) -> Floats:
        """(1 or n, nodes): the weights whose sum of products with `values` is the mass."""

    @classmethod
    def mixture(cls, parts: Sequence[Any], weights: Sequence[float]) -> Self: ...

    def holding(self, values: Floats) -> Self:
        """The densities with other values at the same nodes, scaled to mass 1."""

    def marginals(self) -> list[Line]:
        """The density of each numeric response alone."""

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        """The probability in each cell of a grid with these inner edges along each axis."""

    def at(self, z: Floats) -> Floats:
        """The likelihood: the probability of a value that has one, and else the density."""

    def pmf(self, z: Floats) -> Floats:
        """The probability of exactly z."""

    def squared_integral(self) -> Floats: ...

    def hpd_value(self, z: Floats) -> Floats:
        """The mass where the density is above its height at z."""

    def hpd(self, level: float | Floats) -> Pieces: ...

    def crps(self, z: Floats) -> Floats: ...

    def pit(self, z: Floats) -> Floats: ...

    def draw(self, uniform: Floats) -> Floats:
        """Turn uniform numbers, (n, size, 3), into draws."""

    def mean(self) -> Floats: ...

    def var(self) -> Floats: ...

    def median(self) -> Floats: ...

    def mode(self) -> Floats: ...

    def n_modes(self) -> Indices: ...
