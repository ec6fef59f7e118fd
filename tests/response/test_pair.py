import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely.geometry
from scipy import stats
from truth import generator, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, datasets, flexcode

pytestmark = pytest.mark.xdist_group("pair")  # one worker makes the shared fits

SHAPE = 0.25 * np.array([[1, 0.6], [0.6, 1]])


def two_modes(n, seed):
    """Equal normals at (x - 2, -1) and (x + 2, 1)."""
    rng = generator(seed)
    x, side = rng.uniform(-1, 1, n), rng.choice([-1, 1], n)
    z = np.c_[x + 2 * side, side] + rng.multivariate_normal([0, 0], SHAPE, n)
    return pd.DataFrame({"x": x, "noise": rng.normal(size=n), "a": z[:, 0], "b": z[:, 1]})


@pytest.fixture(scope="module", params=[{"regression": "rf"}, slow({})], ids=["rf", "default"])
def fit(request):
    return flexcode("a + b ~ .", two_modes(1200, 0), **request.param)


def test_mass_marginals_and_moments(fit):
    axes = np.linspace(-7, 7, 281), np.linspace(-5, 5, 201)
    row = {"x": 0.3, "noise": 0}
    table = fit.predict(row, grid=axes)
    assert table.columns.names == ["a", "b"] and table.min(axis=None) >= 0
    density, own = table.to_numpy().reshape(281, 201), fit.distribution(row)
    assert density.sum() * 0.05**2 == pytest.approx(1, abs=0.005)
    marginal = fit.predict(row, grid=axes[0], responses="a").to_numpy()[0]
    np.testing.assert_allclose(marginal, density.sum(axis=1) * 0.05, atol=0.01)
    truth = stats.norm.pdf(axes[0][:, None], [-1.7, 2.3], 0.5).mean(axis=1)
    assert np.abs(marginal - truth).sum() * 0.05 < 0.25
    np.testing.assert_allclose(fit.predict(row, "sd"), [np.sqrt([4.25, 1.25])], rtol=0.1)
    np.testing.assert_allclose(own.rvs(20_000, 0).mean(axis=1), fit.predict(row, "mean"), atol=0.05)
    assert fit.predict(row, "cdf", grid=([50], [50])).iloc[0, 0] == pytest.approx(1, abs=1e-4)


def test_regions_have_two_islands_the_right_area_and_coverage(fit):
    pieces = fit.hpd({"x": 0.3, "noise": 0}, 0.9)
    assert pieces.columns.tolist() == ["level", "piece", "area", "mass", "polygon"]
    assert (pieces["mass"] > 0.3).sum() == 2
    assert pieces["mass"].sum() == pytest.approx(0.9, abs=0.003)
    area = 2 * np.pi * np.sqrt(np.linalg.det(SHAPE)) * stats.chi2(2).ppf(0.9)
    assert pieces["area"].sum() == pytest.approx(area, rel=0.25)
    assert fit.covers(two_modes(250, 1), 0.9).mean() == pytest.approx(0.9, abs=0.045)


def test_scores_importance_and_calibration(fit):
    fresh = two_modes(300, 1)
    truth = stats.multivariate_normal([0, 0], SHAPE).entropy() + np.log(2)
    assert truth - 0.15 < fit.score(fresh)["log_loss"] < truth + 0.25
    assert fit.importance(fresh[:50]).index[0] == "x"
    assert fit.coefficients(fresh[:2]).shape == (2, fit.n_terms)
    assert fit.calibrate(fresh[:60]).covers(fresh[:60], 0.8).sum() == 49  # ceil(0.8 * 61)
    with pytest.raises(FlexCodeError, match="marginal"):
        fit.predict(fresh, "quantile", q=0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"basis": ("db3", "fourier"), "regression": "knn"},
        {"basis": "spectral", "regression": "sam"},
        {"regression": "lasso", "transform": "quantile", "max_terms": 100},
        {"regression": "knn", "postprocess": "paper", "bounds": {"a": (-9, None)}},
        {"regression": "knn", "n_terms": 1500},
    ],
    ids=str,
)
@pytest.mark.slow
def test_any_pair_of_bases_and_any_regression(options):
    fit = flexcode("cbind(a, b) ~ x", two_modes(250, 0), **options)
    assert fit.score(two_modes(80, 1))["cde_loss"] < -0.1  # the truth is -0.2
    assert fit.n_terms == options.get("n_terms", fit.n_terms)


@pytest.mark.slow
def test_wrapped_longitudes_fit_as_well_as_unwrapped():
    quakes = datasets.load_quakes()[:200]
    wrapped = quakes.assign(long=(quakes["long"] + 180) % 360 - 180)
    plain = flexcode("lat + long ~ depth", quakes, regression="knn", transform="range")
    periodic = plain.update(data=wrapped, period={"long": 360})
    assert periodic.score()["log_loss"] == pytest.approx(plain.score()["log_loss"], abs=0.02)
    modes = periodic.predict(wrapped[:30], "mode")["long"]
    assert modes.between(-180, 180).all()
    np.testing.assert_allclose(modes % 360, plain.predict(quakes[:30], "mode")["long"], atol=0.3)
    with pytest.warns(FlexCodeWarning, match="period="):
        plain.update(data=wrapped)


def test_a_whole_circle_as_one_axis():
    rng = generator(0)
    x = rng.uniform(0, 24, 140)
    frame = pd.DataFrame(
        {"x": x, "hour": (x + rng.normal(size=140)) % 24, "b": rng.normal(size=140)}
    )
    fit = flexcode("hour + b ~ cyclic(x, period=24)", frame, period={"hour": 24})
    own = fit.distribution({"x": 0})
    assert own.pdf([0.0, 0.0]) == pytest.approx(own.pdf([24 - 1e-9, 0.0]), rel=0.05)
    assert abs((own.mean()[0, 0] + 12) % 24 - 12) < 0.4
    assert fit.hpd({"x": 0}, 0.7)["mass"].iloc[0] > 0.65


@pytest.mark.slow
def test_a_sharp_map_does_not_ring():
    quakes = datasets.load_quakes()
    fit = flexcode("lat + long ~ depth + mag", quakes[:300], regression="knn")
    assert len(fit.hpd(quakes[-5:], 0.9)) < 60


@pytest.mark.slow
def test_importance_splits_by_coefficient():
    fit = flexcode("a + b ~ .", two_modes(400, 0), regression="knn", transform="range")
    fresh = two_modes(100, 1)
    np.testing.assert_allclose(
        fit.importance(fresh, by_coefficient=True).sum(axis=1), fit.importance(fresh)["importance"]
    )


@pytest.mark.parametrize(
    "options", [{}, {"regression": "knn", "transform": "location-scale"}], ids=str
)
@pytest.mark.slow
def test_a_small_region_on_a_large_map_is_one_smooth_polygon(options):
    rng = generator(0)
    x = rng.uniform(-1, 1, (500, 2))
    z = x * [30, 60] + rng.multivariate_normal([0, 0], SHAPE, 500)
    frame = pd.DataFrame({"u": x[:, 0], "v": x[:, 1], "lat": z[:, 0], "lon": z[:, 1]})
    fit = flexcode("lat + lon ~ u + v", frame, **options)
    (piece,) = fit.hpd({"u": 0.5, "v": -0.5}, 0.9).itertuples()
    area = np.pi * np.sqrt(np.linalg.det(SHAPE)) * stats.chi2(2).ppf(0.9)
    assert piece.area == pytest.approx(area, rel=0.3)
    shape = shapely.geometry.shape(piece.polygon)
    assert shape.is_valid and shape.area == pytest.approx(piece.area)
    assert shape.area > 0.93 * shape.convex_hull.area
    np.testing.assert_allclose(shape.centroid.coords[0], [-30, 15], atol=0.25)  # longitude first
    with_coast, without = (fit.plot(frame[:1], coastlines=c).axes[0] for c in (None, False))
    assert len(with_coast.collections) == len(without.collections) + 1
    assert np.ptp(without.get_xlim()) < 20
    plt.close("all")


@pytest.mark.parametrize("turn", [lambda east: east, lambda east: east % 360], ids=["180", "360"])
def test_a_region_round_a_pole_is_one_valid_polygon(turn):
    u, v = generator(0).normal([3, 2], 8, (400, 2)).T
    rows = pd.DataFrame({"lat": 90 - np.hypot(u, v), "lon": turn(np.degrees(np.arctan2(u, v)))})
    options = {"period": {"lon": 360}, "bounds": {"lat": (-90, 90)}, "transform": "range"}
    largest = flexcode("lat + lon ~ 1", rows, **options).hpd(rows[:1], level=0.9).iloc[0]
    shape = shapely.geometry.shape(largest["polygon"])
    assert shape.is_valid and shape.geom_type == "Polygon"
    assert shape.area == pytest.approx(largest["area"]) and largest["mass"] > 0.85
