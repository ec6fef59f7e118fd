"""What every kind of density offers, and the helpers that two kinds share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from flexcode_stats.common._typing import Array, Floats, Indices

if TYPE_CHECKING:
    from flexcode_stats.distribution._line import Line

Pieces = dict[str, Array]  # columns with one entry for each piece; "row" says whose it is

_MODE_LEVELS, _MODE_MASS = (0.5, 0.7, 0.9), 0.05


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

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        """The mass where the density is above its height at z, that height being discounted."""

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


def trapezoid_weights(knots: Floats) -> Floats:
    weights = np.zeros(knots.shape)
    if knots.shape[-1] > 1:
        np.subtract(knots[..., 2:], knots[..., :-2], out=weights[..., 1:-1])
        weights[..., 0] = knots[..., 1] - knots[..., 0]
        weights[..., -1] = knots[..., -1] - knots[..., -2]
        weights /= 2
    return weights


def integral(values: Floats, quadrature: Array) -> Floats:
    return np.vecdot(values, quadrature)


def tie_breaker(size: int) -> Floats:
    """Factors within 1e-9 of 1 that fall away from the middle: a flat density gets one region."""
    return 1 - 1e-9 * np.abs(np.arange(size) - size / 2 + 0.25) / size


def height_for_mass(
    mass_above: Callable[[Array], Array], values: Floats, level: float | Floats
) -> Floats:
    """Solve mass_above(height) = level in each row.

    Bisection among the sorted node values finds two neighbours. Between them the mass of a broken
    line is linear in the squared height, so interpolation is exact; for a surface it nearly is.
    """
    heights = np.sort(values, axis=1)
    row = np.arange(len(values))
    low, high = np.full(len(values), -1), np.full(len(values), values.shape[1] - 1)
    more, less = np.ones(len(values)), np.zeros(len(values))
    for _ in range(values.shape[1].bit_length()):
        middle = (low + high + 1) // 2
        mass = mass_above(heights[row, middle])
        enough = (mass >= level) & (middle < high)
        low, more = np.where(enough, middle, low), np.where(enough, mass, more)
        high, less = np.where(enough, high, middle), np.where(enough, less, mass)
    bottom, top = np.where(low < 0, 0, heights[row, low]), heights[row, high]
    share = np.clip((more - level) / np.maximum(more - less, 1e-300), 0, 1)
    return np.sqrt(bottom**2 + share * (top - bottom) * (top + bottom))


def count_modes(density: Density) -> Indices:
    """The most pieces of at least 5% mass that the 50, 70 or 90% HPD region has."""
    counts = np.ones(len(density.values), int)
    for pieces in map(density.hpd, _MODE_LEVELS):
        large = pieces["row"][pieces["mass"] >= _MODE_MASS]
        counts = np.maximum(counts, np.bincount(large, minlength=len(counts)))
    return counts
