"""Counts with an offset or a number of trials, against the laws that they were drawn from."""

import functools
import re
from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from truth import generator, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, baselines, combine, compare, flexcode
from flexcode_stats.ensemble.rates._laws import AmountLaw, RateLaw, TrialsLaw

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
    rng = generator(seed)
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["binomial", "beta-binomial"])
def test_no_probability_lies_above_the_trials(name):
    n = np.array([0, 1, 2, 30, 700, 100_000])
    law = fitted(name).distribution({"x": 0.9, "u": 0, "n": n})
    np.testing.assert_allclose(law.sf(n), 0, atol=1e-12)
    assert np.all(law.ppf(1.0) <= n)
    np.testing.assert_allclose(law.mean()[1:] / n[1:], law.mean()[1], rtol=0.01)


@pytest.mark.slow
def test_extra_zeros_are_found():
    data = table("Poisson", 800, 2)
    rng = generator(2)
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
        (TRIALS, {"bounds": (0, 99)}, "does not go with bounds="),
        ("u ~ x + offset(log(t))", {}, "not negative, and u has values"),
        ("t ~ x + trials(n)", {}, "is for counts, and t has values"),
        ("k ~ x + offset(log(t * (x > 0)))", {}, "events but no exposure"),
        ("C(k) ~ x + offset(log(t))", {}, "plain count"),
        ("k + n ~ x + offset(log(t))", {}, "plain count"),
        ("k ~ x + offset(1000 * t)", {}, "the log of an exposure"),
        ("k ~ x + trials(t)", {}, "whole numbers"),
        ("n ~ x + trials(k + 1)", {}, "n is more than trials"),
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


FRONT_PAGE = {"regression": "rf", "basis": "fourier"}
both_ways = pytest.mark.parametrize("options", [slow({}), FRONT_PAGE], ids=["default", "rf"])


@both_ways
@pytest.mark.parametrize("arms", ["ab", "abab", "abcd", "ab" * 6])
def test_a_short_table_of_many_trials_is_much_evidence(arms, options):
    chances = pd.Series({"a": 0.04, "b": 0.12, "c": 0.06, "d": 0.2})[list(arms)]
    data = pd.DataFrame({"arm": list(arms), "n": 5000, "k": generator(0).binomial(5000, chances)})
    fit = flexcode("k ~ arm + trials(n)", data, **options)
    law, pooled = fit.distribution(data), data.groupby("arm")["k"].transform("mean")
    np.testing.assert_allclose(law.mean(), pooled, rtol=0.03)
    assert np.all(law.std() / stats.binom(5000, chances).std() < 2.5)
    assert ("Each row has a rate of its own" in str(fit.summary())) == (len(set(arms)) == len(arms))


@pytest.mark.slow
@both_ways
def test_counts_that_are_never_zero_stay_so(options):
    data = table("Poisson", 1200, 3).query("k > 0")
    fit = flexcode(RATE, data, **options)
    law = fit.distribution(data)
    assert law.pmf(0).max() == 0
    assert law.pmf(1).mean() == pytest.approx((data.k == 1).mean(), abs=0.04)
    assert "cannot be proportional" in " ".join(str(fit.summary()).split())


@both_ways
def test_counts_may_be_steadier_than_poisson_at_any_size(options):
    rng = generator(4)
    data = pd.DataFrame({"x": rng.normal(size=600), "t": rng.uniform(4, 12, 600)})
    data["k"] = np.round(10 * data.t + 2 * rng.normal(size=600))
    hours = np.array([8, 0.05, 800])
    law = flexcode("k ~ x + offset(log(t))", data, **options).distribution({"x": 0, "t": hours})
    assert law.std()[0] == pytest.approx(2, abs=0.4)
    np.testing.assert_allclose(law.mean(), 10 * hours, rtol=0.01)


@pytest.mark.slow
@both_ways
def test_successes_may_pile_up_at_the_top_as_the_covariates_say(options):
    rng, data = generator(5), table("binomial", 1500, 5)
    data["k"] = np.where(rng.random(1500) < 0.4 * (data.u > 0), data.n, rng.binomial(data.n, 0.3))
    law = flexcode(TRIALS, data, **options).distribution({"x": 0, "u": [-0.6, 0.6], "n": 25})
    np.testing.assert_allclose(law.pmf(25), [0, 0.4], atol=0.13)
    np.testing.assert_allclose(law.sf(25), 0, atol=1e-12)


@pytest.mark.slow
@both_ways
def test_the_spread_may_follow_a_covariate(options):
    rng, data = generator(6), table("Poisson", 4000, 6)
    data["k"] = np.round(
        200 * data.t * np.exp(np.where(data.u > 0, 0.4, 0.1) * rng.normal(size=4000))
    )
    law = flexcode(RATE, data, **options).distribution({"x": 0, "u": [-0.6, 0.6], "t": 1})
    np.testing.assert_allclose(law.std() / law.mean(), [0.1, 0.42], atol=0.09)


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize("cents", [0, 0.37])
def test_amounts_keep_their_shape_and_scale_with_the_exposure(cents, options):
    rng, data = generator(7), table("Poisson", 1200, 7)
    data["cost"] = np.round(rng.gamma(20 * data.k + 1e-12, 100)) + cents * (data.k > 0)
    fit = flexcode("cost ~ x + offset(log(t))", data, **options)
    law, years = fit.distribution(data), np.array([0.001, 0.5, 1, 2, 1000])
    for limit in (0, 500, 3000):
        assert law.cdf(limit).mean() == pytest.approx((data.cost <= limit).mean(), abs=0.04)
    law = fit.distribution({"x": 0, "t": years})
    np.testing.assert_allclose(law.mean() / years, law.mean()[2], rtol=0.01)
    np.testing.assert_allclose(law.pmf(0), np.exp(-years), atol=0.1)


@pytest.mark.parametrize("size", ["offset(log(n))", "trials(n)"])
def test_rows_with_no_size_and_no_events_are_left_out_with_a_note(size):
    data = table("binomial", 60, 8)
    data.loc[:5, ["k", "n"]] = 0
    fit = flexcode(f"k ~ x + {size}", data, regression="knn")
    assert fit.nobs == 54
    assert "0 dropped, 6 left out for no" in str(fit.summary())
    np.testing.assert_allclose(fit.distribution(data[:6]).pmf(0), 1)


@both_ways
@pytest.mark.parametrize("row", [{"k": 999}, {"k": 1, "t": 1e-5}], ids=["count", "exposure"])
@pytest.mark.slow
def test_one_odd_row_does_not_erase_the_covariates(row, options):
    data = table("Poisson", 500, 9)
    data.loc[0, list(row)] = list(row.values())
    with pytest.warns(FlexCodeWarning, match="999") if row["k"] == 999 else nullcontext():
        fit = flexcode(RATE, data, **options)
    means = fit.predict({"x": [-0.7, 0.7], "u": 0, "t": 10}, "mean")
    np.testing.assert_allclose(means, 10 * np.exp([-0.7, 0.7]), rtol=0.25)


@pytest.mark.slow
def test_a_mean_that_is_not_proportional_is_pointed_out():
    data = table("Poisson", 600, 10)
    data["k"] = generator(10).poisson(5 * np.sqrt(data.t))
    assert re.search(r"power\s+0\.[45]", str(flexcode(RATE, data, regression="knn").summary()))


@pytest.mark.slow
def test_the_summary_says_what_has_weight_beside_a_named_regression():
    summary = " ".join(
        str(flexcode(RATE, table("Poisson", 300, 11), **FRONT_PAGE).summary()).split()
    )
    assert re.search(r"distribution \(\d+%\)", summary) and "random forest" in summary


@pytest.mark.parametrize(
    "law",
    [
        RateLaw(0.2, 0.01, 0.05, 0.5, 0.3),
        TrialsLaw(0.1, 0.01, 0.05, 0.2, 0.15),
        AmountLaw(0.1, 0.01, 0.05, claim=2, linear=0.5, quadratic=0.1, is_whole=True),
    ],
    ids=lambda law: law.name,
)
def test_a_law_sums_to_one_and_has_the_mean_of_its_link(law):
    size, counts = 30 if law.are_trials else np.log(30), np.arange(5000.0)
    chances = law.likelihood(counts, np.array(0.2), np.array(size))
    mean = 30 * (special.expit(0.2) if law.are_trials else np.exp(0.2))
    np.testing.assert_allclose([chances.sum(), chances @ counts], [1, mean], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["centiles", "bands"])
@pytest.mark.parametrize("formula", ["k ~ x + trials(n)", "events ~ x + offset(log(n))"])
def test_a_figures_points_are_at_the_size_of_its_curves(formula, kind):
    rng = generator(1)
    n = rng.integers(3, 60, 500)
    rows = pd.DataFrame({"x": np.log(n) + rng.normal(0, 0.3, 500), "n": n})
    rows["k"], rows["events"] = rng.binomial(n, 0.5), rng.poisson(n / 2)
    fit = flexcode(formula, rows, regression="knn")
    with pytest.warns(FlexCodeWarning, match="centiles need n"):
        plt.close(fit.plot(rows.drop(columns="n"), kind=kind, x="x"))
    figure = fit.plot(kind=kind, x="x", at={"n": 40})
    points = max((np.asarray(own.get_offsets()) for own in figure.axes[0].collections), key=len)
    truth = stats.binom(40, 0.5) if "trials" in formula else stats.poisson(20)
    q = [0.1, 0.5, 0.9]
    for half in np.array_split(points[np.argsort(points[:, 0]), 1], 2):
        np.testing.assert_allclose(np.quantile(half, q), truth.ppf(q), atol=2.5)
    plt.close(figure)
