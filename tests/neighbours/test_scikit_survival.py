"""The scores of a lifetime are scikit-survival's. That package is in the dev extra."""

import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import flexcode

metrics = pytest.importorskip("sksurv.metrics")


def table(n, seed, whole):
    rng = generator(seed)
    x = rng.normal(size=n).round(1)  # so that some rows have the same risk
    life, stop = rng.weibull(1.5, n) * 10 * np.exp(0.6 * x), rng.uniform(1, 25, n)
    life, stop = (np.ceil(life), np.ceil(stop)) if whole else (life, stop)
    return pd.DataFrame({"x": x, "t": np.minimum(life, stop), "e": life <= stop})


@pytest.mark.filterwarnings("ignore:Up to .* lies past the last follow-up")
@pytest.mark.parametrize("whole", [False, True])
def test_concordance(whole):
    fit, new = (
        flexcode("Surv(t, e) ~ x", table(400, 0, whole), regression="knn"),
        table(500, 1, whole),
    )
    law = fit.distribution(new)
    expected = metrics.concordance_index_censored(new.e, new.t, -law.mean())[0]
    assert fit.score(new)["concordance"] == pytest.approx(expected, abs=1e-3)


def test_brier():
    data, new = table(400, 0, False), table(500, 1, False)
    fit = flexcode("Surv(t, e) ~ x", data, regression="knn")
    times = np.linspace(*data.t.quantile([0.05, 0.9]), 25)
    outcomes = new[["e", "t"]].to_records(index=False)
    lasting = 1 - fit.predict(new, "cdf", grid=times).to_numpy()
    expected = metrics.integrated_brier_score(outcomes, outcomes, lasting, times)
    assert fit.score(new)["brier"] == pytest.approx(expected, rel=1e-9)
