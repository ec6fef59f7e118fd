"""Expansions: a basis laid over the response's space, cut to some number of terms.

A density is a series times a reference density. The basis is orthonormal under the reference, so
each coefficient is the conditional mean of a target. The constant term is always 1, and is counted
in `n_terms` but left out of the targets and coefficients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._stored import without_caches
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.series._taper import Falloff

LEADING_TERMS = 16  # for each axis: they fill one vector of the tree grower
_HALF_WEIGHT_TERM = 8  # whose square counts half as much as the first's


class Binning(NamedTuple):
    """Training responses in cells, and the map from a histogram of them to coefficients."""

    cells: Indices
    size: int
    project: Callable[[Array], Array]


class Expansion(ABC):
    n_terms: int
    dimensions = 1
    capacity = 4096  # the most terms
    has_cutoff = True  # whether the terms run from smooth to rough, so that later ones may go

    @property
    def n_targets(self) -> int:
        return self.n_terms - 1

    @property
    def unit_bases(self) -> tuple[Basis, ...]:
        """The basis on [0, 1] along each axis, if it has such."""
        return ()

    def variants(self) -> list[Self]:
        """The forms of it among which a fit chooses."""
        return [self]

    def analyse(self, masses: Floats) -> Floats:
        """The coefficients of probabilities in the equal cells that `binning` uses."""
        nowhere = np.empty((0, 2) if self.dimensions == 2 else 0)
        return self.binning(nowhere).project(masses)

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def reference(self) -> Density:
        """The reference, as one row. Its nodes are those of every density."""

    def at_nodes(self, other: Self) -> Floats:
        """The reference of an expansion that was laid out on other rows, at this one's nodes."""
        return other.reference.values[0]

    @abstractmethod
    def targets(self, z: Floats) -> Floats: ...

    @abstractmethod
    def binning(self, z: Floats) -> Binning: ...

    @abstractmethod
    def series(self, coefficients: Floats) -> Floats:
        """The series at the nodes, as a new array."""

    @property
    def volume(self) -> float | None:
        """The size of the domain, if the reference is flat on it: then the loss splits by term."""
        return None

    @property
    def falloff(self) -> Falloff:
        return Falloff(self.dimensions)

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(self)

    def sized(self, n_terms: int) -> Self:
        return replace(self, n_terms=min(n_terms, self.capacity))  # type: ignore[type-var]

    def leading(self, z: Floats) -> Floats:
        """The targets on which a regression tunes its shared work; the rougher count for less."""
        targets = self.sized(LEADING_TERMS * self.dimensions).targets(z)
        return targets / np.hypot(
            1, np.arange(targets.shape[1]) / _HALF_WEIGHT_TERM**self.dimensions
        )


class LaidOut(NamedTuple):
    """An expansion from the final training rows, and one from the training rows of each split."""

    expansion: Expansion
    by_split: Sequence[Expansion]
    fold: Indices  # for each training row, the split that holds it out, or -1
