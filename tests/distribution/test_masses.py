"""Counts and mixed laws against brute force."""

import numpy as np
import pytest
from scipy import stats
from truth import generator

from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed


def random_law(seed, top, atoms, low=0.0):
    rng = generator(seed)
    knots = np.sort(np.c_[np.full(4, low), rng.uniform(low, top, (4, 12)), np.full(4, top)])
    values = rng.gamma(1, size=knots.shape)
    masses = rng.dirichlet(np.ones(len(atoms) + 1), 4)[:, :-1]
    return Mixed(Line(knots, values).holding(values), np.array(atoms, float), masses)


@pytest.mark.parametrize(("top", "atoms"), [(5.5, []), (20.5, [0, 7]), (900.5, [0])])
@pytest.mark.parametrize("seed", range(3))
def test_a_lattice_agrees_with_its_table_of_probabilities(seed, top, atoms):
    law, k = Lattice(random_law(seed, top, atoms, -0.5)), np.arange(-2.0, top + 2)
    p = np.column_stack([law.pmf(np.full(4, one)) for one in k])
    cdf, z = p.cumsum(axis=1), np.array([0.0, 2, 4, top + 0.5])
    np.testing.assert_allclose(p.sum(axis=1), 1)
    np.testing.assert_allclose(cdf, law.latent.cdf(k[None] + 0.5), atol=1e-6)
    np.testing.assert_allclose(law.cdf(k[None] + 0.3), cdf, atol=1e-12)
    np.testing.assert_allclose(law.mean(), p @ k)
    np.testing.assert_allclose(law.var(), p @ k**2 - (p @ k) ** 2)
    np.testing.assert_allclose(law.squared_integral(), (p**2).sum(axis=1))
    np.testing.assert_allclose(law.crps(z), ((cdf - (k >= z[:, None])) ** 2).sum(axis=1))
    np.testing.assert_array_equal(law.mode(), k[p.argmax(axis=1)])
    for q in (0.01, 0.3, 0.9):
        np.testing.assert_array_equal(law.ppf(np.array([[q]]))[:, 0], k[(cdf < q).sum(axis=1)])
    likelier = np.array([(row * (row > row[:, None])).sum(axis=1) for row in p])
    pieces, inside = law.hpd(0.8), np.zeros(p.shape, bool)
    for row, lower, upper in zip(pieces["row"], pieces["lower"], pieces["upper"], strict=True):
        inside[row] |= (k >= lower) & (k <= upper)
    np.testing.assert_array_equal(inside, likelier < 0.8)
    np.testing.assert_allclose(np.bincount(pieces["row"], pieces["mass"]), (p * inside).sum(axis=1))
    np.testing.assert_allclose(law.hpd_value(np.full(4, 3.0)), likelier[:, 5], atol=1e-9)
    assert not law.pmf(np.full(4, 2.5)).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_law_agrees_with_its_own_quantiles(seed):
    law, q = random_law(seed, 10.0, [0, 4.5, 12]), (np.arange(40_000) + 0.5) / 40_000
    draws, z = law.ppf(q[None]), np.array([0, 1.5, 4.5, 11])
    for k, atom in enumerate(law.atoms):
        np.testing.assert_allclose((draws == atom).mean(axis=1), law.masses[:, k], atol=1e-4)
    np.testing.assert_allclose(law.pit(z), (draws <= z[:, None]).mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(law.mean(), draws.mean(axis=1), atol=1e-3)
    np.testing.assert_allclose(law.var(), draws.var(axis=1), rtol=1e-3)
    error = z[:, None] - draws
    pinball = 2 * np.maximum(q * error, (q - 1) * error).mean(axis=1)
    np.testing.assert_allclose(law.crps(z), pinball, rtol=2e-3)
    grid = np.linspace(0, 12, 3001)
    np.testing.assert_allclose(np.trapezoid(law.on_grid(grid), grid), 1, atol=2e-3)
    for level in (0.3, 0.9):
        pieces = law.hpd(level)
        ends = zip(pieces["row"], pieces["lower"], pieces["upper"], strict=True)
        held = [np.mean((draws[row] >= low) & (draws[row] <= high)) for row, low, high in ends]
        np.testing.assert_allclose(pieces["mass"], held, atol=1e-3)
        assert np.bincount(pieces["row"], pieces["mass"]).min() > level - 1e-6
        inside = (pieces["lower"] <= z[pieces["row"]]) & (z[pieces["row"]] <= pieces["upper"])
        covered = np.bincount(pieces["row"], inside) > 0
        np.testing.assert_array_equal(law.hpd_value(z) < level, covered)


def test_the_likelihood_of_intervals_is_the_normal_one():
    knots = np.linspace(-8, 8, 4001)
    line = Line(knots[None], np.tile(stats.norm.pdf(knots), (3, 1)))
    found = line.between(np.array([[0.5, 0.5], [1, np.inf], [-np.inf, -2]]))
    expected = [stats.norm.pdf(0.5), stats.norm.sf(1), stats.norm.cdf(-2)]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
