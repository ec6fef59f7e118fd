"""Times as users have them."""

import numpy as np
import pandas as pd
import pytest

from flexcode_stats import FlexCodeError
from flexcode_stats.timeline._clock import Clock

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
    clock = Clock.learn(pd.DataFrame({"t": times[seen]}), "t")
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
        Clock.learn(pd.DataFrame({"t": times}), "t")


def test_a_time_between_the_steps_is_refused():
    clock = Clock.learn(pd.DataFrame({"t": pd.bdate_range("2024-01-01", periods=20)}), "t")
    with pytest.raises(FlexCodeError, match="lies between"):
        clock.steps(pd.DataFrame({"t": [pd.Timestamp("2024-02-03")]}))
