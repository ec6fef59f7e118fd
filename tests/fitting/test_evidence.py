"""Uneven weights and frequencies neither hide a clear effect nor invent one."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from truth import generator, slow

from flexcode_stats import flexcode
from flexcode_stats.fitting._frequencies import copied, in_bundles


def two_arms(n, risks, seed):
    a, b = generator(seed).binomial(n, risks)
    table = pd.DataFrame({"arm": list("AABB"), "y": ["yes", "no"] * 2, "n": [a, n - a, b, n - b]})
    fit = flexcode("y ~ arm", table, freq_weights="n")
    return fit, np.diff(fit.predict({"arm": ["A", "B"]})["yes"])[0], (b - a) / n


@pytest.mark.parametrize(("n", "other"), [(200_000, 0.055), (20_000_000, 0.0505)])
@pytest.mark.slow
def test_every_case_of_a_frequency_counts(n, other):
    fit, found, raw = two_arms(n, [0.05, other], 0)
    assert found == pytest.approx(raw, rel=0.25)
    assert "add nothing" not in str(fit.summary())


@pytest.mark.slow
def test_equal_arms_are_not_told_apart():
    assert all("add nothing" in str(two_arms(10**6, [0.05] * 2, s)[0].summary()) for s in range(4))


def test_bundles_keep_the_totals_and_vary_as_samples_do():
    counts = np.array([3.0, 40_000, 960_000])
    source, each = copied(counts)
    shares = []
    for seed in range(20):
        bundle, cases = in_bundles(source, each, seed)
        np.testing.assert_allclose(np.bincount(source, cases), counts)
        shares.append(np.bincount(bundle, cases * (source == 1)) / np.bincount(bundle, cases))
    assert np.std(shares) == pytest.approx(np.sqrt(0.04 * 0.96 / 50_000), rel=0.15)


def case_control(slope, seed):
    rng = generator(seed)
    x = rng.normal(size=40_000)
    ill = rng.random(40_000) < special.expit(-4.6 + slope * x)
    kept = np.r_[np.flatnonzero(ill)[:300], np.flatnonzero(~ill)[:400]]
    w = np.where(ill[kept], ill.sum() / 300, (~ill).sum() / 400)
    fit = flexcode("y ~ x", {"x": x[kept], "y": ill[kept], "w": w}, weights="w")
    return fit, fit.predict({"x": [-1, 0, 1.5]})[True].to_numpy()


@pytest.mark.parametrize("seed", range(3))
def test_a_weighted_case_control_sample_keeps_its_risk_factor(seed):
    truth = special.expit(-4.6 + 1.1 * np.array([-1, 0, 1.5]))
    assert np.abs(np.log(case_control(1.1, seed)[1] / truth)).mean() < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_and_does_not_make_one_of_noise(seed):
    fit, risks = case_control(0.0, seed)
    assert risks.max() < 1.3 * risks.min()
    assert "add nothing" in str(fit.summary())


@pytest.mark.parametrize("regression", [slow("auto"), "rf"])
@pytest.mark.parametrize("kind", ["count", "number", "yes or no"])
def test_a_small_difference_between_a_million_cases_each_is_kept(kind, regression):
    values, law = {
        "count": (np.arange(12), lambda v, shift: stats.poisson.pmf(v, 2 + shift)),
        "number": (np.arange(-30, 30) / 10 + 0.05, stats.norm.pdf),
        "yes or no": (np.arange(2), lambda v, shift: stats.binom.pmf(v, 1, 0.05 + shift / 5)),
    }[kind]
    chances = [law(values, shift) / law(values, shift).sum() for shift in (0, 0.02)]
    cases = generator(0).multinomial(10**6, chances)
    table = pd.DataFrame({"arm": np.repeat(["A", "B"], len(values)), "y": np.tile(values, 2)})
    fit = flexcode("y ~ arm", table, freq_weights=cases.ravel(), regression=regression)
    difference = np.diff(fit.predict({"arm": ["A", "B"]}, "mean"))
    assert difference == pytest.approx(np.diff(cases @ values) / 10**6, rel=0.15)
