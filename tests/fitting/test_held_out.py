"""No step sees a held-out response, and the final fit sees every row."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit
from truth import generator, quietly

from flexcode_stats import flexcode


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"regression": "knn"},
        {"regression": "rf", "transform": "range"},
        {"regression": "rf", "transform": "quantile"},
        {"regression": "knn", "basis": "spectral"},
        {"regression": "knn", "postprocess": "paper"},
        {},
    ],
    ids=str,
)
def test_a_time_splitter_reports_the_coverage_of_the_future(options):
    t = np.arange(700) / 600
    data = pd.DataFrame({"t": t, "z": 10 * t + 0.3 * generator(0).normal(size=700)})
    with quietly():
        fit = flexcode("z ~ t", data[:600], validation=TimeSeriesSplit(), **options)
        reported = fit.diagnostics().coverage.set_index("level").loc[0.9, "coverage"]
        assert reported == pytest.approx(fit.covers(data[600:], 0.9).mean(), abs=0.3)


def test_a_level_that_only_held_out_rows_have_is_a_surprise():
    late = np.arange(300) >= 200
    rng = generator(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "z": np.where(late, "c", ["a", "b"] * 150)})
    fit = flexcode("z ~ x", data, regression="knn", validation=PredefinedSplit(late - 1))
    assert fit.score()["log_loss"] > np.log(200)


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["net", "rf", "auto"])
@pytest.mark.parametrize("splitter", ["time", "predefined"])
def test_the_final_fit_uses_rows_that_no_split_fitted(splitter, regression):
    rng = generator(0)
    x, late = rng.normal(size=600), np.arange(600) >= 500
    data = pd.DataFrame({"x": x, "late": late, "z": x + 5 * late + 0.3 * rng.normal(size=600)})
    validation = TimeSeriesSplit() if splitter == "time" else PredefinedSplit(late - 1)
    fit = flexcode("z ~ x + late", data, regression=regression, validation=validation)
    law = fit.distribution({"x": [0], "late": [True]})
    assert law.mean()[0] == pytest.approx(5, abs=0.3)
    np.testing.assert_allclose(np.ravel(law.interval(0.9)), [4.51, 5.49], atol=0.5)
    assert "100 held-out rows were set aside" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("sites", [3, 8])
def test_a_few_groups_leave_a_point_mass_fit_its_rows(sites):
    rng = generator(0)
    x = rng.uniform(-1, 1, 600)
    z = np.where(rng.random(600) < 0.3, 0, np.exp(1 + x + 0.2 * rng.normal(size=600)))
    data = pd.DataFrame({"x": x, "z": z, "site": rng.integers(0, sites, 600)})
    fit = flexcode("z ~ x", data, regression="knn", groups="site")
    np.testing.assert_allclose(fit.predict({"x": [-0.8, 0.8]}, "mean"), [0.87, 4.3], rtol=0.25)


def test_a_rest_that_lies_in_one_group_is_still_fitted():
    rng = generator(0)
    x, site = rng.uniform(-1, 1, 400), np.arange(400) % 4
    z = (site == 0) * np.exp(1 + x + 0.2 * rng.normal(size=400))
    fit = flexcode("z ~ x", {"x": x, "z": z, "site": site}, regression="knn", groups="site")
    low, high = fit.predict({"x": [-0.8, 0.8]}, "quantile", q=0.95).to_numpy()[:, 0]
    assert high > 2.5 * low  # five times, in truth
