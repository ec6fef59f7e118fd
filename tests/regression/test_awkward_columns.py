"""Any finite covariate fits, under every regression."""

import numpy as np
import pandas as pd
import pytest
from regression.test_through_flexcode import NAMES
from truth import generator, quietly, slow

from flexcode_stats import FlexCodeEstimator, FlexCodeWarning, flexcode

# From a normal score and a size between 0 and 1, a column that rises with the score.
AWKWARD = {
    "count": lambda u, size: np.round(np.exp(2 + (3 + 4 * size) * u)),
    "p_value": lambda u, size: np.exp(-800 * size - 100 * (u.max() - u)),
    "vast": lambda u, size: u * 10 ** (20 + 287 * size),
    "tiny": lambda u, size: u * 10 ** (-20 - 290 * size),
    "offset": lambda u, size: 10 ** (11 + 4 * size) + np.round(4 * u),
    "every_size": lambda u, size: np.exp((30 + 120 * size) * u),
    "last_bits": lambda u, size: (1 + size) * (1 + np.finfo(float).eps * np.round(u)),
}


def awkward_table(seed, n=120):
    """The response follows `a`. Each other column follows a score of its own."""
    rng = generator(seed)
    columns = {name: make(rng.normal(size=n), rng.random()) for name, make in AWKWARD.items()}
    a = rng.normal(size=n)
    return pd.DataFrame(columns).assign(a=a, z=a + 0.3 * rng.normal(size=n))


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("method", ["auto", *NAMES])
def test_awkward_columns_neither_crash_a_fit_nor_hide_a_plain_one(method, seed):
    rows = awkward_table([seed, len(method)])
    options = {} if method in ("auto", "net") else {"max_terms": 6}
    with quietly():
        fit = flexcode("z ~ . + vast:tiny", rows, regression=method, **options)
        medians = fit.predict(rows, "median")
    assert np.isfinite(fit.score()).all() and np.corrcoef(medians, rows.a)[0, 1] > 0.7


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_the_unit_of_a_covariate_changes_no_answer(unit):
    rows = awkward_table(0)[["a", "z"]]
    plain, scaled = (
        flexcode("z ~ a", r, regression="knn") for r in (rows, rows.assign(a=rows.a * unit))
    )
    expected = plain.predict({"a": [-1, 1]}, "mean")
    np.testing.assert_allclose(scaled.predict({"a": [-unit, unit]}, "mean"), expected, atol=1e-3)
    np.testing.assert_allclose(scaled.slopes().estimate * unit, plain.slopes().estimate, rtol=1e-2)
    model = FlexCodeEstimator(regression="knn").fit(rows[["a"]].to_numpy() * unit, rows.z)
    np.testing.assert_allclose(model.predict([[-unit], [unit]]), expected, atol=1e-3)
    with pytest.warns(
        FlexCodeWarning, match=f"range of {rows.a.min() * unit:.6g} to".replace("+", ".")
    ):
        scaled.predict({"a": 1e4 * unit}, "mean")


@pytest.mark.slow
def test_a_count_over_seven_orders_of_magnitude_gives_the_exact_posterior():
    rng = generator(1)
    theta = rng.normal(2, 4, 2_000)
    with quietly():
        fit = flexcode("theta ~ x", {"theta": theta, "x": rng.poisson(np.exp(theta))})
    means = fit.predict({"x": [0, 3, 10, 1_000]}, "mean")
    np.testing.assert_allclose(means, [-2.70, 0.95, 2.25, 6.91], atol=0.4)


@pytest.mark.slow
def test_p_values_that_underflow_fit_on_rows_enough_for_kriging():
    rng = generator(1)
    rows = pd.DataFrame({"a": rng.normal(size=1600), "p": np.exp(-rng.uniform(0, 800, 1600))})
    rows["z"] = rows.a + rng.normal(size=1600)
    with quietly():
        means = flexcode("z ~ a + p", rows).predict({"a": [-1, 1], "p": [1e-320, 0.5]}, "mean")
    np.testing.assert_allclose(means, [-1, 1], atol=0.25)
