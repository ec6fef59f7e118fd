"""Far rows, missing-value codes and dependence through time."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sklearn.model_selection import TimeSeriesSplit
from truth import generator

from flexcode_stats import FlexCodeEstimator, FlexCodeWarning, compare, flexcode, load
from flexcode_stats.common._reach import missing_codes
from flexcode_stats.fitting._outside import Ranges

QUICK = {"regression": "knn", "max_terms": 8, "n_jobs": 1}
LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n),
    "counts": lambda rng, n: 1.0 * rng.negative_binomial(0.5, 0.05, n),
    "rare counts": lambda rng, n: 1.0 * rng.poisson(0.1, n),
    "rare dummy": lambda rng, n: 1.0 * (rng.random(n) < 0.01),
}


def table(n, seed):
    rng = generator(seed)
    x, hour, noise = rng.uniform(size=(3, n))
    columns = {"x": x, "hour": 24 * hour, "size": rng.lognormal(5, 1, n), "y": (x + noise) / 2}
    return pd.DataFrame(columns).assign(g=rng.choice(["a", "b"], n))


@pytest.fixture(scope="module")
def fit():
    formula = "y ~ x + cyclic(hour, period=24) + size + g"
    return flexcode(formula, table(300, 7), bounds=(0, 1), **QUICK)


@pytest.fixture
def far():
    return table(20, 8).assign(x=[5.0, -4, 7] + [0.5] * 17)


def only_warning(call):
    with pytest.warns(FlexCodeWarning) as caught:
        call()
    assert len(caught) == 1
    return str(caught[0].message)


def test_outside_marks_values_and_survives_saving(fit, tmp_path):
    """x is uniform up to 1, so 1 is past every training row and still an ordinary value."""
    new = {"x": [5, 1, np.nan], "hour": 1000, "size": [100, -99, 100], "g": ["a", "b", "c"]}
    new = pd.DataFrame(new, list("pqr"))
    expected = pd.DataFrame(False, new.index, ["x", "cyclic(hour, period=24)", "size", "g"])
    expected.loc["p", "x"] = expected.loc["q", "size"] = expected.loc["r", "g"] = True
    fit.save(tmp_path / "fit")
    for own in (fit, load(tmp_path / "fit")):
        pd.testing.assert_frame_equal(own.outside(new), expected)
    assert not fit.outside().to_numpy().any()


def test_a_term_is_judged_by_its_value():
    fit = flexcode("y ~ log(x) + np.sin(hour) + size:g", table(300, 7), **QUICK)
    marks = fit.outside({"x": 1e-200, "hour": 1e4, "size": 1e9, "g": "a"})
    assert marks.iloc[0].to_dict() == {"x": True, "hour": False, "size": True, "g": False}


@pytest.mark.parametrize(
    "method", ["predict", "distribution", "hpd", "covers", "score", "diagnostics", "plot"]
)
def test_each_call_warns_once_with_the_column_range_and_count(fit, far, method):
    said, x = only_warning(lambda: getattr(fit, method)(far)), table(300, 7)["x"]
    plt.close("all")
    assert "3 row(s), x " in said
    assert f"{x.min():.6g} to {x.max():.6g}" in said


def test_a_comparison_warns_once(fit, far):
    assert "3 row(s), x " in only_warning(lambda: compare([fit, fit], far))


def test_partitions_share_one_warning(fit, far):
    dd = pytest.importorskip("dask.dataframe")
    dask = pytest.importorskip("dask")
    lazy = dd.from_pandas(pd.concat([far] * 4, ignore_index=True), npartitions=4)
    with dask.config.set(scheduler="synchronous"):
        assert "12 row(s), x " in only_warning(lambda: fit.score(lazy))
        assert "well beyond" in only_warning(fit.predict(lazy, "mean").compute)


def test_the_estimator_warns(far):
    data = table(200, 7)
    model = FlexCodeEstimator(**QUICK).fit(data[["x"]], data["y"])
    assert "3 row(s), x " in only_warning(lambda: model.predict(far[["x"]]))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("n", [40, 400])
def test_ordinary_rows_are_not_far(law, n):
    rng = generator(7)
    training, fresh = (LAWS[law](rng, 100 * k).reshape(k, 100) for k in (n, 3000))
    ranges = Ranges.of(list(map(str, range(100))), training, [False] * 100)
    assert len(ranges.findings(fresh)) <= 3  # of 100 tables


@pytest.mark.parametrize("values", [np.arange(80.0), np.arange(40.0, 90, 10).repeat(2)])
def test_years_and_doses_have_no_tail(values):
    ranges, step = Ranges.of(["x"], values[:, None], [False]), np.diff(np.unique(values))[0]
    beyond = values.max() + np.array([[step], [np.ptp(values) / 2]])
    assert ranges.outside(beyond)[:, 0].tolist() == [False, True]


@pytest.mark.slow
def test_future_dates_warn_and_tomorrow_does_not():
    y = generator(7).normal(size=500)
    data = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=500), "y": y})
    fit = flexcode("y ~ day", data[:400], **QUICK)
    assert not fit.outside(data[400:405])["day"].any()
    assert "2020-01-01 to 2021-02-03" in only_warning(lambda: fit.hpd(data[400:]))


def test_codes_are_named(fit):
    data, coded = table(300, 8), np.arange(300) < 6
    spoilt = data.assign(y=data["y"].mask(coded, -999))
    said = only_warning(lambda: flexcode("y ~ x", spoilt, transform="quantile", **QUICK))
    assert "6 row(s), the response y is -999" in said
    assert "y is -999" in only_warning(lambda: fit.covers(spoilt))
    assert "x is 9999" in only_warning(lambda: fit.predict(data[:1].assign(x=9999)))
    assert "size is -99," in only_warning(lambda: fit.predict(data[:1].assign(size=-99)))


def test_zeros_caps_and_counts_are_not_codes():
    rng = generator(7)
    amounts = rng.normal(500, 20, 1000)
    assert missing_codes(np.r_[amounts, [9999] * 5, [-1] * 5]).tolist() == [-1, 9999]
    for real in (
        np.r_[amounts, np.zeros(300)],
        np.minimum(rng.lognormal(6, 1, 1000), 999),
        np.minimum(rng.poisson(6, 1000), 9.0),
        rng.integers(-1, 2, 1000).astype(float),
    ):
        assert not len(missing_codes(real))


def test_score_counts_responses_outside_the_bounds(fit):
    data = table(50, 8)
    data.loc[:1, "y"] = [1.2, -0.1]
    assert "2 row(s), y is outside its bounds (0, 1)" in only_warning(lambda: fit.score(data))


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ day", "y ~ x"])
def test_dependence_through_time_gets_a_note(formula):
    def noted(y, **options):
        data = table(400, 7).assign(day=pd.date_range("2020-01-01", periods=400), y=y)
        return "future" in str(flexcode(formula, data, **QUICK, **options).summary().notes)

    noise = generator(8).normal(size=400)
    assert noted(noise.cumsum())
    assert not noted(noise)
    assert not noted(noise.cumsum(), validation=TimeSeriesSplit(3))
