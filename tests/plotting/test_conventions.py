"""Figures on the caller's axes and in the caller's style, and what their labels say."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from truth import generator

from flexcode_stats import flexcode

N = 200
ON_ONE_PANEL = ["density", "hpd", "bands", "coverage", "pit", "importance", "tuning", "scatter"]
ON_ONE_PANEL += ["worm", "effects", "slopes", "centiles"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def table():
    rng = generator(0)
    x, noise = rng.uniform(size=N), rng.normal(size=N)
    life = rng.exponential(3, N)
    return pd.DataFrame(
        {
            "x": x,
            "price": np.exp(10 + x + 0.3 * noise),
            "fan": noise * (0.05 + 2 * x**2),
            "few": rng.poisson(1 + 3 * x),
            "hundreds": rng.negative_binomial(3, 0.08, N),
            "thousands": rng.negative_binomial(3, 0.001, N),
            "spent": np.maximum(noise + x, 0),
            "years": np.ceil(life).clip(max=6),
            "died": life <= 6,
            "lat": rng.normal(-20, 4, N),
            "lon": rng.normal(140, 6, N),
        }
    )


def quick(formula, data=None):
    return flexcode(formula, table() if data is None else data, regression="knn", n_jobs=1)


@pytest.fixture(scope="module")
def prices():
    return quick("price ~ x")


def draw(fit, kind, ax):
    fit.plot({"x": 0.5} if kind in ("density", "hpd") else None, kind=kind, ax=ax).canvas.draw()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ON_ONE_PANEL)
def test_limits_that_were_set_stay(prices, kind):
    _, ax = plt.subplots()
    ax.set(xlim=(0.25, 7), ylim=(0.5, 3))
    draw(prices, kind, ax)
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.25, 7), (0.5, 3))


def test_a_map_keeps_the_one_limit_that_was_set():
    _, ax = plt.subplots()
    ax.set_ylim(-60, 10)
    quick("lat + lon ~ x").plot({"x": 0.5}, ax=ax)
    assert ax.get_ylim() == (-60, 10) and 100 < ax.get_xlim()[0] < 140


@pytest.mark.parametrize(
    ("kind", "axis"),
    [
        *((kind, "x") for kind in ("density", "hpd", "importance", "tuning", "scatter")),
        *((kind, "y") for kind in ("density", "bands", "centiles", "scatter")),
    ],
)
def test_an_axis_stays_logarithmic(prices, kind, axis):
    _, ax = plt.subplots()
    ax.set(**{f"{axis}scale": "log"})
    draw(prices, kind, ax)
    own = getattr(ax, f"{axis}axis")
    assert type(own.get_major_locator()).__name__ == "LogLocator"
    assert own.get_view_interval().min() > 0


def test_shared_axes_hold_every_density():
    _, axes = plt.subplots(1, 2, sharex=True, sharey=True)
    quick("fan ~ x").plot({"x": [0.95, 0.05]}, ax=axes)
    for ax in axes:
        across, up = ax.lines[0].get_data()
        assert ax.get_ylim()[0] == 0 and up.max() <= ax.get_ylim()[1]
        assert ax.get_xlim()[0] <= across[0] and across[-1] <= ax.get_xlim()[1]


def test_times_are_shown_in_their_zone():
    when = pd.date_range("2024-01-01", periods=N, freq="6min", tz="Asia/Tokyo")
    ax = quick("fan ~ when", table().assign(when=when)).plot().axes[0]
    ax.figure.canvas.draw()
    assert ax.xaxis.get_major_formatter()(ax.convert_xunits(when[120])).endswith("12")


def test_a_dark_style_has_light_points_and_dark_outer_regions(prices):
    with plt.style.context("dark_background"):
        outer, inner, points = prices.plot(kind="bands").axes[0].collections
    assert to_rgb(points.get_facecolor()[0]) == (1, 1, 1)
    assert outer.get_facecolor()[0, :3].sum() < inner.get_facecolor()[0, :3].sum()


@pytest.mark.parametrize("left", ["few", "hundreds", "Surv(years, died)"])
def test_whole_numbers_are_bars_of_their_probability(left):
    fit = quick(f"{left} ~ x")
    ax = fit.plot({"x": 0.5}, kind="density").axes[0]
    (bars,) = ax.containers
    counts = np.round([bar.get_center()[0] for bar in bars])
    expected = fit.distribution({"x": 0.5}).pmf(counts)
    np.testing.assert_allclose(bars.datavalues, np.ravel(expected), atol=1e-9)
    assert ax.get_ylabel() == "probability" and sum(bars.datavalues) > 0.7


@pytest.mark.parametrize("left", ["thousands", "spent"])
def test_a_curve_is_called_a_density(left):
    ax = quick(f"{left} ~ x").plot({"x": 0.5}).axes[0]
    assert not ax.containers and ax.get_ylabel() == "density"


def test_titles_name_the_covariates_that_differ():
    data = table()
    fit = quick("fan ~ x + few + hundreds + thousands + lat + lon", data)
    same = data.iloc[[0, 0]].assign(few=[1, 4])
    assert [ax.get_title() for ax in fit.plot(same).axes] == ["few = 1", "few = 4"]
    assert fit.plot(data[7:9]).axes[0].get_title().startswith("row 7: x = ")
    assert fit.plot(data[:2].set_axis(["Ana", "Bo"])).axes[1].get_title() == "Bo"


def test_maps_that_share_their_axes_show_every_region():
    rng = generator(3)
    far = rng.integers(0, 2, 300)
    rows = {"far": far, "lat": rng.normal(10 + 30 * far), "lon": rng.normal(-80 + 60 * far)}
    fit = flexcode("lat + lon ~ far", rows, regression="knn", transform="range")
    _, axes = plt.subplots(1, 2, sharex=True, sharey=True)
    for value, ax in enumerate(axes):
        fit.plot({"far": value}, ax=ax)
    (west, east), (south, north) = axes[0].get_xlim(), axes[0].get_ylim()
    plt.close("all")
    assert west < -80 < -20 < east and south < 10 < 40 < north
