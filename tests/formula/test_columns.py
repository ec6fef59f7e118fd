import io

import numpy as np
import pandas as pd
import pytest
from truth import mixed_frame

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode

FRAME = mixed_frame(80).round(3).assign(flag=lambda f: f["x2"] > 0, k=np.arange(80) % 7)


def knn(formula, data, **options):
    return flexcode(formula, data, regression="knn", **options)


FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "numbers as text": lambda f: f.assign(x1=" " + f["x1"].astype(str), z=f["z"].astype(str)),
    "categorical": lambda f: f.assign(g=pd.Categorical(f["g"], ["a", "unused", "b", "c"])),
    "dict": lambda f: {name: values.to_numpy() for name, values in f.items()},
    "structured": lambda f: f.astype({"g": object}).to_records(
        index=False, column_dtypes={"x1": ">f8", "g": "U1"}
    ),
    "polars": lambda f: pytest.importorskip("polars").from_pandas(f),
    "arrow table": lambda f: pytest.importorskip("pyarrow").Table.from_pandas(f),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_fit(form):
    data, expected = FORMS[form](FRAME), knn("z ~ .", FRAME).predict(FRAME)
    pd.testing.assert_frame_equal(knn("z ~ .", data).predict(data), expected)


@pytest.mark.parametrize("form", ["nullable", "arrow", "objects"])
def test_gaps_of_every_type_are_missing(form):
    data = FORMS[form](FRAME)
    for row, name in enumerate(["x1", "g", "flag", "k", "z"]):
        data.loc[row, name] = pd.NA
    before = data.copy()
    with pytest.warns(FlexCodeWarning, match="Dropped 5 of 80"):
        dropped = knn("z ~ .", data)
    pd.testing.assert_frame_equal(
        dropped.predict(), knn("z ~ .", FRAME[5:]).predict(), check_index_type=False
    )
    with pytest.warns(FlexCodeWarning, match="Dropped 1 of 80"):
        assert knn("z ~ .", data, missing="keep").predict(data, "mean").notna().all()
    with pytest.raises(FlexCodeError, match="first being row 0"):
        knn("z ~ .", data, missing="raise")
    pd.testing.assert_frame_equal(data, before)


def test_missingness_itself_can_predict():
    frame = mixed_frame(400)
    frame = frame.assign(x2=frame["x2"].mask(frame["z"] > 1))
    means = flexcode("z ~ x2", frame[:120], missing="keep").predict({"x2": [np.nan, 0.0]}, "mean")
    assert means[0] > 1.3 and means[1] < 0.3


def test_unused_columns_drop_no_rows_and_later_changes_do_not_reach_the_fit():
    data = FRAME.assign(unused=np.nan)
    fit = knn("z ~ x1", data)
    data["x1"] = 0.0
    assert fit.nobs == 80
    pd.testing.assert_frame_equal(fit.update().predict(), knn("z ~ x1", FRAME).predict())


@pytest.mark.parametrize(
    "times",
    [
        lambda days: pd.Timestamp("2020-01-01") + days,
        lambda days: pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + days,
        lambda days: (pd.Timestamp("2020-01-01") + days).dt.strftime("%Y-%m-%d %H:%M:%S"),
        lambda days: (pd.Timestamp("2020-01-01") + days).astype(object),
        lambda days: days,
    ],
)
def test_times_are_numbers(times):
    data = FRAME.assign(x1=times(pd.to_timedelta(FRAME["x1"] * 1000, unit="D").dt.round("s")))
    np.testing.assert_allclose(
        knn("z ~ x1", data).predict(data, "mean"),
        knn("z ~ x1", FRAME).predict(FRAME, "mean"),
        atol=0.15,
    )


def test_a_zone_may_change_but_not_vanish():
    data = FRAME.assign(t=pd.date_range("2020-01-01", periods=80, freq="h", tz="UTC"))
    fit = knn("z ~ t", data)
    pd.testing.assert_frame_equal(
        fit.predict(data.assign(t=data["t"].dt.tz_convert("Asia/Tokyo"))), fit.predict(data)
    )
    with pytest.raises(FlexCodeError, match="zone UTC"):
        fit.predict(data.assign(t=data["t"].dt.tz_localize(None)))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([f"{k},5" for k in range(80)], "'0,5'.*decimal=','"),
        ([f"{k + 960:,}" for k in range(80)], "'1,000'.*thousands=','"),
        ([f"{k % 4}%" for k in range(80)], "'0%'.*converters"),
        ([f"${k}.50" for k in range(80)], "converters"),
        (["n/a", *map(str, range(79))], r"na_values=\['n/a'\]"),
        (["-", *(str(k % 3) for k in range(79))], "na_values"),
        ([f"{k % 12 + 1}/02/2024" for k in range(80)], "dayfirst"),
        ([f"person {k}" for k in range(80)], r"`- c`.*`text\(c\)`"),
        ([np.inf, *range(79)], "infinite in 1 row"),
        ([[k] * (1 + k % 2) for k in range(80)], r"equally many.*samples\(\)"),
    ],
)
def test_unreadable_columns_are_explained(cells, message):
    with pytest.raises(FlexCodeError, match=message):
        knn("z ~ .", FRAME.assign(c=cells))
    assert knn("z ~ . - c", FRAME.assign(c=cells)).nobs == 80


def test_c_keeps_numeric_text_as_labels():
    data = FRAME.assign(zip=np.where(FRAME["x1"] > 0, "01", "1"))
    means = knn("z ~ C(zip)", data).predict({"zip": ["01", "1"]}, "mean")
    assert means[0] > means[1] + 1


def test_a_semicolon_file_is_explained():
    with pytest.raises(FlexCodeError, match="sep=';'"):
        knn("z ~ .", pd.read_csv(io.StringIO(FRAME.to_csv(sep=";", index=False))))


@pytest.mark.parametrize("level", ["Male ", "male"])
def test_a_new_level_is_an_error_or_missing(level):
    data = FRAME.assign(sex=["Other", *np.where(FRAME["x1"] > 0, "Male", "Female")[1:]])
    with pytest.raises(FlexCodeError, match=f"{level!r}.*Did you mean 'Male'"):
        knn("z ~ sex", data).predict({"sex": level})
    kept = knn("z ~ sex", data, missing="keep")
    grid = np.linspace(-12, 12, 201)  # three levels say little of a fourth, so its law is wide
    with pytest.warns(FlexCodeWarning, match="a random new level"):
        new, missing = (kept.predict({"sex": value}, grid=grid) for value in (level, None))
    pd.testing.assert_frame_equal(new, missing)


def test_repeated_names_matter_only_if_used():
    data = pd.concat([FRAME, FRAME["x2"]], axis=1)
    assert knn("z ~ x1", data).nobs == 80
    with pytest.raises(FlexCodeError, match="2 columns named 'x2'"):
        knn("z ~ .", data)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME.assign(z=3.0), {}, "constant"),
        (FRAME.assign(z="a"), {}, "constant"),
        (FRAME.assign(z=np.nan), {}, "Only 0 of 80"),
        (FRAME[:9], {}, "at least 10"),
        (FRAME.to_numpy(), {}, "FlexCodeEstimator"),
        (FRAME, {"bounds": (0, None)}, "outside bounds"),
        (FRAME, {"bounds": (9, -9)}, "in that order"),
        (FRAME, {"weights": "x1"}, "not negative"),
        (FRAME, {"weights": np.zeros(80)}, "all zero"),
        (FRAME, {"weights": np.ones(3)}, "each of the 80 rows"),
        (FRAME, {"groups": "flag"}, "at least 3"),
        (FRAME, {"validation": 5}, "a fraction"),
        (FRAME, {"transform": "log"}, "above zero"),
        (FRAME, {"transform": "sqrt"}, "'location-scale'"),
        (FRAME, {"basis": "furier"}, "Did you mean 'fourier'"),
        (FRAME, {"n_terms": 10**9}, "limit of 4,096"),
        (FRAME, {"n_terms": 5, "max_terms": 9}, "only one"),
        (FRAME, {"n_term": 5}, "Did you mean 'n_terms'"),
        (FRAME, {"period": -1}, "above 0"),
        (FRAME, {"period": {"y": 5}}, "not a response"),
        (FRAME, {"n_jobs": 0}, "n_jobs"),
        (FRAME, {"missing": "omit"}, "'drop', 'keep', 'raise'"),
    ],
)
def test_unusable_responses_and_options_are_explained(data, options, message):
    with pytest.raises(FlexCodeError, match=message):
        knn("z ~ x1", data, **options)


@pytest.mark.parametrize(
    "z", [FRAME["k"], FRAME["z"].where(FRAME["k"] == 0, 0), 1 * (FRAME.index == 0)]
)
@pytest.mark.parametrize("regression", ["auto", "rf"])
def test_a_nearly_discrete_response_has_its_probabilities(z, regression):
    found = flexcode("z ~ x1", FRAME.assign(z=z), regression=regression).distribution()
    assert found.pmf(0).mean() == pytest.approx(np.mean(z == 0), abs=0.06)


def test_a_files_row_numbers_do_not_slip_in_as_a_covariate():
    data = pd.read_csv(io.StringIO(FRAME.to_csv()))
    with pytest.warns(FlexCodeWarning, match="index_col=0"):
        knn("z ~ .", data)
    assert knn("z ~ `Unnamed: 0` + .", data).nobs == 80
