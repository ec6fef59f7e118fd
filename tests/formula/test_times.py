"""Dates, zones, units and long integers keep their meaning."""

import datetime

import numpy as np
import pandas as pd
import patsy
import pytest

from flexcode_stats import FlexCodeError
from flexcode_stats.formula._learn import learn_design

DAYS = pd.Series(pd.date_range("2024-01-01", periods=60))
SINCE_1970 = 19_723.0 + np.arange(60)
HOURS = pd.Series(pd.date_range("2024-03-30", periods=60, freq="h", tz="UTC"))


def matrix(term, t, new=None):
    frame, wanted = pd.DataFrame({"t": t, "z": np.arange(60.0)}), np.ones(60, bool)
    learnt = learn_design(f"z ~ {term}", frame, {}, missing="drop", reserved=(), wanted=wanted)
    return learnt.design.covariates(frame if new is None else pd.DataFrame({"t": new}))[0].dense()


@pytest.mark.parametrize(
    "spelling",
    ["%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d-%b-%Y"],
)
def test_dates_with_one_reading_are_read_and_new_ones_alike(spelling):
    text = DAYS.dt.strftime(spelling)
    np.testing.assert_array_equal(matrix("t", text)[:, 0], SINCE_1970)
    for new in (text[1:2], DAYS[1:2], ["2024-01-02"]):
        assert matrix("t", text, new).item() == SINCE_1970[1]


@pytest.mark.parametrize(
    ("cells", "new", "message"),
    [
        ([*DAYS[:59].dt.strftime("%Y-%m-%d"), "Total"], None, "'Total' is not one"),
        ([*DAYS[:59].dt.strftime("%Y-%m-%d"), "2024-02-30"], None, "2024-02-30"),
        (DAYS.dt.strftime("%d/%m/%y"), None, "one certain reading"),
        (DAYS.dt.strftime("%d/%m/%Y"), ["01/02/2024", "01/31/2024"], "01/31/2024"),
    ],
)
def test_doubtful_dates_are_named(cells, new, message):
    with pytest.raises(FlexCodeError, match=message):
        matrix("t", cells, new)


def test_versions_are_not_dates():
    assert matrix("t", ["1.2.3", "1.2.4", "2.0.1-beta"] * 20).shape == (60, 3)


@pytest.mark.parametrize(
    "zone",
    [
        "Asia/Tokyo",
        "dateutil/Europe/London",
        "dateutil/UTC",
        datetime.timezone(datetime.timedelta(hours=-3.5), "NST"),
    ],
    ids=str,
)
def test_hours_are_those_of_the_training_zone(zone):
    local = HOURS.dt.tz_convert(zone)
    for given in (local, local.astype(object)):
        np.testing.assert_array_equal(matrix("I(t.dt.hour)", given, HOURS)[:, 0], local.dt.hour)


def test_arrow_times_keep_their_zone():
    local = HOURS.dt.tz_convert("Asia/Tokyo")
    arrow = local.astype(
        pd.ArrowDtype(pytest.importorskip("pyarrow").timestamp("us", "Asia/Tokyo"))
    )
    np.testing.assert_array_equal(matrix("I(t.dt.hour)", arrow)[:, 0], local.dt.hour)


@pytest.mark.parametrize("t", [DAYS, DAYS - pd.Timestamp(0)], ids=["times", "durations"])
def test_new_times_are_counted_in_the_training_unit(t):
    found = matrix("I(t.astype('int64'))", t.dt.as_unit("s"), t.dt.as_unit("ms"))
    np.testing.assert_array_equal(found[:, 0], 86_400 * SINCE_1970)


@pytest.mark.parametrize(
    "term",
    [
        "center(t)",
        "standardize(t)",
        "cr(t, df=4)",
        "bs(t, df=6)",
        "bs(t, 5, degree=1, include_intercept=True)",
        "bs(t, knots=[19750], lower_bound=19000, upper_bound=20000)",
    ],
)
def test_stateful_transforms_take_dates_as_days(term):
    expected = patsy.dmatrix(f"0 + {term}", {"t": SINCE_1970})
    np.testing.assert_allclose(matrix(term, DAYS, DAYS[5:9]), expected[5:9], atol=1e-9)


@pytest.mark.parametrize("dtype", ["uint64", "UInt64", object])
def test_long_integers_neither_wrap_nor_merge(dtype):
    t = pd.Series([2**63 + k % 3 for k in range(60)], dtype=dtype)
    np.testing.assert_array_equal(matrix("t", t), 2.0**63)
    np.testing.assert_array_equal(matrix("C(t)", t), np.tile(np.eye(3), (20, 1)))
