"""Three responses, against a known normal law."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator

from flexcode_stats import FlexCodeError, flexcode

pytestmark = pytest.mark.xdist_group("several")  # one worker makes the shared fits

COV = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.8]])
SLOPES, NAMES, ROW = np.array([2, -1, 0.5]), ["a", "b", "c"], {"x": 0.4}


def simulate(n, seed):
    rng = generator(seed)
    x = rng.uniform(-1, 1, n)
    z = np.outer(x, SLOPES) + rng.multivariate_normal(np.zeros(3), COV, n)
    return pd.DataFrame(z, columns=NAMES).assign(x=x)


@pytest.fixture(scope="module")
def fit():
    return flexcode("a + b + c ~ x", simulate(900, 0))


def test_the_joint_density_is_the_true_one(fit):
    fresh = simulate(500, 1)
    truth = stats.multivariate_normal(np.zeros(3), COV)
    exact = truth.logpdf(fresh[NAMES] - np.outer(fresh["x"], SLOPES))
    found = fit.distribution(fresh).logpdf(fresh[NAMES])
    assert -0.02 < np.mean(exact - found) < 0.06


def test_draws_moments_and_marginals_are_the_true_ones(fit):
    law = fit.distribution(ROW)
    draws = law.rvs(4000, 0)[0]
    for mean, cov in ((law.mean()[0], law.cov()[0]), (draws.mean(axis=0), np.cov(draws.T))):
        np.testing.assert_allclose(mean, 0.4 * SLOPES, atol=0.13)
        np.testing.assert_allclose(cov, COV, rtol=0.1, atol=0.1)  # the rows' own are 5% high
    for k, name in enumerate(NAMES):
        quantiles = stats.norm(0.4 * SLOPES[k], np.sqrt(COV[k, k])).ppf([0.1, 0.5, 0.9])
        found = fit.predict(ROW, "cdf", grid=quantiles, responses=name).iloc[0]
        np.testing.assert_allclose(found, [0.1, 0.5, 0.9], atol=0.05)
    area = np.pi * np.sqrt(np.linalg.det(COV[1:, 1:])) * stats.chi2(2).ppf(0.8)
    assert fit.hpd(ROW, 0.8, responses=["b", "c"])["area"].sum() == pytest.approx(area, rel=0.2)


def test_regions_cover_and_calibrate(fit):
    fresh = simulate(150, 2)
    assert fit.covers(fresh, 0.9).mean() == pytest.approx(0.9, abs=0.06)
    assert fit.calibrate(fresh[:40]).covers(fresh[:40], 0.8).sum() == 33  # ceil(0.8 * 41)


def test_the_pairs_plot_has_a_panel_for_each_response_and_pair(fit):
    assert len(fit.plot(ROW).axes) >= 6
    plt.close("all")


def test_counts_and_point_masses_may_be_among_them():
    frame = simulate(300, 0).assign(b=lambda f: f["b"].round(), c=lambda f: f["c"].clip(0))
    law = flexcode("a + b + c ~ x", frame, regression="knn").distribution({"x": 0})
    draws = law.rvs(1000, 0)[0]
    assert np.all(draws[:, 1] % 1 == 0)
    assert np.mean(draws[:, 2] == 0) == pytest.approx(0.5, abs=0.12)
    assert law.marginal("c").pmf(0)[0] == pytest.approx(np.mean(draws[:, 2] == 0), abs=0.05)


def test_what_needs_fewer_responses_says_so(fit):
    for call in (fit.hpd, fit.predict, lambda _: fit.effects("x")):
        with pytest.raises(FlexCodeError, match="responses="):
            call(ROW)
    wide = pd.DataFrame(generator(0).normal(size=(30, 14))).add_prefix("v")
    with pytest.raises(FlexCodeError, match="12"):
        flexcode(f"{' + '.join(wide.columns[:13])} ~ v13", wide)
