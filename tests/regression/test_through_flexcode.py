import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from truth import assert_densities, generator, mixed_frame, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, baselines, datasets, flexcode, regression
from flexcode_stats.fitting._terms import terms_of

NAMES = ["rf", "knn", "kernel", "sam", "lasso", "spectral", "sdm", "boost", "xgboost", "net"]
OTHERS = [
    regression.Forest(40, shared=False),
    regression.SparseAdditive("separate"),
    make_pipeline(StandardScaler(), SVR()),
    KNeighborsRegressor(20),
    ["knn", "lasso"],
]
SMALL = {"max_terms": 12}


@pytest.mark.parametrize("method", NAMES + OTHERS, ids=lambda method: str(method)[:20])
def test_every_regression_learns_and_reports_honestly(method, fresh):
    frame = mixed_frame(400)
    frame.loc[::20, "x2"] = np.nan
    fit = flexcode("z ~ x1 + x2 + g", frame, regression=method, missing="keep", **SMALL)
    reported, actual = fit.score(), fit.score(fresh)
    assert actual["cde_loss"] < -0.33  # the truth is -0.564, and no covariates give -0.2
    assert abs(reported["cde_loss"] - actual["cde_loss"]) < 4 * reported["cde_loss_se"]
    assert fit.importance().index[0] == "x1"
    with pytest.warns(FlexCodeWarning, match="well beyond"):
        assert_densities(fit, fresh[:2].assign(x1=[0, 1e6]))


@pytest.mark.parametrize("method", [*NAMES, "auto", Ridge()], ids=str)
@pytest.mark.slow
def test_weights_reach_every_regression(method):
    rng = generator(0)
    side = np.arange(300) % 2
    frame = pd.DataFrame({"x": rng.normal(size=300), "z": rng.normal(4 * side), "w": 1 + 19 * side})
    fit = flexcode("z ~ x", frame, regression=method, weights="w", **SMALL)
    assert fit.predict(frame[:20], "mean").mean() == pytest.approx(3.8, abs=0.35)


@pytest.fixture(scope="module")
def special():
    rng = generator(0)
    signal, grid = rng.uniform(1, 3, 260), np.linspace(0, 1, 30)
    return pd.DataFrame(
        {
            "wave": list(signal[:, None] * np.sin(6 * grid) + rng.normal(0, 5, (260, 1))),
            "draws": [rng.normal(3 * own, 1, rng.integers(20, 40)) for own in signal],
            "note": [
                "the "
                f"{['low', 'middle', 'high'][int((own - 1) * 1.5)]} {rng.choice(['cat', 'dog'])}"
                for own in signal
            ],
            "hour": signal * 8 + 24 * rng.integers(0, 5, 260),
            "noise": rng.normal(size=260),
            "z": signal + rng.normal(0, 0.1, 260),
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rf", "knn", "kernel", "sam", "spectral", "sdm", "auto"])
@pytest.mark.parametrize(
    "term", ["curve(wave, deriv=2)", "samples(draws)", "text(note)", "cyclic(hour, period=24)"]
)
def test_special_terms_work_beside_ordinary_ones(special, term, method):
    fit = flexcode(f"z ~ {term} + noise", special[:200], regression=method, **SMALL)
    error = fit.predict(special[200:], "mean") - special["z"][200:]
    assert error.std() < 0.35  # against 0.58 with no covariates
    assert fit.importance(special[200:]).index[0] == term


@pytest.mark.parametrize("method", ["rf", "sam", "auto"])
def test_importance_names_the_telling_words(special, method):
    fit = flexcode("z ~ text(note, ngrams=1)", special, regression=method)
    for how in ("permutation", "native")[: 1 + (method != "auto")]:
        assert fit.importance(method=how, by_word=True).index[0] in ("low", "middle", "high")


def test_a_users_regressor_is_cloned_seeded_and_obeyed(frame):
    own = ExtraTreesRegressor(10, min_samples_leaf=15)
    first, second = (flexcode("z ~ x1", frame, regression=own, **SMALL) for _ in range(2))
    assert own.random_state is None and not hasattr(own, "estimators_")
    pd.testing.assert_frame_equal(first.predict(frame[:3]), second.predict(frame[:3]))
    stump = first.update(
        regression=ExtraTreesRegressor(10, min_samples_leaf=500), transform="range"
    )
    assert stump.predict(frame, "mean").std() < 1e-9


def test_linear_coefficients_are_least_squares(frame):
    fit = flexcode("z ~ x1", frame, regression=LinearRegression(), n_terms=4, postprocess="paper")
    u = (frame["z"] - frame["z"].min()) / np.ptp(frame["z"])
    targets = np.sqrt(2) * np.cos(np.pi * u.to_numpy()[:, None] * [1, 2, 3])
    expected = LinearRegression().fit(frame[["x1"]], targets).predict(frame[["x1"]])
    np.testing.assert_allclose(fit.coefficients(), np.c_[np.ones(len(frame)), expected], atol=1e-10)


@pytest.mark.slow
def test_single_output_regressors_agree_across_processes(frame):
    one, two = (flexcode("z ~ x1", frame, regression=SVR(), max_terms=5, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one.predict(frame[:3]), two.predict(frame[:3]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regression": KNeighborsRegressor(), "weights": "w"}, "cannot use weights"),
        ({"regression": RandomForestClassifier()}, "is a classifier"),
        ({"regression": Ridge}, r"Write Ridge\(\)"),
        ({"regression": []}, "names no regression"),
        ({"regression": regression.Neighbors(k=5000)}, "Lower k"),
    ],
)
def test_unusable_regressions_are_refused(frame, options, message):
    with pytest.raises(FlexCodeError, match=message):
        flexcode("z ~ x1", frame.assign(w=1 + frame["x1"] ** 2), **options)


def test_a_missing_xgboost_is_explained(frame, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(FlexCodeError, match="pip install xgboost"):
        flexcode("z ~ x1", frame, regression="xgboost")


@pytest.mark.slow
@pytest.mark.parametrize("method", [*NAMES, "auto"])
def test_ten_rows_and_a_constant_covariate_are_enough(method):
    frame = mixed_frame(10).assign(k=1.0)
    with quietly():
        for formula in ("z ~ x1 + g + k", "z ~ k"):
            assert_densities(flexcode(formula, frame, regression=method, max_terms=6), frame[:1])


@pytest.mark.parametrize("name", baselines.__all__)
def test_baselines_behave_like_any_fit(name, frame, fresh):
    fit = getattr(baselines, name)("z ~ x1 + x2 + g", frame[:300])
    assert fit.score(fresh)["cde_loss"] < -0.35
    assert "response bandwidth" in str(fit.summary(details=True))
    assert fit.update(". ~ . - x2").formula == "z ~ x1 + x2 + g - x2"
    assert_densities(fit, fresh[:1])


def test_kde_is_the_papers_ratio_of_kernel_sums():
    frame = datasets.make_bimodal(200)
    fit = baselines.kde("z ~ x", frame)
    member = terms_of(fit._fit).main_series
    across, up = (
        member.regression.bandwidth * frame["x"].std(ddof=0),
        member.settings["response bandwidth"],
    )
    grid, x, z = np.linspace(-2, 2.5, 50), frame["x"].to_numpy(), frame["z"].to_numpy()
    weights = np.exp(-(((x - 0.6) / across) ** 2) / 2)
    expected = (
        np.exp(-(((grid[:, None] - z) / up) ** 2) / 2)
        @ weights
        / weights.sum()
        / (up * np.sqrt(2 * np.pi))
    )
    np.testing.assert_allclose(fit.predict({"x": 0.6}, grid=grid).iloc[0], expected, atol=0.02)


def test_product_kde_smooths_away_an_irrelevant_covariate():
    frame = datasets.make_irrelevant(900, 5)
    losses = [
        f("z ~ .", frame[:300]).score(frame[300:])["cde_loss"]
        for f in (baselines.product_kde, baselines.kde)
    ]
    assert losses[0] < losses[1] - 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*beyond its training range")
def test_a_sparse_regression_is_not_held_back_by_its_location():
    """One covariate in 600 matters, and the true density's CDE loss is -0.564."""
    rows = datasets.make_irrelevant(2_500, dimension=600)
    assert flexcode("z ~ .", rows[:500], regression="sam").score(rows[500:])["cde_loss"] < -0.52
