"""Trees grown on random subsets of the rows, and what their out-of-bag rows say about them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.regression._growing import Binned, as_trees, grow, with_weights
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression._trees import Trees

_BAG_SHARE, _BAG_ROWS = 0.632, 150_000
_DEPTH = 48


class Shape(NamedTuple):
    leaf: int  # the fewest rows in a leaf
    tried: int  # covariates tried at each split
    buckets: int  # 2 gives extremely randomised trees, 16 nearly the best split


@stored("bags")
@dataclass(frozen=True, eq=False)
class Bags:
    """Whether a tree saw a row is a hash of the tree and the row's group, so nothing is listed."""

    groups: Array
    share: float
    seed: int

    def hold(self, trees: Array, rows: Array | slice) -> Array:
        """(trees, rows), by the SplitMix64 mixing function."""
        key = (trees.astype(np.uint64)[:, None] + np.uint64(self.seed * 7919 + 1)) << np.uint64(32)
        key = (key + self.groups[rows].astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return key < np.uint64(self.share * 2**64)


class Grown(NamedTuple):
    trees: Trees
    spans: Array  # (nodes, 2): each node's slice of `members`
    members: Array


@dataclass(frozen=True, eq=False)
class Nursery:
    """Training rows made ready for growing trees."""

    x: Array
    binned: Binned
    y: Array  # as `with_weights` lays it out
    bags: Bags

    @classmethod
    def of(cls, task: Task) -> Nursery:
        x = np.ascontiguousarray(task.x.dense())
        bags = Bags(task.groups.astype(np.int32), min(_BAG_SHARE, _BAG_ROWS / len(x)), task.seed)
        return cls(x, Binned.of(x), with_weights(task.leading, task.weights), bags)

    def aimed_at(self, targets: Array) -> Nursery:
        return replace(self, y=with_weights(targets, self.y[:, 0]))

    def grow(self, tree: int, shape: Shape) -> Grown:
        rows = np.flatnonzero(self.bags.hold(np.array([tree]), slice(None))[0]).astype(np.uint32)
        seed = (self.bags.seed * 1_000_003 + tree) * 2_654_435_761 % 2**62
        nodes = grow(self.binned.codes, self.y, rows, (*shape, _DEPTH), seed)
        return Grown(as_trees(nodes, self.binned), nodes[:, 3:5].copy(), rows)

    def node_means(self, grown: Grown) -> Array:
        sums = _span_sums(self.y[grown.members], grown.spans)
        return sums[:, 1:] / np.maximum(sums[:, :1], 1e-300)

    def out_of_bag(self, tree: int, grown: Grown, most: int) -> tuple[Array, Array]:
        """Up to about `most` rows that the tree did not see, and their leaves."""
        rows = np.arange(0, len(self.x), len(self.x) // most + 1)
        rows = rows[~self.bags.hold(np.array([tree]), rows)[0]]
        return rows, grown.trees.leaves(self.x[rows])[0]

    def gains(self, tree: int, grown: Grown) -> Array:
        """The fall in squared error at each feature's splits: (features, targets).

        A split's direction comes from the bag and its size from the other rows, so a useless
        feature earns nothing on average, however many ways it can be cut.
        """
        rows, leaves = self.out_of_bag(tree, grown, 20_000)
        arrived = np.zeros((len(grown.members) + 1, self.y.shape[1]), np.float32)
        np.add.at(arrived, grown.spans[leaves, 0], self.y[rows])
        unseen, means = _span_sums(arrived, grown.spans), self.node_means(grown)
        parents = np.flatnonzero(np.isfinite(grown.trees.threshold))
        gains = np.zeros((self.x.shape[1], means.shape[1]))
        for child in (grown.trees.child[parents], grown.trees.child[parents] + 1):
            residual = unseen[child, 1:] - unseen[child, :1] * means[parents]
            np.add.at(
                gains, grown.trees.feature[parents], (means[child] - means[parents]) * residual
            )
        return gains / max(self.y[rows, 0].sum(), 1e-300)


def _span_sums(values: Array, spans: Array) -> Array:
    running = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=running[1:], dtype=float)
    return running[spans[:, 1]] - running[spans[:, 0]]
