"""Several responses by one chain: their kinds, their draws, and their polygons."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from shapely.geometry.polygon import orient
from truth import generator, slow

from flexcode_stats import (
    FlexCodeEstimator,
    FlexCodeWarning,
    combine,
    compare,
    datasets,
    flexcode,
    load,
)
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution.joint._seam import within_one_turn
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._fit import fit_chain
from flexcode_stats.series._choices import Choices


def table(n, seed):
    """a and b are Poisson counts, spent is zero whenever a is, and c is skewed."""
    rng = generator(seed)
    x, e = rng.uniform(-1, 1, n), rng.normal(size=n)
    a = rng.poisson(np.exp(0.3 + x))
    columns = {"x": x, "a": a, "b": rng.poisson(1 + a), "e": e}
    spent, c = (a > 0) * rng.gamma(4, 1 + a), np.exp(1.5 * e + rng.normal(size=n))
    return pd.DataFrame(columns).assign(spent=spent, c=c)


@functools.cache
def fitted(left, regression="rf"):
    return flexcode(f"{left} ~ x", table(700, 0), regression=regression)


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", slow("auto")])
def test_two_counts_have_their_joint_pmf(regression):
    points = np.array([(a, b) for a in range(14) for b in range(30)], float)
    law = fitted("a + b", regression).distribution({"x": np.zeros(len(points))})
    found = law.pmf(points)
    truth = stats.poisson.pmf(points[:, 0], np.exp(0.3)) * stats.poisson.pmf(
        points[:, 1], 1 + points[:, 0]
    )
    assert found.sum() == pytest.approx(1, abs=0.01)
    assert np.abs(found - truth).sum() / 2 < 0.17
    one = fitted("a + b", regression).distribution({"x": [0]})
    assert one.pmf([1, 1.5])[0] == 0
    np.testing.assert_allclose(one.mean()[0], found @ points, rtol=0.03)
    np.testing.assert_allclose(one.cov()[0], np.cov(points.T, aweights=found, ddof=0), rtol=0.15)
    assert one.cdf([1, 2])[0] == pytest.approx(
        found[(points <= [1, 2]).all(axis=1)].sum(), abs=0.02
    )
    assert one.marginal("b").pmf(2)[0] == pytest.approx(found[points[:, 1] == 2].sum(), abs=0.01)


def test_three_counts_have_a_joint_pmf():
    data = pd.DataFrame(generator(1).poisson(2, (400, 3)), columns=list("abc"))
    law = flexcode("a + b + c ~ 1", data).distribution(data[:1])
    assert law.pmf([2, 2, 2])[0] == pytest.approx(stats.poisson.pmf(2, 2) ** 3, rel=0.4)


@pytest.mark.parametrize("left", ["a + spent", "spent + a", "e + c", "a + e + c"])
@pytest.mark.slow
def test_marginals_agree_with_the_draws(left):
    law = fitted(left).distribution({"x": [0.0]})
    draws = law.rvs(6000, random_state=0)[0]
    for name, own in zip(left.split(" + "), draws.T, strict=True):
        for point in np.quantile(own, [0.1, 0.3, 0.5, 0.9], method="lower"):
            assert law.marginal(name).cdf(point)[0] == pytest.approx(
                np.mean(own <= point), abs=0.025
            )


@pytest.mark.parametrize("left", ["a + spent", "spent + a"])
@pytest.mark.slow
def test_each_response_keeps_its_kind(left, tmp_path):
    fit, new = fitted(left), table(200, 2)
    draws = pd.DataFrame(fit.distribution({"x": [0]}).rvs(3000, 0)[0], columns=left.split(" + "))
    assert (draws >= 0).all(axis=None) and not (draws.a % 1).any()
    assert np.mean(draws.spent == 0) == pytest.approx(np.exp(-np.exp(0.3)), abs=0.08)
    assert np.mean((draws.a == 0) == (draws.spent == 0)) > 0.9
    assert 0.82 < fit.covers(new, 0.9).mean() < 0.97
    assert fit.hpd(new[:2], 0.9).groupby(level=0)["mass"].sum().between(0.89, 0.91).all()
    assert fit.coefficients(new[:2]).shape == (2, fit.n_terms)
    assert "point mass at 0" in " ".join(str(fit.summary()).split())
    fit.save(tmp_path / "fit")
    pd.testing.assert_series_equal(load(tmp_path / "fit").score(new[:20]), fit.score(new[:20]))


@pytest.mark.slow
def test_a_chain_in_the_other_order_is_the_same_density_with_its_axes_swapped():
    data = table(500, 0).assign(c=lambda d: 5 + 2 * d.e + generator(1).normal(size=500))
    rows, each = flexcode("e + c ~ x", data, regression="knn")._fit.training_rows, ("e", "c")
    rows = rows.renumbered()
    kinds, plan = [Number((name,), Axis()) for name in each], plan_for(Choices(regression="rf"))
    chain = fit_chain(replace(rows, z=rows.z[:, ::-1]), kinds[::-1], plan)
    law = replace(chain, swapped=True).density(rows.x.take(np.arange(1)))
    truth = stats.multivariate_normal([0, 5], [[1, 2], [2, 5]])
    draws = law.draw(generator(0).random((1, 2000, 3)))[0]
    for found in (law.cov()[0], np.cov(draws.T)):
        np.testing.assert_allclose(found, truth.cov, rtol=0.3)
    np.testing.assert_allclose([law.mean()[0], draws.mean(axis=0)], [truth.mean] * 2, atol=0.3)
    assert law.at(np.array([[0.0, 5.0]]))[0] == pytest.approx(truth.pdf([0, 5]), rel=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*beyond its training range")
def test_the_regions_of_two_mixed_chains_hold_what_they_claim():
    """Mixed as they are, the chains' 50% regions hold 55% of these quakes."""
    quakes = datasets.load_quakes().iloc[generator(1).permutation(1000)]
    covered = []
    for held in np.split(quakes.index.to_numpy(), 4):
        fit = flexcode("lat + long ~ depth + mag", quakes.drop(held))
        covered.append([fit.covers(quakes.loc[held], level).mean() for level in (0.5, 0.9)])
    np.testing.assert_allclose(np.mean(covered, axis=0), [0.5, 0.9], atol=0.04)


@pytest.mark.slow
def test_draws_follow_a_thin_curve():
    rng = generator(3)
    x, a = rng.uniform(size=800), rng.uniform(-1, 1, 800)
    fit = flexcode("a + b ~ x", {"x": x, "a": a, "b": a**2 + x + 0.01 * rng.normal(size=800)})
    a, b = fit.distribution({"x": [0.5]}).rvs(3000, random_state=0)[0].T
    assert np.median(np.abs(b - a**2 - 0.5)) < 0.012


@pytest.mark.parametrize("third", ["1 - a - b", "a * b", "exp(a)"])
def test_a_response_that_follows_from_the_others_is_named(third):
    data = pd.DataFrame(generator(4).uniform(0.1, 0.4, (80, 3)), columns=list("abx"))
    with pytest.warns(FlexCodeWarning, match="c follows exactly from a.*Leave c out"):
        flexcode("a + b + c ~ x", data.eval(f"c = {third}"), regression="knn")


@pytest.mark.slow
@pytest.mark.parametrize("left", ["a + b", "a + e + c"])
def test_any_fits_of_the_same_responses_compare_and_combine(left):
    fits, new = [fitted(left), fitted(left, "lasso")], table(200, 5)
    assert compare(fits, new)["n"].tolist() == [200, 200]
    both = combine(fits)
    assert both.score(new)["log_loss"] < max(fit.score(new)["log_loss"] for fit in fits)
    law = both.distribution({"x": [0]})
    np.testing.assert_allclose(
        law.rvs(4000, 0)[0, :, :2].mean(axis=0), law.mean()[0, :2], atol=0.12
    )


@pytest.mark.slow
def test_the_estimator_takes_three_responses():
    data = table(300, 6)
    model = FlexCodeEstimator(regression="knn").fit(data[["x"]], data[["a", "b", "e"]])
    np.testing.assert_allclose(
        model.predict(data[["x"]][:40]).mean(axis=0), [1.6, 2.6, 0], atol=0.4
    )
    assert model.score(data[["x"]][:40], data[["a", "b", "e"]][:40]) > 0


@pytest.mark.parametrize("seed", range(20))
def test_a_shape_is_cut_at_the_seam_as_shapely_would(seed):
    rng = generator(seed)
    blobs = shapely.union_all(shapely.buffer(shapely.points(rng.normal([180, 0], 9, (45, 2))), 3))
    whole = orient(max(shapely.get_parts(blobs), key=shapely.area))
    rings = [np.array(ring.coords) for ring in (whole.exterior, *whole.interiors)]
    parts = [shapely.Polygon(own[0], own[1:]) for own in within_one_turn(rings, Circle(-180, 360))]
    assert shapely.is_valid(parts).all() and np.abs(shapely.bounds(parts)[:, ::2]).max() <= 180
    back = [shapely.transform(part, lambda p: p + [360, 0] * (p[:, :1] < 0)) for part in parts]
    assert shapely.union_all(back).symmetric_difference(whole).area < 1e-6


def test_darwin_core_names_give_a_map_that_is_cut_at_the_antimeridian():
    rng = generator(7)

    def drawn(n):
        return {
            "decimalLatitude": rng.normal(-20, 3, n),
            "decimalLongitude": (rng.normal(180, 8, n) + 180) % 360 - 180,
        }

    places, fresh = drawn(400), drawn(20_000)
    fit = flexcode(
        "decimalLatitude + decimalLongitude ~ 1", places, period={"decimalLongitude": 360}
    )
    polygons = fit.hpd(pd.DataFrame(places)[:1], 0.9)["polygon"]
    region = shapely.union_all([shapely.geometry.shape(polygon) for polygon in polygons])
    inside = shapely.contains_xy(region, fresh["decimalLongitude"], fresh["decimalLatitude"])
    assert inside.mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_smooth_cloud_has_no_bump_on_each_row(seed):
    cloud = pd.DataFrame(generator([7, seed]).normal(size=(2, 400)).T, columns=["a", "b"])
    fit = flexcode("a + b ~ 1", cloud, basis="spectral")
    assert len(fit.hpd(cloud[:1], 0.5)) <= 2
    assert fit.covers(cloud, 0.9).mean() < 0.97


@pytest.mark.parametrize("responses", ["a + b", slow("c + a + b"), slow("a + b + c")])
def test_counts_stay_counts_in_any_pair_and_any_order(responses):
    rng = generator(5)
    data = pd.DataFrame(rng.binomial([1, 3], 0.5, (600, 2)), columns=["a", "b"])
    data = data.assign(c=rng.normal(size=600), x=rng.normal(size=600))
    fit = flexcode(f"{responses} ~ x", data, regression="knn")
    swapped = fit.distribution({"x": [0]}).marginal(["b", "a"])
    assert swapped.pmf([2, 0])[0] == pytest.approx(3 / 16, abs=0.07)
    assert swapped.cdf([1, 0])[0] == pytest.approx(1 / 4, abs=0.08)
    assert swapped.marginal("a").pmf(1)[0] == pytest.approx(1 / 2, abs=0.1)
    assert set(swapped.rvs(200, random_state=0)[0, :, 1]) == {0, 1}
    view = fit.predict({"x": [0]}, "median", responses=["b", "a"])
    assert list(view) == ["b", "a"] and not np.any(view % 1)
