"""Weights, groups and copies, where rows are scored."""

import numpy as np
import pandas as pd
import pytest
from truth import mixed_frame

from flexcode_stats import FlexCodeWarning, combine, compare, flexcode


def knn(formula, data, **options):
    return flexcode(formula, data, regression="knn", **options)


@pytest.mark.parametrize("fresh", [False, True])
def test_fits_with_different_weights_are_compared_alike_in_any_order(fresh):
    data, new = (mixed_frame(300, k).assign(w=lambda f: 1 + 19.0 * (f.g == "b")) for k in (0, 1))
    fits, tables = {"a": knn("z ~ x1", data, weights="w"), "b": knn("z ~ x1", data)}, []
    for names in ("ab", "ba"):
        with pytest.warns(FlexCodeWarning, match="different weights"):
            tables.append(compare({name: fits[name] for name in names}, new if fresh else None))
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].loc["b", "log_loss"] == fits["b"].score(new if fresh else None)["log_loss"]


@pytest.mark.parametrize("function", [compare, combine])
@pytest.mark.parametrize("step", [1, -1])
def test_a_fit_that_ignored_the_groups_is_named(function, step):
    data = mixed_frame(120).assign(id=np.arange(120) // 4)
    with pytest.warns(FlexCodeWarning, match="different groups"):
        function([knn("z ~ x1", data, groups="id"), knn("z ~ x1", data)][::step])


@pytest.mark.slow
def test_a_chain_and_a_series_are_compared_on_the_same_rows():
    data = mixed_frame(420)
    table = compare([flexcode("z + x2 ~ x1", data), knn("z + x2 ~ x1", data)])
    assert table["n"].tolist() == [400, 400]


def test_diagnostics_count_a_group_of_copies_as_one_draw():
    data = mixed_frame(250).assign(id=range(250))
    fit, fresh = knn("z ~ x1", data[:150], groups="id"), data[150:]
    once, copied = (fit.diagnostics(fresh.loc[fresh.index.repeat(k)]) for k in (1, 20))
    pd.testing.assert_frame_equal(copied.coverage, once.coverage)
    assert copied.ks_pvalue == pytest.approx(once.ks_pvalue)


def test_a_counts_residual_does_not_depend_on_the_other_rows():
    data = mixed_frame(330).assign(z=lambda frame: frame["z"].round())
    fit, fresh = knn("z ~ x1", data[:300]), data[300:]
    alone = pd.concat([fit.residuals(fresh.iloc[[k]]) for k in range(len(fresh))])
    np.testing.assert_allclose(alone, fit.residuals(fresh), atol=1e-6)
