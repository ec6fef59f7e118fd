"""Lags, past(), ahead() and forecast(), against processes whose laws are known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import signal, stats
from sklearn.model_selection import TimeSeriesSplit
from truth import generator, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, combine, compare, flexcode, load
from flexcode_stats.timeline._smoother import ExponentialSmoother

RF = {"regression": "rf", "basis": "fourier"}
both_ways = pytest.mark.parametrize(
    "options", [pytest.param({}, marks=pytest.mark.slow), RF], ids=["default", "rf"]
)


def autoregression(rng, n, keep):
    return signal.lfilter([1], [1, -keep], rng.normal(size=n + 50))[50:]


def series(n=300, keep=0.7, seed=0):
    rng = generator(seed)
    return pd.DataFrame(
        {"t": np.arange(n), "x": rng.normal(size=n), "z": autoregression(rng, n, keep)}
    )


@pytest.fixture(scope="module")
def fit():
    return flexcode("z ~ past(z)", series()[:240], time="t", **RF)


def test_simple_exponential_smoothing_is_the_textbooks():
    y = generator(1).normal(size=(1, 200))
    found = ExponentialSmoother(1, (0.3, 0.0, 0.0, 0.0), False, np.empty(0))(
        y, np.zeros((1, 1), int), 3
    )
    levels = pd.Series(y[0]).ewm(alpha=0.3, adjust=False).mean().to_numpy()
    np.testing.assert_allclose(found.ahead[0, 100:], levels[100:])
    np.testing.assert_allclose(found.fitted[0, 100:], levels[99:-1])


def test_lags_go_by_time_within_each_series():
    rng = generator(2)
    rows = pd.DataFrame({"t": np.tile(np.arange(60), 2), "g": np.repeat(["a", "b"], 60)})
    rows["x"] = rng.uniform(1, 2, 120)
    earlier = rows.groupby("g")["x"]
    rows["z"] = (2 * earlier.shift(1) - np.log(earlier.shift(3))).fillna(0)
    given = rows.drop(30).sample(frac=1, random_state=0)
    with pytest.warns(FlexCodeWarning, match=r"Dropped 2 of 119 rows .*lag\(x, 1\) in 1"):
        own = flexcode("z ~ lag(x, 1) + lag(log(x), 3)", given, time="t", groups="g", **RF)
    means = own.predict(kind="mean")
    assert means.index.tolist() == [k for k in given.index if k % 60 >= 3 and k not in (31, 33)]
    np.testing.assert_allclose(means, rows["z"][means.index], atol=0.01)
    assert "6 only as history, 2 dropped" in str(own.summary())


def test_a_list_of_lags_gives_a_term_each_and_a_users_own_lag_wins():
    rows = series()
    assert set(flexcode("z ~ lag(z, [1, 12])", rows, time="t", **RF).importance().index) == {
        "lag(z, 1)",
        "lag(z, 12)",
    }

    def lag(x, k):
        return x + k

    assert flexcode("z ~ lag(x, 1)", rows, time="t", **RF).nobs == len(rows)
    assert lag(1, 1) == 2


@both_ways
@pytest.mark.parametrize("formula", ["z ~ past(z)", "z ~ lag(z, 1)"])
def test_an_autoregression_is_forecast_as_its_law_says(formula, options):
    rows, steps = series(1500), np.arange(1, 7)
    rows.loc[1499, "z"] = 2.5
    own = flexcode(formula, rows, time="t", **options)
    table, sds = own.forecast(6, level=0.8, q=0.5), np.sqrt(np.cumsum(0.49 ** (steps - 1)))
    assert table.index.tolist() == list(range(1500, 1506))
    np.testing.assert_allclose(table["mean"], 2.5 * 0.7**steps, atol=0.55)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 2.563, sds, rtol=0.17)
    np.testing.assert_allclose(table[0.5], table["median"])
    paths = own.forecast(6, draws=2000)
    np.testing.assert_allclose(paths.mean(axis=1), table["mean"], atol=0.12)
    assert paths.iloc[4].corr(paths.iloc[5]) == pytest.approx(0.7, abs=0.12)


@both_ways
def test_a_random_walk_spreads_as_the_root_of_the_steps(options):
    rows = series(800, keep=1.0)
    table = flexcode("z ~ past(z)", rows, time="t", **options).forecast(16)
    widths = table["upper"] - table["lower"]
    assert widths.iloc[-1] / widths.iloc[0] == pytest.approx(4, rel=0.2)


@pytest.mark.slow
@both_ways
def test_clusters_of_volatility_are_caught(options):
    noise, variances = generator(3).normal(size=4000), [1.0]
    for shock in noise[:-1]:
        variances.append(0.05 + (0.1 * shock**2 + 0.85) * variances[-1])
    rows = pd.DataFrame({"t": np.arange(4000), "z": noise * np.sqrt(variances)})
    truth = -stats.norm.logpdf(rows.z, 0, np.sqrt(variances))[2000:].mean()
    own = flexcode("z ~ past(z)", rows[:2000], time="t", **options)
    assert own.score(rows[2000:])["log_loss"] < truth + 0.03


@pytest.mark.parametrize("steps", [1, 4])
def test_changing_a_later_value_changes_no_earlier_answer(fit, steps):
    later, own = series()[240:], fit.ahead(steps)
    changed = later.assign(z=later.z.mask(later.t == 270, 9.0))
    before, after = (own.predict(rows, "quantile", q=[0.1, 0.9]) for rows in (later, changed))
    differs = (before != after).any(axis=1)
    assert differs.idxmax() == 270 + steps


def test_held_out_scores_are_those_of_real_forecasts():
    rows = series(1200, keep=1.0)
    own = flexcode("z ~ past(z)", rows[:600], time="t", **RF).ahead(5)
    truth = 0.5 * np.log(2 * np.pi * np.e * 5)
    assert own.score()["log_loss"] == pytest.approx(truth, abs=0.2)
    assert own.covers(rows[600:], 0.9).mean() == pytest.approx(0.9, abs=0.08)


def test_the_order_of_the_rows_and_a_time_in_the_index_change_nothing(fit):
    shuffled = series()[:240].sample(frac=1, random_state=0).set_index("t")
    other = flexcode("z ~ past(z)", shuffled, time="t", **RF)
    pd.testing.assert_frame_equal(other.forecast(3), fit.forecast(3))
    assert other.residuals().index.equals(other.predict(kind="mean").index)


def test_an_absent_response_is_integrated_out(fit):
    later = series()[240:246]
    blind, table = later.drop(columns="z"), fit.forecast(6)
    np.testing.assert_allclose(fit.predict(blind, "mean"), table["mean"])
    np.testing.assert_allclose(fit.predict(blind[5:], "mean"), table["mean"].iloc[5:])
    pd.testing.assert_frame_equal(fit.forecast(later), table)
    alone = fit.score(later[5:])["log_loss"]
    assert alone == pytest.approx(-fit.distribution(blind).logpdf(later.z)[5], abs=1e-6)
    assert fit.predict(later, "sd").iloc[5] < 0.9 * fit.predict(blind, "sd").iloc[5]


def test_a_saved_fit_forecasts_from_newer_rows(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded, newer = load(tmp_path / "fit"), series()[240:]
    pd.testing.assert_frame_equal(loaded.forecast(3), fit.forecast(3))
    table = loaded.forecast(1, history=newer[:-1])
    assert table["mean"].to_dict() == pytest.approx({299: fit.predict(newer, "mean").iloc[-1]})
    pd.testing.assert_frame_equal(loaded.forecast(newer.assign(z=newer.z[:-1])), table)
    assert loaded.ahead(2).score(newer)["crps"] > loaded.score(newer)["crps"]


@both_ways
def test_a_covariate_acts_beside_a_wandering_level(options):
    rows = series(400, keep=1.0).eval("z = z - 5 * x")
    own = flexcode("z ~ past(z) + x", rows[:300], time="t", **options)
    assert (own.predict(rows[300:], "mean") - rows.z[300:]).std() < 1.25
    assert own.slopes()["estimate"].item() == pytest.approx(-5, abs=0.25)
    assert own.forecast(rows[300:303].drop(columns="z"))["mean"].shape == (3,)
    with pytest.raises(FlexCodeError, match="future values of 'x'"):
        own.forecast(3)
    with pytest.raises(FlexCodeError, match="'x' is missing at some future"):
        own.forecast(rows[300:303].assign(x=[1, np.nan, 1]))


@both_ways
@pytest.mark.slow
def test_one_model_serves_series_of_any_scale(options):
    rng, months = generator(4), pd.date_range("2015", periods=72, freq="MS")
    scales, season = np.geomspace(1, 1e6, 20), 0.2 * np.sin(np.arange(72) * np.pi / 6)
    values = scales[:, None] * np.exp(season + 0.03 * rng.normal(size=(20, 72)).cumsum(axis=1))
    rows = pd.DataFrame(
        {"shop": np.arange(20).repeat(72), "month": np.tile(months, 20), "z": values.ravel()}
    )
    is_later = rows.month >= months[66]
    own = flexcode("z ~ past(z)", rows[~is_later], time="month", groups="shop", **options)
    table = own.forecast(6).join(rows.set_index(["month", "shop"]), how="inner")
    assert len(table) == 120 and table.z.between(table.lower, table.upper).mean() > 0.75
    assert np.log(table.upper / table.lower).max() < 0.5
    assert len(own.plot(kind="forecast", steps=3).axes) == 9
    plt.close("all")


def of_kind(kind, n=500):
    rng = generator(5)
    rows, state = series(n), autoregression(rng, n, 0.9) / 2
    rows["size"], rows["w"] = rng.integers(20, 200, n), rng.uniform(0.5, 2, n)
    return rows.assign(
        z={
            "count": rng.poisson(np.exp(state)),
            "zeros": np.maximum(state + 0.3, 0),
            "level": np.where(state > 0.5, "wet", np.where(state > -0.5, "dull", "dry")),
            "rate": rng.poisson(rows["size"] * np.exp(state / 2)),
            "trials": rng.binomial(rows["size"], stats.logistic.cdf(state)),
        }[kind]
    )


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["auto", "rf"])
@pytest.mark.parametrize("term", ["past(z)", "lag(z, 1)"])
@pytest.mark.parametrize("kind", ["count", "zeros", "level", "rate", "trials"])
def test_every_kind_of_response_is_forecast(kind, term, regression, tmp_path):
    rows = of_kind(kind)
    size = {"rate": " + offset(log(size))", "trials": " + trials(size)"}.get(kind, "")
    own = flexcode(f"z ~ {term}{size}", rows[:400], time="t", weights="w", regression=regression)
    own.save(tmp_path / "fit")
    future = rows[400:406].drop(columns="z")
    with quietly():
        gain = own.update(f". ~ 1{size}").score(rows[400:]) - own.score(rows[400:])
        table, paths = own.forecast(future), load(tmp_path / "fit").forecast(future, draws=1500)
        assert "Time:" in str(own.summary())
    assert gain["log_loss"] > (0.1 if term == "past(z)" else 0)
    if kind == "level":
        np.testing.assert_allclose((paths == "wet").mean(axis=1), table["wet"], atol=0.06)
        return
    errors = (paths.mean(axis=1) - table["mean"]) / paths.std(axis=1)
    assert errors.abs().max() < 0.15 and paths.min().min() >= 0
    assert kind == "zeros" or not np.any(np.r_[paths.to_numpy().ravel(), table["upper"]] % 1)
    assert kind != "trials" or (paths.max(axis=1).to_numpy() <= future["size"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("covariate", ["x", "t"])
def test_a_slopes_interval_covers_under_dependent_noise(covariate):
    covered = 0
    for seed in range(40):
        rows = series(200, 0.8, [6, seed]).assign(x=autoregression(generator([7, seed]), 200, 0.8))
        found = flexcode(f"z ~ {covariate}", rows, time="t", **RF).slopes().iloc[0]
        covered += found["lower"] < 0 < found["upper"]
    assert covered >= 33  # which intervals of 93% miss once in 200 times


@pytest.mark.slow
def test_the_other_methods_work_on_a_series(fit):
    later = series()[240:]
    assert fit.importance().index.tolist() == ["past(z)"]
    assert len(fit.hpd(later, 0.9)) >= len(fit.residuals(later).dropna()) == 60
    assert not fit.outside(later).to_numpy().any()
    lagged = fit.update(". ~ lag(z, 1)")
    assert compare({"past": fit, "lag": lagged}, later)["n"].tolist() == [60, 60]
    assert len(compare({"past": fit, "lag": lagged})) == 2
    assert lagged.bootstrap(4).effects("lag(z, 1)")["lower"].notna().all()
    with pytest.warns(FlexCodeWarning, match="not exchangeable"):
        assert fit.calibrate(later).covers(later, 0.8).mean() == pytest.approx(0.8, abs=0.03)
    with pytest.raises(FlexCodeError, match="cannot be combined"):
        combine([fit, lagged])
    for figure in (fit.plot(), fit.plot(later), fit.plot(later, kind="forecast", level=0.9)):
        plt.close(figure)


@pytest.mark.parametrize("validation", [0.25, TimeSeriesSplit(3)], ids=["fraction", "splitter"])
def test_validation_holds_out_the_last_times(validation):
    rows = series().sample(frac=1, random_state=0)
    held = (
        flexcode("z ~ lag(z, 1)", rows, time="t", validation=validation, **RF).residuals().dropna()
    )
    assert held.index.max() == 299 and len(held) == 300 - held.index.min()


REFUSED = {
    "Two rows have the time 3": ("z ~ x", {"data": series().assign(t=lambda r: r.t.clip(3))}),
    "looks back 400": ("z ~ lag(z, 400)", {}),
    "need to know each row's time": ("z ~ lag(z, 1)", {"time": None}),
    "write lag": ("z ~ x.shift(1)", {}),
    "for a change": ("z ~ x.diff()", {"time": None}),
    "whole steps of at least 1": ("z ~ lag(x, -1)", {}),
    "just the response's column": ("z ~ past(x)", {}),
    "several responses": ("z + x ~ lag(z, 1)", {}),
    "censored response": ("Surv(exp(z), x > 0) ~ lag(z, 1)", {}),
    "cannot be undone": ("exp(z) ~ past(z)", {}),
    "An angle's own past": ("z ~ past(z)", {"period": 360}),
    "does not go with freq_weights": ("z ~ x", {"freq_weights": np.ones(300)}),
    "must be names of columns": ("z ~ x", {"groups": np.arange(300) % 3}),
    "no column 'month'": ("z ~ x", {"time": "month"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_done_is_refused_with_the_reason(message):
    formula, options = REFUSED[message]
    with pytest.raises(FlexCodeError, match=message):
        flexcode(formula, **{"data": series(), "time": "t"} | RF | options)


def test_a_fit_without_time_cannot_forecast():
    with pytest.raises(FlexCodeError, match="Refit with time="):
        flexcode("z ~ x", series(), **RF).forecast(3)


@pytest.mark.parametrize("seed", range(3))
def test_a_series_on_logs_has_no_spike_at_zero_after_a_shock(seed):
    logs = 5 + np.arange(120) / 40 + generator(seed).normal(0, 0.03, 120)
    logs[[50, 51, 53]] += [0.9, -0.8, -0.7]
    rows = pd.DataFrame({"t": np.arange(120), "z": np.exp(logs)})
    fit = flexcode("z ~ past(z)", rows, time="t", **RF)
    later = rows[40:70]
    assert np.all(fit.predict(later, "mode") > fit.predict(later, "median") / 2)
    assert fit.score()["cde_loss"] < 0
