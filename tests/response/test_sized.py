"""Counts with an offset or a number of trials, against the laws that they were drawn from."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from flexcode_stats import FlexCodeError, FlexCodeWarning, baselines, combine, compare, flexcode

RATE, TRIALS = "k ~ x + u + offset(log(t))", "k ~ x + u + trials(n)"
LAWS = {
    "Poisson": (RATE, lambda d: stats.poisson(d.t * np.exp(d.x))),
    "curved": (RATE, lambda d: stats.poisson(d.t * np.exp(3 * d.x**2 - 1))),
    "millions": (RATE, lambda d: stats.poisson(d.t * np.exp(14 + d.x))),
    "rates that differ": (RATE, lambda d: stats.nbinom(2, 2 / (2 + d.t * np.exp(1 + d.x)))),
    "clusters": (RATE, lambda d: stats.nbinom(d.t * np.exp(1 + d.x) / 3, 0.25)),
    "binomial": (TRIALS, lambda d: stats.binom(d.n, special.expit(1 + 2 * d.x))),
    "beta-binomial": (TRIALS, lambda d: stats.betabinom(d.n, *special.expit([d.x, -d.x]) * 4)),
}


def table(name, n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["x", "u"])
    data = data.assign(t=rng.lognormal(size=n), n=rng.integers(1, 40, n))
    return data.assign(k=LAWS[name][1](data).rvs(random_state=rng))


@functools.cache
def fitted(name):
    return flexcode(LAWS[name][0], table(name, 800, 0))


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_the_law_is_recovered(name):
    new = table(name, 1500, 1)
    law, truth = fitted(name).distribution(new), LAWS[name][1](new)
    assert np.mean(truth.logpmf(new.k) - np.log(law.pmf(new.k))) < 0.03
    assert law.mean().sum() / truth.mean().sum() == pytest.approx(1, abs=0.08)
    assert np.mean(np.abs(law.cdf(new.k) - truth.cdf(new.k))) < 0.05


def test_the_mean_is_proportional_to_the_exposure():
    years = np.array([0.01, 1, 100, 1e4])
    law = fitted("rates that differ").distribution({"x": 0, "u": 0, "t": years})
    np.testing.assert_allclose(law.mean() / years, law.mean()[1], rtol=0.01)


@pytest.mark.parametrize("name", ["binomial", "beta-binomial"])
def test_no_probability_lies_above_the_trials(name):
    n = np.array([0, 1, 2, 30, 700, 100_000])
    law = fitted(name).distribution({"x": 0.9, "u": 0, "n": n})
    np.testing.assert_allclose(law.sf(n), 0, atol=1e-12)
    assert np.all(law.ppf(1.0) <= n)
    np.testing.assert_allclose(law.mean()[1:] / n[1:], law.mean()[1], rtol=0.01)


def test_extra_zeros_are_found():
    data = table("Poisson", 800, 2)
    rng = np.random.default_rng(2)
    data["k"] = rng.poisson(8 * data.t) * (rng.random(800) > 0.3)
    fit = flexcode(RATE, data)
    law = fit.distribution({"x": 0, "u": 0, "t": [5]})
    np.testing.assert_allclose([law.pmf(0)[0], law.mean()[0]], [0.3, 28], rtol=0.15)
    assert "extra zeros" in str(fit.summary())


@pytest.mark.parametrize("name", ["Poisson", "binomial"])
@pytest.mark.slow
def test_every_method_works(name):
    fit, new = fitted(name), table(name, 300, 3)
    size, truth = ("t", np.exp([-0.5, 0.5])) if name == "Poisson" else ("n", special.expit([0, 2]))
    found = fit.effects("x", "mean", at={"x": [-0.5, 0.5], size: 1})["estimate"]
    np.testing.assert_allclose(found, truth, rtol=0.12)
    assert fit.effects(size, "mean")["estimate"].is_monotonic_increasing
    for method in ("permutation", "native"):
        assert list(fit.importance(method=method).index) == ["x", "u"]
    assert fit.importance(by_coefficient=True).shape[0] == 2
    assert fit.coefficients(new[:3]).shape == (3, fit.n_terms)
    assert fit.calibrate(new).covers(table(name, 300, 4), 0.9).mean() > 0.85
    assert 0.85 < fit.residuals(new).std() < 1.15
    assert f"k ~ {fit.formula.split(' + ')[-1]} " in str(fit.summary(details=True))
    smaller = fit.update(". ~ . - x")
    assert compare([fit, smaller])["log_loss"].diff().abs().max() > 0.1
    assert combine([fit, smaller]).score(new)["log_loss"] < fit.score(new)["log_loss"] + 0.02
    assert fit.plot(x="x").axes and fit.plot(new[:1]).axes
    plt.close("all")


def test_the_dot_leaves_out_the_size_and_a_gap_in_it_drops_the_row():
    data = table("Poisson", 200, 5)[["k", "x", "t"]]
    data.loc[:4, "t"] = np.nan
    with pytest.warns(FlexCodeWarning, match="Dropped 5 of 200"):
        fit = flexcode("k ~ . + offset(log(t))", data, missing="keep")
    assert list(fit.importance().index) == ["x"]
    assert fit.predict(data, "mean").isna().sum() == 5


def test_a_function_of_the_users_own_wins():
    def offset(values):
        return values + 1

    fit = flexcode("x ~ offset(u)", table("Poisson", 60, 6), regression="knn")
    assert list(fit.importance().index) == ["u"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (RATE, {"regression": "rf"}, r"does not go with regression=. Write \+ log\(t\) instead"),
        (RATE, {"basis": "fourier"}, "does not go with basis="),
        (RATE, {"bounds": (0, 99)}, "does not go with bounds="),
        ("u ~ x + offset(log(t))", {}, "is for counts, and u has values"),
        ("C(k) ~ x + offset(log(t))", {}, "plain count"),
        ("k + n ~ x + offset(log(t))", {}, "plain count"),
        ("k ~ x + offset(1000 * t)", {}, "the log of an exposure"),
        ("k ~ x + trials(t)", {}, "whole numbers"),
        ("n ~ x + trials(k)", {}, "n is more than trials"),
        ("k ~ offset(log(t)) + trials(n)", {}, "one size"),
        ("k ~ x:offset(log(t))", {}, "cannot be in an interaction"),
        ("k ~ log(trials(n))", {}, "must be a whole term"),
    ],
)
def test_what_cannot_be_honoured_is_refused(formula, options, message):
    with pytest.raises(FlexCodeError, match=message):
        flexcode(formula, table("binomial", 60, 7), **options)


def test_a_baseline_refuses_a_size():
    with pytest.raises(FlexCodeError, match="is for flexcode"):
        baselines.kde(RATE, table("Poisson", 60, 8))
