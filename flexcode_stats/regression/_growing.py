"""Growing multi-output trees on binned covariates: the kernel behind forests and boosting.

scikit-learn sorts every candidate covariate at every node and keeps every output's mean at every
node. Here a node's rows fall into a few randomly shifted buckets, and a tree keeps only its splits.
docs/benchmarks.md says what that buys.
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from flexcode_stats._typing import Array
from flexcode_stats.regression._trees import Trees

LEVELS = 2048
_EDGE_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Binned:
    """Covariates as ranks: `x <= edges[j, c]` exactly when `codes[j] <= c`."""

    codes: Array  # (features, rows), uint16
    edges: Array  # (features, levels)

    @classmethod
    def of(cls, x: Array) -> Binned:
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


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _best_cut(
    sums: Array, counts: Array, total: Array, left: Array, buckets: int, n: int, leaf: int
) -> tuple[float, int]:
    """The cut between buckets that lowers the squared error most. Lane 0 holds the weights."""
    lanes = len(total)
    for t in range(lanes):
        left[t] = 0
    best, where, below = 0.0, -1, 0
    for b in range(buckets - 1):
        if counts[b] == 0:
            continue
        below += counts[b]
        if n - below < leaf:
            break
        share = (left[0] + sums[b, 0]) / total[0]
        gain = np.float32(0)
        for t in range(lanes):
            left[t] += sums[b, t]
            gain += (left[t] - share * total[t]) ** 2
        if below >= leaf and 0 < share < 1 and gain > best * share * (1 - share):
            best, where = gain / (share * (1 - share)), b
    return best, where


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def grow(  # noqa: C901 - one loop nest; helpers would cost a call for every row
    codes: Array, y: Array, rows: Array, shape: tuple[int, int, int, int], seed: int
) -> Array:
    """Grow one tree on `rows`, and sort them so that each node's rows are contiguous.

    `y` is (n, 1 + targets), float32: a row's weight, then its targets times that weight. `shape`
    is the least leaf size, covariates tried at a split, buckets, and greatest depth. The result has
    a row for each node: feature, code of the cut, left child, first row, end row, depth.
    """
    leaf, tried, most_buckets, most_depth = shape
    state = np.uint64(seed)
    p, lanes = codes.shape[0], y.shape[1]
    nodes = np.zeros((2 * (len(rows) // leaf) + 1, 6), np.int32)
    sums, counts = np.zeros((most_buckets, lanes), np.float32), np.zeros(most_buckets, np.int32)
    total, left = np.zeros(lanes, np.float32), np.zeros(lanes, np.float32)
    local, ranks = np.zeros((len(rows), lanes), np.float32), np.zeros(len(rows), np.int32)
    features = np.arange(p)
    nodes[0, 4] = len(rows)
    node, count = -1, 1
    while node + 1 < count:
        node += 1
        nodes[node, 2] = node
        own = rows[nodes[node, 3] : nodes[node, 4]]
        n = len(own)
        if n < 2 * leaf or nodes[node, 5] >= most_depth:
            continue
        for t in range(lanes):
            total[t] = 0
        for i in range(n):
            for t in range(lanes):
                local[i, t] = y[own[i], t]
                total[t] += local[i, t]

        best, feature, cut, seen = 1e-9 * total[0], -1, 0, 0
        for draw in range(p):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = draw + np.int64(state >> np.uint64(40)) % (p - draw)
            j = features[other]
            features[other], features[draw] = features[draw], j
            low, high = np.int32(LEVELS), np.int32(0)
            for i in range(n):
                ranks[i] = codes[j, own[i]]
                low, high = min(low, ranks[i]), max(high, ranks[i])
            if low == high:
                continue
            # A rank r falls in bucket (r * step + shift) >> 20, with a random shift.
            buckets = min(most_buckets, n // 2 + 1, high - low + 1)
            step = ((buckets - 1) << 20) // (high - low)
            shift = np.int64((state >> np.uint64(20)) & np.uint64(2**20 - 1)) - low * step
            for b in range(buckets):
                counts[b] = 0
                for t in range(lanes):
                    sums[b, t] = 0
            for i in range(n):
                at = np.uint32((ranks[i] * step + shift) >> 20)
                counts[at] += 1
                if lanes == 2:
                    sums[at, 0] += local[i, 0]
                    sums[at, 1] += local[i, 1]
                else:
                    for t in range(lanes):
                        sums[at, t] += local[i, t]
            gain, where = _best_cut(sums, counts, total, left, buckets, n, leaf)
            if gain > best:
                best, feature, cut = gain, j, (((where + 1) << 20) - 1 - shift) // step
            seen += 1
            if seen >= tried and feature >= 0:
                break
        if feature < 0:
            continue

        middle, below, above = 0, 0, LEVELS
        for i in range(n):
            row = own[i]
            rank = np.int64(codes[feature, row])
            own[i], own[middle] = own[middle], row
            middle += rank <= cut
            below = max(below, rank if rank <= cut else 0)
            above = min(above, LEVELS if rank <= cut else rank)
        nodes[node, 0], nodes[node, 1], nodes[node, 2] = feature, (below + above - 1) // 2, count
        nodes[count, 3], nodes[count + 1, 4] = nodes[node, 3], nodes[node, 4]
        nodes[count, 4] = nodes[count + 1, 3] = nodes[node, 3] + middle
        nodes[count, 5] = nodes[count + 1, 5] = nodes[node, 5] + 1
        count += 2
    return nodes[:count]


def as_trees(nodes: Array, binned: Binned) -> Trees:
    """The splits of a grown tree, on the covariates' own scales."""
    feature, cut, child = np.ascontiguousarray(nodes[:, :3].T)
    is_leaf = child == np.arange(len(nodes))
    threshold = np.where(is_leaf, np.inf, binned.edges[feature, cut])
    return Trees(np.zeros(1, np.int32), feature, threshold, child)


def with_weights(targets: Array, weights: Array) -> Array:
    """Lay out targets as `grow` wants them."""
    y = np.empty((len(targets), 1 + targets.shape[1]), np.float32)
    y[:, 0] = weights
    np.multiply(targets, y[:, :1], out=y[:, 1:], casting="same_kind")
    return y
