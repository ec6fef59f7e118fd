"""Gradient boosting of multi-output trees, a part of the default stack."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.held_out._folded import Folded
from flexcode_stats.regression.trees._growing import LIGHT, Binned, as_trees, grow, with_weights
from flexcode_stats.regression.trees._trees import Trees, TreeSum

_BATCH = 20  # rounds between looks at the held-out error: fewer stop sooner, with more overhead
_ROW_SHARE = 0.8  # of the rows for each tree, as in Friedman's stochastic gradient boosting
_LEAF_PRIOR = 3.0  # rows' worth of zero residual in each leaf, which damps small leaves
_FEW_ROWS = 400  # below which leaves may be smaller, or a tree could hardly split
_TRIED_SHARE = 0.6  # of the covariates at a split: more fit closer, fewer vary the trees
_TRIED_BASE, _TRIED_EVERY = 30, 10  # to save time, wide data tries 30 and one in ten more
_PROGRESS = 0.998  # two batches must bring the error below this share of the best, or it stops


@compiled(fastmath=True)
def _take_step(
    nodes: Indices,
    rows: Indices,
    y: Floats,
    codes: Indices,
    rate: float,
    residual: Floats,
    values: Floats,
    at: Indices,
) -> None:
    """Find a grown tree's leaf `values`, and take them from every row's residual.

    Those start as zeros, and so does `at`, which is the node that each row has reached.
    """
    for node in range(len(nodes)):
        if nodes[node, 2] == node:
            weight = _LEAF_PRIOR
            for k in range(nodes[node, 3], nodes[node, 4]):
                weight += y[rows[k], 0] / LIGHT
                for t in range(values.shape[1]):
                    values[node, t] += y[rows[k], t + 1]
            for t in range(values.shape[1]):
                values[node, t] *= rate / weight
    for _ in range(nodes[-1, 5]):
        for i in range(len(at)):
            node = at[i]
            right = (codes[nodes[node, 0], i] > nodes[node, 1]) & (nodes[node, 2] != node)
            at[i] = nodes[node, 2] + right
    for i in range(len(at)):
        for t in range(values.shape[1]):
            residual[i, t] -= values[at[i], t]
            y[i, t + 1] = residual[i, t] * y[i, 0] / LIGHT


@dataclass
class _SplitBooster:
    """Boosting on one split, which can be carried on."""

    fitted: Indices
    held: Indices
    start: Floats
    residual: Floats
    y: Floats
    rng: np.random.Generator
    nodes: list[Indices] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)

    def error(self) -> float:
        residual = self.residual[self.held]
        return float(np.vdot(residual, self.y[self.held, 1 : 1 + residual.shape[1]]))

    def model(self, rounds: int, binned: Binned, scale: float) -> TreeSum:
        trees = Trees.join([as_trees(nodes, binned) for nodes in self.nodes[:rounds]])
        return TreeSum(trees, np.concatenate(self.values[:rounds]) * np.float32(scale), self.start)


@dataclass(frozen=True)
class Boosting(Regression):
    """One tree a round for all targets. New rows get the average of the splits' models."""

    depth: int = 6
    rate: float = 0.08
    buckets: int = 32
    max_rounds: int = 600

    name = "boosted trees"
    scores_levels = True
    term_limit = 32

    def prepare(self, task: Task) -> Learner:
        binned = Binned.of(task.x.dense())
        return lambda targets: self._fit(task, binned, targets)

    def _fit(self, task: Task, binned: Binned, targets: Floats) -> Predictor:
        scale = float(targets.std(axis=0).max()) or 1.0
        p = len(binned.codes)
        leaf = 2 if len(task) < _FEW_ROWS else 3
        tried = min(max(round(_TRIED_SHARE * p), 2), _TRIED_BASE + p // _TRIED_EVERY)
        shape = (leaf, tried, self.buckets, self.depth)

        def begin(k: int, fitted: Indices, held: Indices) -> _SplitBooster:
            start = np.average(targets[fitted], axis=0, weights=task.weights[fitted])
            residual = np.ascontiguousarray((targets - start) / scale, np.float32)
            y = with_weights(residual, task.weights)
            rng = stream(task.seed, "boosting", k)
            return _SplitBooster(fitted.astype(np.uint32), held, start, residual, y, rng)

        def carry_on(run: _SplitBooster) -> _SplitBooster:
            share = min(_ROW_SHARE, budget.AMPLE / len(run.fitted))
            for seed in run.rng.integers(2**62, size=_BATCH).tolist():
                rows = run.fitted[run.rng.random(len(run.fitted), np.float32) < share]
                nodes, at = (
                    grow(binned, run.y, rows, shape, seed),
                    np.zeros(len(task), np.uint32),
                )
                values = np.zeros((len(nodes), targets.shape[1]), np.float32)
                _take_step(nodes, rows, run.y, binned.codes, self.rate, run.residual, values, at)
                run.nodes.append(nodes)
                run.values.append(values)
            return run

        runs = [begin(k, *pair) for k, pair in enumerate(task.splits.to_average())]
        errors: list[float] = []
        while len(errors) * _BATCH < self.max_rounds and not _stalled(errors):
            runs = task.work.map(carry_on, runs, "boosting")
            errors.append(sum(run.error() for run in runs))
        rounds = _BATCH * (1 + int(np.argmin(errors)))
        models = tuple(run.model(rounds, binned, scale) for run in runs)
        return Folded.averaging(models, task.splits, {"rounds": rounds})


def _stalled(errors: list[float]) -> bool:
    return len(errors) > 2 and min(errors[-2:]) > _PROGRESS * min(errors[:-2])
