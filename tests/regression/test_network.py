import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator

from flexcode_stats import FlexCodeError, flexcode, regression
from flexcode_stats.ensemble._mixture_network import _heights
from flexcode_stats.regression.neural._layers import Passes
from flexcode_stats.regression.neural._losses import (
    LEAST_SD,
    NORMAL_MIXTURE,
    SQUARED_ERROR,
    loss_and_gradient,
)

SIZES = np.array([3, 5, 4, 6])


def single(array):
    return np.ascontiguousarray(array, np.float32)


@pytest.mark.parametrize(("loss", "targets"), [(SQUARED_ERROR, 6), (NORMAL_MIXTURE, 1)])
def test_the_gradient_is_the_numerical_one(loss, targets):
    rng = generator(0)
    parameters = single(rng.normal(0, 0.4, (SIZES[:-1] + 1) @ SIZES[1:]))
    x, y = single(rng.normal(size=(7, 3))), single(rng.normal(size=(7, targets)))
    weights = single(rng.uniform(0.5, 2, 7))

    def value(at):
        outputs = Passes(SIZES, 7).forward(single(at), x)
        return loss_and_gradient(loss, outputs, y, weights, np.empty_like(outputs))

    steps = 0.01 * np.eye(len(parameters))
    numerical = [(value(parameters + step) - value(parameters - step)) / 0.02 for step in steps]
    found = Passes(SIZES, 7).gradient(parameters, loss, x, y, weights)
    assert np.abs(found).max() > 0.1
    np.testing.assert_allclose(found, numerical, atol=2e-3)


def test_the_mixture_loss_is_scipys():
    outputs = single([[0, np.log(3), -1, 1, 0, np.log(0.5)]])
    found = loss_and_gradient(NORMAL_MIXTURE, outputs, single([[0.3]]), single([1]), 0 * outputs)
    truth = stats.norm.pdf(0.3, [-1, 1], np.array([1, 0.5]) + LEAST_SD) @ [0.25, 0.75]
    assert found + np.log(2 * np.pi) / 2 == pytest.approx(-np.log(truth), abs=1e-5)


def twisted(n, seed):
    rng = generator(seed)
    frame = pd.DataFrame(rng.uniform(-1, 1, (n, 4))).add_prefix("x")
    return frame.assign(z=rng.normal(np.sin(2 * frame.sum(axis=1)), 0.1))


def test_it_learns_a_smooth_interaction_that_a_forest_cannot():
    net, forest = (flexcode("z ~ .", twisted(800, 0), regression=r) for r in ("net", "rf"))
    fresh = twisted(500, 1)
    assert net.score(fresh)["log_loss"] < stats.norm(0, 0.1).entropy() + 0.3
    assert net.score(fresh)["log_loss"] < forest.score(fresh)["log_loss"] - 0.5


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("np.round(3 * z)", {}),
        ("np.maximum(z, 0)", {}),
        ("Surv(z + 2, x3 < 0.5)", {}),
        ("I(z > 0)", {}),
        ("z", {"period": 4}),
        ("z + x3", {}),
    ],
)
def test_it_takes_each_kind_of_response(left, options):
    frame = twisted(200, 0).assign(z=lambda f: f["x0"] + f["z"] / 5)
    fit = flexcode(f"{left} ~ x0", frame, regression=regression.Network(steps=150), **options)
    assert fit.score()["log_loss"] < fit.update(". ~ 1").score()["log_loss"] - 0.25


def test_its_options_are_checked():
    with pytest.raises(FlexCodeError, match="width=0"):
        regression.Network(width=0)


def test_the_compiled_mixture_is_scipys():
    rng = generator(0)
    y = np.tile(np.linspace(-8, 8, 201, dtype=np.float32), (3, 1))
    normals = rng.uniform([0.1, -2, 0.3], [1, 2, 2], (3, 5, 3)).astype(np.float32)
    weights, means, sds = np.moveaxis(normals, 2, 0)[..., None]
    exact = np.sqrt(2 * np.pi) * (weights * stats.norm.pdf(y[:, None], means, sds)).sum(axis=1)
    np.testing.assert_allclose(_heights(y, normals), exact, rtol=2e-4, atol=2e-9)
