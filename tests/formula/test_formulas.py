import numpy as np
import pandas as pd
import patsy
import pytest
from truth import generator, mixed_frame

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode
from flexcode_stats.formula._learn import learn_design
from flexcode_stats.formula._table import as_frame

FRAME = mixed_frame(60)


def design(formula, frame=FRAME, scope=None, missing="drop"):
    frame = as_frame(frame)
    return learn_design(
        formula, frame, scope or {}, missing=missing, reserved=(), wanted=np.ones(len(frame), bool)
    ).design


def matrix(formula, frame=FRAME, new=None, **options):
    return (
        design(formula, frame, **options)
        .covariates(as_frame(frame if new is None else new))[0]
        .dense()
    )


@pytest.mark.parametrize(
    "right",
    [
        "x1 + x2",
        "x1 * x2",
        "C(g)",
        "C(g):x1",
        "np.exp(x1) + I(x2 ** 2)",
        "center(x1) + standardize(x2)",
        "bs(x1, df=5)",
        "cr(x1, df=4)",
        "te(cr(x1, df=3), cr(x2, df=3))",
    ],
)
def test_matrices_are_patsys_and_state_is_reused(right):
    expected = patsy.dmatrix(f"0 + {right}", FRAME)
    np.testing.assert_allclose(matrix(f"z ~ {right}"), expected, atol=1e-12)
    np.testing.assert_allclose(matrix(f"z ~ {right}", new=FRAME[3:4]), expected[3:4], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (". - x2", "x1 + g"),
        ("exp(x1) + I(0.5 * x2) + .", "np.exp(x1) + I(x2 / 2) + x1 + x2 + g"),
        ("I(x1^2) + factor(g)", "I(x1 ** 2) + C(g)"),
        ("(. - g)^2", "x1 + x2 + x1:x2"),
        ("`x1` + Q('x2') - 1", "x1 + x2"),
        ("x1.abs() + np.abs(x2).clip(0, 1.)", "abs(x1) + np.minimum(abs(x2), 1)"),
        ("log(x1 + 3, 10) + as.factor(g)", "I(np.log(x1 + 3) / np.log(10)) + g"),
        ("x1 +\n x2", "x1 + x2"),
    ],
)
def test_spellings_agree(typed, meant):
    np.testing.assert_array_equal(matrix(f"z ~ {typed}"), matrix(f"z ~ {meant}"))


def test_two_thousand_columns():
    frame = pd.DataFrame(generator(0).normal(size=(12, 2001))).add_prefix("x")
    for right in (".", " + ".join(frame.columns[1:])):
        np.testing.assert_array_equal(matrix(f"x0 ~ {right}", frame), frame.iloc[:, 1:])


@pytest.mark.parametrize(
    "name",
    [
        "sepal width",
        "Solar.R",
        "class",
        "préço",
        "2020",
        7,
        "µ",
        "a'b",
        "C",
        "I",
        "text",
        "np",
        "x.1",
    ],
)
def test_any_column_name_can_be_reached(name):
    frame = FRAME[["z", "x1", "g"]].rename(columns={"x1": name})
    bare = [name] if name in ("Solar.R", "class", "préço", "µ", "C", "I", "text", "x.1") else []
    for right in (". - g", f'Q("{name}")', f"`{name}`", f"I(`{name}`)", *bare):
        np.testing.assert_array_equal(matrix(f"z ~ {right} + C(g)", frame), matrix("z ~ x1 + g"))
    assert list(design("z ~ .", frame).variables) == [str(name), "g"]


def test_the_callers_variables_are_seen_and_fixed_when_fitting():
    C, text, shift = 3, "words", 2.0

    def halve(values):
        return values / 2

    fit = flexcode("z ~ halve(x1 + shift) + C(g)", FRAME, regression="knn")
    shift = 100.0
    expected = flexcode("z ~ x1 + g", FRAME.assign(x1=(FRAME["x1"] + 2) / 2), regression="knn")
    halved = FRAME[:3].assign(x1=(FRAME["x1"] + 2) / 2)
    pd.testing.assert_frame_equal(fit.predict(FRAME[:3]), expected.predict(halved))
    assert (C, text, shift) == (3, "words", 100)


def test_a_global_never_stands_in_for_a_missing_column():
    fit, x1 = flexcode("z ~ I(x1 + 1)", FRAME, regression="knn"), FRAME["x1"]
    with pytest.raises(FlexCodeError, match="no column 'x1'"):
        fit.predict(pd.DataFrame({"other": x1}))


def test_incomplete_rows_go_before_state_is_learnt():
    frame = FRAME.assign(
        x1=FRAME["x1"].mask(FRAME.index == 0), x2=FRAME["x2"].mask(FRAME.index == 1), k=0.1
    )
    with pytest.warns(FlexCodeWarning, match="Dropped 2 of 60"):
        values = matrix("z ~ center(x1) + x2 + standardize(k)", frame)
    np.testing.assert_allclose(values[:, 0], frame["x1"][2:] - frame["x1"][2:].mean())
    np.testing.assert_allclose(values[:, 2], 0, atol=1e-12)


def test_a_transform_that_makes_nan_drops_its_rows_with_a_warning():
    with pytest.warns(FlexCodeWarning, match=rf"log\(x1\) in {(FRAME['x1'] < 0).sum()}"):
        assert len(matrix("z ~ log(x1)")) == (FRAME["x1"] > 0).sum()


def test_splines_are_clamped_with_a_warning():
    with pytest.warns(FlexCodeWarning, match="clamped"):
        beyond = matrix("z ~ bs(x1, df=4)", new=pd.DataFrame({"x1": [2.5]}))
    np.testing.assert_array_equal(
        beyond, matrix("z ~ bs(x1, df=4)", new=pd.DataFrame({"x1": [FRAME["x1"].max()]}))
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [("I(x1 - x1.mean())", "depends on the other rows"), ("C(g, Sum)", "no effect")],
)
def test_terms_that_would_mislead_warn(right, message):
    with pytest.warns(FlexCodeWarning, match=message):
        design(f"z ~ {right}")


def test_a_logged_response_is_labelled_so():
    frame = FRAME.assign(y=np.exp(FRAME["z"]))
    logged, plain = (
        flexcode(f"{left} ~ x1", frame, regression="knn").predict(frame, "mean")
        for left in ("np.log(y)", "z")
    )
    assert logged.name == "np.log(y)"
    np.testing.assert_allclose(logged, plain, atol=1e-9)


def test_a_curves_distance_is_the_l2_distance_of_its_derivative():
    grid, amplitude = np.linspace(0, 1, 100), np.arange(12.0)
    curves = amplitude[:, None] * grid**3 + np.cos(amplitude)[:, None] * grid
    wide = pd.DataFrame(curves).add_prefix("w_").assign(z=amplitude, y=1.0)
    for formula, frame in (
        ('z ~ curve("w_*", deriv=2) + .', wide),
        ("z ~ curve(w, 2) + y", wide.assign(w=list(curves))),
    ):
        x = design(formula, frame).covariates(frame)[0]
        assert len(x.blocks) == 2
        assert np.linalg.norm(x.blocks[0].points[1] - x.blocks[0].points[0]) == pytest.approx(
            np.sqrt(12), rel=0.01
        )


def test_text_counts_words_and_phrases_sparsely():
    frame = pd.DataFrame(
        {"z": np.arange(12.0), "t": ["Long Beach, long", "Palm Beach", "Beach"] * 4}
    )
    own = design("z ~ text(t, max_features=3)", frame)
    assert next(own.vocabularies())[1] == ("beach", "beach long", "long")
    assert own.covariates(frame[:2])[0].matrix.toarray().tolist() == [[1, 1, 2], [1, 0, 0]]


def test_sample_features_are_numpys():
    sets = [generator(k).normal(size=(k + 1, 2)) for k in range(12)]
    values = matrix("z ~ samples(s)", pd.DataFrame({"z": np.arange(12.0), "s": sets}))[7]
    np.testing.assert_allclose(
        values[[0, 1, 2, 4, 7]],
        [
            np.log(8),
            sets[7][:, 0].mean(),
            sets[7][:, 0].std(),
            *np.quantile(sets[7][:, 0], [0.1, 0.5]),
        ],
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ X1", "Did you mean 'x1'"),
        ("z ~ np.log(xx2)", "Did you mean 'x2'"),
        ("z ~ . - x22", "Did you mean 'x2'"),
        ("z x1", "exactly one ~"),
        ("z ~", "term is missing"),
        ("z ~ x1 +", "term is missing"),
        ("z ~ (x1", "never closed"),
        ("z ~ x1)", "no partner"),
        ("z ~ x1 x2", "Cannot read"),
        ("z ~ poly(x1, 2)", r"calls poly\(\)"),
        ("z ~ z + x1", "also among the covariates"),
        ("z + g ~ x1", "must all be numbers"),
        ("z ~ cyclic(x1)", "needs its period"),
        ("z ~ text(g, words=3)", "takes max_features, ngrams"),
        ("z ~ text(g):x1", "interaction"),
        ("z ~ curve('q_*')", "matches 0"),
        ("z ~ curve(x1)", "needs an array"),
        ("z ~ samples(x1)", "needs an array"),
        ("z ~ sqrt(x1, x2)", "Evaluating sqrt"),
        ("z ~ np.log(g)", "Evaluating np.log"),
        ("z ~ log(x1 - x1)", r"infinite in 60 row\(s\), the first being row 0"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(FlexCodeError, match=message):
        design(formula)
