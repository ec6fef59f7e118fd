"""Trees grown on random subsets of the rows, and what their out-of-bag rows say about them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.trees import _simd
from flexcode_stats.regression.trees._growing import LIGHT, Binned, as_trees, grow, with_weights
from flexcode_stats.regression.trees._simd import WIDTH
from flexcode_stats.regression.trees._trees import Trees

_BAG_ROWS = 150_000  # the most that a tree sees, which bounds its time and memory
_DEPTH = 48  # only a guard: the leaf size is what stops a tree
# The share of rows in a bag falls to the bootstrap's 1 - 1/e. Few rows cannot be spared for the
# out-of-bag sample, and come with many trees anyway.
_SHARE_ROWS, _BAG_SHARES = (1_000, 5_000), (0.78, 0.632)
_LEAST_WEIGHT = 1e-30  # keeps an empty node from dividing by zero in float32


class TreeSettings(NamedTuple):
    leaf: int  # the fewest rows in a leaf
    tried: int  # covariates tried at each split
    buckets: int  # 2 gives extremely randomised trees, 16 nearly the best split


@stored("bags")
@dataclass(frozen=True, eq=False)
class Bagging:
    """Whether a tree saw a row is a hash of the tree and the row's group, so nothing is listed."""

    groups: NDArray[np.integer]
    share: float
    seed: int

    def hold(self, trees: Indices, rows: Indices | slice) -> Mask:
        """(trees, rows)."""
        keys = (trees.astype(np.uint64) + np.uint64(self.seed * 7919 + 1)) << np.uint64(32)
        groups = self.groups[rows].astype(np.uint64)
        out = np.empty((len(keys), len(groups)), bool)
        _are_below(keys, groups, np.uint64(self.share * 2**64), out)
        return out


@compiled()
def _are_below(keys: Indices, groups: Indices, limit: int, out: Mask) -> None:
    """By the SplitMix64 mixing function."""
    for tree in range(len(keys)):
        for row in range(len(groups)):
            key = (keys[tree] + groups[row]) * np.uint64(0x9E3779B97F4A7C15)
            key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            out[tree, row] = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB) < limit


class GrownTree(NamedTuple):
    trees: Trees
    spans: Indices  # (nodes, 2): each node's slice of `members`
    members: Indices


@dataclass(frozen=True, eq=False)
class TreeGrower:
    """Training rows made ready for growing trees."""

    x: Floats
    binned: Binned
    weights: Floats
    y: Floats  # as `with_weights` lays it out
    n_targets: int
    bags: Bagging

    @classmethod
    def of(cls, task: Task) -> TreeGrower:
        x = np.ascontiguousarray(task.x.dense())
        share = min(np.interp(len(x), _SHARE_ROWS, _BAG_SHARES), _BAG_ROWS / len(x))
        bags = Bagging(
            task.held_together.astype(np.int32), float(share), child_seed(task.seed, "bags")
        )
        y = with_weights(task.leading, task.weights)
        return cls(x, Binned.of(x), task.weights, y, task.leading.shape[1], bags)

    def aimed_at(self, targets: Floats) -> TreeGrower:
        return replace(self, y=with_weights(targets, self.weights), n_targets=targets.shape[1])

    def grow(self, tree: int, shape: TreeSettings) -> GrownTree:
        rows = np.flatnonzero(self.bags.hold(np.array([tree]), slice(None))[0]).astype(np.uint32)
        # Large odd multipliers give each tree of each forest a distant seed.
        seed = (self.bags.seed * 1_000_003 + tree) * 2_654_435_761 % 2**62
        nodes = grow(self.binned, self.y, rows, (*shape, _DEPTH), seed)
        return GrownTree(as_trees(nodes, self.binned), nodes[:, 3:5].copy(), rows)

    def node_sums(self, trees: Trees, rows: Indices, leaves: Indices) -> tuple[Floats, Floats]:
        """The weight and the weighted targets that reach each node, of rows in these leaves."""
        sums = np.zeros((len(trees.child), self.y.shape[1]), np.float32)
        _add_up(trees.child, leaves, rows, self.y, sums)
        return sums[:, :1] / LIGHT, sums[:, 1 : 1 + self.n_targets]

    def node_means(self, grown: GrownTree) -> Floats:
        ends = np.flatnonzero(np.isinf(grown.trees.threshold)).astype(np.int32)
        ends = ends[np.argsort(grown.spans[ends, 0], kind="stable")]
        leaves = np.repeat(ends, grown.spans[ends, 1] - grown.spans[ends, 0])
        weights, sums = self.node_sums(grown.trees, grown.members, leaves)
        return sums / np.maximum(weights, _LEAST_WEIGHT)

    def out_of_bag(self, tree: int, grown: GrownTree, most: int) -> tuple[Indices, Indices]:
        """Up to about `most` rows that the tree did not see, and their leaves."""
        rows = np.arange(0, len(self.x), len(self.x) // most + 1)
        rows = rows[~self.bags.hold(np.array([tree]), rows)[0]]
        return rows, grown.trees.leaves(self.x[rows])[0]

    def gains(self, tree: int, grown: GrownTree) -> Floats:
        """The fall in squared error at each feature's splits: (features, targets).

        A split's direction comes from the bag and its size from the other rows, so a useless
        feature earns nothing on average, however many ways it can be cut.
        """
        rows, leaves = self.out_of_bag(tree, grown, budget.AMPLE)
        weights, sums = self.node_sums(grown.trees, rows.astype(np.uint32), leaves)
        means = self.node_means(grown)
        parents = np.flatnonzero(np.isfinite(grown.trees.threshold))
        left, mean = grown.trees.child[parents], means[parents]
        gains = sum((means[c] - mean) * (sums[c] - weights[c] * mean) for c in (left, left + 1))
        layout = (np.ones(len(parents)), (grown.trees.feature[parents], np.arange(len(parents))))
        by_feature = sparse.csr_matrix(layout, shape=(self.x.shape[1], len(parents)))
        return by_feature @ gains / max(float(weights[0, 0]), _LEAST_WEIGHT)


@compiled()
def _add_up(child: Indices, leaves: Indices, rows: Indices, y: Floats, sums: Floats) -> None:
    lanes = y.shape[1]
    for t in range(0, lanes, WIDTH):
        for i in range(len(rows)):
            at = leaves[i] * lanes + t
            _simd.combine(sums, at, sums, at, 1, y, rows[i] * lanes + t)
        for node in range(len(child) - 1, -1, -1):  # children come after their parent
            if child[node] != node:
                at = child[node] * lanes + t
                _simd.combine(sums, node * lanes + t, sums, at, 1, sums, at + lanes)
