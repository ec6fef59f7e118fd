import numpy as np
import pytest
from matplotlib.path import Path
from scipy import stats
from truth import generator

from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution.joint._surface import Surface

COVARIANCE = np.array([[1, 0.6], [0.6, 0.8]])
NORMAL = stats.multivariate_normal([0.5, -0.5], COVARIANCE)
KNOTS = (np.sinh(np.linspace(-2.6, 2.6, 181)), np.linspace(-6, 5, 161))


def surface(function, knots=KNOTS, circles=(None, None)):
    own = Surface(
        tuple(k[None] for k in knots),
        function(np.dstack(np.meshgrid(*knots, indexing="ij"))).reshape(1, -1),
        circles,
    )
    return own.holding(own.values)


def test_a_correlated_normal_is_scipys():
    own, z = surface(NORMAL.pdf), np.array([[1.0, 0.2]])
    np.testing.assert_allclose(own.at(z), NORMAL.pdf(z), rtol=5e-3)
    np.testing.assert_allclose(own.cdf(z), NORMAL.cdf(z), rtol=5e-3)
    np.testing.assert_allclose(own.cdf_on_grid(z[:, 0], z[:, 1])[0], own.cdf(z))
    np.testing.assert_allclose(own.on_grid(z[:, 0], z[:, 1])[0], own.at(z))
    np.testing.assert_allclose(own.mean(), [NORMAL.mean], atol=1e-3)
    np.testing.assert_allclose(own.var(), [np.diag(COVARIANCE)], rtol=5e-3)
    root = np.sqrt(np.linalg.det(COVARIANCE))
    np.testing.assert_allclose(own.squared_integral(), 1 / (4 * np.pi * root), rtol=5e-3)
    pieces = own.hpd(0.9)
    np.testing.assert_allclose(pieces["area"], [np.pi * root * stats.chi2(2).ppf(0.9)], rtol=5e-3)
    np.testing.assert_allclose(pieces["mass"], [0.9], atol=1e-3)
    draws = own.draw(generator(0).random((1, 100_000, 3)))[0]
    np.testing.assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.02)
    energy = np.hypot(*(draws - z).T).mean() - np.hypot(*(draws - draws[::-1]).T).mean() / 2
    np.testing.assert_allclose(own.crps(z), energy, rtol=0.05)


def test_a_ring_has_a_hole_and_its_polygon_holds_the_covered_points():
    own = surface(lambda p: np.exp(-8 * (np.hypot(p[..., 0], p[..., 1]) - 2) ** 2))
    pieces = own.hpd(0.8)
    (polygon,) = pieces["polygon"]
    assert len(polygon.holes) == 1
    np.testing.assert_allclose(pieces["mass"], [0.8], atol=2e-3)
    np.testing.assert_allclose(
        pieces["area"], [4 * np.pi * 2 * 0.25 * stats.norm.ppf(0.9)], rtol=0.02
    )
    points = generator(0).uniform(-3, 3, (200, 2))
    inside = Path(polygon.exterior).contains_points(points) & ~Path(
        polygon.holes[0]
    ).contains_points(points)
    covered = [own.hpd_value(point[None])[0] < 0.8 for point in points]
    np.testing.assert_array_equal(inside, covered)


def test_an_island_across_the_seam_is_one_island():
    knots = (np.linspace(0, 360, 181), np.linspace(-4, 4, 81))
    own = surface(
        lambda p: np.exp(6 * np.cos(np.radians(p[..., 0] - 2)) - p[..., 1] ** 2),
        knots,
        (Circle(0, 360), None),
    )
    np.testing.assert_allclose(own.hpd(0.9)["mass"], [0.9], atol=2e-3)
    np.testing.assert_allclose(own.mean(), [[2, 0]], atol=1e-6)


def test_a_table_is_scipys_binomial():
    truth, levels = stats.binom(6, 0.3), np.arange(7.0)
    own = Categorical(truth.pmf(levels)[None], levels)
    q = np.array([[0.05, 0.5, 0.9]])
    np.testing.assert_array_equal(own.ppf(q), truth.ppf(q))
    np.testing.assert_allclose(
        [own.mean(), own.var(), own.pit(np.array([2.5]))], [[1.8], [1.26], [truth.cdf(2)]]
    )
    assert own.hpd(0.8)["value"].tolist() == [2, 1, 3]
    assert own.at(np.array([2.5])) == 0
    gaps = np.abs(levels[:, None] - levels)
    expected = own.values @ gaps[4] - own.values @ gaps @ own.values[0] / 2
    assert own.crps(np.array([4.0])) == pytest.approx(expected)
