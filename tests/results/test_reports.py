import sys
import types

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from truth import generator, mixed_frame

from flexcode_stats import FlexCodeError, FlexCodeWarning, baselines, combine, compare, flexcode


@pytest.fixture(scope="module")
def spread():
    rng = generator(0)
    frame = pd.DataFrame(
        {
            "noise": rng.normal(size=1500),
            "many": rng.integers(0, 80, 1500),
            "wide": rng.integers(0, 2, 1500),
        }
    )
    return frame.assign(z=rng.normal(0, 0.5 + frame["wide"]))


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", "auto"])
def test_importance_finds_spread_and_ignores_many_levels(spread, regression):
    fit = flexcode("z ~ noise + C(many) + wide", spread, regression=regression)
    for method in ("permutation", "native"):
        table = fit.importance(method=method)
        assert table.columns.tolist() == ["importance", "se", "share"]
        assert table.index[0] == "wide" and table.loc["many", "share"] < 0.1
        parts = fit.importance(method=method, by_coefficient=True)
        np.testing.assert_allclose(parts.sum(axis=1), table["importance"], atol=1e-12)


def test_a_covariate_that_the_fit_ignores_has_no_importance_at_all():
    rng = generator(0)
    data = pd.DataFrame(rng.normal(size=(120, 3)), columns=["x", "u", "z"])
    data["z"] += 3 * data["x"]
    only_x = make_pipeline(make_column_transformer(("passthrough", [0])), LinearRegression())
    fit = flexcode("z ~ x + u", data, regression=only_x, transform="range")
    assert fit.importance().loc["u", "importance"] == 0
    assert "e-" not in str(fit.summary())


def test_permutation_importance_is_the_rise_in_the_loss(default, fresh):
    shuffled = fresh.assign(x1=fresh["x1"].sample(frac=1, random_state=0).to_numpy())
    expected = default.score(shuffled)["cde_loss"] - default.score(fresh)["cde_loss"]
    found = default.importance(fresh).loc["x1"]
    assert found["importance"] == pytest.approx(expected, abs=4 * found["se"])


def test_a_column_is_shuffled_in_all_its_terms_at_once(frame):
    table = flexcode(
        "z ~ x1 * x2 + I(x1 ** 3) + I(x1 - x2) + C(g)", frame, regression="rf"
    ).importance()
    assert table.index.tolist() == ["x1", "g", "x2"]
    assert table.loc["x1", "importance"] > 0.5


def test_the_summary_is_one_screen_with_the_fits_own_numbers(forest):
    text = str(forest.summary())
    assert len(text.splitlines()) <= 32 and max(map(len, text.splitlines())) <= 78
    null = forest.update(". ~ 1").score()
    for expected in (
        "600 used, 0 dropped",
        "on the fourier basis",
        f"{forest.score()['cde_loss']:#.4g}",
        f"{null['cde_loss']:#.4g}",
        "z ~ 1",
        "80%",
        "x1",
    ):
        assert expected in text
    assert f"({forest.coefficients().shape[1]} coefficients)" in text
    assert "Note" not in text and "leaf size" not in text
    assert "leaf size" in str(forest.summary(details=True))


def test_the_summary_notes_poor_coverage(frame):
    shifted = mixed_frame(300, 1).assign(
        z=lambda f: 0.3 * f["z"] + 0.7 * (f["x1"] + (f["g"] == "b"))
    )
    fit = flexcode(
        "z ~ x1 + g", frame, regression="lasso", postprocess="paper", n_terms=2, validation=shifted
    )
    assert "Coverage is poor" in str(fit.summary())


def test_names_stay_text_in_html_and_latex(frame):
    summary = flexcode(
        "z ~ .",
        frame.rename(columns={"x1": "<b>x</b>", "x2": "a_b & c", "g": "$5-$10"}),
        regression="knn",
    ).summary()
    html, latex = summary.as_html(), summary.as_latex()
    assert "&lt;b&gt;x&lt;/b&gt;" in html and "<b>" not in html and "a_b &amp; c" in html
    assert (
        r"a\_b \& c" in latex and r"\$5-\$10" in latex and r"95\%" in latex and r"\\%" not in latex
    )
    assert summary._repr_html_() == html


def test_coverage_within_groups_shows_what_the_average_hides(spread):
    fit = flexcode("z ~ noise", spread, regression="knn")
    table = fit.diagnostics(by="wide").coverage.set_index(["level", "wide"]).loc[0.8]
    assert table.loc[0, "coverage"] > 0.9 and table.loc[1, "coverage"] < 0.72
    assert table["n"].sum() == 1500
    assert fit.diagnostics(spread, by="noise", bins=3).coverage["noise"].nunique() == 3


@pytest.mark.parametrize("left", ["z", "I(z > 0.5)"])
def test_calibration_mends_a_wrong_model(frame, left):
    fit = flexcode(f"{left} ~ x1 + g", frame, regression="knn")
    rows = mixed_frame(4000, 2)
    rows["z"] += generator(0).normal(0, 2, 4000)
    calibrated, test = fit.calibrate(rows[:1500]), rows[1500:]
    assert fit.covers(test, 0.9).mean() < 0.86
    assert calibrated.covers(test, 0.9).mean() == pytest.approx(0.9, abs=0.025)
    assert calibrated.diagnostics(test).coverage.set_index("level")["coverage"][
        0.9
    ] == pytest.approx(calibrated.covers(test, 0.9).mean())
    pd.testing.assert_frame_equal(calibrated.predict(test[:2]), fit.predict(test[:2]))
    assert calibrated.hpd(test, 0.9)["mass"].sum() > fit.hpd(test, 0.9)["mass"].sum()


def test_calibration_uses_the_conformal_rank_and_guards_its_guarantee(forest, frame, fresh):
    calibrated = forest.calibrate(fresh[:30])
    assert calibrated.covers(fresh[:30], 0.9).sum() == 28  # ceil(0.9 * 31)
    with pytest.raises(FlexCodeError, match="at least 99 rows"):
        calibrated.hpd(fresh, 0.99)
    with pytest.warns(FlexCodeWarning, match="were fitted"):
        forest.calibrate(frame)


def test_compare_pairs_its_errors(forest, default, frame, fresh):
    fits = {"kde": baselines.kde("z ~ x2", frame), "rf": forest, "default": default}
    table = compare(fits, fresh)
    # The forest and the default are level, so either may lead. The KDE has no useful covariate.
    for ranked in (table, compare(fits)):
        assert ranked["cde_loss"].is_monotonic_increasing and ranked.index[-1] == "kde"
    logs = {name: fit.distribution(fresh).logpdf(fresh["z"]) for name, fit in fits.items()}
    best = max(logs.values(), key=np.mean)
    for name, own in logs.items():
        gaps = best - own
        np.testing.assert_allclose(
            table.loc[name, ["log_diff", "log_diff_se"]],
            [gaps.mean(), gaps.std(ddof=1) / np.sqrt(len(gaps))],
        )
    assert table.loc["rf", "cde_loss"] == forest.score(fresh)["cde_loss"]


@pytest.mark.slow
@pytest.mark.parametrize("fresh_rows", [False, True])
def test_combine_mixes_fits_with_different_covariates(frame, fresh, fresh_rows):
    fits = [
        flexcode("z ~ x1", frame[["z", "x1"]], regression="rf"),
        baselines.knn_kde("z ~ x1 + x2 + g", frame),
        flexcode("z ~ x2", frame, regression="knn"),
    ]
    stack = combine(fits, fresh[1000:] if fresh_rows else None)
    assert stack.score(fresh[:1000])["log_loss"] < min(
        fit.score(fresh[:1000])["log_loss"] for fit in fits
    )
    assert stack.importance().index[0] == stack.importance(method="native").index[0] == "x1"
    assert "knn_kde" in str(stack.summary(details=True))


def test_fits_that_do_not_match_are_refused(forest, frame):
    with pytest.raises(FlexCodeError, match="one response"):
        compare([forest, flexcode("x2 ~ x1", frame, regression="knn")])
    with pytest.raises(FlexCodeError, match="same rows"):
        combine([forest, forest.update(data=frame[:100])])


def test_training_rows_passed_off_as_fresh_ones_warn(forest, frame):
    with pytest.warns(FlexCodeWarning, match="50% of these rows were fitted"):
        flexcode("z ~ x1", frame[:300], regression="knn", validation=frame)
    with pytest.warns(FlexCodeWarning, match="were fitted"):
        compare([forest, forest], frame)


@pytest.mark.parametrize("name", ["weights", "groups"])
def test_values_given_row_by_row_do_not_follow_a_fit_to_new_data(frame, name):
    fit = flexcode("z ~ x1", frame, regression="knn", **{name: 1 + np.arange(600) % 9})
    with pytest.raises(FlexCodeError, match=f"Pass {name}= again"):
        fit.update(data=frame[::-1])


def test_an_edited_table_of_slopes_still_prints(forest):
    table = forest.slopes()
    table["p"] = table["p"].map("<{:.2f}".format)
    for shown in (repr(table), table._repr_html_(), table.as_text(), table.as_latex()):
        assert "estimate" in shown and "x1" in shown
    assert "&lt;0.00" in table.as_html()
    del table["covariate"]
    assert "per unit" in repr(table)


def test_a_stream_of_errors_needs_only_write(frame, monkeypatch):
    monkeypatch.setattr(sys, "stderr", types.SimpleNamespace(write=len))
    assert flexcode("z ~ x1", frame[:60], regression="knn").nobs == 60
