"""Choosing a forest's shape out of bag, from small pilot forests."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work
from flexcode_stats.regression.trees._bagging import TreeGrower, TreeSettings

_MARGIN = 0.002  # of the loss, by which a slower forest must be better
_PILOT_BUDGET = 60_000  # trees times rows: few rows need more trees for a steady loss
_PILOT_TREES = (12, 48)  # the fewest that give most rows two predictions, and a cap on time
_BATCHES = 4  # fixed, so that the sums do not depend on the number of workers


def tune_shape(
    grower: TreeGrower,
    choices: dict[str, Sequence[int]],
    start: TreeSettings,
    n_trees: int,
    work: Work,
) -> TreeSettings:
    """Climb along each field of the shape in turn, for as long as the loss falls."""
    loss = cache(partial(_pilot_loss, grower, n_trees, work))
    best = start
    for field in ("leaf", "tried", "buckets", "leaf"):
        values = list(choices[field])
        for step in (1, -1):
            origin = k = values.index(getattr(best, field))
            while 0 <= (k := k + step) < len(values):
                shape = best._replace(**{field: values[k]})
                dearer = shape.tried / shape.leaf > best.tried / best.leaf
                if loss(shape) >= loss(best) - dearer * _MARGIN * abs(loss(best)):
                    break
                best = shape
            if getattr(best, field) != values[origin]:
                break
    return best


def _pilot_loss(grower: TreeGrower, n_trees: int, work: Work, shape: TreeSettings) -> float:
    """The out-of-bag squared error that `n_trees` trees would have, up to a constant.

    A pilot has few trees, and their noise would count against small leaves. The product of two
    different trees' predictions is free of it.
    """
    pilots = int(np.clip(_PILOT_BUDGET // len(grower.x), *_PILOT_TREES))
    total = np.zeros((len(grower.x), grower.n_targets), np.float32)
    squares, count = np.zeros(len(total)), np.zeros(len(total))
    batches = np.array_split(np.arange(pilots), _BATCHES)
    for batch in work.map(partial(_predict, grower, shape), batches, "tuning the forest"):
        for rows, predicted in batch:
            total[rows] += predicted
            squares[rows] += np.vecdot(predicted, predicted)
            count[rows] += 1
    seen = count >= 2
    total, squares, k = total[seen].astype(float), squares[seen], count[seen]
    weighted = grower.y[seen, 1 : 1 + grower.n_targets]
    limit = (np.vecdot(total, total) - squares) / (k * (k - 1))
    square = limit + (squares / k - limit) / n_trees
    return float(grower.weights[seen] @ square - 2 * np.vecdot(total, weighted) @ (1 / k))


def _predict(
    grower: TreeGrower, shape: TreeSettings, trees: Indices
) -> list[tuple[Indices, Floats]]:
    predictions = []
    for tree in trees.tolist():
        grown = grower.grow(tree, shape)
        rows, leaves = grower.out_of_bag(tree, grown, budget.HUGE)
        predictions.append((rows, grower.node_means(grown)[leaves]))
    return predictions
