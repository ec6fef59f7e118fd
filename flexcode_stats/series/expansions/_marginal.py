"""A sharp estimate of the response's own density, on a grid of one or two axes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial import KDTree

from flexcode_stats.common._random import child_seed
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._nodes import trapezoid_weights
from flexcode_stats.distribution._scores import mixing_weights
from flexcode_stats.series._ties import typical_spread
from flexcode_stats.series.expansions._warp import quantile_warp, range_warp

_WIDTHS = np.geomspace(1 / 150, 1, 9)  # of the kernels, relative to each axis's spread
_CROWDS = 4  # classes of rows, from the loneliest to the most crowded, each with its own widths
_FOLDS = 10  # so that each fold's estimate is nearly as sharp as the whole sample's


def grid_knots(z: Floats, axis: Axis, count: int) -> Floats:
    """Knots that are even in a blend of z and its cdf, so finer where the data is, and tails."""
    even = range_warp(z, axis)
    dense = quantile_warp(z, np.ones(len(z)), axis)[0]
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


def sharp_marginal(
    z: Floats,
    weights: Floats,
    groups: Indices,
    axes: Sequence[Axis],
    knots: Sequence[Floats],
    seed: int,
) -> tuple[Floats, Floats]:
    """The density at the nodes, and for each row the share of it that other folds account for.

    Rows are classed by how crowded their surroundings are. The estimate mixes a kernel estimate
    for every class and width, with the weights that make held-out rows likeliest.
    """
    spreads = [typical_spread(column) for column in z.T]
    crowding = KDTree(z / spreads).query(z / spreads, [min(8, len(z))])[0][:, 0]
    classes = _CROWDS if len(z) >= 500 else 1
    crowd = np.argsort(np.argsort(crowding)) * classes // len(z)
    fold = Splits.folds(groups, _FOLDS, child_seed(seed, "marginal")).fold
    nodes = [nearest_knot(k, column) for k, column in zip(knots, z.T, strict=True)]
    if len(axes) == 1:
        nodes.append(np.zeros(len(z), int))
    shape = (len(knots[0]), len(knots[1]) if len(axes) == 2 else 1)
    counts = np.zeros((classes, fold.max() + 1, *shape))
    np.add.at(counts, (crowd, fold, *nodes), weights)
    whole = counts.sum(axis=1, keepdims=True)
    samples = np.concatenate([whole - counts, whole], axis=1)
    samples /= np.maximum(samples.sum(axis=(2, 3), keepdims=True), 1e-300)

    broad = (range_warp(c, a).reference(k) for c, a, k in zip(z.T, axes, knots, strict=True))
    parts = [reduce(np.outer, broad).reshape(shape)]
    held = [parts[0][nodes[0], nodes[1]]]
    for width in _WIDTHS.tolist():
        kernels = [_kernel(k, a, width * s) for k, a, s in zip(knots, axes, spreads, strict=True)]
        smooth = kernels[0] @ samples
        smooth = smooth @ kernels[1].T if len(axes) == 2 else smooth
        parts.extend(smooth[:, -1].copy())
        held.extend(smooth[:, fold, nodes[0], nodes[1]])
    mix = mixing_weights(np.array(held).T, weights)
    mix[0] = max(mix[0], 1 / len(z))
    density = np.tensordot(mix, parts, axes=1)
    return density.ravel(), mix @ held / density[nodes[0], nodes[1]]
