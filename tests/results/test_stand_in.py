"""The quick stand-in for a fit's mean, against the whole densities that it replaces."""

import numpy as np
import pandas as pd
import pytest
from truth import generator, slow

from flexcode_stats import flexcode
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._covariate import Study
from flexcode_stats.results.inference._stand_in import StandIn


def table(n=800):
    rng = generator(0)
    rows = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["x", "u"]).assign(
        g=rng.choice(["a", "b"], n)
    )
    eta = rows.x + rows.u**2 + 0.5 * rows.x * (rows.g == "b")
    number = eta + 0.5 * rng.normal(size=n)
    return rows.assign(
        number=number, skewed=np.exp(number), count=rng.poisson(np.exp(eta)), zeros=number.clip(0)
    )


@pytest.mark.parametrize("regression", ["rf", slow("knn"), slow("auto")])
@pytest.mark.parametrize("response", ["number", *map(slow, ["skewed", "count", "zeros"])])
def test_slopes_are_those_from_whole_densities(response, regression, monkeypatch):
    fit = flexcode(f"{response} ~ x + u + g", table(), regression=regression)
    monkeypatch.setattr("flexcode_stats.results.inference._stand_in._WORSE", np.inf)
    quick = fit.slopes()
    monkeypatch.setattr(StandIn, "of", lambda *_: None)
    whole = fit.slopes()
    assert not quick.equals(whole)
    assert np.all(np.abs(quick["estimate"] - whole["estimate"]) < 0.5 * whole["se"])
    np.testing.assert_allclose(quick["se"], whole["se"], rtol=0.1)


def test_it_stands_in_only_for_a_mean_that_it_knows_as_well(forest, monkeypatch):
    assert Study(forest._fit, Statistic("sd")).stand_in is None
    noise = generator(1).normal(size=(600, 1))
    monkeypatch.setattr(type(forest._fit.model), "rough_means", lambda _, x, held: noise[: len(x)])
    assert Study(forest._fit, Statistic("mean")).stand_in is None
