"""Growing multi-output trees on binned covariates: the kernel behind forests and boosting.

scikit-learn sorts every candidate covariate at every node and keeps every output's mean at every
node. Here a node's rows fall into a few randomly shifted buckets, and a tree keeps only its splits.
docs/benchmarks.md says what that buys.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.trees import _simd
from flexcode_stats.regression.trees._simd import WIDTH
from flexcode_stats.regression.trees._trees import Trees

LEVELS = 2048  # distinct cuts for a covariate: finer cuts against a larger table of edges
_EDGE_ROWS = 50_000  # rows that place the cuts; sorting more costs time
LIGHT = 2.0**-40  # weights travel beside the targets, scaled so as to add nothing to a gain
_LEAST_GAIN = 1e-9  # for each unit of weight: a smaller gain is rounding
_LEAST_BALANCE = 1e-7  # float32 cannot tell a smaller share of the weight from none


@dataclass(frozen=True, eq=False)
class Binned:
    """Covariates as ranks: `x <= edges[j, c]` exactly when `codes[j] <= c`."""

    codes: Indices  # (features, rows), uint16
    edges: Floats  # (features, levels)

    @classmethod
    def of(cls, x: Floats) -> Binned:
        codes = np.empty(x.shape[::-1], np.uint16)
        edges = np.full((x.shape[1], min(LEVELS, len(x)) + 1), np.inf)
        for j, column in enumerate(x.T):
            values = np.unique(column[:: len(x) // _EDGE_ROWS + 1])
            if len(values) < LEVELS < len(x):  # a rare level may have escaped the sample
                values = np.unique(column)
            gaps = np.unique(np.linspace(0, len(values) - 1, LEVELS, endpoint=False).astype(int))
            cuts = values[gaps] / 2 + values[np.minimum(gaps + 1, len(values) - 1)] / 2
            edges[j, : len(cuts)] = cuts
            codes[j] = np.searchsorted(cuts, column)
        return cls(codes, edges)


def grow(
    codes: Indices, y: Floats, rows: Indices, shape: tuple[int, int, int, int], seed: int
) -> Indices:
    """Grow one tree on `rows`, and sort them so that each node's rows are contiguous.

    `y` comes from `with_weights`. `shape` is the least leaf size, the covariates tried at a split,
    the buckets, and the greatest depth. The result has a row for each node: feature, code of the
    cut, left child, first row, end row, depth.
    """
    (leaf, _, buckets, _), lanes = shape, y.shape[1]
    nodes = np.zeros((2 * (len(rows) // leaf) + 1, 6), np.int32)
    floats = (np.empty((size, lanes), np.float32) for size in (buckets, len(rows)))
    counts, ranks = np.empty(buckets, np.int32), np.empty(len(rows), np.int32)
    room = (*floats, *np.zeros((2, lanes), np.float32), counts, ranks, np.arange(len(codes)))
    return nodes[: _grow(codes, y, rows, *shape, seed, nodes, *room)].copy()


@compiled(fastmath=True)
def _grow(  # noqa: C901 - one loop nest: a helper would cost a call at every node and covariate
    codes: Indices,
    y: Floats,
    rows: Indices,
    leaf: int,
    tried: int,
    most_buckets: int,
    most_depth: int,
    seed: int,
    nodes: Indices,
    sums: Floats,
    local: Floats,
    total: Floats,
    zero: Floats,
    counts: Indices,
    ranks: Indices,
    features: Indices,
) -> int:
    """Returns the number of nodes. Unsigned indices spare Numba a check."""
    state, p, lanes = np.uint64(seed), codes.shape[0], y.shape[1]
    nodes[0, 4] = len(rows)
    node, count = -1, 1
    while node + 1 < count:
        node += 1
        nodes[node, 2] = node
        first, n = np.uint64(nodes[node, 3]), nodes[node, 4] - nodes[node, 3]
        if n < 2 * leaf or nodes[node, 5] >= most_depth:
            continue

        # Centre the targets on the node: a cut's gain is then its left sums squared.
        size = np.uint64(n)
        for t in range(0, lanes, WIDTH):
            _simd.combine(total, t, zero, 0, 0, zero, 0)
            for i in range(size):
                _simd.combine(total, t, total, t, 1, y, rows[first + i] * lanes + t)
        weight = total[0]
        total[0] = 0
        for t in range(0, lanes, WIDTH):
            for i in range(n):
                row = rows[first + np.uint64(i)]
                _simd.combine(
                    local, i * lanes + t, y, row * lanes + t, -y[row, 0] / weight, total, t
                )

        best, feature, cut, seen = np.float32(_LEAST_GAIN * weight / LIGHT), -1, 0, 0
        for draw in range(p):
            # Knuth's MMIX generator drives a Fisher-Yates shuffle of the covariates.
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = draw + ((np.int64(state >> np.uint64(40)) * (p - draw)) >> 24)
            j = features[other]
            features[other], features[draw] = features[draw], j
            low, high = np.int32(LEVELS), np.int32(0)
            for i in range(size):
                ranks[i] = codes[np.uint64(j), rows[first + i]]
                low, high = min(low, ranks[i]), max(high, ranks[i])
            if low == high:
                continue

            # A rank r falls in bucket (r * step + shift) >> 20, with a random shift.
            buckets = min(min(most_buckets, n // 3 + 2), high - low + 1)
            step = np.int64(np.uint32((buckets - 1) << 20) // np.uint32(high - low))
            shift = np.int64((state >> np.uint64(20)) & np.uint64(2**20 - 1)) - low * step
            for b in range(buckets):
                counts[b] = 0
            for i in range(size):
                ranks[i] = (ranks[i] * step + shift) >> 20
                counts[np.uint32(ranks[i])] += 1
            for t in range(0, lanes, WIDTH):
                for b in range(buckets):
                    _simd.combine(sums, b * lanes + t, zero, 0, 0, zero, 0)
                for i in range(n):
                    at = ranks[np.uint64(i)] * lanes + t
                    _simd.combine(sums, at, sums, at, 1, local, i * lanes + t)
                for b in range(1, buckets - 1):
                    _simd.combine(
                        sums, b * lanes + t, sums, b * lanes + t, 1, sums, (b - 1) * lanes + t
                    )

            below = 0
            for b in range(buckets - 1):
                below += counts[b]
                share, gain = sums[b, 0] / weight, np.float32(0)
                for t in range(0, lanes, WIDTH):
                    gain += _simd.sum_of_squares(sums, b * lanes + t)
                balance = share * (np.float32(1) - share)
                roomy = min(below, n - below) >= leaf
                if (gain > best * balance) & roomy & (balance > _LEAST_BALANCE):
                    best, feature = gain / balance, j
                    cut = (((b + 1) << 20) - 1 - shift) // step
            seen += 1
            if seen >= tried and feature >= 0:
                break
        if feature < 0:
            continue

        middle, under, over = first, 0, LEVELS
        for i in range(first, first + size):
            row = rows[i]
            rank: Any = np.int64(codes[np.uint64(feature), row])
            rows[i], rows[middle] = rows[middle], row
            middle += np.uint64(rank <= cut)
            under = max(under, rank * (rank <= cut))
            over = min(over, rank + LEVELS * (rank <= cut))
        nodes[node, 0], nodes[node, 1], nodes[node, 2] = feature, (under + over - 1) // 2, count
        nodes[count, 3], nodes[count + 1, 4] = nodes[node, 3], nodes[node, 4]
        nodes[count, 4] = nodes[count + 1, 3] = middle
        nodes[count, 5] = nodes[count + 1, 5] = nodes[node, 5] + 1
        count += 2
    return count


def as_trees(nodes: Indices, binned: Binned) -> Trees:
    """The splits of a grown tree, on the covariates' own scales."""
    feature, cut, child = np.ascontiguousarray(nodes[:, :3].T)
    is_leaf = child == np.arange(len(nodes))
    threshold = np.where(is_leaf, np.inf, binned.edges[feature, cut])
    return Trees(np.zeros(1, np.int32), feature, threshold, child)


def with_weights(targets: Floats, weights: Floats) -> Floats:
    """Each row's weight times LIGHT, its targets times its weight, and zeros to fill a vector."""
    y = np.zeros((len(targets), WIDTH * (targets.shape[1] // WIDTH + 1)), np.float32)
    y[:, 0] = weights * LIGHT
    np.multiply(targets, weights[:, None], out=y[:, 1 : 1 + targets.shape[1]], casting="same_kind")
    return y
