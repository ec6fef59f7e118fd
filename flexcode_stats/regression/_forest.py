"""Random forests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_choice, check_count, check_positive
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import (
    Averager,
    Learner,
    Projector,
    Regression,
    Smoother,
    Task,
    normalised,
)
from flexcode_stats.regression.held_out._columns import ColumnLearner
from flexcode_stats.regression.trees._bagging import Bagging, GrownTree, TreeGrower, TreeSettings
from flexcode_stats.regression.trees._forest_tuning import tune_shape
from flexcode_stats.regression.trees._trees import Trees

# Sizes to tune among: closer steps would cost more pilots.
_LEAVES = (2, 3, 5, 8, 14, 25, 50, 100, 200)
_GAIN_TREES = 16  # trees that measure importance; each costs a pass out of bag
_LEAF_SAMPLE = 256  # the most rows that a leaf contributes, which bounds the time to predict
_FIRST_LEAF = 8  # tuning starts in the middle of the sizes, and climbs either way
_FEWEST_LEAVES = 5  # a size that leaves room for fewer is not tried
_TRIED_SHARES = (0.1, 0.3, 0.6, 1.0)  # of the covariates: from varied trees to plain bagging
_BUCKETS = (2, 16)  # random cuts, which are smoother, or nearly the best ones
# By the rows. More trees are less noisy, and slower. Up to 5,000 rows several forests are stacked,
# which averages out their noise too.
_TREE_ROWS, _TREE_COUNTS = (1_000, 2_000, 10_000, 16_000), (400, 200, 160, 100)
_NARROW = 20  # columns, beyond which they count as more rows
_TREES_PER_JOB = 8  # larger jobs cost less to hand out, and share out less evenly
# Leaves keep their means if the targets are at most so many for each member, and fit in memory.
_TARGETS_PER_MEMBER, _MOST_CELLS, _MOST_MEANS = 1.5, 512, 4_000_000
_BLOCK_ROWS = 128  # few enough for their histograms to stay in the processor's cache


@stored("forest-options")
@dataclass(frozen=True)
class Forest(Regression):
    """A random forest, ``regression="rf"``: for mixed types and interactions.

    Options left at None are chosen from the data, out of bag.

    Parameters
    ----------
    n_trees : int, optional
        By default from 400 for small data down to 100 for large.
    min_leaf : int, optional
        The fewest rows in a leaf.
    max_features : float, optional
        The share of the covariates' columns that each split tries, above 0 and at most 1.
    shared : bool, default True
        One forest for all coefficients. False grows one for each, as in the paper.

    Examples
    --------
    >>> from flexcode_stats import datasets, flexcode
    >>> forest = Forest(n_trees=500, min_leaf=10)
    >>> flexcode("eruptions ~ waiting", datasets.load_faithful(), regression=forest).nobs
    272
    """

    n_trees: int | None = None
    min_leaf: int | None = None
    max_features: float | None = None
    shared: bool = True

    name = "rf"
    scores_levels = True

    def __post_init__(self) -> None:
        check_count("n_trees", self.n_trees, optional=True)
        check_count("min_leaf", self.min_leaf, optional=True)
        check_positive("max_features", self.max_features, 1, optional=True)
        check_choice("shared", self.shared, (True, False))

    @property
    def smooths(self) -> bool:
        return self.shared

    @property
    def term_limit(self) -> int:
        return 1024 if self.shared else 64

    def prepare(self, task: Task) -> Smoother | Learner:
        n_trees = self.n_trees or _default_trees(len(task), task.x.width)
        grower = TreeGrower.of(task)
        shape = self._shape(task, grower, n_trees)
        settings: Settings = {
            "trees": n_trees,
            "leaf size": shape.leaf,
            "per split": shape.tried,
            "cuts": shape.buckets,
        }
        if not self.shared:
            fit = partial(_fit_one_coefficient, task, grower, shape, n_trees)
            return ColumnLearner(fit, settings, task.work)
        return _grow_forest(task, grower, shape, n_trees, settings)

    def _shape(self, task: Task, grower: TreeGrower, n_trees: int) -> TreeSettings:
        pilot = TreeGrower.of(task.sample(budget.HUGE)) if len(task) > budget.HUGE else grower
        return tune_shape(pilot, *self._search(pilot), n_trees, task.work)

    def _search(self, pilot: TreeGrower) -> tuple[dict[str, Sequence[int]], TreeSettings]:
        """The shapes to choose among, and the one to start from."""
        n, p = pilot.x.shape
        sizes = [size for size in _LEAVES if size <= max(n / _FEWEST_LEAVES, 2)]
        leaves = [self.min_leaf] if self.min_leaf else sizes
        shares = [self.max_features] if self.max_features else _TRIED_SHARES
        tried = sorted({max(1, round(share * p)) for share in shares})
        leaf = max((size for size in leaves if size <= _FIRST_LEAF), default=leaves[0])
        start = TreeSettings(leaf, min(tried, key=lambda count: abs(count - p / 2)), _BUCKETS[-1])
        return {"leaf": leaves, "tried": tried, "buckets": _BUCKETS}, start


@dataclass(frozen=True)
class UntunedForest(Forest):
    """A forest of a given shape. Tuning one takes about as long as growing it."""

    buckets: int = 8  # between random cuts and the best ones
    tried: int | None = None  # covariates at each split, in place of `max_features`

    def _shape(self, task: Task, grower: TreeGrower, n_trees: int) -> TreeSettings:
        tried = self.tried or max(1, round((self.max_features or 0.5) * grower.x.shape[1]))
        return TreeSettings(self.min_leaf or _FIRST_LEAF, tried, self.buckets)


def _default_trees(rows: int, width: int) -> int:
    return int(np.interp(rows * max(width / _NARROW, 1), _TREE_ROWS, _TREE_COUNTS))


@compiled()
def _tally(leaves: Indices, spans: Indices, cells: Indices, weights: Floats, out: Floats) -> None:
    """Spread a unit of weight over the members of each leaf. A leaf of -1 is skipped.

    `cells` and `weights` are those of the members, and the weights are empty if they are equal.
    """
    real = out.dtype.type
    for first in range(0, leaves.shape[1], _BLOCK_ROWS):
        for tree in range(len(leaves)):
            for i in range(np.uint32(first), np.uint32(min(first + _BLOCK_ROWS, leaves.shape[1]))):
                if leaves[tree, i] < 0:
                    continue
                leaf, step = np.uint32(leaves[tree, i]), np.uint32(1)
                start, stop = np.uint32(spans[leaf, 0]), np.uint32(spans[leaf, 1])
                total = real(stop - start)
                # Of a very large leaf each tree takes every so many rows, from a start of its own.
                # Rows keep their order in a leaf, so a stretch of a sorted table would not do.
                if total > _LEAF_SAMPLE:
                    step = np.uint32((stop - start + _LEAF_SAMPLE - 1) // _LEAF_SAMPLE)
                    start = np.uint32(start + tree % step)
                    total = real((stop - start + step - 1) // step)
                if len(weights):
                    total = real(0)
                    for k in range(start, stop, step):
                        total += weights[np.uint32(k)]
                share = real(1) / total
                while start < stop:
                    out[i, cells[start]] += share * weights[start] if len(weights) else share
                    start = np.uint32(start + step)


@compiled(fastmath=True)
def _add_means(leaves: Indices, places: Indices, means: Floats, out: Floats) -> None:
    """Add up the rows of `means` that each row's leaves have. A leaf of -1 is skipped."""
    for tree in range(len(leaves)):
        for i in range(len(out)):
            place = places[np.uint32(leaves[tree, i] + 1)]
            for target in range(out.shape[1]):
                out[i, target] += means[place, target]


@stored("forest")
@dataclass(frozen=True, eq=False)
class FittedForest(Smoother):
    """The splits, and which training rows lie in each leaf."""

    trees: Trees
    spans: NDArray[np.int32]
    members: NDArray[np.uint32]
    weights: NDArray[np.float64]
    bags: Bagging
    settings: Settings
    importance: Array | None

    def is_sound(self) -> bool:
        """Whether each node's span lies among the members, and each member among the rows."""
        if self.spans.shape != (len(self.trees.child), 2) or self.members.ndim != 1:
            return False
        starts, stops = self.spans.T
        return bool(
            self.weights.shape == self.bags.groups.shape == (len(self.weights),)
            and np.all((starts >= 0) & (starts <= stops) & (stops <= len(self.members)))
            and np.all(self.members < len(self.weights))
        )

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        return self._tallier(cells, n_cells, np.float64)(x, leave_out)

    def averager(self, cells: Indices, n_cells: int, project: Projector) -> Averager:
        """With few targets it is quicker to add up the leaves' means than their members."""
        width, sizes = project(np.zeros((1, n_cells))).shape[1], np.diff(self.spans)[:, 0]
        is_leaf = np.isinf(self.trees.threshold)
        is_few = width <= _TARGETS_PER_MEMBER * sizes[is_leaf].mean() and n_cells <= _MOST_CELLS
        if not is_few or width * is_leaf.sum() > max(_MOST_MEANS, len(self.members)):
            tally = self._tallier(cells, n_cells, np.float32)
            return lambda x, leave_out: project(tally(x, leave_out))
        targets = (
            np.c_[np.ones(len(cells)), project(np.eye(n_cells))[cells]] * self.weights[:, None]
        )
        leaves = np.flatnonzero(is_leaf)[np.argsort(self.spans[is_leaf, 0], kind="stable")]
        ends, ones = np.r_[0, np.cumsum(sizes[leaves])], np.ones(len(self.members), np.float32)
        sums = sparse.csr_matrix((ones, self.members, ends), (len(leaves), len(cells))) @ targets
        # The first column counts the trees. The first row, of zeros, is for one that is skipped.
        means = np.vstack([0 * sums[0], sums / np.maximum(sums[:, :1], 1e-300)])
        places, overall = np.zeros(1 + len(sizes), np.uint32), targets.sum(axis=0)
        places[1 + leaves] = 1 + np.arange(len(leaves))

        def average(x: Covariates, leave_out: Indices | None) -> Floats:
            totals = np.zeros((len(x), 1 + width))
            _add_means(self._leaves(x, leave_out), places, means, totals)
            totals[totals[:, 0] == 0] = overall
            return totals[:, 1:] / totals[:, :1]

        return average

    def _leaves(self, x: Covariates, leave_out: Indices | None) -> Indices:
        trees = np.arange(len(self.trees.roots))
        return self.trees.leaves(
            x.dense(), None if leave_out is None else self.bags.hold(trees, leave_out)
        )

    def _tallier(self, cells: Indices, n_cells: int, dtype: type) -> Averager:
        if cells.shape != self.weights.shape or not 0 <= cells.min() <= cells.max() < n_cells:
            raise IndexError("The cells do not match the forest's training rows.")
        of_members = cells.astype(np.uint32)[self.members]
        weights = (self.weights / self.weights.max()).clip(1e-30).astype(dtype)
        weights = weights[self.members if np.ptp(weights) else self.members[:0]]

        def tally(x: Covariates, leave_out: Indices | None) -> Floats:
            out: Floats = np.zeros((len(x), n_cells), dtype)
            _tally(self._leaves(x, leave_out), self.spans, of_members, weights, out)
            return normalised(out, cells, self.weights)

        return tally


def _grow_batch(
    grower: TreeGrower, shape: TreeSettings, trees: slice
) -> list[tuple[GrownTree, Floats | None]]:
    grown = {tree: grower.grow(tree, shape) for tree in range(trees.start, trees.stop)}
    return [(g, grower.gains(tree, g) if tree < _GAIN_TREES else None) for tree, g in grown.items()]


def _grow_forest(
    task: Task, grower: TreeGrower, shape: TreeSettings, n_trees: int, settings: Settings
) -> FittedForest:
    batches = task.work.map(
        partial(_grow_batch, grower, shape), chunks(n_trees, _TREES_PER_JOB), "growing trees"
    )
    grown, gains = zip(*(pair for batch in batches for pair in batch), strict=True)
    starts = np.cumsum([0, *(len(g.members) for g in grown[:-1])], dtype=np.int32)
    return FittedForest(
        Trees.join([g.trees for g in grown]),
        np.concatenate([g.spans + start for g, start in zip(grown, starts, strict=True)]),
        np.concatenate([g.members for g in grown]),
        np.array(task.weights, float),
        grower.bags,
        settings,
        np.mean([gain for gain in gains if gain is not None], axis=0),
    )


@stored("coefficient-forest")
@dataclass(frozen=True, eq=False)
class CoefficientForest:
    """A forest for one target, which needs only the mean of each leaf."""

    trees: Trees
    means: Floats
    bags: Bagging
    settings: Settings
    importance: Array | None

    def is_sound(self) -> bool:
        return self.means.shape == self.trees.child.shape

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        means = self.means[self.trees.leaves(x.dense())].astype(float)
        if leave_out is None:
            return means.mean(axis=0)[:, None]
        unseen = ~self.bags.hold(np.arange(len(means)), leave_out)
        return ((means * unseen).sum(axis=0) / np.maximum(unseen.sum(axis=0), 1))[:, None]


def _fit_one_coefficient(
    task: Task, grower: TreeGrower, shape: TreeSettings, n_trees: int, target: Floats
) -> CoefficientForest:
    grower = grower.aimed_at(target[:, None])
    forest = _grow_forest(task, grower, shape, n_trees, {})
    means = grower.node_means(GrownTree(forest.trees, forest.spans, forest.members))
    return CoefficientForest(
        forest.trees, means[:, 0].astype(np.float32), forest.bags, {}, forest.importance
    )
