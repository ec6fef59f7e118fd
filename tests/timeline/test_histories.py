"""Series as users bring them: with gaps, slips, shifts, few values and seasons of their own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, datasets, flexcode, load


def fitted(rows, formula="y ~ past(y)", **options):
    return flexcode(formula, rows, time="t", **{"regression": "rf"} | options)


def series(y, **columns):
    return pd.DataFrame({"t": np.arange(len(y)), "y": y, **columns})


def walk(n=120, seed=0):
    return 100 + generator(seed).normal(0, 2, n).cumsum()


def next_median(fit, **options):
    return fit.forecast(1, **options)["median"].item()


def test_a_lagged_covariate_with_a_gap_keeps_its_effect():
    x = generator(9).normal(size=120)
    rows = series(walk() + 8 * np.r_[0, x[:-1]], x=np.where(np.arange(120) == 70, np.nan, x))
    with pytest.warns(FlexCodeWarning, match="Dropped 1 of"):
        fit = fitted(rows, "y ~ past(y) + lag(x, 1)")
    assert next_median(fit) == pytest.approx(walk()[-1] + 8 * x[-1], abs=2)


def test_the_log_transform_is_the_scale_that_is_smoothed():
    air = datasets.load_air_passengers()
    fit = flexcode("passengers ~ past(passengers)", air[:-1], time="month", transform="log")
    assert "smoothing of the log" in str(fit.summary())
    assert next_median(fit) == pytest.approx(air["passengers"].iloc[-1], rel=0.06)


@pytest.mark.parametrize("by_name", [True, False])
def test_a_weight_of_zero_is_a_gap(by_name, tmp_path):
    y, w = 1.0 * generator(0).poisson(50, 100), np.ones(100)
    y[40:46] = y[94:] = w[40:46] = w[94:] = 0
    fitted(series(y, w=w), weights="w" if by_name else w).save(tmp_path / "fit")
    with quietly():
        blank = fitted(series(np.where(w, y, np.nan))).forecast(7)[-1:]
    pd.testing.assert_frame_equal(load(tmp_path / "fit").forecast(1), blank)


def test_so_is_one_in_a_newer_history():
    fit, newer = fitted(series(walk(), w=1.0), weights="w"), {"t": [120, 121], "y": 0.0, "w": 0}
    assert next_median(fit, history=newer) == pytest.approx(walk()[-1], abs=2)


@pytest.mark.parametrize("is_newer", [False, True])
def test_one_slipped_value_moves_the_forecast_little_and_is_named(is_newer):
    rows = series(np.r_[walk(), 100 * walk()[-1]])
    with quietly():
        fit = fitted(rows[:-1] if is_newer else rows)
    with pytest.warns(FlexCodeWarning, match="last value of y, .* at t 120"):
        table = fit.forecast(1, history=rows[-1:] if is_newer else None)
    assert walk()[-1] - 10 < table["lower"].item() < table["upper"].item() < walk()[-1] + 15


def test_outliers_can_be_believed():
    fit = fitted(series(walk()), outliers="keep")
    assert next_median(fit, history={"t": [120], "y": [300.0]}) > 200


@pytest.mark.parametrize("since", [2, 5])
def test_several_far_values_in_a_row_are_a_shift(since):
    y = generator(0).normal(100, 2, 150) + 50 * (np.arange(150) >= 150 - since)
    fit = fitted(series(y[:-since]))
    assert next_median(fit, history=series(y)[-since:]) == pytest.approx(150, abs=6)


def test_a_rare_flag_explains_its_far_values():
    flag = 1 * (np.arange(400) % 100 == 99)
    rows = series(generator(0).normal(100, 3, 400) + 300 * flag, flag=flag)
    fit = fitted(rows[:-1], "y ~ past(y) + flag")
    assert fit.forecast(rows[-1:][["t", "flag"]])["median"].item() == pytest.approx(400, abs=25)


def test_values_that_the_smoothers_cannot_take_are_named():
    rows = series(walk() + 5 * np.sin(np.arange(120.0) ** 2), x=np.sin(np.arange(120.0) ** 2))
    fit = fitted(rows[:110], "y ~ past(y) + x", transform="log")
    with pytest.warns(FlexCodeWarning, match="over 9 value.* a covariate is missing"):
        fit.forecast(rows[119:][["t", "x"]], history=rows[110:119][["t", "y"]])
    with pytest.warns(FlexCodeWarning, match="over 9 value.* smooths the log"):
        fit.forecast(rows[119:][["t", "x"]], history=rows[110:119].assign(y=0.0))


def test_blank_lines_are_dropped():
    rows = series(walk(40))
    with pytest.warns(FlexCodeWarning, match="every value is missing"):
        spaced = fitted(rows.reindex([*range(20), -1, *range(20, 40)]), weights=np.ones(41))
    pd.testing.assert_frame_equal(spaced.forecast(2), fitted(rows).forecast(2))


def test_a_price_is_not_held_to_its_values_so_far():
    rows = series(np.repeat([1.99, 2.19, 2.49, 2.79, 2.99, 3.49], 24))
    fit = fitted(rows[rows.y < 3])
    assert next_median(fit, history=rows[rows.y > 3]) == pytest.approx(3.49, abs=0.05)


def test_a_zero_that_keeps_coming_back_is_a_point_mass():
    rain = np.maximum(generator(0).normal(size=200), 0)
    assert fitted(series(rain)).distribution({"t": 200}).pmf(0) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("regression", ["auto", "rf"])
@pytest.mark.parametrize("kind", ["number", "count"])
def test_eight_values_give_a_forecast_and_a_summary(kind, regression):
    y = walk(8) if kind == "number" else np.array([3, 5, 4, 4, 7, 6, 5, 8])
    fit = fitted(series(y), regression=regression)
    table = fit.forecast(4)
    assert (table["lower"] < y[-1]).all() and (y[-1] < table["upper"]).all()
    assert "t distribution" in " ".join(str(fit.summary()).split())


@pytest.mark.slow
def test_short_random_walks_are_covered_and_do_not_run_away():
    covered, widths = [], []
    for seed in range(60):
        y = walk(21, seed)
        last = fitted(series(y[:15])).forecast(6, level=0.8).iloc[-1]
        covered.append(last["lower"] < y[-1] < last["upper"])
        widths.append(
            (last["upper"] - last["lower"]) / np.ptp(stats.norm(0, 24**0.5).interval(0.8))
        )
    assert np.mean(covered) > 0.68 and np.median(widths) < 1.4


def shops(lengths):
    times = [pd.date_range(end="2023-12-01", periods=n, freq="MS") for n in lengths]
    rows = pd.concat(
        [pd.DataFrame({"g": g, "t": t}) for g, t in enumerate(times)], ignore_index=True
    )
    wave = 20 * np.sin(rows.t.dt.month * np.pi / 6)
    return rows.assign(y=100 + wave + generator(0).normal(0, 3, len(rows)))


def test_a_new_series_is_left_blank_and_paths_say_that_they_share_no_shocks():
    fit = fitted(shops([48, 48, 6]), groups="g")
    with pytest.warns(FlexCodeWarning, match="1 series, such as g 2"):
        assert fit.forecast(2)["median"].isna().tolist() == [False] * 4 + [True] * 2
    with pytest.warns(FlexCodeWarning, match="shocks that the series share"):
        fit.forecast({"t": pd.Timestamp("2024"), "g": [0, 1]}, draws=5)


def test_a_season_can_be_given():
    y = 10 * (np.arange(80) % 7 == 3) + generator(0).normal(size=80)
    table = fitted(series(y), "y ~ past(y, season=7)").forecast(7)
    np.testing.assert_allclose(table["median"], 10 * (table.index % 7 == 3), atol=1.5)
    assert "no season" in str(fitted(shops([48]), "y ~ past(y, season=1)").summary())


@pytest.mark.parametrize(
    ("term", "words"), [("season=0", "whole number"), ("period=7", "only"), ("season=70", "two")]
)
def test_a_season_that_cannot_be_is_refused(term, words):
    with pytest.raises(FlexCodeError, match=words):
        fitted(series(walk()), f"y ~ past(y, {term})")


@pytest.mark.slow
def test_a_daily_peak_keeps_its_hour_when_the_clocks_change():
    hours = pd.date_range("2023-03-01", "2023-03-25 23:00", freq="h", tz="Europe/Berlin")
    rows = series(10.0 * (hours.hour == 8) + generator(0).normal(size=len(hours))).assign(t=hours)
    assert fitted(rows).forecast(47)["mean"].iloc[24:].idxmax().hour == 8


def test_the_smoothers_learn_from_the_latest_steps():
    noise = generator(0).normal(size=6_000)
    y = np.r_[noise[:3_000], noise[3_000:].cumsum()]
    past = fitted(series(y), regression="knn", n_terms=3)._fit.timeline.past
    assert past.smoothers[1].shares[0] > 0.9  # as a random walk's is 1


def test_too_many_steps_are_refused():
    with pytest.raises(FlexCodeError, match="over the limit"):
        fitted(series(walk(30))).forecast(5_000_000)


@pytest.mark.slow
def test_dask_takes_stretches_of_time_as_draws():
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    rows = series(walk(300), x=generator(1).normal(size=300))
    fit = fitted(rows[:150], "y ~ x", regression="knn")
    with dask.config.set(scheduler="sync"), quietly():
        lazy, local = fit.score(dd.from_pandas(rows[150:], npartitions=3)), fit.score(rows[150:])
    pd.testing.assert_series_equal(lazy, local)


def test_the_fan_chart_is_in_the_zone_of_the_times():
    times = pd.date_range("2024-01-01", periods=40, freq="h", tz="Asia/Tokyo")
    axis = fitted(series(walk(40)).assign(t=times)).plot(kind="forecast", steps=3).axes[0].xaxis
    assert axis.get_major_locator().tz == times.tz
