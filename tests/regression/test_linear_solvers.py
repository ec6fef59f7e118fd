import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn import linear_model
from sklearn.gaussian_process.kernels import Matern
from truth import generator, task_of

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.regression import SparseAdditive
from flexcode_stats.regression.linear._gaussian_process import (
    GaussianProcess,
    _matern,
    negative_log_evidence,
)
from flexcode_stats.regression.linear._group_lasso import GroupLasso
from flexcode_stats.regression.linear._least_squares import _PENALTIES, LeastSquares, nested, ridge
from flexcode_stats.regression.linear._splines import Spline


@pytest.fixture
def linear():
    rng = generator(0)
    x = rng.normal(size=(150, 30)) + 0.5 * rng.normal(size=(150, 1)) + 1
    return (
        x,
        x[:, :3] @ rng.normal(size=(3, 4)) + rng.normal(size=(150, 4)),
        rng.uniform(0.5, 2, 150),
    )


def solved(x, y, owner, weights, tied, penalty):
    path = GroupLasso(x, owner, y, weights, tied)
    assert path.advance(np.full(1 if tied else y.shape[1], penalty), 1000, tolerance=1e-7 * 10)
    slopes = np.zeros((x.shape[1], y.shape[1]))
    slopes[path.columns] = path.slopes
    return slopes


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_separate_supports_are_scikit_learns_lasso(linear, layout):
    x, y, weights = linear
    expected = linear_model.Lasso(0.1, tol=1e-10).fit(x, y, weights).coef_.T
    np.testing.assert_allclose(
        solved(layout(x), y, np.arange(30), weights, False, 0.1), expected, atol=1e-3
    )


def test_a_common_support_is_scikit_learns_multitask_lasso(linear):
    x, y, _ = linear
    expected = linear_model.MultiTaskLasso(0.2, tol=1e-10).fit(x, y).coef_.T
    np.testing.assert_allclose(
        solved(x, y, np.arange(30), np.ones(150), True, 0.2), expected, atol=1e-3
    )


def test_groups_meet_the_optimality_conditions(linear):
    x, y, _ = linear
    slopes = solved(x, y, np.arange(30) // 3, np.ones(150), True, 0.25)
    residual = y - x @ slopes
    gradient = (x.T @ (residual - residual.mean(axis=0)) / 150).reshape(10, -1)
    norms = np.linalg.norm(slopes.reshape(10, -1), axis=1)
    assert 0 < np.count_nonzero(norms) < 10
    directions = slopes.reshape(10, -1)[norms > 0] / norms[norms > 0, None]
    np.testing.assert_allclose(gradient[norms > 0], 0.25 * np.sqrt(3) * directions, atol=1e-3)
    assert np.linalg.norm(gradient[norms == 0], axis=1).max() <= 0.25 * np.sqrt(3)


def test_ridge_is_scikit_learns_at_the_chosen_penalty(linear):
    x, y, weights = linear
    task = task_of(x, y, weights)
    fits, options, _ = LeastSquares(x, task, ridge(np.ones(30))).solve(y[:, :1])
    rows = task.splits.train[0]
    expected = linear_model.Ridge(_PENALTIES[options[0] - 1] * weights[rows].sum()).fit(
        x[rows], y[rows, 0], weights[rows]
    )
    np.testing.assert_allclose(fits[0][0][:, 0], expected.coef_, atol=1e-8)
    np.testing.assert_allclose(fits[0][1], expected.intercept_)


def test_nested_fits_stop_at_the_true_features(linear):
    x, y, _ = linear
    fits, _, _ = LeastSquares(x, task_of(x, y), nested([1, 3, 30])).solve(y)
    expected = linear_model.LinearRegression().fit(x[:, :3], y).coef_.T
    np.testing.assert_allclose(fits[-1][0], np.pad(expected, ((0, 27), (0, 0))), atol=1e-6)


def test_splines_are_orthonormal_and_start_with_a_line():
    column = generator(0).lognormal(size=500)
    values = Spline.learn(0, column, 9).transform(column[:, None])
    np.testing.assert_allclose(values.T @ values / 500, np.eye(values.shape[1]), atol=1e-8)
    assert abs(np.corrcoef(values[:, 0], column)[0, 1]) == pytest.approx(1)


@pytest.mark.parametrize("support", ["common", "separate"])
def test_sparse_additive_models_find_curved_effects_among_noise(support):
    rng = generator(0)
    x = rng.uniform(-2, 2, (400, 120))
    truth = np.c_[x[:, 7] ** 2, np.sin(2 * x[:, 99])]
    task = task_of(x, truth + rng.normal(0, 0.3, truth.shape))
    fitted = SparseAdditive(support).prepare(task)(task.leading)
    assert np.argwhere(fitted.importance).tolist() == [[7, 0], [99, 1]]
    assert np.std(fitted.predict(task.x, np.arange(400)) - truth) < 0.1


def test_the_kernel_and_its_evidence_gradient():
    rng = generator(0)
    x, y, weights = rng.normal(size=(40, 3)), rng.normal(size=(40, 2)), rng.uniform(0.5, 2, 40)
    np.testing.assert_allclose(_matern(x, x), Matern(np.sqrt(3), nu=1.5)(x), atol=1e-12)
    theta = rng.normal(0, 0.5, 4)
    numeric = optimize.approx_fprime(
        theta, lambda t: negative_log_evidence(t, x, y, weights)[0], 1e-6
    )
    np.testing.assert_allclose(negative_log_evidence(theta, x, y, weights)[1], numeric, atol=1e-5)


@pytest.mark.parametrize("n", [200, 1500])
@pytest.mark.slow
def test_kernel_ridge_learns_a_smooth_function(n):
    rng = generator(0)
    x = rng.uniform(-2, 2, (n + 200, 4))
    truth = np.sin(x[:, :1] * x[:, 1:2])
    task = task_of(x[:n], truth[:n] + rng.normal(0, 0.05, (n, 1)))
    predicted = GaussianProcess().prepare(task)(task.leading).predict(Covariates.of(x[n:]))
    assert np.std(predicted - truth[n:]) < 0.09
