import numpy as np
import pytest
from scipy import optimize
from truth import generator

from flexcode_stats.ensemble.transformation._errors import ERROR_LAWS
from flexcode_stats.ensemble.transformation._likelihood import IntervalRows


@pytest.mark.parametrize("law", ERROR_LAWS)
def test_the_derivatives_are_those_of_the_likelihood(law):
    rng = generator(0)
    high = np.c_[rng.random((30, 3)), rng.normal(0, 0.5, (30, 2))]
    low = high[10:] - [0.3, 0.2, 0.1, 0, 0]
    is_open = np.eye(3, 2, dtype=bool)[np.arange(20) % 3]
    rows = IntervalRows(high, low, rng.random((10, 3)), is_open, rng.random(30), ERROR_LAWS[law])
    theta = np.array([0.5, 0.3, 0.8, -0.4, 0.2])
    gradient, information = rows.derivatives(theta)
    numeric = optimize.approx_fprime(theta, rows.log_likelihood)
    np.testing.assert_allclose(gradient, numeric, atol=1e-4)
    numeric = optimize.approx_fprime(theta, lambda point: rows.derivatives(point)[0])
    np.testing.assert_allclose(information, -numeric, atol=1e-4)
