"""Noisy probabilities of bins become a smooth law with the same mean and variance."""

import numpy as np
import pytest
from scipy import stats
from truth import generator

from flexcode_stats.distribution._projection import monotone, projected

EDGES = np.linspace(-5, 5, 201)
MIDDLES, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)


@pytest.mark.parametrize("seed", range(5))
def test_a_cdf_is_made_to_rise_and_keeps_its_mean(seed):
    rng = generator(seed)
    masses = np.r_[0.2, rng.normal(0.6 / 198, 0.004, 198), 0.2]
    masses /= masses.sum()
    found = monotone(masses, WIDTHS)
    assert masses.min() < 0 <= found.min()
    assert found @ MIDDLES == pytest.approx(masses @ MIDDLES)


@pytest.mark.parametrize("seed", range(5))
def test_a_wrong_base_is_tilted_to_the_sample(seed):
    truth, rng = stats.skewnorm(4, -1, 1.3), generator(seed)
    y = np.histogram(truth.rvs(2000, random_state=rng).clip(-5, 5), EDGES)[0] / 2000
    masses, _ = projected(y, np.diff(stats.norm(1, 2).cdf(EDGES)), MIDDLES, WIDTHS, 2000)
    for power in (0, 1, 2):
        assert masses @ MIDDLES**power == pytest.approx(y @ MIDDLES**power, abs=1e-5)
    exact = np.diff(truth.cdf(EDGES))
    assert np.abs(masses - exact).sum() < 0.7 * np.abs(y - exact).sum()


def test_the_basis_gives_the_derivative():
    y, base = (np.diff(stats.norm(mean, 1.4).cdf(EDGES)) for mean in (0.02, 0.5))
    change = 1e-6 * y * np.sin(MIDDLES)
    (before, basis), (after, _) = (
        projected(one, base, MIDDLES, WIDTHS, 500) for one in (y, y + change)
    )
    np.testing.assert_allclose(after - before, before * (basis @ (change @ basis)), atol=2e-10)
