"""Every number that a user reads off a fit, against the truth or against fresh rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator, slow

from flexcode_stats import FlexCodeEstimator, datasets, flexcode

LAWS = {
    "lognormal": lambda x: stats.lognorm(0.9, scale=np.exp(x)),
    "steep": lambda x: stats.lognorm(0.25, scale=np.exp(3 * x)),
    "heavy": lambda x: stats.t(4, 30 + 4 * x, 0.5 + x),
    "bounded": lambda x: stats.beta(2 + 4 * x, 6 - 4 * x),
}
FITS = {
    "default": {},
    **{
        transform: {"regression": "rf", "transform": transform}
        for transform in ("range", "log", "quantile", "center", "location-scale")
    },
    "stack": {"regression": ["rf", "knn"], "transform": "log"},
}
POINTS = np.linspace(0.1, 0.9, 9)


def simulate(law, n, seed):
    rng = generator(seed)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "z": law(x).rvs(random_state=rng)})


def assert_near_truth(found, truth):
    assert np.abs((found.mean() - truth.mean()) / truth.std()).max() < 0.6
    ratios = found.std() / truth.std()
    assert 0.8 < np.median(ratios) < 1.5 and ratios.min() > 0.55 and ratios.max() < 2.5
    for q in (0.002, 0.998):
        reach = (found.ppf(q) - truth.median()) / (truth.ppf(q) - truth.median())
        assert 0.6 < np.median(reach) < 2.5, q
    draws = found.rvs(20_000, random_state=1)
    np.testing.assert_array_less(np.abs(draws.mean(axis=1) - found.mean()), 0.04 * found.std())
    np.testing.assert_allclose(draws.std(axis=1), found.std(), rtol=0.25)


def assert_honest(fit, fresh):
    assert fit.score()["log_loss"] == pytest.approx(fit.score(fresh)["log_loss"], abs=0.15)
    assert 0.85 < fit.covers(fresh, 0.9).mean() < 0.96


# In the quick tests the default meets every law, and each other fit meets half of them.
CASES = [
    (a, b) if not k or (j + k) % 2 else slow(a, b)
    for j, a in enumerate(LAWS)
    for k, b in enumerate(FITS)
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), CASES)
def test_moments_quantiles_and_draws_follow_the_truth(name, method):
    law, bounds, options = LAWS[name], (0, 1) if name == "bounded" else None, FITS[method]
    fit = flexcode("z ~ x", simulate(law, 700, 0), bounds=bounds, **options)
    assert_near_truth(fit.distribution({"x": POINTS}), law(POINTS))
    assert_honest(fit, simulate(law, 1000, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "regression"),
    [
        ("rounded", "auto"),
        ("rounded", "rf"),
        ("doubled", "auto"),
        ("resampled", "rf"),
        slow("doubled", "rf"),
        slow("resampled", "auto"),
    ],
)
def test_rounded_and_repeated_rows_are_as_sound(change, regression):
    law = LAWS["steep"]
    data, fresh = simulate(law, 500, 0), simulate(law, 1000, 1)
    if change == "rounded":  # simulated with the fit's own seed, which ties must not replay
        data, fresh = (rows.assign(z=rows["z"].round(1)) for rows in (data, fresh))
    else:
        resample = data.sample(frac=2, replace=True, random_state=0)
        data = pd.concat([data, data]) if change == "doubled" else resample
    fit = flexcode("z ~ x", data, regression=regression)
    assert_near_truth(fit.distribution({"x": POINTS}), law(POINTS))
    assert_honest(fit, fresh)


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["auto", "rf"])
def test_two_skewed_responses_have_their_own_moments(regression):
    data = simulate(LAWS["steep"], 400, 0)
    data["y"] = stats.gamma(3, scale=1 + data["x"]).rvs(random_state=2)
    found = flexcode("z + y ~ x", data, regression=regression).distribution({"x": POINTS})
    assert_near_truth(found.marginal("z"), LAWS["steep"](POINTS))
    assert_near_truth(found.marginal("y"), stats.gamma(3, scale=1 + POINTS))


@pytest.mark.parametrize(
    ("load", "formula"),
    [
        (datasets.load_quakes, "stations ~ mag"),
        (datasets.load_faithful, "eruptions ~ waiting"),
        (datasets.load_storms, "wind ~ pressure"),
        (datasets.load_galaxies, "redshift ~ r + i + z"),
        (datasets.load_tecator, "fat ~ water"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bundled_tables_have_means_and_spreads_like_their_rows(load, formula):
    data = load().sample(frac=1, random_state=0)[:600]
    train, test = data[: 2 * len(data) // 3], data[2 * len(data) // 3 :]
    found = flexcode(formula, train).distribution(test)
    errors = test[formula.split()[0]] - found.mean()
    assert abs(errors.mean()) < 3.5 * errors.sem()
    assert np.sqrt(found.var().mean()) == pytest.approx(errors.std(), rel=0.35)


def test_the_estimator_predicts_a_sane_mean():
    data = simulate(LAWS["lognormal"], 500, 0)
    predicted = FlexCodeEstimator().fit(data[["x"]].to_numpy(), data["z"]).predict(POINTS[:, None])
    np.testing.assert_allclose(predicted, LAWS["lognormal"](POINTS).mean(), rtol=0.25)
