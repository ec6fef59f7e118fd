import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from truth import assert_densities, generator, mixed_frame, mixed_truth, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, datasets, flexcode
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.series._taper import Falloff, Moments


def squared_error(fit, rows):
    grid, step = np.linspace(-6, 7, 1301, retstep=True)
    return (
        (fit.predict(rows, grid=grid).to_numpy() - mixed_truth(rows).pdf(grid[:, None]).T) ** 2
    ).sum(1).mean() * step


@pytest.mark.parametrize("basis", ["cosine", "fourier", "haar", "db3", "spectral"])
@pytest.mark.parametrize("postprocess", ["auto", "paper"])
def test_every_basis_gives_densities_near_the_truth(basis, postprocess, frame, fresh):
    fit = flexcode("z ~ x1 + g", frame, basis=basis, regression="rf", postprocess=postprocess)
    assert_densities(fit, fresh[:2], 1e-3)
    assert squared_error(fit, fresh[:200]) < 0.1  # no covariates give 0.36


@pytest.mark.parametrize("regression", ["rf", slow("auto")])
@pytest.mark.slow
def test_error_falls_as_rows_grow(regression, fresh):
    errors = [
        squared_error(flexcode("z ~ .", mixed_frame(n), regression=regression), fresh[:300])
        for n in (60, 400, 3000)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", "auto"])
def test_two_modes_give_two_pieces(regression):
    fit = flexcode("z ~ x", datasets.make_bimodal(1900), regression=regression)
    pieces = fit.hpd({"x": [-0.6, 0.8]}, 0.9)
    assert pieces.index.tolist() == [0, 1, 1]
    half = 0.25 * stats.norm.ppf(0.95)
    expected = np.array([-0.3, -1.2, 2.0])[:, None] + [-half, half]
    np.testing.assert_allclose(pieces[["lower", "upper"]], expected, atol=0.15)


@pytest.mark.parametrize("name", ["forest", "default"])
def test_reported_loss_and_coverage_hold_on_fresh_rows(name, fresh, request):
    fit = request.getfixturevalue(name)
    reported, actual = fit.score(), fit.score(fresh)
    assert abs(reported["cde_loss"] - actual["cde_loss"]) < 3 * np.hypot(
        reported["cde_loss_se"], actual["cde_loss_se"]
    )
    assert reported["log_loss"] == pytest.approx(actual["log_loss"], abs=0.09)
    assert fit.covers(fresh, 0.9).mean() == pytest.approx(0.9, abs=0.035)


def test_the_papers_cutoff_minimises_its_loss(frame):
    fit = flexcode(
        "z ~ x1", frame[:400], regression="knn", postprocess="paper", validation=frame[400:]
    )
    wide = fit.update(n_terms=20)
    low, span = frame["z"][:400].min(), np.ptp(frame["z"][:400])
    u = np.clip((frame["z"][400:].to_numpy() - low) / span, 0, 1)
    basis = np.c_[np.ones(200), np.sqrt(2) * np.cos(np.pi * u[:, None] * np.arange(1, 20))]
    beta = wide.coefficients(frame[400:]).to_numpy()
    expected = np.cumsum((beta**2 - 2 * beta * basis).mean(axis=0)) / span
    np.testing.assert_allclose(fit.tuning["loss"][:20], expected)
    assert fit.n_terms == fit.tuning["n_terms"][fit.tuning["loss"].idxmin()]
    assert fit.nobs == 400 and fit.score()["n"] == 200


def test_the_taper_recovers_the_best_shrinkage():
    best = np.exp(-((np.arange(1, 64) / 16) ** 3))
    np.testing.assert_allclose(
        Moments(0.1 * best, np.full(63, 0.1)).taper(Falloff()), best, atol=0.035
    )


@pytest.mark.slow
def test_the_search_grows_and_says_when_it_is_capped():
    rng = generator(0)
    frame = pd.DataFrame({"x": (x := rng.uniform(size=2000)), "z": x + rng.normal(0, 0.004, 2000)})
    fit = flexcode("z ~ x", frame, regression="knn", transform="range")
    capped = fit.update(max_terms=20)
    assert capped.n_terms <= 20 < 100 < fit.n_terms
    assert "hit its cap" in str(capped.summary()) and "hit its cap" not in str(fit.summary())
    assert fit.update(n_terms=7).coefficients(frame[:1]).shape == (1, 7)


@pytest.mark.parametrize("transform", ["range", "log", "quantile", "center", "location-scale"])
def test_transforms_answer_in_the_responses_units(transform):
    rng = generator(0)
    x = rng.uniform(size=2500)
    truth = stats.lognorm(0.3, scale=np.exp(1 + x))
    frame = pd.DataFrame({"x": x, "z": truth.rvs(random_state=rng)})
    fit = flexcode("z ~ x", frame[:1500], regression="rf", transform=transform, bounds=(0, None))
    assert fit.score(frame[1500:])["log_loss"] < -truth.logpdf(frame["z"])[1500:].mean() + 0.06
    own = fit.distribution({"x": 0.5})
    expected = stats.lognorm(0.3, scale=np.exp(1.5))
    np.testing.assert_allclose(
        np.ravel([own.mean(), own.std(), own.cdf(0)]),
        [expected.mean(), expected.std(), 0],
        rtol=0.15,
    )
    assert_densities(fit, frame[:2], 1e-3)


@pytest.mark.parametrize("regression", ["rf", "auto"])
def test_bounds_hold_all_the_mass(regression):
    rng = generator(0)
    frame = pd.DataFrame({"x": (x := rng.uniform(1, 3, 1000)), "z": rng.exponential(x)})
    fit = flexcode("z ~ x", frame, regression=regression, bounds=(0, None))
    assert (fit.predict(frame[:50], grid=[-1e-9, -1]) == 0).all(axis=None)
    assert fit.hpd({"x": 2}, 0.8)["lower"].iloc[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "validation", [0.3, KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(3)], ids=str
)
@pytest.mark.parametrize("regression", ["rf", "sam", slow("auto")])
def test_validation_sets_the_held_out_rows(validation, regression, frame):
    score = flexcode("z ~ x1 + g", frame, regression=regression, validation=validation).score()
    assert score["n"] == {float: 180, KFold: 600, TimeSeriesSplit: 450}[type(validation)]
    assert -0.62 < score["cde_loss"] < -0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("regression", "validation"),
    [("rf", None), ("knn", None), slow("auto", None), ("rf", GroupKFold(3)), ("knn", 0.3)],
    ids=str,
)
def test_groups_stop_replicates_from_flattering_the_loss(regression, validation):
    rng = generator(0)
    frame = pd.DataFrame(
        rng.normal(size=(80, 3)).repeat(6, axis=0) + rng.normal(0, 0.01, (480, 3)),
        columns=["a", "b", "z"],
    )
    leaky = flexcode("z ~ .", frame, regression=regression)
    grouped = leaky.update(
        data=frame.assign(id=np.arange(480) // 6), groups="id", validation=validation
    )
    assert leaky.score()["log_loss"] < 0 < 1.1 < grouped.score()["log_loss"]


def test_a_splitter_that_breaks_up_groups_is_refused(frame):
    with pytest.raises(FlexCodeError, match="both sides"):
        flexcode("z ~ x1", frame, groups=np.arange(600) % 50, validation=_Halves())


class _Halves:
    def get_n_splits(self, *_):
        return 1

    def split(self, x, y, groups):
        yield np.arange(300), np.arange(300, 600)


def test_weights_reach_the_reported_loss_and_zero_leaves_a_row_out(frame):
    weights = np.where(frame["x1"] > 0, 3.0, 1.0) * (np.arange(600) >= 50)
    weighted = frame.assign(w=weights)
    fit = flexcode("z ~ .", weighted, regression="knn", weights="w")
    assert fit.nobs == 550 and "50 for zero weight" in str(fit.summary())
    assert "w" not in fit.importance().index
    expected = np.average(-fit.distribution(frame).logpdf(frame["z"]), weights=weights)
    assert fit.score(weighted)["log_loss"] == pytest.approx(expected)
    pd.testing.assert_series_equal(
        fit.score(),
        flexcode("z ~ .", frame[50:], regression="knn", weights=7 * weights[50:]).score(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", "auto"])
def test_a_circular_response_wraps(regression):
    rng = generator(0)
    x = rng.uniform(-1, 1, 1500)
    frame = pd.DataFrame({"x": x, "wind": (60 * x + np.degrees(rng.vonmises(0, 20, 1500))) % 360})
    fit = flexcode("wind ~ x", frame, regression=regression, period=360)
    own, (piece,) = fit.distribution({"x": 0}), fit.hpd({"x": 0}, 0.9).itertuples()
    assert abs((own.mean()[0] + 180) % 360 - 180) < 4
    assert own.std()[0] == pytest.approx(13, abs=4)
    assert (piece.lower, piece.upper) == pytest.approx((339, 21), abs=6)
    assert 0 <= own.rvs(500, 0).min() < 5 < 355 < own.rvs(500, 0).max() < 360
    assert "fourier" in str(fit.summary())
    table = fit.predict({"x": 0})
    assert np.trapezoid(table.iloc[0], table.columns) == pytest.approx(1, abs=1e-3)


def test_a_mostly_empty_range_warns(frame):
    with pytest.warns(FlexCodeWarning, match='transform="quantile"'):
        flexcode(
            "z ~ x1",
            frame.assign(z=frame["z"].where(frame.index > 4, 1500 + frame["z"])),
            regression="knn",
            transform="range",
        )


def test_a_period_in_other_units_warns(frame):
    with pytest.warns(FlexCodeWarning, match="in its units"):
        flexcode("I(50 * z) ~ x1", frame, regression="knn", period=2 * np.pi)


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_cluster_far_from_the_rest_is_scored_honestly(seed):
    """Hourly wages among yearly salaries. Each fold once got a taper of its own."""
    rng = generator(seed)
    z = np.where(rng.random(1000) < 0.2, rng.normal(25, 5, 1000), rng.lognormal(11.3, 0.4, 1000))
    fit = flexcode("z ~ 1", {"z": z[:500]})
    assert terms_of(fit._fit).main_series.taper.knots is None
    assert fit.score({"z": z[500:]})["log_loss"] < fit.score()["log_loss"] + 0.5
