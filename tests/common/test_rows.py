from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import WLS
from truth import generator, task_of


def rows_of(n, weights=None, groups=None):
    return task_of(np.zeros((n, 1)), np.zeros(n), weights, groups)


def test_the_mean_and_its_error_are_those_of_clustered_least_squares():
    rng = generator(0)
    groups, weights = rng.integers(0, 15, 200), rng.uniform(0.2, 3, 200)
    values = rng.normal(size=15)[groups] + rng.normal(size=200)
    known = WLS(values, np.ones(200), weights).fit(cov_type="cluster", cov_kwds={"groups": groups})
    rows = rows_of(200, weights, groups)
    assert (rows.mean(values), rows.error(values)) == pytest.approx((*known.params, *known.bse))
    assert rows_of(200).error(values) == pytest.approx(stats.sem(values))


def test_rows_are_worth_fewer_as_far_as_their_groups_agree():
    rng, groups = generator(0), np.arange(2000) // 10
    rows, shared, own = rows_of(2000, groups=groups), rng.normal(size=200), rng.normal(size=2000)
    assert rows.independent(shared[groups]) == pytest.approx(200)
    assert rows.independent(own) == pytest.approx(2000, rel=0.15)
    # The design effect is 1 + (10 - 1) / 2.
    assert rows.independent(shared[groups] + own) == pytest.approx(2000 / 5.5, rel=0.1)
    assert rows_of(4, np.array([1, 1, 1, 3.0])).independent() == pytest.approx(3)


def test_merged_copies_keep_their_weight_and_their_fold():
    copy_of = np.arange(40).repeat(np.arange(40) % 3 + 1)
    rows = rows_of(len(copy_of), groups=copy_of)
    merged = replace(rows, copy_of=copy_of).merged()
    np.testing.assert_allclose(merged.weights / merged.weights[0], np.arange(40) % 3 + 1)
    np.testing.assert_array_equal(merged.splits.fold[copy_of], rows.splits.fold)
