import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special
from truth import generator

from flexcode_stats import FlexCodeWarning
from flexcode_stats.common._newton import Evaluation, covariance_from, maximise
from flexcode_stats.common._sizes import Sizes


@pytest.mark.parametrize("are_trials", [False, True])
def test_it_finds_the_estimates_and_the_errors_of_a_glm(are_trials):
    rng = generator(0)
    design, n = np.c_[np.ones(200), rng.normal(size=200)], rng.integers(1, 30, 200)
    z = rng.binomial(n, special.expit(design @ [-1, 0.7]))
    if are_trials:
        sizes, glm = Sizes(n, True), sm.GLM(np.c_[z, n - z], design, sm.families.Binomial())
    else:
        sizes, glm = Sizes(np.log(n), False), sm.GLM(z, design, sm.families.Poisson(), exposure=n)
    best = maximise(sizes.likelihood(z, np.ones(200), design, np.zeros(200)), np.zeros(2), 1e-9)
    assert best.converged
    np.testing.assert_allclose(best.theta, glm.fit().params, atol=1e-5)
    np.testing.assert_allclose(covariance_from(best.information), glm.fit().cov_params(), rtol=1e-3)


@pytest.mark.parametrize("slope", [1.0, -1.0], ids=["no maximum", "no step gains"])
def test_it_reports_failure(slope):
    best = maximise(
        lambda t: Evaluation(slope * t[0], lambda: (np.ones(1), np.eye(1))), np.zeros(1)
    )
    assert not best.converged
    with pytest.warns(FlexCodeWarning, match="the rates did not converge"):
        best.checked("the rates")
