"""A sharp estimate of the response's own density, on a grid of one or two axes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial import KDTree

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._nodes import trapezoid_weights
from flexcode_stats.distribution._scores import mixing_weights
from flexcode_stats.series._ties import typical_spread
from flexcode_stats.series.expansions._warp import quantile_warp, range_warp

_WIDTHS = np.geomspace(1 / 150, 1, 9)  # of the kernels, relative to each axis's spread
_CROWDS = 4  # classes of rows, from the loneliest to the most crowded, each with its own widths
_CLEARLY = 2.0  # standard errors of log loss; at 1, a normal sample in six still gets bumps


def grid_knots(z: Floats, axis: Axis, count: int) -> Floats:
    """Knots that are even in a blend of z and its cdf, so finer where the data is, and tails."""
    even = range_warp(z, axis)
    dense = quantile_warp(z, np.ones(len(z)), axis)
    start, stop = even.core
    table = np.union1d(np.linspace(even.points[start], even.points[stop - 1], 512), dense.points)
    table = table[(table >= even.points[start]) & (table <= even.points[stop - 1])]
    blend = even.to_unit(table) + dense.to_unit(table)
    core = np.interp(np.linspace(blend[0], blend[-1], count), blend, table)
    return np.unique(np.r_[even.points[:start:2], core, even.points[: stop - 1 : -2]])


def nearest_knot(knots: Floats, z: Floats) -> Indices:
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, z)


def _kernel(knots: Floats, axis: Axis, width: float) -> Floats:
    """(knots, knots): column j is a Gaussian density around knot j, of mass 1 on the grid."""
    gaps: Floats = knots[:, None] - knots
    if axis.closed and axis.circle is not None:
        gaps = axis.circle.difference(knots[:, None], knots)
    areas = trapezoid_weights(knots)
    kernel = np.exp(-np.minimum((gaps / np.maximum(width, areas / 2)) ** 2 / 2, 200))
    return kernel / (areas @ kernel)


def sharp_marginals(rows: Rows, axes: Sequence[Axis], knots: Sequence[Floats]) -> Floats:
    """The density at the nodes from each split's training rows, and last from the final ones.

    Rows are classed by how crowded their surroundings are. The estimate mixes a kernel estimate
    for every class and width, with the weights that make held-out rows likeliest.
    """
    z, splits = rows.z.reshape(len(rows), -1), rows.splits
    fitted, held = z[splits.final], splits.held
    spreads = [typical_spread(column) for column in fitted.T]
    crowding = KDTree(fitted / spreads).query(z / spreads, [min(8, len(fitted))])[0][:, 0]
    classes = _CROWDS if len(fitted) >= 500 else 1
    crowd = np.argsort(np.argsort(crowding)) * classes // len(z)
    nodes = [nearest_knot(k, column) for k, column in zip(knots, z.T, strict=True)]
    first, second = nodes if len(axes) == 2 else (nodes[0], np.zeros(len(z), int))
    shape = (len(knots[0]), len(knots[1]) if len(axes) == 2 else 1)
    counts = np.zeros((classes, len(splits.fitted), *shape))
    for k, own in enumerate(splits.fitted):
        np.add.at(
            counts, (crowd[own], np.full(len(own), k), first[own], second[own]), rows.weights[own]
        )
    counts /= np.maximum(counts.sum(axis=(2, 3), keepdims=True), 1e-300)

    def smoothed(width: float) -> Floats:
        kernels = [_kernel(k, a, width * s) for k, a, s in zip(knots, axes, spreads, strict=True)]
        return kernels[0] @ counts @ kernels[1].T if len(axes) == 2 else kernels[0] @ counts

    flat = (range_warp(c, a).reference(k) for c, a, k in zip(fitted.T, axes, knots, strict=True))
    parts = [np.broadcast_to(reduce(np.outer, flat).reshape(shape), counts.shape[1:])]
    parts += [part for width in _WIDTHS.tolist() for part in smoothed(width)]
    heights = [part[splits.fold[held], first[held], second[held]] for part in parts]
    mix = _smoothest_mix(np.column_stack(heights), rows.take(held), classes)
    mix[0] = max(mix[0], 1 / len(fitted))
    return np.reshape(sum(map(np.multiply, mix, parts)), (len(splits.fitted), -1))


def _smoothest_mix(heights: Floats, held: Rows, classes: int) -> Floats:
    """The likeliest weights, without the narrowest kernels unless they clearly help.

    A few rows that lie close by chance give such a kernel some weight, and so every row a bump.
    After the flat part, the columns of `heights` run through the classes for each width in turn.
    """
    best = mix = mixing_weights(heights, held.weights)
    for first in range(1 + classes, heights.shape[1], classes):
        kept, smoother = np.r_[0, first : heights.shape[1]], np.zeros(len(best))
        smoother[kept] = mixing_weights(heights[:, kept], held.weights)
        losses = np.log((heights @ best + 1e-300) / (heights @ smoother + 1e-300))
        if held.mean(losses) > _CLEARLY * held.error(losses):
            break
        mix = smoother
    return mix
