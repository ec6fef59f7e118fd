"""Expansions: a basis laid over the response's space, cut to some number of terms.

A density is a series times a reference density. The basis is orthonormal under the reference, so
each coefficient is the conditional mean of a target. The constant term is always 1, and is counted
in `n_terms` but left out of the targets and coefficients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from flexcode_stats._stored import stored, without_caches
from flexcode_stats._typing import Array
from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._transforms import Transform, middles
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._table import Table
from flexcode_stats.series._space import Axis, Levels
from flexcode_stats.series._taper import Falloff
from flexcode_stats.series._warp import Warp


class Binning(NamedTuple):
    """Training responses in cells, and the map from a histogram of them to coefficients."""

    cells: Array
    size: int
    project: Callable[[Array], Array]


class Expansion(ABC):
    n_terms: int
    dimensions = 1
    capacity = 4096

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def reference(self) -> Density:
        """The reference, as one row. Its nodes are those of every density."""

    @abstractmethod
    def targets(self, z: Array) -> Array: ...

    @abstractmethod
    def binning(self, z: Array) -> Binning: ...

    @abstractmethod
    def series(self, coefficients: Array) -> Array:
        """The series at the nodes, as a new array."""

    @property
    def volume(self) -> float | None:
        """The size of the domain, if the reference is flat on it: then the loss splits by term."""
        return None

    @property
    def falloff(self) -> Falloff:
        return Falloff(self.dimensions)

    def __reduce__(self) -> tuple[Any, ...]:
        return without_caches(self)

    def sized(self, n_terms: int) -> Self:
        own: Any = self
        return replace(own, n_terms=min(n_terms, self.capacity))

    def leading(self, z: Array) -> Array:
        """The targets on which a regression tunes its shared work; the rougher count for less."""
        targets = self.sized(16 * self.dimensions).targets(z)
        return targets / np.hypot(1, np.arange(targets.shape[1]) / 8**self.dimensions)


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

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.basis, self.n_terms)

    @property
    def cells(self) -> list[int]:
        return [self._transform.cells]

    @cached_property
    def reference(self) -> Line:
        knots = self.warp.knots(self.cells[0])
        return Line(knots[None], self.warp.reference(knots)[None], self.axis.circle)

    def targets(self, z: Array) -> Array:
        return self.basis.evaluate(self.warp.to_unit(z), self.n_terms)[:, 1:]

    def binning(self, z: Array) -> Binning:
        count = self.cells[0]
        cells = np.minimum(self.warp.to_unit(z) * count, count - 1).astype(np.uint32)
        return Binning(cells, count, self._transform.analyse)

    def series(self, coefficients: Array) -> Array:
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


@stored("indicator-expansion")
@dataclass(frozen=True, eq=False)
class IndicatorExpansion(Expansion):
    """A term for each level, whose coefficient is that level's probability."""

    levels: Levels
    marginal: Array

    name = "indicator"

    @property
    def n_terms(self) -> int:  # type: ignore[override]
        return self.levels.count

    @property
    def volume(self) -> float:
        return 1.0

    @cached_property
    def reference(self) -> Table:
        return Table(self.marginal[None], self.levels.positions)

    def sized(self, n_terms: int) -> Self:
        return self

    def targets(self, z: Array) -> Array:
        return 1.0 * (z[:, None] == np.arange(self.n_terms))

    def leading(self, z: Array) -> Array:
        if self.levels.positions is None:
            return 1.0 * (z[:, None] == np.argsort(-self.marginal, kind="stable")[:15])
        # Neighbouring levels behave alike, so smooth functions of the rank say more than they do.
        rank = np.cumsum(self.marginal) - self.marginal / 2
        targets = Cosine().evaluate(rank[z.astype(int)], min(self.n_terms, 16))[:, 1:]
        return targets / np.hypot(1, np.arange(targets.shape[1]) / 4)

    def binning(self, z: Array) -> Binning:
        return Binning(z.astype(np.uint32), self.n_terms, lambda histogram: histogram)

    def series(self, coefficients: Array) -> Array:
        return coefficients / self.marginal
