import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import flexcode, load, regression


def shops(effect_sd):
    rng = generator(0)
    shop, x = np.arange(3000) % 150, rng.uniform(size=3000)
    z = rng.normal(0, effect_sd, 150)[shop] + 2 * x + rng.normal(size=3000)
    return pd.DataFrame({"shop": [f"s{k}" for k in shop], "x": x, "z": z})


@pytest.mark.slow
@pytest.mark.parametrize(("effect_sd", "best"), [(2, 1.47), (0, 1.42)])
def test_a_forest_comes_near_a_mixed_model_and_reports_it_honestly(effect_sd, best):
    data = shops(effect_sd)
    fit = flexcode("z ~ x + shop", data[:1500], regression="rf")
    loss = fit.score(data[1500:])["log_loss"]
    assert loss < best + 0.15
    assert fit.score()["log_loss"] == pytest.approx(loss, abs=0.06)
    for method in ("permutation", "native"):
        assert fit.importance(method=method).index[0] == ("shop" if effect_sd else "x")


@pytest.mark.parametrize("shared", [True, False])
def test_scored_levels_survive_saving(shared, tmp_path):
    data = shops(2)[:450]
    fit = flexcode("z ~ shop", data, regression=regression.Forest(8, shared=shared), max_terms=4)
    fit.save(tmp_path / "fit")
    pd.testing.assert_series_equal(load(tmp_path / "fit").score(), fit.score())
