"""Responses that keep to a few values, or that their covariates all but decide."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from truth import generator

from flexcode_stats import flexcode


def latent_table(values, n, seed):
    """An ordered probit with equally common values, and each row's true probabilities."""
    rng = generator(seed)
    x, cuts = rng.normal(size=n), special.ndtri(np.linspace(0, 1, len(values) + 1))
    z = np.array(values)[np.digitize(0.6 * x + 0.8 * rng.normal(size=n), cuts[1:-1])]
    return pd.DataFrame({"x": x, "z": z}), np.diff(special.ndtr((cuts - 0.6 * x[:, None]) / 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["auto", "rf"])
@pytest.mark.parametrize("values", [[0, 6, 12, 24], [-1, 1, 3], [0.49, 0.59, 0.69, 0.88, 1.05]])
def test_a_few_values_hold_the_probability(values, regression):
    fit = flexcode("z ~ x", latent_table(values, 500, 0)[0], regression=regression)
    new, truth = latent_table(values, 300, 1)
    law = fit.distribution(new)
    found = np.column_stack([law.pmf(value) for value in values])
    assert np.abs(found - truth).mean() < 0.05
    assert found.sum(axis=1).min() > 0.98
    np.testing.assert_allclose(law.cdf(values[1]), found[:, :2].sum(axis=1), atol=0.01)
    assert np.isin(law.median(), values).mean() > 0.99
    assert np.isin(fit.hpd(new, 0.9)[["lower", "upper"]], values).all()


def test_unseen_values_get_the_share_of_those_seen_once():
    data = latent_table([0.5, 1.5, 2.5], 400, 2)[0]
    data.loc[:11, "z"] = np.linspace(0.6, 2.4, 12)
    law = flexcode("z ~ x", data).distribution(data)
    assert 1 - sum(law.pmf(v).mean() for v in (0.5, 1.5, 2.5)) == pytest.approx(0.03, abs=0.01)


def test_rare_values_past_the_common_ones_follow_the_covariates():
    x = generator(4).uniform(1, 6, 400)
    x[:8] = np.linspace(7, 11, 8)  # each seen once, and too few for a density of their own
    data = {"x": x, "z": np.round(x + generator(5).normal(0, 0.2, 400)) ** 1.5}
    data["z"][:8] = x[:8] ** 1.5
    law = flexcode("z ~ x", data).distribution({"x": [3.0, 9.5]})
    assert law.pmf(3**1.5)[0] > 0.9
    assert law.sf(7**1.5)[1] > 0.9


def test_a_small_sample_of_counts_keeps_its_gaps_open():
    counts = [0, 1, 1, 2, 2, 2, 3, 3, 5, 5, 6, 6, 8, 8, 2, 3, 1, 0, 5, 3]
    assert flexcode("z ~ 1", {"z": counts}).distribution({"z": [0]}).pmf(4)[0] > 0.04


def test_continuous_support_keeps_a_density():
    data = latent_table([0.5, 1.0, 1.5, 2.0, 2.5], 200, 3)[0]
    fit = flexcode("z ~ x", data, regression="knn", support="continuous")
    assert not fit.distribution(data).pmf(1.5).any()


def test_values_that_differ_in_their_last_digit_do_not_splinter_a_region():
    rng = generator(4)
    x = rng.normal(size=500)
    z = np.round(5 * x + 6 * rng.normal(size=500)) - 0.56 + 1e-4 * rng.integers(0, 2, 500)
    assert len(flexcode("z ~ x", {"x": x, "z": z}).hpd({"x": x}, 0.9)) < 1.3 * 500


FORMULAS = {
    "a sum of numbers": lambda t: t.u + 2 * t.v,
    "a sum of counts": lambda t: t.a + t.b,
    "a sum of halves": lambda t: (t.a + 3 * t.b) / 2 - 0.13,
    "a sum that is mostly zero": lambda t: t.rare + t.rarer,
    "a value for each level": lambda t: t.g.map({"p": 1.7, "q": 250.0, "r": 31.25}),
}


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.slow
def test_a_formula_of_the_covariates_is_as_sharp_as_least_squares(formula):
    rng = generator(5)
    table = pd.DataFrame(
        rng.poisson([9, 6, 0.2, 0.1], (600, 4)), columns=["a", "b", "rare", "rarer"]
    )
    table = table.assign(
        u=rng.normal(size=600), v=rng.normal(size=600), g=rng.choice([*"pqr"], 600)
    )
    table["z"] = FORMULAS[formula](table)
    fit, new = flexcode("z ~ .", table[:300]), table[300:]
    assert fit.score(new)["crps"] < 0.005 * table.z.std()
    assert fit.covers(new, 0.9).mean() > 0.85


def test_a_rounded_number_keeps_its_rounding():
    """The covariate decides this one too, but a prediction misses by as much as the rounding."""
    x = generator(6).uniform(0, 30, 900)
    data = pd.DataFrame({"x": x, "z": np.round(x) + 0.25})
    assert flexcode("z ~ x", data[:500]).covers(data[500:], 0.9).mean() > 0.85


def test_zeros_among_a_few_values_do_not_stand_in_the_way_of_a_log():
    data = latent_table([0, 0, 0, 1.5, 2.5, 4], 300, 7)[0]
    law = flexcode("z ~ x", data, regression="knn", transform="log").distribution(data)
    assert law.pmf(0).mean() == pytest.approx(np.mean(data.z == 0), abs=0.04)


def test_a_rounded_skewed_number_with_one_zero_is_not_logged():
    """Spreading its ties makes the zero positive, but the location sees it as it was recorded."""
    rng = generator(8)
    x = rng.normal(size=200)
    z = np.r_[0, np.round(np.exp(1 + x + 0.5 * rng.normal(size=200)), 1)[1:] + 0.1]
    fit = flexcode("z ~ x", {"x": x, "z": z})
    assert np.corrcoef(np.log(fit.predict({"x": x}, "median")), x)[0, 1] > 0.95
