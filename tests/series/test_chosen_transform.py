"""A named regression chooses what its series describes, unless it is told."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.neighbors import KNeighborsRegressor
from truth import generator, quietly, slow

from flexcode_stats import flexcode
from flexcode_stats.basis import Fourier

LAWS = {
    "heavy tail": lambda x: stats.pareto(0.8, scale=500 * np.exp(0.3 * x)),
    "little noise": lambda x: stats.norm(3 * x, 0.02),
    "plain": lambda x: stats.beta(2 + x / 2, 2),
}


def simulate(name, n, seed=0):
    rng = generator(seed)
    x = rng.uniform(-2, 2, n)
    return pd.DataFrame({"x": x, "w": rng.normal(size=n), "z": LAWS[name](x).rvs(random_state=rng)})


def divergence(fit, name):
    fresh = simulate(name, 600, 1)
    return fit.score(fresh)["log_loss"] + LAWS[name](fresh["x"]).logpdf(fresh["z"]).mean()


def words(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    "regression",
    ["rf", KNeighborsRegressor(30), slow("knn"), slow("sam"), slow(["knn", "lasso"])],
    ids=str,
)
@pytest.mark.parametrize("name", ["heavy tail", "little noise"])
def test_a_named_regression_comes_close_where_a_series_of_the_response_cannot(name, regression):
    fit = flexcode("z ~ x + w", simulate(name, 500), basis="fourier", regression=regression)
    assert divergence(fit, name) < 0.35
    assert {series.expansion.name for series in fit._fit.model.series()} == {"fourier"}


def test_the_summary_says_what_was_chosen():
    fit = flexcode("z ~ x", simulate("little noise", 300), regression="rf")
    assert re.search("Series of: the scaled residual of z.*chosen on held-out rows", words(fit))
    assert "a random forest" in words(fit)


def test_a_slow_regression_is_fitted_for_one_transform():
    fit = flexcode("z ~ x", simulate("plain", 300), regression=KNeighborsRegressor(30))
    assert len(fit._fit.model.series()) == 1


@pytest.mark.parametrize(
    "option", [{"transform": "range"}, {"postprocess": "paper"}, {"n_terms": 9}], ids=str
)
def test_the_papers_series_is_one_option_away(option):
    with quietly():
        fit = flexcode("z ~ x", simulate("little noise", 300), regression="rf", **option)
    assert fit._fit.model.sole.transform == "range"
    assert "chosen on held-out rows" not in words(fit)


@pytest.mark.parametrize("name", LAWS)
def test_coefficients_are_means_of_the_basis_on_the_responses_own_range(name):
    data = simulate(name, 500)
    fit = flexcode("z ~ x + w", data, basis="fourier", regression="rf")
    found = fit.coefficients(data)
    assert found.shape == (len(data), fit.n_terms) and len(fit.tuning) > 0
    # The first wave tells the middle of the range from its ends, wherever exactly those lie.
    unit = (data["z"] - data["z"].min()) / np.ptp(data["z"])
    expected = Fourier().evaluate(unit.to_numpy(), 3).mean(axis=0)
    assert np.hypot(*found.mean().iloc[1:3]) == pytest.approx(np.hypot(*expected[1:]), abs=0.2)
    table = fit.importance(by_coefficient=True)
    assert table.loc["x"].sum() > 5 * abs(table.loc["w"].sum())
    assert fit.plot(kind="tuning").axes[0].lines


@pytest.mark.slow
def test_two_responses_choose_for_each_axis():
    rng = generator(0)
    data = simulate("heavy tail", 500).assign(even=lambda d: rng.beta(2 + d["x"] / 2, 2))
    fit = flexcode("z + even ~ x", data, regression="rf")
    below = fit.predict(data, "quantile", q=[0.1, 0.5, 0.9], responses="z").ge(data["z"], axis=0)
    np.testing.assert_allclose(below.mean(), [0.1, 0.5, 0.9], atol=0.06)
    assert all(series.was_chosen for series in fit._fit.model.series())
