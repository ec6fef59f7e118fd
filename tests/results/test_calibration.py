"""calibrate() with weights and groups."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from truth import generator

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode, load, regression
from flexcode_stats.fitting._conformal import Draws, Pits

QUICK = {"regression": "knn", "max_terms": 10, "n_jobs": 1}


def table(n, seed, share=0.1):
    """The weights turn a sample with 10% of noisy rows into a population with 60%."""
    rng = generator(seed)
    x, noisy = rng.uniform(size=n), rng.uniform(size=n) < share
    y = x + np.where(noisy, 3, 1) * rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y, "w": np.where(noisy, 6, 4 / 9)})


@pytest.fixture(scope="module")
def fit():
    return flexcode("y ~ x", table(600, 7), weights="w", **QUICK)


def quantile(scores, weights, groups, level):
    order = np.argsort(scores)
    draws = Draws.of(weights[order], None if groups is None else groups[order])
    return np.r_[scores[order], np.inf][np.searchsorted(draws.levels, level - 1e-12)]


def test_the_weighted_guarantee_holds_in_small_samples():
    # Uniform scores with weights 2s describe a population whose cdf is s squared.
    samples = generator(7).uniform(size=(2000, 30))
    covered = np.mean([min(quantile(s, 2 * s, None, 0.8), 1) ** 2 for s in samples])
    assert 0.8 <= covered < 0.87


def test_the_grouped_guarantee_holds_when_large_groups_are_easy():
    covered = []
    for scores in generator(7).uniform(size=(2000, 19)):
        groups = np.repeat(np.arange(19), np.where(scores < 0.5, 20, 1))
        covered.append(quantile(scores[groups], np.ones(len(groups)), groups, 0.8))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.007)


def test_regions_cover_the_weighted_population(fit, tmp_path):
    data, target = table(2000, 8), table(3000, 99, share=0.6)
    fit.calibrate(data).save(tmp_path / "fit")
    assert load(tmp_path / "fit").covers(target, 0.9).mean() == pytest.approx(0.9, abs=0.035)
    assert fit.calibrate(data, weights=np.ones(2000)).covers(target, 0.9).mean() < 0.8


def test_a_group_counts_once(fit):
    data = table(40, 8).assign(w=1, id=np.arange(40))
    repeated = data.iloc[np.repeat(np.arange(40), 1 + np.arange(40) % 7)]
    grouped = fit.calibrate(repeated, groups="id")
    pd.testing.assert_frame_equal(grouped.hpd(data, 0.8), fit.calibrate(data).hpd(data, 0.8))
    assert "in 40 groups" in str(grouped.summary())
    with pytest.raises(FlexCodeError, match="at least 99 groups"):
        grouped.hpd(data, 0.99)


def test_weights_follow_their_rows_when_some_are_left_out(fit):
    data = table(300, 8)
    gappy = data.assign(y=data["y"].where(data.index >= 50)).drop(columns="w")
    with pytest.warns(FlexCodeWarning, match="Left out 50"):
        given = fit.calibrate(gappy, weights=data["w"][::-1])
    pd.testing.assert_frame_equal(given.hpd(data, 0.8), fit.calibrate(data[50:]).hpd(data, 0.8))


def test_weights_or_groups_that_cannot_be_had_are_not_passed_over(fit):
    data = table(100, 8)
    with pytest.warns(FlexCodeWarning, match="no column 'w'"):
        fit.calibrate(data.drop(columns="w"))
    with pytest.warns(FlexCodeWarning, match="Pass groups="):
        fit.update(groups=np.arange(600) // 2).calibrate(data)
    with pytest.raises(FlexCodeError, match="each of the 100 rows"):
        fit.calibrate(data, weights=[1, 2])
    with pytest.raises(FlexCodeError, match="groups has missing"):
        fit.calibrate(data, groups=[None] + [1] * 99)


def uneven(n, seed):
    rng = generator(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "site": rng.choice(["calm", "wild"], n)})
    return frame.assign(z=frame["x"] + rng.normal(0, np.where(frame["site"] == "wild", 2, 0.5)))


@pytest.mark.parametrize("by", ["site", "x"])
def test_calibration_within_groups_is_the_conformal_quantile_of_each(by):
    train, rows = uneven(300, 0), uneven(400, 1)
    fit = flexcode("z ~ x", train, regression="knn").calibrate(rows, by=by, bins=2)
    groups = rows["site"] if by == "site" else rows["x"] > train["x"].median()
    found = fit.covers(rows, 0.8).groupby(groups).agg(["sum", "size"])
    assert found["sum"].tolist() == np.ceil(0.8 * (found["size"] + 1)).tolist()
    pieces = fit.hpd(rows, 0.8).join(rows["z"])
    inside = pieces["z"].between(pieces["lower"] - 1e-6, pieces["upper"] + 1e-6)
    assert inside.sum() == found["sum"].sum()
    assert f"groups of {by}" in " ".join(str(fit.summary()).split())


def test_a_group_that_was_not_calibrated_is_refused():
    fit = flexcode("z ~ x", uneven(300, 0), regression="knn").calibrate(uneven(100, 1), by="site")
    with pytest.raises(FlexCodeError, match="No calibration row has site = new"):
        fit.hpd({"x": 0, "site": "new"})
    with pytest.raises(FlexCodeError, match="calibrated by 'site'"):
        fit.hpd({"x": 0})
    with pytest.raises(FlexCodeError, match="rows with site = calm cannot guarantee"):
        fit.hpd({"x": 0, "site": "calm"}, 0.995)


def test_the_summary_names_a_covariate_with_uneven_coverage(default):
    blind = regression.Forest(20, min_leaf=500)
    fit = flexcode("z ~ x + site", uneven(900, 0), regression=blind, postprocess="paper")
    assert 'calibrate(data, by="site")' in " ".join(fit.summary().notes)
    assert "uneven" not in " ".join(default.summary().notes)


def test_both_tails_hold_their_levels_in_small_samples():
    """With weights 2u, uniform values describe a population whose cdf is u squared."""
    q, samples = np.array([0.15, 0.85]), generator(8).uniform(size=(2000, 40))
    plain = np.mean([Pits.of(u, np.ones(40), None)(q)[0] for u in samples], axis=0)
    np.testing.assert_allclose(plain, [6 / 41, 35 / 41], atol=0.004)
    low, high = np.mean([Pits.of(u, 2 * u, None)(q)[0] ** 2 for u in samples], axis=0)
    assert 0.09 < low <= 0.15 and 0.85 <= high < 0.91


def drifted(n, seed):
    """Unlike `table`, it is shifted and skewed, and far noisier where x is over a half."""
    rng = generator(seed)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": x + np.where(x > 0.5, 4, 1) * rng.exponential(size=n)})


@pytest.fixture(scope="module")
def misfitted():
    return flexcode("y ~ x", table(400, 1, share=0), **QUICK)


def shares_below(fit, rows, q=(0.05, 0.5, 0.9)):
    return fit.predict(rows, "quantile", q=q).ge(rows["y"], axis=0).mean().to_numpy()


def test_quantiles_and_intervals_of_a_misfitted_model_hold_their_levels(misfitted):
    fit, new = misfitted.calibrate(drifted(3000, 2)), drifted(6000, 3)
    assert np.abs(shares_below(misfitted, new) - [0.05, 0.5, 0.9]).max() > 0.2
    np.testing.assert_allclose(shares_below(fit, new), [0.05, 0.5, 0.9], atol=0.035)
    law = fit.distribution(new)
    assert new["y"].between(*law.interval(0.8)).mean() == pytest.approx(0.8, abs=0.03)
    np.testing.assert_array_equal(law.median(), law.ppf(0.5))
    np.testing.assert_array_equal(law.mean(), misfitted.distribution(new).mean())
    assert fit.score(new, q=0.9)["pinball_0.9"] < misfitted.score(new, q=0.9)["pinball_0.9"]


def test_quantiles_hold_within_groups_and_after_loading(misfitted, tmp_path):
    def with_side(rows):
        return rows.assign(side=rows["x"] > 0.5)

    misfitted.calibrate(with_side(drifted(5000, 4)), by="side").save(tmp_path / "fit")
    fit, new = load(tmp_path / "fit"), with_side(drifted(8000, 5))
    for _, rows in new.groupby("side"):
        np.testing.assert_allclose(shares_below(fit, rows), [0.05, 0.5, 0.9], atol=0.04)
    with pytest.warns(FlexCodeWarning, match="only over all groups"):
        fit.distribution({"x": [0.3, 0.7]}).ppf(0.9)


def test_quantiles_hold_for_the_population_that_the_weights_describe(misfitted):
    fit = misfitted.calibrate(table(6000, 6), weights="w")
    np.testing.assert_allclose(shares_below(fit, table(6000, 9, 0.6)), [0.05, 0.5, 0.9], atol=0.04)


def test_a_group_counts_once_in_a_quantile(misfitted):
    """One huge group is far too high, and must not decide."""
    rows = pd.concat([table(400, 2, 0), table(2000, 3, 0).eval("y = y + 3")], ignore_index=True)
    fit = misfitted.calibrate(rows, groups=np.minimum(rows.index, 400))
    assert shares_below(fit, table(4000, 4, 0), [0.7])[0] == pytest.approx(0.7, abs=0.07)


def test_a_counts_interval_holds_at_least_its_level():
    old, recent, new = (drifted(1500, seed).eval("y = floor(y)") for seed in (1, 2, 3))
    fit = flexcode("y ~ x", old.assign(y=old["y"].clip(0, 3)), bounds=(0, None), **QUICK)
    law = fit.calibrate(recent).distribution(new)
    assert 0.77 < new["y"].between(*law.interval(0.8)).mean() < 0.95
    assert np.all(np.diff(fit.calibrate(recent).predict(new[:50], "quantile", q=[0.49, 0.51])) >= 0)


def test_a_quantile_past_the_calibration_rows_warns(misfitted):
    law = misfitted.calibrate(drifted(50, 6)).distribution({"x": 0.5})
    with pytest.warns(FlexCodeWarning, match="cannot guarantee the quantile at 0.001"):
        assert np.all(np.diff(law.ppf([0.001, 0.02, 0.98, 0.999])) > 0)
    np.testing.assert_array_equal(law.support(), misfitted.distribution({"x": 0.5}).support())


@pytest.mark.parametrize("by", [None, "x", "side"])
def test_whatever_reads_a_quantile_agrees_with_predict(misfitted, by):
    rows = drifted(400, 6).assign(side=lambda rows: rows["x"] > 0.5)
    fit, new = misfitted.calibrate(rows, by=by, bins=2), rows[:6]
    for kind, q in (("quantile", 0.9), ("median", None)):
        explained = fit.explain(new, kind, q=q)
        np.testing.assert_allclose(explained.sum(axis=1), np.ravel(fit.predict(new, kind, q=q)))
        if by != "side":
            np.testing.assert_allclose(explained["baseline"], explained["baseline"].iloc[0])
        means = [np.mean(fit.predict(new.assign(x=x), kind, q=q).to_numpy()) for x in (0.2, 0.8)]
        effects = fit.effects("x", kind, q=q, at={"x": [0.2, 0.8]}, data=new)
        np.testing.assert_allclose(effects["estimate"], means)
        contrast = fit.contrast("x", 0.2, 0.8, kind, q=q, data=new, debias=False)
        np.testing.assert_allclose(contrast["estimate"], np.diff(means))


@pytest.mark.parametrize("by", [None, "side"])
def test_a_centile_chart_is_calibrated(misfitted, by):
    rows, at = drifted(400, 6).assign(side=lambda rows: rows["x"] > 0.5), {"x": [0.2, 0.8]}
    figure = misfitted.calibrate(rows, by=by).plot(kind="centiles", q=[0.9], at=at)
    predicted = misfitted.calibrate(rows).predict(at, "quantile", q=0.9)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.ravel(predicted))
    plt.close(figure)
