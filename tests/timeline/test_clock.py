"""Times as users have them."""

import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode
from flexcode_stats.timeline._frequency import learn_clock

LONDON = "Europe/London"
# name: (times, the season, the words for a step)
TIMES = {
    "month starts": (pd.date_range("2020", periods=40, freq="MS"), 12, "1 month"),
    "month ends": (pd.date_range("2020", periods=40, freq="ME"), 12, "1 month"),
    "last business days": (pd.date_range("2020", periods=40, freq="BME"), 12, "1 month"),
    "mid-months": (
        pd.date_range("2020", periods=40, freq="MS") + pd.Timedelta(days=14),
        12,
        "1 month",
    ),
    "quarter ends": (pd.date_range("2020", periods=40, freq="QE"), 4, "1 quarter"),
    "new years": (pd.date_range("1980", periods=40, freq="YS"), 1, "1 year"),
    "weeks": (pd.date_range("2020", periods=40, freq="W-TUE"), 52, "1 week"),
    "fortnights": (pd.date_range("2020", periods=40, freq="14D"), 26, "2 weeks"),
    "business days": (pd.bdate_range("2020", periods=40), 5, "1 business day"),
    "days over a change of clocks": (
        pd.date_range("2021-02-25 9:00", periods=40, tz=LONDON),
        7,
        "1 day",
    ),
    "hours over one": (
        pd.date_range("2021-10-29 14:00", periods=40, freq="h", tz=LONDON),
        24,
        "1 hour",
    ),
    "periods": (pd.period_range("2020", periods=40, freq="Q-MAR"), 4, "1 quarter"),
    "years": (pd.Index(np.arange(1900, 2100, 5)), 1, "5"),
    "decimal years": (pd.Index(1949 + np.arange(40) / 12), 12, "0.0833333"),
}


@pytest.mark.parametrize("name", TIMES)
def test_the_step_is_found_despite_gaps_and_disorder_and_the_future_follows(name):
    times, season, words = TIMES[name]
    seen = np.delete(np.arange(30), [3, 17, 18])[::-1]
    clock = learn_clock(pd.DataFrame({"t": times[seen]}), "t")
    assert (clock.season, clock.description) == (season, f"steps of {words}")
    assert clock.steps(pd.DataFrame({"t": times})).tolist() == list(range(40))
    future = pd.Series(clock.times(np.arange(30, 40)))
    pd.testing.assert_series_equal(future, pd.Series(times[30:], name="t"))


@pytest.mark.parametrize(
    ("times", "message"),
    [(list("abcd"), "must be dates, periods or numbers"), ([1, 2, np.nan, 4], "missing in 1 row")],
)
def test_what_is_no_time_is_refused(times, message):
    with pytest.raises(FlexCodeError, match=message):
        learn_clock(pd.DataFrame({"t": times}), "t")


def test_a_time_between_the_steps_is_refused():
    clock = learn_clock(pd.DataFrame({"t": pd.bdate_range("2024-01-01", periods=20)}), "t")
    with pytest.raises(FlexCodeError, match="lies between"):
        clock.steps(pd.DataFrame({"t": [pd.Timestamp("2024-02-03")]}))


SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
GULF_WEEK = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
FREQUENCIES = [
    *["250ms", "10s", "min", "15min", "30min", "h", "6h", "D", "3D", "45D", "365D", "W", "2W-WED"],
    *["B", "2B", SIX_DAYS, GULF_WEEK, "SMS", "SME", "MS", "ME", "2MS", "BMS", "BME", "WOM-3FRI"],
    *[pd.offsets.LastWeekOfMonth(weekday=3), "QS", "QE-NOV", "BQE", "YS", "YE-JUN"],
]
ZONES = [None, "UTC", LONDON, "America/New_York", "Australia/Sydney", "Asia/Kolkata"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("frequency", FREQUENCIES, ids=str)
def test_the_future_is_that_of_pandas_for_any_frequency_zone_and_gaps(frequency, seed):
    rng = generator([seed, FREQUENCIES.index(frequency)])
    start = pd.Timestamp("1950-01-01 09:00") + pd.Timedelta(days=int(rng.integers(20_000)))
    times = pd.date_range(start, periods=70, freq=frequency, tz=ZONES[rng.integers(len(ZONES))])
    seen = np.delete(np.arange(60), rng.choice(np.arange(1, 59), rng.integers(12), replace=False))
    clock = learn_clock(pd.DataFrame({"t": times[rng.permutation(seen)]}), "t")
    assert clock.steps(pd.DataFrame({"t": times})).tolist() == list(range(70))
    assert clock.times(np.arange(70)).tolist() == times.tolist()


@pytest.mark.parametrize("frequency", ["45D", "SMS", "WOM-3FRI", SIX_DAYS, "15min"], ids=str)
def test_a_forecast_has_those_times(frequency):
    times = pd.date_range("2001-03-20", periods=43, freq=frequency, tz=LONDON)
    rows = pd.DataFrame({"t": times[:40], "z": generator(0).normal(size=40)}).drop([4, 20])
    assert flexcode("z ~ past(z)", rows, time="t").forecast(3).index.tolist() == times[40:].tolist()


@pytest.mark.parametrize(
    ("frequency", "season"), [("min", 1440), ("30min", 48), (SIX_DAYS, 6), ("SMS", 24)], ids=str
)
def test_the_season_is_the_day_the_week_or_the_year(frequency, season):
    times = pd.date_range("2020", periods=50, freq=frequency)
    assert learn_clock(pd.DataFrame({"t": times}), "t").season == season


def test_days_in_utc_keep_their_step_when_the_local_clocks_change():
    times = pd.date_range("2023-02-01", periods=120, tz="Europe/Berlin").tz_convert("UTC")
    clock = learn_clock(pd.DataFrame({"t": times[:110]}), "t")
    assert clock.times(np.arange(110, 120)).tolist() == times[110:].tolist()


def test_irregular_times_serve_a_regression_and_are_never_read_as_a_finer_step():
    times = pd.date_range("2021-01-04", periods=60, freq="7D")
    times += pd.to_timedelta(1 * (np.arange(60) == 50), "D")
    rows = pd.DataFrame({"t": times, "z": generator(0).normal(size=60)})
    assert "irregular" in str(flexcode("z ~ 1", rows, time="t", regression="knn").summary())
    with pytest.raises(FlexCodeError, match=r'no regular step.*to_period\("W"\)'):
        flexcode("z ~ past(z)", rows, time="t")


def test_years_and_months_as_digits_are_pointed_out():
    months = pd.date_range("2020", periods=30, freq="MS")
    with pytest.warns(FlexCodeWarning, match='format="%Y%m"'):
        learn_clock(pd.DataFrame({"t": 100 * months.year + months.month}), "t")
