"""Decision trees as plain arrays, whoever grew them, and the kernel that walks them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices, Mask


@compiled()
def _walk(
    x: Floats,
    roots: Indices,
    feature: Indices,
    threshold: Floats,
    child: Indices,
    walking: Indices,
    out: Indices,
) -> None:
    """An entry of `out` that is negative to begin with is left so.

    The rows go down a level together and without branches, so cache misses overlap.
    """
    for tree in range(len(roots)):
        nodes, count = out[tree], np.uint32(0)
        for row in range(len(x)):
            walking[count] = row
            count += np.uint32(nodes[row] >= 0)
            nodes[row] = roots[tree] if nodes[row] >= 0 else -1
        while count:
            before, count = count, np.uint32(0)
            for k in range(before):
                at = walking[k]
                node = np.uint32(nodes[at])
                nodes[at] = child[node] + (x[at, np.uint32(feature[node])] > threshold[node])
                walking[count] = at
                count += np.uint32(child[node] != node)


@stored("trees")
@dataclass(frozen=True, eq=False)
class Trees:
    """Binary trees in shared node arrays.

    A row goes from a node to `child[node]` if `x[feature] <= threshold`, else to the node after
    that. A leaf is its own child, with feature 0 and an infinite threshold.
    """

    roots: NDArray[np.int32]
    feature: NDArray[np.int32]
    threshold: NDArray[np.float64]
    child: NDArray[np.int32]

    @classmethod
    def join(cls, parts: Sequence[Trees]) -> Trees:
        starts = np.cumsum([0, *(len(part.child) for part in parts[:-1])], dtype=np.int32)
        return cls(
            np.concatenate([part.roots + start for part, start in zip(parts, starts, strict=True)]),
            np.concatenate([part.feature for part in parts]),
            np.concatenate([part.threshold for part in parts]),
            np.concatenate([part.child + start for part, start in zip(parts, starts, strict=True)]),
        )

    def is_sound(self) -> bool:
        """Whether every walk stays inside the arrays and ends. The kernel takes it on trust."""
        node = np.arange(len(self.child))
        if not self.child.shape == self.feature.shape == self.threshold.shape == node.shape:
            return False
        descends = (self.child > node) & (self.child < len(node) - 1)
        ends = (self.child == node) & (self.threshold == np.inf)
        rooted = self.roots.ndim == 1 and len(self.roots) and np.isin(self.roots, node).all()
        return bool(rooted and np.all((descends | ends) & (self.feature >= 0)))

    @cached_property
    def _width(self) -> int:
        return int(self.feature.max()) + 1

    def leaves(self, x: Floats, skipped: Mask | None = None) -> Indices:
        """The leaf that each row reaches in each tree, or -1 if `skipped`: (trees, rows)."""
        if x.ndim != 2 or x.shape[1] < self._width:
            raise IndexError("The trees split on more covariates than there are.")
        out = np.zeros((len(self.roots), len(x)), np.int32)
        if skipped is not None:
            out -= skipped
        rows, room = np.require(x, float, ["C", "W"]), np.empty(len(x) + 1, np.uint32)
        _walk(rows, self.roots, self.feature, self.threshold, self.child, room, out)
        return out


@stored("tree-sum")
@dataclass(frozen=True, eq=False)
class TreeSum:
    """A Model that adds up the values of the leaves that a row reaches."""

    trees: Trees
    values: Floats  # (nodes, targets)
    start: Floats  # (targets,)

    def is_sound(self) -> bool:
        return self.values.shape == (len(self.trees.child), *self.start.shape)

    def predict(self, x: Covariates) -> Floats:
        leaves = self.trees.leaves(x.dense())
        return self.start + np.stack([v[leaves].sum(axis=0, dtype=float) for v in self.values.T], 1)
