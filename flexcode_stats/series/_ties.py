"""Spreading out repeated values, so that no density grows a spike on one."""

from __future__ import annotations

import numpy as np

from flexcode_stats._random import stream
from flexcode_stats._typing import Array
from flexcode_stats.series._space import Axis


def typical_spread(z: Array) -> float:
    """A standard deviation that outliers do not inflate, and that ties do not shrink to zero."""
    low, high = np.quantile(np.unique(z), [0.25, 0.75])
    return float(min(z.std(), (high - low) / 1.349))


def spread_ties(z: Array, rng: np.random.Generator) -> Array:
    """Move each value at random within the interval that it stands for.

    That is the rounding step if all values are rounded, the distance between heaps for a value on a
    heap, and a narrow bump for a lone point mass. A value that is not repeated hardly moves.
    """
    values, which, counts = np.unique(z, return_inverse=True, return_counts=True)
    if len(values) == len(z):
        return z
    reach = 1.8 * typical_spread(z) * len(z) ** -0.2
    running = np.r_[0, np.cumsum(counts)]
    around = np.diff(running[np.searchsorted(values, [values - reach, values + reach])], axis=0)[0]
    # The width over which a value's rows would be as dense as their surroundings.
    level = 2 * reach * counts / np.maximum(around, counts)

    peer = np.zeros(len(values))
    for count in np.unique(counts[counts > 1]):
        peers = np.r_[-np.inf, values[2 * counts >= count], np.inf]
        own = values[counts == count]
        k = np.searchsorted(peers, own)
        peer[counts == count] = np.minimum(own - peers[k - 1], peers[k + 1] - own)
    widths = np.minimum(4 * level, np.where(peer <= 2 * reach, peer, reach / 2))
    widths = np.maximum(widths, np.diff(values).min())
    return z + widths[which] * rng.uniform(-0.5, 0.5, len(z))


def untied(z: Array, axes: tuple[Axis, ...], seed: int | None) -> Array:
    """Responses inside their axes, with repeated ones spread out unless `seed` is None."""
    columns = []
    for k, (axis, column) in enumerate(zip(axes, z.reshape(len(z), -1).T, strict=True)):
        column = axis.inward(column)
        if seed is not None:
            spread = spread_ties(column, stream(seed, "ties", k))
            # A positive response stays positive, so that it can still be logged.
            positive = column.min() > 0 and axis.circle is None
            column = axis.inward(np.maximum(spread, column / 2) if positive else spread)
        columns.append(column)
    return np.column_stack(columns).reshape(z.shape)
