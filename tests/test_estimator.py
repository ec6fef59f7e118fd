import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator
from truth import quietly, slow

from flexcode_stats import FlexCodeEstimator, flexcode

EXEMPT = {
    # As for scikit-learn's own forests: a repeated row can be split between a bag or fold and the
    # rows held out from it, and a weighted row cannot.
    "check_sample_weight_equivalence_on_dense_data": "held-out tuning tells repeats from weights",
}

CHECKS = [check for _, check in estimator_checks_generator(FlexCodeEstimator())]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.func.__name__)
@pytest.mark.parametrize("regression", ["knn", slow("auto")])
def test_scikit_learns_checks(check, regression):
    if check.func.__name__ in EXEMPT:
        pytest.skip(EXEMPT[check.func.__name__])
    with quietly():  # the checks' responses are mostly a few integers
        check(FlexCodeEstimator(regression=regression))


@pytest.fixture(scope="module")
def arrays(frame):
    return StandardScaler().fit_transform(frame[["x1", "x2"]][:300]), frame["z"][:300].to_numpy()


def test_it_is_the_same_estimator_as_flexcode(frame):
    x = frame[["x1", "x2"]]
    model = FlexCodeEstimator(regression="rf", transform="quantile").fit(x, frame["z"])
    fit = flexcode("z ~ x1 + x2", frame, regression="rf", transform="quantile")
    np.testing.assert_allclose(model.predict(x), fit.predict(frame, "mean"))
    assert model.score(x, frame["z"]) == pytest.approx(-fit.score(frame)["cde_loss"])


def test_pipelines_and_searches(arrays):
    pipeline = make_pipeline(StandardScaler(), FlexCodeEstimator(regression=Ridge()))
    grid = {
        "flexcodeestimator__regression__alpha": [1e9, 1],
        "flexcodeestimator__transform": ["range", "quantile"],
    }
    search = GridSearchCV(pipeline, grid, cv=3).fit(*arrays)
    assert search.best_params_["flexcodeestimator__regression__alpha"] == 1
    assert cross_val_score(search.best_estimator_, *arrays, cv=3).min() > 0.25


@pytest.mark.parametrize("metric", ["precomputed", "precomputed_kernel"])
def test_precomputed_matrices_give_the_same_neighbours(arrays, metric):
    x, z = arrays
    new = x[:20] + 0.01
    between = cdist if metric == "precomputed" else lambda a, b: a @ b.T
    given = FlexCodeEstimator(regression="knn", transform="range", metric=metric).fit(
        between(x, x), z
    )
    expected = FlexCodeEstimator(regression="knn", transform="range").fit(x, z).predict(new)
    np.testing.assert_allclose(given.predict(between(new, x)), expected, atol=1e-6)


@pytest.mark.parametrize("regression", ["auto", "kernel", "spectral", "sdm"])
@pytest.mark.parametrize("metric", ["precomputed", "precomputed_kernel"])
def test_precomputed_matrices_are_split_in_cross_validation(arrays, regression, metric):
    x, z = arrays
    matrix = cdist(x, x) if metric == "precomputed" else np.exp(-cdist(x, x, "sqeuclidean") / 4)
    model = FlexCodeEstimator(regression=regression, metric=metric, max_terms=10)
    assert cross_val_score(model, matrix, z, cv=2).mean() > 0.3  # no covariates give 0.2


def test_two_responses(arrays):
    x, z = arrays
    model = FlexCodeEstimator(regression="knn").fit(x[:, :1], np.c_[z, x[:, 1]])
    assert model.predict(x[:4, :1]).shape == (4, 2)
    assert model.predict_distribution(x[:4, :1]).marginal("y1").std() == pytest.approx(1, abs=0.3)
