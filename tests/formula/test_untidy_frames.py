"""Embeddings, lags, levels that were typed in two ways, and empty columns."""

import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode


def noise(n=90):
    return pd.DataFrame(generator(0).normal(size=(n, 2)), columns=["x", "z"])


@pytest.mark.slow
@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_column_of_arrays_is_a_block_of_numbers(as_matrix):
    rng = generator(1)
    x, u = rng.normal(size=(500, 12)), rng.normal(size=500)
    y = x @ rng.normal(size=12) + rng.normal(size=500)
    data = {"vector": x if as_matrix else list(x), "u": u, "y": y}
    fit = flexcode("y ~ vector + u", {name: own[:300] for name, own in data.items()})
    assert np.std(fit.predict(data, "mean")[300:] - y[300:]) < 1.15
    assert list(fit.importance().index) == ["vector", "u"]
    assert "vector" in str(fit.summary())
    assert fit.effects("u")["estimate"].std() < 0.3
    with pytest.raises(FlexCodeError, match="vector needs an array of 12 numbers"):
        fit.predict({"vector": list(x[:2, :5]), "u": u[:2]})


@pytest.mark.parametrize("term", ["x.shift(1)", "x.diff()", "x.rolling(7).mean()", "x.shift(-1)"])
def test_a_lag_is_refused_for_its_real_cause(term):
    with pytest.raises(FlexCodeError, match="worked out from other rows"):
        flexcode(f"z ~ {term}", noise(91), regression="knn")


@pytest.mark.parametrize("typed", ["Orléans ", "orléans", "Orle\u0301ans"])
def test_one_level_typed_in_two_ways_is_named(typed):
    data = noise().assign(town=["Orléans", "Tours", "Blois"] * 30)
    data.loc[[0, 3], "town"] = typed
    with pytest.warns(FlexCodeWarning, match="town has levels that differ only.*Orléans"):
        flexcode("z ~ town", data, regression="knn")


@pytest.mark.filterwarnings("error")
def test_genotypes_are_not_taken_for_slips():
    fit = flexcode("z ~ type", noise().assign(type=["AA", "Aa", "aa"] * 30), regression="knn")
    assert fit.nobs == 90


def test_the_dot_leaves_out_an_empty_column_but_a_name_does_not():
    data = noise().assign(**{"Unnamed: 2": np.nan, "blank": None})
    with pytest.warns(FlexCodeWarning, match="leaves out 'Unnamed: 2', 'blank'"):
        assert flexcode("z ~ .", data, regression="knn").nobs == 90
    with pytest.raises(FlexCodeError, match="blank"):
        flexcode("z ~ x + blank", data, regression="knn")
