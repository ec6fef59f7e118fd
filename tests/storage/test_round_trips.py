"""Whatever save() accepts, load() opens, and without trust unless it holds the user's code."""

import datetime
import os
import stat

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from sklearn import model_selection
from storage.kinds import DATA
from truth import generator

from flexcode_stats import FlexCodeError, flexcode, load, regression

N = len(DATA)
HOURS = pd.date_range("2020-03-28", periods=N, freq="h", tz="UTC")  # the clocks change in Europe
ZONES = [
    "dateutil/Europe/London",
    "dateutil/UTC",
    tz.tzoffset(None, -3600),
    tz.tzlocal(),
    datetime.timezone(datetime.timedelta(hours=2), "CEST"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.flexcode"


def small(formula="z ~ x", data=DATA, **options):
    return flexcode(
        formula, data, **{"regression": regression.Neighbors(5), "n_terms": 3} | options
    )


def reopened(fit, path):
    fit.save(path)
    return load(path)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(N, dtype=np.uint64) + 2**63),
        pd.Index([10**30 + k for k in range(N)]),
        pd.Index([None, *range(2**60, 2**60 + N - 1)], dtype=object),
        pd.Index([1, "a", 2.5] * 20, name=("a", 1)),
        pd.Index([(1, "a"), (2,)] * 30, tupleize_cols=False),
        pd.Index(np.arange(N) * 1j),
        pd.Index([True, False] * 30),
        pd.CategoricalIndex(["a", "b"] * 30),
        pd.RangeIndex(N, name="row"),
        pd.timedelta_range("1D", periods=N),
        pd.MultiIndex.from_arrays([HOURS, pd.period_range("2020", periods=N, freq="Q")]),
    ],
    ids=lambda index: index.inferred_type,
)
def test_odd_row_labels_come_back(index, path):
    found = reopened(small(data=DATA.set_axis(index)), path).predict(kind="mean").index
    assert (found.tolist(), found.names) == (index.tolist(), index.names)


@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_zones_keep_their_clocks(zone, path):
    index = HOURS.tz_convert(zone)
    found = reopened(small(data=DATA.set_axis(index)), path).predict(kind="mean").index
    assert [time.isoformat() for time in found] == [time.isoformat() for time in index]


@pytest.mark.parametrize(
    "options",
    [
        {
            "validation": model_selection.KFold(
                3, shuffle=True, random_state=np.random.RandomState(1)
            )
        },
        {"validation": model_selection.RepeatedKFold(n_splits=2, n_repeats=1, random_state=1)},
        {"validation": model_selection.PredefinedSplit(np.arange(N) % 3)},
        {"bounds": {"z": (np.float32(0), np.inf)}, "n_terms": np.int8(3)},
        {"regression": regression.Kernel(bandwidth=np.float32(0.5))},
        {"groups": np.array(list("abcdef") * 10, object), "weights": DATA["x"] + 1},
        {"groups": "pair"},
    ],
    ids=lambda options: " ".join(options),
)
def test_options_come_back(options, path):
    fit = small(data=DATA.assign(pair=[("a", k % 6) for k in range(N)]), **options)
    twin = reopened(fit, path)
    np.testing.assert_allclose(twin.update().score(), fit.update().score())


@pytest.mark.parametrize(
    "term",
    [
        "I(day > cutoff)",
        "I(day - cutoff > week)",
        "I(day - cutoff > month)",
        "C(day.dt.day_of_week)",
        "day.dt.day_name()",
    ],
)
def test_dates_in_a_formula_need_no_trust(term, path):
    cutoff, week = pd.Timestamp("2020-03-01", tz="Asia/Tokyo"), datetime.timedelta(7)  # noqa: F841
    month = np.timedelta64(30 * 86_400 * 10**9, "ns")  # noqa: F841
    fit = flexcode(f"z ~ x + {term}", DATA, regression="knn", n_terms=3)
    pd.testing.assert_frame_equal(reopened(fit, path).predict(DATA), fit.predict(DATA))


def test_a_series_that_a_formula_looks_up_keeps_its_labels(path):
    prices = pd.Series({"a": 1.0, "b": 5.0})  # noqa: F841 - the formula uses it
    fit = flexcode("z ~ x + g.map(prices)", DATA, regression="knn", n_terms=3)
    fit.save(path)
    pd.testing.assert_frame_equal(load(path, trusted=True).predict(DATA), fit.predict(DATA))


def test_a_fit_that_would_not_open_is_not_saved(path):
    class OneWay:
        def __call__(self, x):
            return x

        def __reduce__(self):
            return int, ("no number",)

    f = OneWay()  # noqa: F841 - the formula uses it
    with pytest.raises(FlexCodeError, match="opens again"):
        flexcode("z ~ f(x)", DATA, regression="knn", n_terms=3).save(path)
    assert not list(path.parent.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs Unix's file modes")
def test_a_private_file_is_never_readable_by_others(path, monkeypatch):
    path.touch(0o600)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode))
    small().save(path)
    assert [stat.S_IMODE(mode) for mode in (*modes, path.stat().st_mode)] == [0o600, 0o600]


@pytest.mark.skipif(os.name != "posix", reason="needs Unix's pipes")
def test_a_pipe_is_not_replaced(path):
    os.mkfifo(path)
    with pytest.raises(FlexCodeError, match="pipe"):
        small().save(path)
    assert path.is_fifo()


def test_dates_as_row_labels_stay_dates(tmp_path):
    rng = generator(0)
    days = pd.date_range("2024", periods=40).date
    data = pd.DataFrame(rng.normal(size=(40, 2)), days, ["x", "z"])
    flexcode("z ~ x", data, regression="knn").save(tmp_path / "fit")
    assert load(tmp_path / "fit").predict(None, "mean").index.tolist() == days.tolist()
