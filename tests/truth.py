"""Simulations with known densities, and helpers that many tests share."""

import os
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from flexcode_stats import FlexCodeWarning
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._splits import Splits
from flexcode_stats.regression._protocol import Task

SEED = int(os.environ.get("FLEXCODE_TEST_SEED", 0))


def generator(seed):
    """Every simulation draws from one of these, so FLEXCODE_TEST_SEED gives each test new data."""
    return np.random.default_rng([*np.atleast_1d(seed), SEED] if SEED else seed)


def mixed_frame(n, seed=0):
    """z is normal around x1, plus 1 in group "b", with standard deviation 0.5. x2 is noise."""
    rng = generator(seed)
    frame = pd.DataFrame(
        {"x1": rng.uniform(-2, 2, n), "x2": rng.normal(size=n), "g": rng.choice(["a", "b", "c"], n)}
    )
    return frame.assign(z=mixed_truth(frame).rvs(random_state=rng))


def mixed_truth(frame):
    return stats.norm((frame["x1"] + (frame["g"] == "b")).to_numpy(float), 0.5)


def task_of(x, y, weights=None, groups=None):
    x = x if isinstance(x, Covariates) else Covariates.of(x)
    groups = np.arange(len(x)) if groups is None else groups
    weights = np.ones(len(x)) if weights is None else weights / weights.mean()
    own, splits = np.arange(len(x)), Splits.folds(groups, 5, 0)
    z = y.reshape(len(x), -1)
    return Task(
        x=x,
        z=z,
        weights=weights,
        clusters=groups,
        held_together=groups,
        positions=own,
        leave_out=own,
        splits=splits,
    )


def weight_matrix(smoother, x, n, leave_out=None):
    return smoother.histogram(Covariates.of(x), np.arange(n), n, leave_out)


def assert_densities(fit, rows, tolerance=0.02):
    """Not negative, and of mass 1 on a grid that the quantiles lay out."""
    for position in range(len(rows)):
        row = rows.iloc[[position]]
        tails = np.geomspace(1e-7, 1e-3, 60)
        q = np.r_[tails, np.linspace(0.001, 0.999, 3000), 1 - tails[::-1]]
        ends = fit.predict(row, "quantile", q=q).iloc[0].to_numpy()
        # The trapezoid rule errs by half a step at each jump, and a Haar series has dozens.
        grid = np.union1d(ends, np.linspace(ends.min(), ends.max(), 40_000))
        density = fit.predict(row, grid=grid).iloc[0].to_numpy()
        assert density.min() >= 0
        assert abs(np.trapezoid(density, grid) - 1) < tolerance


@contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=FlexCodeWarning):
        yield


def slow(*values):
    """A case of a parametrised test that the README's command leaves to .ci/run."""
    return pytest.param(*values, marks=pytest.mark.slow)
