"""Spreading out repeated values, so that no density grows a spike on one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis

_NORMAL_IQR = 1.349  # the interquartile range of a standard normal
_BOX_BANDWIDTH = 1.8  # the normal reference rule, for a box kernel: half-width / (sd n^-0.2)
_HEAP_RATIO = 2  # a value with this many times another's rows is a heap beside it
_THINNEST = 4  # a value's rows are never spread thinner than a quarter of their surroundings


def typical_spread(z: Floats) -> float:
    """A standard deviation that outliers do not inflate, and that ties do not shrink to zero."""
    low, high = np.quantile(np.unique(z), [0.25, 0.75])
    return float(min(z.std(), (high - low) / _NORMAL_IQR))


def tie_widths(z: Floats, heap_ratio: float = _HEAP_RATIO) -> Floats:
    """The width of the interval that each value stands for.

    That is the rounding step if all values are rounded, the distance between heaps for a value on a
    heap, and a narrow bump for a lone point mass. A value that is not repeated gets almost none.
    """
    values, which, counts = np.unique(z, return_inverse=True, return_counts=True)
    bandwidth = _BOX_BANDWIDTH * typical_spread(z) * len(z) ** -0.2
    gaps = _gaps_to_peers(values, counts, heap_ratio)
    # A value may have a twin that differs only in its last digit, so a step is the wider gap.
    step = np.where(gaps <= 2 * bandwidth, gaps, -1).max(axis=1)
    widths = np.where(step >= 0, step, bandwidth / 2)
    widths = np.minimum(widths, _THINNEST * _level_widths(values, counts, bandwidth))
    return np.maximum(widths, np.diff(values).min())[which]


def _gaps_to_peers(values: Floats, counts: Indices, heap_ratio: float) -> Floats:
    """From each repeated value to the nearest on each side that is about as common, or more so."""
    gaps = np.zeros((len(values), 2))
    for count in np.unique(counts[counts > 1]):
        peers = np.r_[-np.inf, values[heap_ratio * counts >= count], np.inf]
        these = values[counts == count]
        k = np.searchsorted(peers, these)
        gaps[counts == count] = np.c_[these - peers[k - 1], peers[k + 1] - these]
    return gaps


def _level_widths(values: Floats, counts: Indices, bandwidth: float) -> Floats:
    """The width over which each value's rows would be as dense as their surroundings."""
    running = np.r_[0, np.cumsum(counts)]
    before, through = running[np.searchsorted(values, [values - bandwidth, values + bandwidth])]
    return 2 * bandwidth * counts / np.maximum(through - before, counts)


def spread_ties(z: Floats, rng: np.random.Generator) -> Floats:
    """Move each value at random within the interval that it stands for."""
    if len(np.unique(z)) == len(z):
        return z
    return z + tie_widths(z) * rng.uniform(-0.5, 0.5, len(z))


def untied(rows: Rows, axes: Sequence[Axis], spread: bool = True) -> Rows:
    """With the responses inside their axes, and repeated ones spread out if that is asked for."""
    if rows.intervals is not None:  # each was drawn from its interval already
        return rows
    given, columns = rows.z, []
    for k, (axis, column) in enumerate(zip(axes, rows.z.reshape(len(rows), -1).T, strict=True)):
        column = axis.inward(column)
        if spread:
            moved = spread_ties(column, stream(rows.seed, "ties", k))
            # A positive response stays positive, so that it can still be logged.
            positive = column.min() > 0 and axis.circle is None
            column = axis.inward(np.maximum(moved, column / 2) if positive else moved)
        columns.append(column)
    rows = replace(rows, z=np.column_stack(columns).reshape(rows.z.shape))
    is_number = given.ndim == 1 and axes[0].circle is None
    was_spread = spread and is_number and len(np.unique(given)) < len(given)
    return replace(rows, recorded=axes[0].inward(given)) if was_spread else rows
