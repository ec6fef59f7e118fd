"""Arithmetic on densities that are held as values at nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flexcode_stats.common._typing import Array, Floats, Indices

Pieces = dict[str, Array]  # columns with one entry for each piece; "row" says whose it is

# A mode is a piece of at least this mass, in a region of one of these levels.
_MODE_LEVELS, _MODE_MASS = (0.5, 0.7, 0.9), 0.05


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


def count_modes(hpd: Callable[[float], Pieces], n: int) -> Indices:
    """The most pieces of at least 5% mass that the 50, 70 or 90% HPD region has."""
    counts = np.ones(n, int)
    for pieces in map(hpd, _MODE_LEVELS):
        large = pieces["row"][pieces["mass"] >= _MODE_MASS]
        counts = np.maximum(counts, np.bincount(large, minlength=len(counts)))
    return counts
