"""A steep start, and z-scores far out in the tails."""

import functools

import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import flexcode


def median(age):
    return 50 + 26 * (1 - np.exp(-1.6 * age)) + 5.8 * age


@functools.cache
def chart():
    rng = generator(7)
    age = rng.uniform(0, 18, 1000)
    return flexcode("y ~ age", {"y": median(age) * (1 + 0.04 * rng.normal(size=1000)), "age": age})


@pytest.mark.slow
def test_the_centre_and_the_spread_follow_a_steep_start():
    age = np.array([0.1, 0.5, 2, 10])
    low, middle, high = chart().predict({"age": age}, "quantile", q=[0.03, 0.5, 0.97]).to_numpy().T
    sd = 0.04 * median(age)
    np.testing.assert_allclose((high - low) / sd, 3.76, rtol=0.25)
    np.testing.assert_allclose((middle - median(age)) / sd, 0, atol=0.7)


def test_gross_errors_get_gross_z_scores():
    truth = np.array([-15, -10, -5, -2, 2, 5, 10, 15])
    found = chart().residuals(pd.DataFrame({"age": 8.0, "y": median(8.0) * (1 + 0.04 * truth)}))
    assert found.is_monotonic_increasing
    np.testing.assert_allclose(found, truth, rtol=0.4)
