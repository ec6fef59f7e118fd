import numpy as np
import pytest
from scipy import stats
from truth import generator

from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line


def line(knots, values, circle=None):
    own = line_on(circle, np.atleast_2d(knots) * 1.0, np.atleast_2d(values) * 1.0)
    return own.holding(own.values)


def random_lines(seed):
    rng = generator(seed)
    knots = np.cumsum(rng.exponential(size=(1 if seed % 2 else 5, 30)), axis=1)
    return line(knots, rng.exponential(size=(5, 30)) * (rng.random((5, 30)) > 0.2))


def test_a_triangle_is_scipys():
    own, truth = line([1, 2, 5], [0, 1, 0]), stats.triang(0.25, 1, 4)
    z, q = np.linspace(0, 6, 25)[None], np.linspace(0, 1, 11)[None]
    np.testing.assert_allclose(own.pdf(z), truth.pdf(z), atol=1e-14)
    np.testing.assert_allclose(own.pdf(z, ascending=True), truth.pdf(z), atol=1e-14)
    np.testing.assert_allclose(own.cdf(z), truth.cdf(z), atol=1e-14)
    np.testing.assert_allclose(own.ppf(q), truth.ppf(q), atol=1e-7)
    found = [own.mean(), own.var(), own.median(), own.mode(), own.squared_integral()]
    np.testing.assert_allclose(
        np.ravel(found), [truth.mean(), truth.var(), truth.median(), 2, 1 / 3]
    )
    pieces = own.hpd(0.75)  # half the height
    np.testing.assert_allclose([pieces["lower"], pieces["upper"]], [[1.5], [3.5]])


@pytest.mark.parametrize("seed", range(6))
def test_everything_agrees_with_a_fine_grid(seed):
    own = random_lines(seed)
    grid, step = np.linspace(-5, 70, 300_001, retstep=True)
    density, z = own.pdf(grid[None]), np.array([-3, 5, 12.5, 20, 66])
    cdf, mean = own.cdf(grid[None]), density @ grid * step
    np.testing.assert_allclose(cdf, density.cumsum(axis=1) * step, atol=1e-3)
    np.testing.assert_allclose(own.mean(), mean, rtol=1e-3)
    np.testing.assert_allclose(
        own.var(), (density * (grid - mean[:, None]) ** 2).sum(1) * step, rtol=1e-3
    )
    np.testing.assert_allclose(own.squared_integral(), (density**2).sum(1) * step, rtol=1e-3)
    np.testing.assert_allclose(
        own.crps(z), ((cdf - (grid >= z[:, None])) ** 2).sum(1) * step, rtol=1e-3
    )
    above = (density * (density > own.at(z)[:, None])).sum(1) * step
    np.testing.assert_allclose(own.hpd_value(z), above, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.999])
def test_regions_have_their_mass_and_hold_the_highest_points(seed, level):
    own = random_lines(seed)
    pieces = own.hpd(level)
    np.testing.assert_allclose(np.bincount(pieces["row"], pieces["mass"]), level, atol=1e-9)
    z = own.ppf(generator(seed).random((5, 1)))[:, 0]
    within = (pieces["lower"] <= z[pieces["row"]]) & (z[pieces["row"]] <= pieces["upper"])
    np.testing.assert_array_equal(np.bincount(pieces["row"], within) > 0, own.hpd_value(z) < level)


def test_a_flat_density_has_one_region_of_the_right_length():
    own = line(np.linspace(0, 1, 200), np.ones(200))
    narrow, wide = own.hpd(0.3), own.hpd(0.9)
    np.testing.assert_allclose(
        [narrow["upper"] - narrow["lower"], wide["upper"] - wide["lower"]],
        [[0.3], [0.9]],
        atol=1e-5,
    )
    assert wide["lower"] < narrow["lower"] < narrow["upper"] < wide["upper"]


def test_a_region_reaches_the_bound_where_the_density_peaks():
    pieces = line([0, 1], [1, 0]).hpd(0.75)
    np.testing.assert_allclose([pieces["lower"], pieces["upper"]], [[0], [0.5]])


def test_a_mixture_is_the_sum_of_its_parts():
    first, second = line([0, 1, 2], [0, 1, 0]), line([0.5, 3, 4], [0, 1, 0])
    z = np.linspace(-1, 5, 50)[None]
    mixed = Line.mixture([first, second], [0.3, 0.7])
    np.testing.assert_allclose(mixed.pdf(z), 0.3 * first.pdf(z) + 0.7 * second.pdf(z), atol=1e-14)


def test_truncation_is_conditioning():
    knots = np.linspace(-8, 8, 4001)
    own = line(knots, stats.norm.pdf(knots)).within(-0.5, np.inf)
    np.testing.assert_allclose(own.mean(), stats.truncnorm(-0.5, np.inf).mean(), rtol=1e-5)
    assert own.at(np.array([-0.51])) == 0


def test_a_circle_wraps():
    knots = np.linspace(0, 360, 1441)
    own = line(knots, np.exp(8 * np.cos(np.radians(knots - 355))), Circle(0, 360))
    np.testing.assert_allclose(np.ravel([own.mean(), own.mode(), own.median()]), 355, atol=1e-3)
    np.testing.assert_allclose(own.at(np.array([-20.0])), own.at(np.array([340.0])))
    half = np.degrees(stats.vonmises(8).ppf(0.95))
    pieces = own.hpd(0.9)
    np.testing.assert_allclose(
        [pieces["lower"], pieces["upper"], pieces["mass"]],
        [[355 - half], [half - 5], [0.9]],
        atol=0.01,
    )
    draws = own.draw(generator(0).random((1, 200_000, 1)))[0]

    def arc(a, b):
        return np.abs((a - b + 180) % 360 - 180).mean()

    expected = arc(draws, 20) - arc(draws, draws[::-1]) / 2
    np.testing.assert_allclose(own.crps(np.array([20.0])), expected, rtol=0.02)
