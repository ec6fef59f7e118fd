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
_SPARSE = 0.1  # a column that is above its least value in fewer rows is read from a list of those
_EDGE_ROWS = 50_000  # rows that place the cuts; sorting more costs time
LIGHT = 2.0**-40  # weights travel beside the targets, scaled so as to add nothing to a gain
_LEAST_GAIN = 1e-9  # for each unit of weight: a smaller gain is rounding
_LEAST_BALANCE = 1e-7  # float32 cannot tell a smaller share of the weight from none


@dataclass(frozen=True, eq=False)
class Binned:
    """Covariates as ranks: `x <= edges[j, c]` exactly when `codes[j] <= c`."""

    codes: Indices  # (features, rows), uint16
    edges: Floats  # (features, levels)
    # As in a sparse matrix, holders[starts[j]:starts[j + 1]] are the rows in which column j has a
    # code above 0. A column that is not mostly 0 lists none.
    starts: Indices
    holders: Indices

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
        is_sparse = np.count_nonzero(codes, axis=1) < _SPARSE * len(x)
        columns, holders = np.nonzero(codes[is_sparse])
        counts = np.bincount(np.flatnonzero(is_sparse)[columns], minlength=len(codes))
        return cls(codes, edges, np.r_[0, np.cumsum(counts)], holders.astype(np.uint32))


def grow(
    binned: Binned, y: Floats, rows: Indices, shape: tuple[int, int, int, int], seed: int
) -> Indices:
    """Grow one tree on `rows`, and sort them so that each node's rows are contiguous.

    `y` comes from `with_weights`. `shape` is the least leaf size, the covariates tried at a split,
    the buckets, and the greatest depth. The result has a row for each node: feature, code of the
    cut, left child, first row, end row, depth.
    """
    (leaf, _, buckets, _), lanes, codes = shape, y.shape[1], binned.codes
    nodes = np.zeros((2 * (len(rows) // leaf) + 1, 6), np.int32)
    floats = (np.empty((size, lanes), np.float32) for size in (buckets, len(rows)))
    counts, ranks = np.empty(buckets, np.int32), np.empty(len(rows), np.int32)
    room = (*floats, *np.zeros((2, lanes), np.float32), counts, ranks, np.arange(len(codes)))
    places = np.full(len(y) if len(binned.holders) else 0, -1, np.int32)
    listed = (binned.starts, binned.holders, places, np.empty(len(rows), np.int32))
    return nodes[: _grow(codes, y, rows, *shape, seed, nodes, *room, *listed)].copy()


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
    starts: Indices,
    holders: Indices,
    places: Indices,
    present: Indices,
) -> int:
    """Returns the number of nodes. Unsigned indices spare Numba a check.

    `places` has where each row of the node lies in `rows`, and `present` which of the node's rows
    have a code above 0 in a sparse column.
    """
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

        for i in range(first, first + size if len(places) else first):
            places[rows[i]] = i

        best, feature, cut, seen = np.float32(_LEAST_GAIN * weight / LIGHT), -1, 0, 0
        for draw in range(p):
            # Knuth's MMIX generator drives a Fisher-Yates shuffle of the covariates.
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = draw + ((np.int64(state >> np.uint64(40)) * (p - draw)) >> 24)
            j = features[other]
            features[other], features[draw] = features[draw], j
            low, high = np.int32(LEVELS), np.int32(0)
            # Of a sparse column only the rows above 0 are read. The others are the node's rest.
            is_listed, m = 0 < starts[j + 1] - starts[j] < n, n
            if is_listed:
                m = 0
                for row in holders[starts[j] : starts[j + 1]]:
                    place = places[row] - np.int64(first)
                    if 0 <= place < n and rows[places[row]] == row:  # an older node's may linger
                        present[m], ranks[m] = place, codes[j, row]
                        high = max(high, ranks[m])
                        m += 1
                low = np.int32(0 if m else high)
            else:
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
            counts[0] = n - m
            for i in range(np.uint64(m)):
                ranks[i] = (ranks[i] * step + shift) >> 20
                counts[np.uint32(ranks[i])] += 1
            for t in range(0, lanes, WIDTH):
                for b in range(buckets):
                    _simd.combine(sums, b * lanes + t, zero, 0, 0, zero, 0)
                if is_listed:  # the centred targets sum to 0, so the rest has minus their sum
                    for i in range(m):
                        at, own = ranks[i] * lanes + t, present[i] * lanes + t
                        _simd.combine(sums, at, sums, at, 1, local, own)
                        _simd.combine(sums, t, sums, t, -1, local, own)
                else:
                    for i in range(n):
                        at = ranks[np.uint64(i)] * lanes + t
                        _simd.combine(sums, at, sums, at, 1, local, i * lanes + t)
                if is_listed and t == 0:  # the first lane is the weight, which is not centred
                    sums[0, 0] += weight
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
