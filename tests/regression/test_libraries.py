"""scikit-learn's estimators and splitters, and XGBoost, mean here what they mean at home."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from truth import generator

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode

X, U, NOISE = generator(5).normal(size=(3, 200))
DATA = pd.DataFrame({"x": X, "u": U, "z": X + NOISE / 2})
WEIGHTS = np.exp(NOISE)
TREE = DecisionTreeRegressor(max_depth=3)


def coefficients(regression, formula="z ~ x", **options):
    fit = flexcode(formula, DATA, regression=regression, n_terms=3, postprocess="paper", **options)
    return fit.coefficients(DATA[:5])


@pytest.mark.parametrize(
    "wrapped",
    [
        GridSearchCV(Ridge(), {"alpha": [1.0]}, cv=2),
        TransformedTargetRegressor(Ridge()),
        TransformedTargetRegressor(make_pipeline(Ridge())),
        VotingRegressor([("a", Ridge())]),
        Pipeline([("skip", "passthrough"), ("ridge", Ridge())]),
    ],
    ids=lambda own: type(own).__name__,
)
def test_weights_reach_a_wrapped_regressor(wrapped):
    np.testing.assert_allclose(
        coefficients(wrapped, weights=WEIGHTS), coefficients(Ridge(), weights=WEIGHTS)
    )


def test_weights_are_routed_or_refused():
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Ridge().set_fit_request(sample_weight=True))
        routed = coefficients(pipeline, weights=WEIGHTS, n_jobs=2)
    np.testing.assert_allclose(routed, coefficients(Ridge(), weights=WEIGHTS))
    with pytest.raises(FlexCodeError, match="cannot use weights"):
        coefficients(VotingRegressor([("a", KNeighborsRegressor())]), weights=WEIGHTS)


def test_a_supervised_step_selects_for_each_coefficient():
    selecting = make_pipeline(SelectKBest(f_regression, k=1), Ridge())
    np.testing.assert_allclose(
        coefficients(selecting, "z ~ u + x")["beta_2"], coefficients(Ridge())["beta_2"]
    )


def test_a_stacking_regressor_is_a_regressor():
    stacked = coefficients(StackingRegressor([("a", Ridge())], cv=2))
    np.testing.assert_allclose(stacked["beta_2"], coefficients(Ridge())["beta_2"], atol=0.15)


@pytest.mark.parametrize("steps", [[], [("skip", "passthrough")], [("scale", StandardScaler())]])
def test_a_pipeline_that_keeps_its_columns_has_native_importance(steps):
    fit = flexcode("z ~ u + x", DATA, regression=Pipeline([*steps, ("tree", TREE)]), n_terms=4)
    assert fit.importance(method="native").index[0] == "x"


@pytest.mark.parametrize("regression", [make_pipeline(StandardScaler(), Ridge()), "spectral"])
def test_pandas_output_changes_nothing(regression):
    with sklearn.config_context(transform_output="pandas"):
        found = coefficients(regression, n_jobs=2)
    np.testing.assert_allclose(found, coefficients(regression))


def test_a_predefined_split_counts_the_rows_as_given():
    options = {"regression": "knn", "weights": 1.0 * (np.arange(200) >= 10)}
    split = PredefinedSplit(np.r_[np.full(150, -1), np.zeros(50, int)])
    fit = flexcode("z ~ x", DATA, validation=split, **options)
    assert fit.diagnostics().pit.index.tolist() == list(range(150, 200))
    with pytest.raises(FlexCodeError, match="190 rows, but the data has 200"):
        flexcode("z ~ x", DATA, validation=PredefinedSplit(split.test_fold[10:]), **options)


def test_a_shuffled_splitter_follows_random_state():
    splitter = KFold(3, shuffle=True)
    a, b, c = (
        flexcode("z ~ x", DATA, regression=Ridge(), validation=splitter, random_state=seed).score()
        for seed in (1, 1, 2)
    )
    assert a.cde_loss == b.cde_loss != c.cde_loss
    assert splitter.random_state is None


def test_xgboost_does_not_mind_a_large_offset():
    pytest.importorskip("xgboost")
    near, far = (coefficients("xgboost", f"z ~ u + I(x + {offset})") for offset in (0, 1e9))
    np.testing.assert_allclose(far, near)
    assert near["beta_2"].corr(DATA["x"][:5]) < -0.7


@pytest.mark.parametrize("regression", ["knn", "kernel"])
def test_a_huge_value_has_its_neighbours_at_that_end_of_the_data(regression):
    fit = flexcode("z ~ x", DATA, regression=regression)
    with pytest.warns(FlexCodeWarning, match="well beyond"):
        means = fit.predict({"x": [-1e308, 1e308]}, "mean")
    assert means[0] < -1 < 1 < means[1]
