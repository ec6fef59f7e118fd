"""Gradient boosting by scikit-learn and by XGBoost. Only the trees are kept, as arrays."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, check_count, check_positive
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Learner, Regression, Task
from flexcode_stats.regression.held_out._columns import PROCESS_ROWS, ColumnLearner
from flexcode_stats.regression.held_out._folded import Folded
from flexcode_stats.regression.trees._trees import Trees, TreeSum

if TYPE_CHECKING:
    from sklearn.ensemble import HistGradientBoostingRegressor
    from xgboost import Booster

_PATIENCE = 10  # rounds without progress before stopping, as in scikit-learn's default
_STOPPING_FOLDS = 10  # one of them decides when to stop: a tenth, as in scikit-learn
_FEWEST_LEAVES = 20  # with few rows, leaves shrink to leave room for this many
_LEAF_SIZES = (2, 20)  # to begin with: up to scikit-learn's default
_XGBOOST_LEAF, _XGBOOST_ROW_SHARE = 5, 0.8  # for noisy targets: bias for variance
_LEAF_STEP = 3  # between the leaf sizes that are tried, each of which costs fits
_ROOM = 5  # the largest leaves leave room for this many
_PILOT_TARGETS = 2  # to choose a leaf size on
# With fewer rows, where boosting stops is largely luck, so the splits' models are averaged. That
# triples the time to predict, and a large table does not need it.
_ROWS_FOR_ONE_MODEL = 3_000

# One tree, as a library holds it: left child (negative at a leaf), right child, feature,
# threshold, value and gain, each with an entry for every node.
Nodes = tuple[Array, Array, Array, Array, Array, Array]
Boosted = tuple[list[Nodes], float]


class Sample(NamedTuple):
    """The rows of one fit, with one target."""

    x: Floats
    y: Floats
    weights: Floats
    groups: Indices
    seed: int


Boosts = Callable[[Sample, int], Boosted]  # with at least so many rows in a leaf


@stored("boost-options")
@dataclass(frozen=True)
class Boost(Regression):
    """scikit-learn's histogram boosting for each coefficient, ``regression="boost"``.

    Parameters
    ----------
    learning_rate : float, default 0.1
    max_leaves : int, default 15
    max_rounds : int, default 500
        Boosting stops earlier once the error on a tenth of the rows stops falling.

    Examples
    --------
    >>> Boost(learning_rate=0.05).max_leaves
    15
    """

    learning_rate: float = 0.1
    max_leaves: int = 15
    max_rounds: int = 500

    name = "boost"
    term_limit = 64

    def __post_init__(self) -> None:
        check_positive("learning_rate", self.learning_rate, 1)
        check_count("max_leaves", self.max_leaves, 2)
        check_count("max_rounds", self.max_rounds)

    def prepare(self, task: Task) -> Learner:
        settings: Settings = {"rate": self.learning_rate, "leaves": self.max_leaves}
        least = int(np.clip(len(task) // _FEWEST_LEAVES, *_LEAF_SIZES))
        return _learner(self._boost, task, least, settings, holds_gil=len(task) > PROCESS_ROWS)

    def _boost(self, rows: Sample, leaf: int) -> Boosted:
        from sklearn.ensemble import HistGradientBoostingRegressor

        model = HistGradientBoostingRegressor(
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.max_leaves,
            max_iter=self.max_rounds,
            min_samples_leaf=leaf,
            early_stopping=True,
            n_iter_no_change=_PATIENCE,
            random_state=rows.seed,
        )
        model.fit(rows.x, rows.y, None if np.ptp(rows.weights) == 0 else rows.weights)
        return sklearn_trees(model, int(model.validation_score_.argmax()) or 1)


def sklearn_trees(model: HistGradientBoostingRegressor, rounds: int) -> Boosted:
    """The first trees of a HistGradientBoostingRegressor. It has no public way to give them."""
    trees: list[Nodes] = []
    for (predictor,) in model._predictors[:rounds]:
        n = predictor.nodes
        left = np.where(n["is_leaf"], -1, n["left"].astype(int))
        trees.append(
            (left, n["right"], n["feature_idx"], n["num_threshold"], n["value"], n["gain"])
        )
    return trees, float(np.ravel(model._baseline_prediction)[0])


@stored("xgboost-options")
@dataclass(frozen=True)
class XGBoost(Regression):
    """XGBoost for each coefficient (FlexZBoost), ``regression="xgboost"``.

    Fitting needs the ``xgboost`` extra. A saved fit does not.

    Parameters
    ----------
    learning_rate : float, default 0.1
    max_depth : int, default 8
    max_rounds : int, default 500
        Boosting stops earlier once the error on a tenth of the rows stops falling.

    Examples
    --------
    >>> XGBoost(max_depth=6).learning_rate
    0.1
    """

    learning_rate: float = 0.1
    max_depth: int = 8
    max_rounds: int = 500

    name = "xgboost"
    term_limit = 64

    def __post_init__(self) -> None:
        check_positive("learning_rate", self.learning_rate, 1)
        check_count("max_depth", self.max_depth)
        check_count("max_rounds", self.max_rounds)

    def prepare(self, task: Task) -> Learner:
        try:
            import xgboost  # noqa: F401
        except ImportError as error:
            raise FlexCodeError(
                'regression="xgboost" needs the xgboost package, which is not installed. Run '
                '`pip install xgboost`, or use regression="boost", which needs nothing more.'
            ) from error
        settings: Settings = {"rate": self.learning_rate, "depth": self.max_depth}
        return _learner(self._boost, task, _XGBOOST_LEAF, settings)

    def _boost(self, sample: Sample, leaf: int) -> Boosted:
        import xgboost

        x, y, weights, groups, seed = sample
        codes = np.unique(groups, return_inverse=True)[1]
        units = codes if codes.any() else np.arange(len(x))
        (rows,) = Splits.folds(units, _STOPPING_FOLDS, seed, used=1).pairs()
        # XGBoost rounds to float32, which merges close times and long numbers, so it gets ranks.
        distinct, by_column = zip(
            *(np.unique(column, return_inverse=True) for column in x.T), strict=True
        )
        ranks = np.column_stack(by_column).astype(np.float32)
        fitted, held = (xgboost.DMatrix(ranks[r], y[r], weight=weights[r], nthread=1) for r in rows)
        start = float(np.float32(np.average(y, weights=weights)))
        options = {"eta": self.learning_rate, "max_depth": self.max_depth, "base_score": start}
        damping = {"min_child_weight": leaf, "subsample": _XGBOOST_ROW_SHARE}
        booster = xgboost.train(
            {**options, **damping, "nthread": 1, "seed": seed},
            fitted,
            self.max_rounds,
            evals=[(held, "held")],
            early_stopping_rounds=_PATIENCE,
            verbose_eval=False,
        )
        return _unranked(xgboost_trees(booster[: booster.best_iteration + 1]), distinct), start


def _unranked(trees: list[Nodes], distinct: Sequence[Floats]) -> list[Nodes]:
    """Move each cut between two ranks to halfway between the feature's values of those ranks."""
    halfway = np.concatenate(
        [np.r_[column[:-1] / 2 + column[1:] / 2, column[-1]] for column in distinct]
    )
    counts = np.array([len(column) for column in distinct])
    starts = np.cumsum(counts) - counts
    moved: list[Nodes] = []
    for left, right, feature, threshold, value, gain in trees:
        below = np.clip(np.floor(threshold), 0, counts[feature] - 1).astype(int)
        moved.append((left, right, feature, halfway[starts[feature] + below], value, gain))
    return moved


def xgboost_trees(booster: Booster) -> list[Nodes]:
    trees: list[Nodes] = []
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    for tree in model["trees"]:
        left, right, feature, gain = (
            np.array(tree[key])
            for key in ("left_children", "right_children", "split_indices", "loss_changes")
        )
        # XGBoost goes left if float32(x) < cut, that is, if x rounds to the float32 below or less.
        cut = np.array(tree["split_conditions"], np.float32)
        threshold = (cut.astype(float) + np.nextafter(cut, np.float32(-np.inf))) / 2
        trees.append((left, right, feature, threshold, cut, gain))
    return trees


def tree_sum(boosted: Boosted, width: int) -> tuple[TreeSum, Floats]:
    """The trees with each node's children side by side, and the gain from each feature."""
    parts, values, gains = [], [], np.zeros(width)
    for left, right, feature, threshold, value, gain in boosted[0]:
        parents = np.flatnonzero(left >= 0)
        order = np.r_[0, np.c_[left[parents], right[parents]].ravel()].astype(int)
        splits = left[order] >= 0
        child = np.where(splits, 1 + 2 * np.searchsorted(parents, order), np.arange(len(order)))
        features = np.where(splits, feature[order], 0).astype(np.int32)
        cuts = np.where(splits, threshold[order], np.inf)
        parts.append(Trees(np.zeros(1, np.int32), features, cuts, child.astype(np.int32)))
        values.append(value[order].astype(np.float32))
        gains += np.bincount(feature[parents], gain[parents], width)
    return TreeSum(
        Trees.join(parts), np.concatenate(values)[:, None], np.array([boosted[1]])
    ), gains


def _learner(
    boost: Boosts, task: Task, leaf: int, settings: Settings, holds_gil: bool = False
) -> Learner:
    """Leaves grow from the given size while the first targets' held-out error clearly falls.

    Stopping early does not make up for small leaves where there is much noise. On 600 censored
    rows, this and averaging the splits' models halve the error, and neither does so alone.
    """
    pilot = task.sample(budget.LARGE)
    held, targets = pilot.splits.held, pilot.leading[:, :_PILOT_TARGETS]
    judges = pilot.take(held)

    def errors(size: int) -> Floats:
        learn = ColumnLearner(
            partial(_fit_coefficient, boost, size, pilot), {}, task.work, holds_gil
        )
        return np.sum((targets[held] - learn(targets).predict(judges.x, held)) ** 2, axis=1)

    least = errors(leaf)
    while (larger := leaf * _LEAF_STEP) * _ROOM <= len(pilot):
        found = errors(larger)
        if judges.mean(least - found) <= judges.error(least - found):
            break
        leaf, least = larger, found
    fit = partial(_fit_coefficient, boost, leaf, task)
    return ColumnLearner(fit, {**settings, "leaf size": leaf}, task.work, holds_gil)


def _fit_coefficient(boost: Boosts, leaf: int, task: Task, y: Floats) -> Folded:
    x, splits, is_averaged = task.x.dense(), task.splits, len(task) < _ROWS_FOR_ONE_MODEL
    models, gains = [], []
    for rows in splits.train if is_averaged and not splits.chosen else splits.fitted:
        sample = Sample(x[rows], y[rows], task.weights[rows], task.held_together[rows], task.seed)
        model, gain = tree_sum(boost(sample, leaf), x.shape[1])
        models.append(model)
        gains.append(gain / len(rows))
    folded = Folded.averaging(models, splits, {})
    return replace(folded, importance=np.mean(gains, axis=0)[:, None])
