"""Rows beyond the data, one bad cell, logs, and rows that depend on each other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator, quietly

from flexcode_stats import FlexCodeWarning, datasets, flexcode, load

RF = {"regression": "rf", "basis": "fourier"}
both_ways = pytest.mark.parametrize(
    "options", [pytest.param({}, marks=pytest.mark.slow), RF], ids=["default", "rf"]
)


def waves(n=400):
    """The centre of every response swings along x, and has no part in `idle`."""
    rng = generator(0)
    rows = pd.DataFrame({"x": rng.uniform(size=n), "idle": rng.uniform(size=n), "w": 2, "m": 50})
    e = np.sin(9 * rows.x)
    life, stop = rng.exponential(np.exp(-e)), rng.uniform(0, 3, n)
    return rows.assign(
        y=(y := e + 0.2 * rng.normal(size=n)),
        y2=y + 0.2 * rng.normal(size=n),
        count=rng.poisson(20 * np.exp(e)),
        floor=np.maximum(y + 0.5, 0),
        angle=40 * y % 360,
        won=rng.binomial(50, stats.logistic.cdf(e)),
        level=np.where(y > -0.5, "high", "low"),
        t=np.minimum(life, stop),
        cause=(life < stop) * rng.integers(1, 3, n),
    )


PAST = pd.DataFrame({"x": [0.99, 1.05, 1.2, 1.5], "idle": 0.5, "w": 2, "m": 50})
KINDS = {
    "y ~ x": {},
    "count ~ x": {},
    "floor ~ x": {},
    "angle ~ x": {"period": 360},
    "count ~ x + offset(log(w))": {},
    "won ~ x + trials(m)": {},
    "y + y2 ~ x": {},
}


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize("formula", KINDS)
def test_the_spread_grows_with_the_distance_past_the_data(formula, options, tmp_path):
    fit = flexcode(formula, waves(), **KINDS[formula], **options)
    fit.save(tmp_path / "fit")
    with pytest.warns(FlexCodeWarning, match="x lies well beyond"):
        sds, again = (one.predict(PAST, "sd").to_numpy() for one in (fit, load(tmp_path / "fit")))
    assert np.all(np.diff(sds, axis=0) > 0) and np.all(sds[-1] > 2 * sds[0])
    np.testing.assert_allclose(again, sds)
    np.testing.assert_allclose(fit.predict(PAST[:1], "sd").to_numpy(), sds[:1], rtol=1e-6)


def test_levels_and_competing_causes_grow_less_sure():
    with quietly():
        chances = flexcode("level ~ x", waves(), regression="rf").predict(PAST)
        lifetimes = flexcode("Surv(t, cause) ~ x", waves(), **RF)
        each = [lifetimes.predict(PAST, "cdf", grid=[0.1, 1], cause=k) for k in (None, 1, 2)]
    assert np.all(np.diff(chances.max(axis=1)) < 0) and chances.iloc[-1].max() < 0.9
    np.testing.assert_allclose(each[1] + each[2], each[0], atol=0.005)
    within = each[0][1] - each[0][0.1]
    assert within.iloc[-1] < within.iloc[0] - 0.05


@both_ways
def test_intervals_cover_the_next_stretch_of_a_wave(options):
    rows = waves(600)
    with quietly():
        law = flexcode("y ~ x", rows[rows.x < 0.7], **options).distribution(rows[rows.x >= 0.7])
    assert np.mean(np.abs(law.cdf(rows.y[rows.x >= 0.7]) - 0.5) < 0.45) > 0.8


@both_ways
def test_an_exact_line_stays_sharp_far_away(options):
    rows = waves(200).eval("z = 3 * x - idle")
    with pytest.warns(FlexCodeWarning, match="well beyond"):
        law = flexcode("z ~ x + idle", rows, **options).distribution({"x": [-2, 5], "idle": 0.5})
    np.testing.assert_allclose(law.mean(), [-6.5, 14.5], atol=0.01)
    assert law.std().max() < 0.02


@both_ways
@pytest.mark.parametrize("heaped", [False, True])
def test_whole_numbers_that_are_a_formula_go_on_past_the_data(heaped, options):
    ages = np.arange(2, 22).repeat(np.where(heaped * (np.arange(20) % 9 == 0), 100, 16))
    fit = flexcode("year ~ age", {"age": ages, "year": 2004 - ages}, **options)
    with quietly():
        assert fit.predict({"age": [0, 25]}, "median").tolist() == [2004, 1979]


@both_ways
def test_a_total_less_a_part_goes_on_when_both_are_past_the_data(options):
    part, rest = generator(0).geometric(0.3, (2, 60)) - 1
    rows = {"part": part, "total": part + rest, "rest": rest}
    fit = flexcode("rest ~ part + total", rows, **options)
    with quietly():
        found = fit.predict({"part": [25, 85], "total": [40, 156]}, "median")
    assert found.tolist() == [15, 71]


def test_a_skewed_amount_stays_positive_past_the_data():
    rng = generator(0)
    x = rng.uniform(size=300)
    fit = flexcode("cost ~ x", {"x": x, "cost": rng.lognormal(2 * x, 0.7)}, **RF)
    with quietly():
        assert fit.predict({"x": [-2, -0.3, 1.5, 4]}, "quantile", q=0.01).min(axis=None) >= 0


def test_a_long_tail_does_not_excuse_an_answer_that_is_all_doubt():
    rng = generator(0)
    x = rng.lognormal(0, 1.5, 300)
    fit = flexcode("y ~ x", {"x": x, "y": np.sin(np.log(x)) + rng.normal(0, 0.1, 300)}, **RF)
    assert fit.outside({"x": x.max() * np.array([1.5, 8])})["x"].tolist() == [False, True]


def test_ratings_keep_their_ends_however_well_they_are_foreseen():
    x = generator(0).uniform(0.5, 5.5, 300)
    fit = flexcode("stars ~ x", {"x": x, "stars": x.round()}, **RF)
    with quietly():
        assert fit.predict({"x": [-3, 9]}, "median").tolist() == [1, 5]


def test_only_a_covariate_that_the_answer_rests_on_is_outside():
    fit = flexcode("y ~ x + idle", waves(), **RF)
    assert fit.outside({"x": 1.15, "idle": 1.15}).iloc[0].to_dict() == {"x": True, "idle": False}
    assert fit.outside({"x": 0.5, "idle": 50})["idle"].all()


@both_ways
def test_the_log_transform_keeps_the_seasons(options):
    t = np.arange(120)
    truth = np.exp(0.01 * t + 0.2 * np.sin(2 * np.pi * t / 12))
    rows = {"t": t, "month": t % 12, "z": truth * np.exp(0.02 * generator(3).normal(size=120))}
    fit = flexcode("z ~ t + C(month)", rows, transform="log", **options)
    assert np.abs(np.log(fit.predict(kind="median") / truth)).mean() < 0.015
    assert fit.distribution().cdf(0).max() == 0


@pytest.mark.slow
def test_the_summary_says_that_a_fixed_transform_leaves_models_out():
    rows = waves().eval("z = 10 * x + 5 * idle + 0.1 * y")
    notes = [
        " ".join(flexcode("z ~ x + idle", rows, regression="rf", transform=one).summary().notes)
        for one in ("range", None)
    ]
    assert "With transform='range', fewer models" in notes[0] and "fewer" not in notes[1]


def test_narrow_rows_integrate_to_one_on_the_default_grid():
    rng = generator(4)
    x = rng.uniform(0, 6, 1500)
    fit = flexcode("z ~ x", {"x": x, "z": np.exp(x + 0.01 * rng.normal(size=1500))}, **RF)
    table = fit.predict({"x": np.linspace(0.1, 5.9, 200)})
    np.testing.assert_allclose(np.trapezoid(table, table.columns), 1, atol=0.005)
    with pytest.warns(FlexCodeWarning) as told:
        fit.predict({"x": 9})
    assert any("Pass a wider grid=" in str(one.message) for one in told)


def told_of_time(z, formula, ask):
    rows = {"month": np.arange(len(z)), "u": generator(5).normal(size=len(z)), "z": z}
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        answer = ask(flexcode(formula, rows, **RF))
    return "time=" in " ".join([*(str(one.message) for one in told), *getattr(answer, "notes", ())])


@pytest.mark.parametrize("formula", ["z ~ month", "z ~ u"])
@pytest.mark.parametrize("method", ["slopes", "anova", "summary"])
@pytest.mark.slow
def test_dependent_residuals_point_to_time(formula, method):
    noise = generator(6).normal(size=460)
    wandering = np.convolve(noise, 0.8 ** np.arange(60), "valid")
    assert told_of_time(wandering, formula, lambda fit: getattr(fit, method)())
    assert not told_of_time(noise, formula, lambda fit: getattr(fit, method)())


def test_a_table_that_is_sorted_by_its_response_is_no_time_series():
    assert not told_of_time(np.sort(generator(7).normal(size=300)), "z ~ u", lambda f: f.slopes())


def test_spectra_brighter_than_any_before_keep_their_shape():
    """The fat is read from differences between channels, so no channel may be held at an edge."""
    meat = datasets.load_tecator().filter(regex="^(x_|fat)")
    meat = meat.loc[meat.filter(like="x_").mean(axis=1).sort_values().index]
    with quietly():
        medians = flexcode("fat ~ .", meat[:190], **RF).predict(meat[190:], "median")
    assert np.abs(np.ravel(medians) - meat["fat"][190:]).mean() < meat["fat"].std() / 2
