"""A series that starts from a map of all the places, and the figures of a city."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator

from flexcode_stats import FlexCodeWarning, flexcode
from flexcode_stats.distribution.joint._surface import Surface

pytestmark = pytest.mark.xdist_group("maps")

DISTRICTS = {"harbour": (59.30, 18.00), "park": (59.36, 18.02), "castle": (59.33, 18.12)}
SDS = (0.004, 0.008)


def city(n, seed):
    """Four titles in five name the flat's district."""
    rng = generator(seed)
    district = rng.integers(3, size=n)
    named = np.where(rng.random(n) < 0.8, np.array(list(DISTRICTS))[district], "city")
    places = np.array(list(DISTRICTS.values()))[district] + rng.normal(0, SDS, (n, 2))
    titles = pd.Series(rng.choice(["cosy", "bright", "large"], n)) + " " + named
    return pd.DataFrame({"lat": places[:, 0], "lon": places[:, 1], "title": titles})


@pytest.fixture(scope="module")
def fit():
    return flexcode("lat + lon ~ text(title)", city(600, 0), basis="fourier", regression="rf")


def test_the_words_pick_a_district_from_the_map(fit):
    entropy = stats.norm(0, SDS).entropy().sum() + 0.2 * np.log(3)
    assert fit.score(city(500, 1))["log_loss"] == pytest.approx(entropy, abs=0.25)
    mode = fit.predict({"title": "cosy park"}, "mode").to_numpy()[0]
    np.testing.assert_allclose(mode, DISTRICTS["park"], atol=0.008)
    assert "fourier x fourier" in " ".join(str(fit.summary()).split())


def test_the_terms_are_centred_and_uncorrelated_on_the_map(fit):
    expansion = fit._fit.model.sole.expansion.sized(6)
    reference = expansion.reference.holding(expansion.reference.values)
    terms = expansion.series(np.eye(5)) - 1
    masses = (reference.values * reference.quadrature)[0]
    np.testing.assert_allclose(terms @ masses, 0, atol=1e-5)
    np.testing.assert_allclose((terms * masses) @ terms.T, np.eye(5), atol=0.35)


def test_the_telling_words_are_the_districts(fit):
    table = fit.importance(by_word=True)
    assert set(table.index[:3]) == set(DISTRICTS)


def test_a_city_has_one_extent_no_coast_and_labels_that_do_not_touch(fit):
    rows = {"title": ["cosy park", "large city"]}
    figure = fit.plot(rows)
    first, second = figure.axes
    assert (first.get_xlim(), first.get_ylim()) == (second.get_xlim(), second.get_ylim())
    assert len(fit.plot(rows, coastlines=True).axes[0].collections) == len(first.collections) + 1
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in first.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def following(n, noise):
    rng = generator(0)
    x = rng.uniform(0, 10, n)
    errors = noise * rng.normal(size=(2, n))
    return pd.DataFrame({"x": x, "a": 3 * x + errors[0], "b": x + errors[1]})


def test_panels_that_cannot_share_an_extent_say_so():
    fit = flexcode("a + b ~ x", following(300, 0.1), regression="rf")
    far, near = fit.plot({"x": [1, 9]}), fit.plot({"x": [5, 5.1]})
    assert [text.get_text() for ax in far.axes for text in ax.texts] == ["own scale"] * 2
    assert not near.axes[0].texts and near.axes[0].get_xlim() == near.axes[1].get_xlim()


@pytest.mark.parametrize("options", [{"basis": "fourier"}, {"transform": "center"}], ids=str)
def test_a_pair_that_follows_its_covariates_is_as_narrow_as_its_errors(options):
    fit = flexcode("a + b ~ x", following(400, 0.1), regression="rf", **options)
    assert fit.score()["log_loss"] == pytest.approx(2 * stats.norm(0, 0.1).entropy(), abs=0.25)


def test_an_angle_beside_a_residual_still_uses_the_covariates():
    rows = following(300, 0.3)
    rows["b"] = 36 * rows["b"] % 360
    fit = flexcode("b + a ~ x", rows, regression="rf", transform="center", period={"b": 360})
    assert fit.predict({"x": 5}, "mean")["b"].iloc[0] == pytest.approx(180, abs=10)


def test_the_square_of_a_surface_is_integrated_exactly():
    rng = generator(0)
    knots = tuple(np.sort(rng.random((1, count))) for count in (5, 7))
    surface = Surface(knots, rng.random((3, 35)))
    first, second = (np.linspace(k[0, 0], k[0, -1], 801) for k in knots)
    squares = surface.on_grid(first, second).reshape(3, 801, 801) ** 2
    brute = np.trapezoid(np.trapezoid(squares, second), first)
    np.testing.assert_allclose(surface.squared_integral(), brute, rtol=1e-3)


def test_a_ridge_that_is_thinner_than_the_grid_still_has_a_region():
    rows = following(60, 1.0).eval("b = exp(a / 20)")
    with pytest.warns(FlexCodeWarning, match="follows exactly"):
        fit = flexcode("a + b ~ x", rows, regression="rf")
    assert fit.hpd({"x": 5}, 0.8)["mass"].sum() == pytest.approx(0.8, abs=0.02)
    np.testing.assert_allclose(fit.predict({"x": 5}, "mean"), [[15, np.exp(0.75)]], rtol=0.05)


@pytest.mark.parametrize("thickness", [0.03, 0.1])
def test_the_moments_and_regions_of_a_curved_ridge_are_those_of_its_draws(thickness):
    x, step, noise = generator(0).normal(size=(3, 600))
    rows = pd.DataFrame({"x": x, "a": x + step, "b": (x + step) ** 2 + thickness * noise})
    fit = flexcode("a + b ~ x", rows, regression="rf")
    law = fit.distribution({"x": 0.5})
    draws = np.reshape(law.rvs(100_000, random_state=0), (-1, 2))
    np.testing.assert_allclose(np.ravel(law.mean()), draws.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(np.ravel(law.std()), draws.std(axis=0), rtol=0.03)
    new = pd.DataFrame(draws[:300], columns=["a", "b"]).assign(x=0.5)
    assert 0.75 < fit.covers(new, 0.8).mean() < 0.92
