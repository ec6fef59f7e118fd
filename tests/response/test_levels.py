import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator

from flexcode_stats import FlexCodeError, flexcode

SHAPE = 0.25 * np.array([[1, 0.6], [0.6, 1]])


def classes(n, seed):
    rng = generator(seed)
    x = rng.uniform(-2, 2, n)
    count = rng.binomial(3, stats.logistic.cdf(2 * x))
    grade = pd.Categorical.from_codes(count, ["low", "fair", "good", "best"], ordered=True)
    return pd.DataFrame(
        {
            "x": x,
            "noise": rng.normal(size=n),
            "count": count,
            "grade": grade,
            "name": np.array(list("wxyz"))[count],
            "flag": count > 1,
        }
    )


@pytest.mark.parametrize("regression", ["auto", "rf", "sam", "knn"])
def test_probabilities_are_near_the_truth(regression):
    fit, new = (
        flexcode("C(count) ~ x + noise", classes(1500, 0), regression=regression),
        classes(500, 1),
    )
    table = fit.predict(new)
    assert table.columns.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(table.sum(axis=1), 1)
    truth = stats.binom.pmf(np.arange(4), 3, stats.logistic.cdf(2 * new[["x"]].to_numpy()))
    assert np.abs(table - truth).mean(axis=None) < 0.05
    np.testing.assert_allclose(fit.predict(new, "mean"), table @ np.arange(4))
    assert fit.importance().index[0] == "x"
    assert fit.covers(new, 0.8).mean() >= 0.8
    assert fit.diagnostics(new).ks_pvalue > 0.001


def test_levels_keep_their_names_and_order():
    frame, new = classes(500, 0), pd.DataFrame({"x": [-1.9, np.nan, 1.9]})
    graded = flexcode("grade ~ x", frame, regression="knn")
    assert graded.predict(new, "mode").fillna("-").tolist() == ["low", "-", "best"]
    assert graded.predict(new[2:], "quantile", q=[0.001, 0.9]).iloc[0, 1] == "best"
    assert graded.hpd(new, 0.5).columns.tolist() == ["level", "piece", "value", "mass"]
    assert graded.distribution(new).pmf("low")[0] == graded.predict(new)["low"][0]
    assert graded.update("flag ~ .").predict(new[::2], "mode").tolist() == [False, True]
    named = graded.update("name ~ .")
    for kind, q in (("quantile", 0.5), ("median", None), ("mean", None), ("cdf", None)):
        with pytest.raises(FlexCodeError, match="The levels of name"):
            named.predict(new, kind, q=q)


def test_an_unseen_count_scores_finitely():
    frame = classes(300, 0)
    fit = flexcode("C(count) ~ x", frame, regression="knn")
    assert np.isfinite(fit.score(frame[:5].assign(count=9))).all()
    assert fit.distribution(frame[:1]).cdf(9) == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [{"basis": "fourier"}, {"transform": "log"}, {"n_terms": 3}, {"bounds": (0, 3)}, {"period": 4}],
    ids=str,
)
def test_options_for_numbers_are_refused_for_levels(options):
    with pytest.raises(FlexCodeError, match="discrete"):
        flexcode("name ~ x", classes(50, 0), **options)
