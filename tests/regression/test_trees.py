from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from truth import generator, task_of, weight_matrix

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.regression import Forest
from flexcode_stats.regression._library_boosting import sklearn_trees, tree_sum, xgboost_trees
from flexcode_stats.regression.trees._bagging import TreeGrower, TreeSettings
from flexcode_stats.regression.trees._boosting import Boosting
from flexcode_stats.regression.trees._growing import Binned, as_trees, grow, with_weights


@pytest.mark.parametrize("targets", [1, 15, 20])
@pytest.mark.parametrize("seed", range(4))
def test_the_first_split_is_the_best_of_all(targets, seed):
    rng = generator(seed)
    x, y, weights = (
        rng.integers(0, 9, (200, 4)) * 1.0,
        rng.normal(size=(200, targets)),
        rng.uniform(0.5, 2, 200),
    )

    def error(rows):
        return weights[rows] @ (
            (y[rows] - np.average(y[rows], axis=0, weights=weights[rows])) ** 2
        ).sum(1)

    errors = {
        (j, c + 0.5): error(x[:, j] <= c) + error(x[:, j] > c) for j in range(4) for c in range(8)
    }
    binned = Binned.of(x)
    nodes = grow(
        binned, with_weights(y, weights), np.arange(200, dtype=np.uint32), (1, 4, 16, 1), seed
    )
    tree = as_trees(nodes, binned)
    assert (tree.feature[0], tree.threshold[0]) == min(errors, key=errors.get)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_columns_give_the_tree_that_dense_ones_give(seed):
    rng = generator(seed)
    x = rng.integers(1, 4, (900, 30)) * (rng.random((900, 30)) < 0.06)
    y = with_weights(x[:, :5] + rng.normal(size=(900, 5)), rng.uniform(0.5, 2, 900))
    sparse = Binned.of(x * 1.0)
    dense = replace(sparse, starts=0 * sparse.starts, holders=sparse.holders[:0])
    first, second = (
        grow(binned, y, np.arange(0, 900, 2, dtype=np.uint32), (5, 10, 16, 8), seed)
        for binned in (sparse, dense)
    )
    assert len(sparse.holders) == np.count_nonzero(x) and len(first) > 10
    np.testing.assert_array_equal(first, second)


def test_walking_a_tree_finds_the_leaf_that_holds_the_row():
    rng = generator(0)
    x = np.c_[rng.lognormal(size=5000), rng.integers(0, 2, 5000), 1e9 + rng.normal(size=5000)]
    grown = TreeGrower.of(task_of(x, rng.normal(size=5000))).grow(3, TreeSettings(4, 2, 16))
    spans = grown.spans[grown.trees.leaves(x[grown.members])[0]]
    position = np.arange(len(grown.members))
    assert np.all((spans[:, 0] <= position) & (position < spans[:, 1]))
    assert np.diff(spans).min() >= 4
    assert grown.trees.is_sound()


def test_forest_weights_are_the_average_of_its_leaves():
    rng = generator(0)
    x, weights, groups = rng.normal(size=(120, 3)), rng.uniform(0.5, 2, 120), np.arange(120) // 4
    forest = Forest(n_trees=40, min_leaf=3).prepare(task_of(x, x[:, 0], weights, groups))
    expected = np.zeros((5, 120))
    for leaves in forest.trees.leaves(x[:5]):
        for row, (start, stop) in enumerate(forest.spans[leaves]):
            members = forest.members[start:stop]
            expected[row, members] += weights[members] / weights[members].sum() / 40
    np.testing.assert_allclose(weight_matrix(forest, x[:5], 120), expected)
    held_out = weight_matrix(forest, x, 120, np.arange(120))
    assert not held_out[groups[:, None] == groups].any()


def test_the_forest_tunes_its_leaves_to_the_noise():
    rng = generator(0)
    x = rng.uniform(size=(1500, 2))
    leaves = [
        Forest(400)
        .prepare(task_of(x, np.sin(9 * x[:, 0]) + rng.normal(0, sd, 1500)))
        .settings["leaf size"]
        for sd in (0.02, 3)
    ]
    assert leaves[0] <= 8 and leaves[1] >= 25


def test_boosting_recovers_an_interaction_on_held_out_rows():
    rng = generator(0)
    x = rng.uniform(-1, 1, (1500, 3))
    truth = np.c_[x[:, 0] * x[:, 1], 5 + np.abs(x[:, 2])]
    task = task_of(x, truth + rng.normal(0, 0.1, truth.shape))
    predicted = Boosting().prepare(task)(task.leading).predict(task.x, np.arange(1500))
    assert np.std(predicted - truth, axis=0).max() < 0.07


@pytest.fixture
def rows():
    rng = generator(0)
    x = rng.normal(size=(800, 4)).round(2)
    return x[:400], np.sin(x[:400, 0]) + x[:400, 1] * x[:400, 2], x


def test_exported_trees_predict_as_scikit_learn_does(rows):
    x, y, new = rows
    model = HistGradientBoostingRegressor(max_iter=25).fit(x, y)
    exported = tree_sum(sklearn_trees(model, 25), 4)[0]
    np.testing.assert_allclose(
        exported.predict(Covariates.of(new))[:, 0], model.predict(new), atol=1e-6
    )


def test_exported_trees_predict_as_xgboost_does(rows):
    xgboost = pytest.importorskip("xgboost")
    x, y, new = rows
    booster = xgboost.train({"base_score": 0.25, "nthread": 1}, xgboost.DMatrix(x, y), 25)
    exported = tree_sum((xgboost_trees(booster), 0.25), 4)[0]
    np.testing.assert_allclose(
        exported.predict(Covariates.of(new))[:, 0], booster.predict(xgboost.DMatrix(new)), atol=1e-5
    )


def test_a_large_leaf_of_a_sorted_table_keeps_its_tails():
    z, group = np.tile(np.sort(generator(0).normal(size=2500)), 2), np.repeat([0.0, 1.0], 2500)
    forest = Forest(100).prepare(task_of(group[:, None], z + group))
    weights = weight_matrix(forest, np.array([[0.0]]), 5000)[0]
    assert weights[:50].sum() == pytest.approx(0.02, rel=0.1)
    assert weights @ z**2 == pytest.approx(np.mean(z**2), rel=0.02)
