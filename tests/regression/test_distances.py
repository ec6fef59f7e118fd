import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVR
from truth import generator, task_of, weight_matrix

from flexcode_stats.common._covariates import Covariates, SampleSets
from flexcode_stats.common._work import Work
from flexcode_stats.regression import Kernel, Neighbors
from flexcode_stats.regression._spectral import Diffusion
from flexcode_stats.regression._support import ProjectedKernel, _SupportVectorSolver, psd_factor
from flexcode_stats.regression.distance._distance import Metric
from flexcode_stats.regression.distance._divergence import Divergence


def standardised(n, p, seed=0):
    x = generator(seed).normal(size=(n, p))
    return (x - x.mean(axis=0)) / x.std(axis=0)


@pytest.mark.parametrize("p", [2, 20])
def test_neighbours_are_scikit_learns_whatever_the_units(p):
    x, y = standardised(200, p), np.arange(200.0)
    units = 10.0 ** np.linspace(-6, 6, p)
    smoother, expected = (
        Neighbors(k=7).prepare(task_of(x * units, y)),
        KNeighborsRegressor(7).fit(x, y),
    )
    np.testing.assert_allclose(
        weight_matrix(smoother, (x + 0.1) * units, 200) @ y, expected.predict(x + 0.1)
    )
    left_out = y[expected.kneighbors(return_distance=False)].mean(axis=1)
    np.testing.assert_allclose(
        weight_matrix(smoother, x * units, 200, np.arange(200)) @ y, left_out
    )


@pytest.mark.parametrize("regression", [Neighbors(), Kernel(), Kernel(bandwidth=1.0)], ids=repr)
def test_a_group_is_left_out_whole(regression):
    x, groups = standardised(40, 2).repeat(5, axis=0), np.arange(200) // 5
    weights = weight_matrix(
        regression.prepare(task_of(x, x[:, 0], groups=groups)), x, 200, np.arange(200)
    )
    assert not weights[groups[:, None] == groups].any()
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_kernel_weights_are_one_minus_u_squared():
    x, weights = standardised(100, 2), generator(0).uniform(0.5, 2, 100)
    distance, task = cdist(x[:5] + 0.05, x), task_of(x, x[:, 0], weights)
    for kernel, width in ((Kernel(bandwidth=1.5), 1.5), (Kernel(k=9), np.sort(distance)[:, 9:10])):
        expected = np.maximum(1 - (distance / width) ** 2, 0) * weights
        found = weight_matrix(kernel.prepare(task), x[:5] + 0.05, 100)
        np.testing.assert_allclose(found, expected / expected.sum(1, keepdims=True), atol=1e-5)


def test_the_nystroem_extension_gives_eigenvectors_of_the_diffusion():
    x = Covariates.of(standardised(150, 2))
    metric = Metric.learn(x, Work())
    values = Diffusion.learn(metric, metric.squared(x), 0.8, 6).transform(x)
    kernel = np.exp(-cdist(x.matrix, x.matrix, "sqeuclidean") / (2 * 0.8**2))
    markov = kernel / kernel.sum(axis=1, keepdims=True)
    eigenvalues = np.sort(np.linalg.eigvals(markov).real)[::-1][1:7]
    np.testing.assert_allclose(markov @ values, values * eigenvalues, atol=1e-8)


def pool(sets, k=2):
    sets = [np.reshape(own, (len(own), -1)) * 1.0 for own in sets]
    return SampleSets(
        np.concatenate(sets), np.cumsum([0, *map(len, sets)]), np.arange(len(sets)), k
    )


@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_the_divergence_is_the_papers_formula(dimensions, k):
    rng = generator(0)
    a, b = rng.normal(size=(30, dimensions)), rng.normal(1, 2, (45, dimensions))
    nu, rho = np.sort(cdist(a, b))[:, k - 1], np.sort(cdist(a, a))[:, k]
    expected = dimensions * np.log(nu / rho).mean() + np.log(45 / 29)
    sets = pool([a, b], k)
    found = Divergence(sets, np.ones(dimensions), 1e-12).directed(sets, sets, Work())
    assert found[0, 1] == pytest.approx(expected)


def test_the_divergence_of_two_normals_is_near_its_closed_form():
    rng = generator(0)
    sets = pool([rng.normal(size=20_000), rng.normal(1, 1, 20_000)])
    divergence = Divergence.learn(sets, Work())
    cached, fresh = divergence.to_reference(sets), divergence.to_reference(pool([sets[0], sets[1]]))
    np.testing.assert_allclose(cached, [[0, 0.5], [0.5, 0]], atol=0.04)
    np.testing.assert_allclose(fresh, cached)


def test_ties_and_tiny_sets_give_finite_divergences():
    sets = pool([[1], [1, 1], [2, 2, 2, 2], [1, 2, 2, 7], [0.5, 9]])
    assert np.isfinite(Divergence.learn(sets, Work()).to_reference(sets)).all()


def test_the_projection_clips_negative_eigenvalues():
    noise = generator(0).normal(size=(20, 20))
    values, vectors = np.linalg.eigh(matrix := noise + noise.T)
    points = matrix @ psd_factor(matrix)
    np.testing.assert_allclose(
        points @ points.T, vectors * np.maximum(values, 0) @ vectors.T, atol=1e-10
    )


def test_the_machine_solves_squared_loss_support_vector_regression():
    x, weights = standardised(120, 2), generator(0).uniform(0.5, 2, 120)
    y = np.sin(2 * x[:, 0])
    y, task = (y - y.mean()) / y.std(), task_of(x, y, weights)
    machine = _SupportVectorSolver(ProjectedKernel(Metric.learn(task.x, Work()), 1.5), task.x, task)
    slopes, intercept = machine.fit(np.arange(120), y, 1.0, 0.1)
    primal = LinearSVR(
        epsilon=0.1,
        loss="squared_epsilon_insensitive",
        dual=False,
        intercept_scaling=100,
        tol=1e-10,
    )
    expected = primal.fit(machine.points, y, task.weights).predict(machine.points)
    np.testing.assert_allclose(machine.points @ slopes + intercept, expected, atol=0.02)
