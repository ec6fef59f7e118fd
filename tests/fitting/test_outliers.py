"""One bad cell, and far values that are no mistake."""

import numpy as np
import pandas as pd
import pytest
from fitting.test_surprises import RF, both_ways, waves
from scipy import stats
from truth import generator, quietly

from flexcode_stats import (
    FlexCodeError,
    FlexCodeEstimator,
    FlexCodeWarning,
    baselines,
    combine,
    flexcode,
    load,
)
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.fitting._outliers import Column, find_outliers
from flexcode_stats.response._base import LeftSide
from flexcode_stats.series._choices import Choices


def slipped(rows, name):
    return rows.assign(**{name: rows[name].mask(rows.index == 7, 1000 * rows[name].max())})


@both_ways
@pytest.mark.parametrize("name", ["x", "z"])
def test_a_slipped_decimal_point_is_named_and_moves_no_other_row(name, options):
    rows = waves(200).eval("z = 3 * x + 0.01 * y")
    with pytest.warns(FlexCodeWarning, match=f"{name} is .* in row 7,"):
        fit = flexcode("z ~ x", slipped(rows, name), **options)
    clean, new = flexcode("z ~ x", rows, **options), {"x": [0.1, 0.5, 0.9]}
    ends = [one.predict(new, "quantile", q=[0.1, 0.9]) for one in (fit, clean)]
    np.testing.assert_allclose(*ends, atol=0.01)
    assert fit.nobs == 200 and fit.residuals().abs().idxmax() == 7


def test_the_estimator_names_an_outlier():
    rows = slipped(waves(100), "x")
    with pytest.warns(FlexCodeWarning, match="x is .* in row 7,"):
        FlexCodeEstimator(regression="rf").fit(rows[["idle", "x"]], rows["y"])


def test_a_long_censored_time_does_not_move_early_survival():
    rows = waves().assign(ended=lambda r: (r.cause > 0) & (r.index != 7))
    with pytest.warns(FlexCodeWarning, match="t is .* in row 7,"):
        fits = [flexcode("Surv(t, ended) ~ x", r, **RF) for r in (rows, slipped(rows, "t"))]
    clean, spoilt = (fit.distribution({"x": [0.2, 0.8]}).median() for fit in fits)
    np.testing.assert_allclose(spoilt, clean, rtol=0.25)


def outliers_among(z, x):
    each = np.arange(len(z))
    rows = Rows(
        x=Covariates.of(x[:, None]), z=z, weights=1.0 + 0 * z, clusters=each, positions=each
    )
    return find_outliers(rows, LeftSide(("z",), z), [Column("x", 0)], Choices())


@pytest.mark.parametrize("law", [stats.pareto(1.2), stats.lognorm(2), stats.t(2), stats.norm()])
def test_a_heavy_tail_is_seldom_taken_for_an_outlier(law):
    samples = law.rvs((300, 200), random_state=generator(1))
    assert sum(bool(outliers_among(z, np.arange(200.0))) for z in samples) <= 8


def test_a_row_that_is_far_out_on_both_sides_of_the_formula_is_believed():
    x = np.r_[generator(2).uniform(size=99), 500]
    assert not outliers_among(2 * x, x)
    assert [one.rows.tolist() for one in outliers_among(np.abs(np.sin(x)), x)] == [[99]]


def shops():
    rng = generator(0)
    rows = pd.DataFrame({"kind": ["shop"] * 297 + ["depot"] * 3, "x": rng.normal(size=300)})
    return rows.assign(z=100 + 5 * rows.x + rng.normal(0, 10, 300) + 900 * (rows.kind == "depot"))


@both_ways
def test_far_values_that_a_level_explains_are_believed(options):
    fit = flexcode("z ~ kind + x", shops(), **options)
    medians = fit.predict({"kind": ["shop", "depot"], "x": 0}, "median")
    np.testing.assert_allclose(medians, [100, 1000], rtol=0.25)
    with pytest.warns(FlexCodeWarning, match="z is .* in row 29[789],"):
        flexcode("z ~ x", shops(), **options)


def test_a_term_that_is_worked_out_from_an_outlier_does_not_explain_it():
    with pytest.warns(FlexCodeWarning, match="x is .* in row 7,"):
        flexcode("y ~ x + I(x**2) + x:idle", slipped(waves(100), "x"), regression="knn")


def test_a_count_is_an_outlier_unless_its_exposure_explains_it():
    rows = waves(200).assign(w=generator(1).integers(1, 9, 200)).eval("count = count * w")
    formula, large = "count ~ x + offset(log(w))", slipped(rows, "count")
    with pytest.warns(FlexCodeWarning, match="count is .* in row 7,"):
        fit = flexcode(formula, large, **RF)
    assert fit.predict(rows, "mean").mean() == pytest.approx(rows["count"].mean(), rel=0.05)
    flexcode(formula, slipped(large, "w"), **RF)


def test_keep_believes_every_value(tmp_path):
    rows = waves(200)
    rows.loc[7, "count"] = 3_000
    fit = flexcode("count ~ offset(log(w))", rows, outliers="keep", **RF)
    fit.save(tmp_path / "fit")
    for one in (fit, load(tmp_path / "fit").update()):
        assert one.predict(rows[:1], "mean").iloc[0] > 1.2 * rows["count"].drop(7).mean()
    with pytest.raises(FlexCodeError, match="'auto', 'keep'"):
        fit.update(outliers="drop")


def test_the_papers_method_and_the_baselines_keep_every_value():
    rows = waves(100).assign(y=lambda r: r.y.mask(r.index == 7, 30))
    paper = flexcode("y ~ x", rows, regression="knn", postprocess="paper")
    kde = baselines.kde("y ~ x", rows)
    FlexCodeEstimator(regression="knn", outliers="keep").fit(rows[["x"]], rows["y"])
    for fit in (paper, kde, combine([kde, baselines.knn_kde("y ~ x", rows)])):
        assert fit._fit.training_rows.z.max() == 30


@pytest.mark.parametrize("name", ["x", "z"])
def test_what_is_held_back_moves_no_effect(name):
    rows = waves(200).eval("z = 3 * x + y2 - y")
    with quietly():
        fit = flexcode("z ~ x + idle", slipped(rows, name), **RF)
    assert fit.slopes(x="x").estimate.iloc[0] == pytest.approx(3, abs=0.25)
    assert fit.contrast("idle", 0.2, 0.8, "mean").estimate.iloc[0] == pytest.approx(0, abs=0.15)
    level = fit.effects("idle", "mean", at={"idle": 0.5}).estimate.iloc[0]
    assert level == pytest.approx(rows.z.mean(), abs=0.1)


@both_ways
@pytest.mark.parametrize(("side", "spread"), [(1, 0), (-1, 100)])
def test_a_rare_and_distant_cluster_keeps_its_probability(side, spread, options):
    rng = generator(0)
    z = np.where(np.arange(2_000) < 20, rng.normal(5_000, spread, 2_000), rng.uniform(1, 40, 2_000))
    rows = pd.DataFrame({"x": rng.normal(size=2_000), "z": side * (z if spread else z.round())})
    below = flexcode("z ~ x", rows, **options).distribution(rows).cdf(side * 1_000).mean()
    assert min(below, 1 - below) == pytest.approx(0.01, rel=0.25)
