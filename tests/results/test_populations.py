"""population(), contrast(population=True) and decompose(), against raw rows and known laws."""

import functools
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from truth import generator, quietly, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode

LEVELS = [0.1, 0.5, 0.9]


def outcome(rows, t):
    """The treatment widens the law, and helps most those who are likeliest to have it."""
    return np.exp(0.5 * rows.x + t * (0.3 + 0.2 * rows.x) + (0.4 + 0.2 * t) * rows.e)


def table(n=800, seed=0, shift=0.0):
    rng = generator(seed)
    rows = pd.DataFrame({"x": shift + rng.normal(size=n), "e": rng.normal(size=n)})
    rows["t"] = 1 * (rng.random(n) < special.expit(rows.x))
    rows = rows.assign(g=rng.choice(list("ab"), n), w=rng.uniform(0.5, 2, n))
    return rows.assign(y=outcome(rows, rows.t), years=rng.uniform(0.5, 3, n))


@functools.cache
def fitted(left="y", right="x + t + g", **options):
    return flexcode(f"{left} ~ {right}", table(), regression="rf", **options)


def gini(z, weights=None):
    z, shares = np.asarray(z), np.ones(len(z)) if weights is None else np.asarray(weights)
    order = np.argsort(z)
    z, shares = z[order], shares[order] / shares.sum()
    return shares @ (z * (2 * shares.cumsum() - shares - 1)) / (shares @ z)


def assert_near(found, truth):
    assert np.all(np.abs(found["estimate"] - truth) < 3 * found["se"]), (found, truth)
    assert np.isfinite(found["se"]).all()


def test_fitted_rows_have_their_own_weighted_statistics():
    found = fitted(weights="w").population(by="g")
    for k, (_, own) in enumerate(table().groupby("g")):
        mean = np.average(own.y, weights=own.w)
        sd = np.sqrt(np.average((own.y - mean) ** 2, weights=own.w))
        for kind, raw in {"mean": mean, "sd": sd, "gini": gini(own.y, own.w)}.items():
            assert found.estimate(kind)["estimate"][k] == pytest.approx(raw, rel=0.01)
        error = np.linalg.norm(own.w * (own.y - mean)) / own.w.sum()
        assert found.estimate()["se"][k] == pytest.approx(error, rel=0.02)


def test_a_subgroups_quantiles_and_their_intervals_are_a_bootstraps():
    found = fitted(weights="w").population(by="g").estimate("quantile", q=LEVELS)
    assert found.columns.tolist() == ["g", "q", "estimate", "se", "lower", "upper"]
    raw, widths = [], []
    for _, own in table().groupby("g"):
        quantiles = functools.partial(np.quantile, q=LEVELS, method="inverted_cdf")
        z, w = own.y.to_numpy(), own.w.to_numpy()
        raw += list(quantiles(z, weights=w))
        draws = generator(1).integers(len(z), size=(400, len(z)))
        again = [quantiles(z[rows], weights=w[rows]) for rows in draws]
        widths += list(np.diff(np.quantile(again, [0.025, 0.975], axis=0), axis=0)[0])
    assert np.all((found["lower"] < raw) & (raw < found["upper"]))
    assert 0.75 < np.mean((found["upper"] - found["lower"]) / widths) < 1.25


def test_every_statistic_is_read_from_the_one_distribution():
    found = fitted().population(at={"t": [0, 1]}, by="g")
    law = found.distribution()
    assert len(law) == len(found) == 4
    for values, kind, options in [
        (law.mean(), "mean", {}),
        (law.std(), "sd", {}),
        (law.ppf(0.3), "quantile", {"q": 0.3}),
        (law.sf(2), "probability", {"above": 2}),
        (law.mean(upto=2), "mean", {"upto": 2}),
    ]:
        np.testing.assert_allclose(found.estimate(kind, **options)["estimate"], values, rtol=1e-9)
    draws = law.rvs(50_000, random_state=0)
    np.testing.assert_allclose(
        found.estimate("gini")["estimate"], list(map(gini, draws)), atol=0.01
    )
    assert np.all(law.n_modes() <= 2)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("mean", {}), ("sd", {}), ("gini", {}), ("median", {}), ("probability", {"below": 1})],
)
def test_a_contrast_of_populations_is_the_difference_of_their_estimates(kind, options):
    first, second = fitted().population(at={"t": [0, 1]}).estimate(kind, **options)["estimate"]
    ask = functools.partial(fitted().contrast, "t", 0, 1, kind, population=True, **options)
    assert ask()["estimate"].item() == pytest.approx(second - first)
    assert ask(scale="ratio")["estimate"].item() == pytest.approx(second / first)
    assert abs(ask(debias=False)["estimate"].item() - (second - first)) < 4 * ask()["se"].item()


def test_the_mean_of_populations_agrees_with_the_average_effect():
    plain, pooled = (fitted().contrast("t", 0, 1, "mean", population=p) for p in (False, True))
    assert pooled["estimate"].item() == pytest.approx(plain["estimate"].item(), rel=0.05)
    assert pooled["se"].item() == pytest.approx(plain["se"].item(), rel=0.1)


@pytest.mark.parametrize("regression", ["rf", slow("auto")])
def test_counterfactual_quantiles_and_gini_coefficients_are_recovered(regression):
    fit = flexcode("y ~ x + t", table(2000), regression=regression)
    found, everyone = fit.population(at={"t": [0, 1]}), table(200_000, 1)
    both = [outcome(everyone, t) for t in (0, 1)]
    assert_near(found.estimate("quantile", q=LEVELS), np.quantile(both, LEVELS, axis=1).T.ravel())
    assert_near(found.estimate("gini"), list(map(gini, both)))
    assert found.estimate("gini")["se"].max() < 0.025


def test_a_dose_is_set_to_each_value():
    found = fitted().population(at={"x": [-1, 1], "t": 0}).estimate("median")
    assert found[["x", "t"]].to_numpy().tolist() == [[-1, 0], [1, 0]]
    assert_near(found, np.exp([-0.5, 0.5]))


def test_other_rows_are_weighted_for_their_shift_and_add_their_own_error():
    rows = table(20_000, 1, shift=0.6)
    large, small = (fitted().population(rows[:n].drop(columns="y")) for n in (20_000, 60))
    assert_near(large.estimate("quantile", q=LEVELS), rows.y.quantile(LEVELS).to_numpy())
    assert_near(large.estimate(), rows.y.mean())
    means = fitted().predict(rows[:60], "mean")
    assert small.estimate()["se"].item() > 0.9 * means.std() / np.sqrt(60)
    assert large.estimate()["se"].item() < small.estimate()["se"].item()


def test_the_weights_and_groups_of_other_rows_count():
    rows = table(3000, 1).assign(w=lambda d: np.where(d.x > 0, 3.0, 1.0))
    found = fitted(weights="w").population(rows).estimate()
    assert_near(found, np.average(rows.y, weights=rows.w))
    assert found["estimate"].item() > rows.y.mean() + 3 * found["se"].item()
    fit = flexcode("y ~ x + t", table().assign(site=range(800)), groups="site", regression="rf")
    sites = rows.assign(site=pd.qcut(rows.x, 6, labels=False))
    apart, together = (fit.population(one).estimate()["se"].item() for one in (rows, sites))
    assert together > 3 * apart


def test_clustered_rows_have_the_error_of_their_clusters():
    site = np.arange(12).repeat(40)
    rows = table(480).assign(site=site, y=lambda d: d.e + generator(2).normal(size=12)[site])
    found = flexcode("y ~ x", rows, groups="site", regression="knn").population().estimate()
    test = stats.ttest_1samp(rows.groupby("site").y.mean(), 0).confidence_interval()
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], test, atol=0.01)


def test_rows_unlike_the_fitted_ones_get_the_overlap_warning():
    with pytest.warns(FlexCodeWarning) as said:
        fitted().population(table(300, 1, shift=4))
    assert any("Overlap is poor" in str(one.message) for one in said)
    rows = table(2000, 1).assign(g=lambda d: d.g.mask(d.index < 20, "new"))
    with pytest.warns(FlexCodeWarning) as said:
        found = fitted().population(rows)
    assert any("a level that no fitted row" in str(one.message) for one in said)
    assert_near(found.estimate("median"), rows.y.median())


def test_a_value_that_the_data_never_had_gets_no_interval():
    with pytest.warns(FlexCodeWarning) as said:
        found = fitted().population(at={"x": 9}).estimate("median")
    assert any("cannot tell" in str(one.message) for one in said)
    assert np.isinf(found[["se", "upper"]]).all(axis=None) and found["estimate"].item() > 1


def test_a_probability_has_wilsons_interval_even_with_no_event():
    found = fitted().population()
    share, none = (found.estimate("probability", above=limit).iloc[0] for limit in (2, 1e4))
    expected = stats.binomtest(int((table().y > 2).sum()), 800).proportion_ci(method="wilson")
    np.testing.assert_allclose([share.lower, share.upper], expected, atol=0.012)
    expected = stats.binomtest(0, 800).proportion_ci(method="wilson")
    np.testing.assert_allclose([none.lower, none.upper], expected, atol=1e-4)
    assert found.estimate("quantile", q=0.9999)["upper"].item() == np.inf


def test_a_heap_in_rounded_data_keeps_its_probability():
    rows = table(3000).assign(y=lambda d: d.y.mask((d.y - 1.5).abs() < 0.06, 1.5))
    found = flexcode("y ~ x + t", rows, regression="rf", support="continuous").population()
    assert found.distribution().pmf(1.5).item() == pytest.approx((rows.y == 1.5).mean(), abs=1e-3)
    assert_near(found.estimate("probability", below=1.5), (rows.y < 1.5).mean())


@pytest.mark.parametrize(
    ("left", "values"),
    [
        ("np.round(3 * y)", lambda rows: np.round(3 * rows.y)),
        ("np.maximum(y - 1, 0)", lambda rows: np.maximum(rows.y - 1, 0)),
        ("C(np.round(y).clip(0, 3))", lambda rows: np.round(rows.y).clip(0, 3)),
    ],
)
def test_counts_point_masses_and_levels(left, values):
    rows = table(20_000, 1, shift=0.4)
    found, z = fitted(left).population(rows), values(rows)
    assert_near(found.estimate(), z.mean())
    assert_near(found.estimate("gini"), gini(z))
    assert_near(found.estimate("probability", above=0), np.mean(z > 0))
    own = fitted(left).population().distribution()
    assert own.pmf(0).item() == pytest.approx(np.mean(values(table()) == 0), abs=0.005)
    plt.close(found.plot())
    plt.close(found.plot("cdf"))


def test_a_rate_is_pooled_over_its_rows_own_exposures():
    def counted(rows):
        return rows.assign(count=generator(2).poisson(rows.years * np.exp(0.5 * rows.x)))

    fit = flexcode("count ~ x + offset(log(years))", counted(table()), regression="rf")
    rows = counted(table(20_000, 1).eval("years = 1 + years / 2"))
    assert_near(fit.population(rows).estimate(), rows["count"].mean())
    assert_near(fit.population(at={"years": [1, 2]}).estimate(), np.exp(1 / 8) * np.array([1, 2]))


def test_named_levels_have_shares_and_nothing_else():
    found = fitted("g", "x + t").population(by="t")
    raw = pd.crosstab(table().t, table().g, normalize="index").to_numpy().ravel()
    np.testing.assert_allclose(found.estimate()["estimate"], raw)
    assert "share of a" in str(found)
    for ask in (lambda: found.estimate("mean"), lambda: found.estimate("gini")):
        with pytest.raises(FlexCodeError, match=r"not numbers|cannot be averaged"):
            ask()
    with pytest.raises(FlexCodeError, match="order"):
        found.plot("cdf")


def test_an_angle_is_averaged_the_short_way_round():
    found = fitted("I((40 * x + 30 * e) % 360)", period=360).population()
    angles = np.radians(40 * table().x + 30 * table().e)
    mean = found.estimate()["estimate"].item()
    assert np.sin(np.radians(mean) - stats.circmean(angles)) == pytest.approx(0, abs=0.005)
    sd = np.degrees(stats.circstd(angles))
    assert found.estimate("sd")["estimate"].item() == pytest.approx(sd, rel=0.01)
    assert found.estimate()["se"].item() == pytest.approx(sd / np.sqrt(800), rel=0.15)
    with pytest.raises(FlexCodeError, match="an angle"):
        found.estimate("median")


def lifetimes(rows, causes=1):
    rng = generator(3)
    life, stop = rng.exponential(np.exp(0.6 * rows.t - 0.7 * rows.x)), rng.uniform(0, 4, len(rows))
    ended = (life < stop) * rng.integers(1, causes + 1, len(rows))
    return rows.assign(days=np.minimum(life, stop), ended=ended)


@pytest.mark.parametrize("causes", [1, 2])
def test_a_lifetime_has_its_standardised_survival_curve(causes):
    rows = lifetimes(table(1500), causes)
    fit = flexcode("Surv(days, ended) ~ x + t", rows, regression="rf")
    found, x = fit.population(at={"t": [0, 1]}), table(100_000, 1).x.to_numpy()
    rates = np.exp(0.7 * x - 0.6 * np.array([[0], [1]]))
    assert_near(found.estimate("probability", above=1), np.exp(-rates).mean(axis=1))
    assert_near(found.estimate(upto=2), (-np.expm1(-2 * rates) / rates).mean(axis=1))
    curve = stats.ecdf(stats.CensoredData.right_censored(rows.days, rows.ended == 0)).sf
    own = fit.population().distribution().sf([0.5, 1, 2])
    np.testing.assert_allclose(own, curve.evaluate([0.5, 1, 2]), atol=0.02)
    if causes == 2:
        incidence = -np.expm1(-rates).mean(axis=1) / 2
        assert_near(found.estimate("probability", below=1, cause=2), incidence)
    (ax,) = found.plot().axes
    assert ax.get_ylabel() == "survival" and "restricted to" in str(found)
    plt.close(ax.figure)
    with pytest.raises(FlexCodeError, match="whole distribution"):
        found.estimate("gini")
    with pytest.warns(FlexCodeWarning, match="past the last follow-up"):
        assert found.estimate("quantile", q=0.999)["estimate"].isna().all()


@pytest.mark.slow
def test_two_responses_have_a_pooled_map_whose_margins_are_their_own():
    fit = fitted("y + I(x + e / 2)", "x + t")
    rows = table(3000, 1, shift=0.3)
    found = fit.population(rows, by="t")
    means = found.estimate()
    assert means["response"].tolist() == 2 * ["y", "I(x + e / 2)"]
    truth = rows.assign(second=rows.x + rows.e / 2).groupby("t")[["y", "second"]]
    assert_near(means, truth.mean().to_numpy().ravel())
    law = found.distribution()
    np.testing.assert_allclose(law.mean().ravel(), means["estimate"], atol=0.03)
    np.testing.assert_allclose(law.cov()[:, 0, 1], truth.cov().to_numpy()[::2, 1], rtol=0.35)
    assert [ax.get_title() for ax in found.plot().axes] == ["t = 0", "t = 1"]
    plt.close("all")
    with pytest.raises(FlexCodeError, match="responses="):
        found.plot("cdf")


def test_the_parts_of_a_gap_add_up_and_the_total_is_the_raw_gap():
    found = fitted().decompose("t", 0, 1, "quantile", q=LEVELS)
    assert found.index.names == ["part", "q"]
    assert found.columns.tolist() == ["estimate", "se", "lower", "upper", "p"]
    parts = found["estimate"]
    np.testing.assert_allclose(parts["total"], parts["composition"] + parts["structure"])
    first, second = (own.y for _, own in table().groupby("t"))
    total = fitted().decompose("t", 0, 1).loc["total"]
    assert total.estimate == pytest.approx(second.mean() - first.mean(), rel=0.01)
    assert total.se == pytest.approx(np.hypot(first.sem(), second.sem()), rel=0.02)


@pytest.mark.parametrize("regression", ["rf", slow("auto")])
def test_a_gap_that_is_all_composition(regression):
    rows = table(2000).assign(y=lambda d: outcome(d, 0))
    fit = flexcode("y ~ x + t", rows, regression=regression)
    for found in (fit.decompose("t", 0, 1), fit.decompose("t", 0, 1, "quantile", q=LEVELS)):
        assert_near(found.loc[["structure"]], 0)
        assert np.all(found.loc[["composition"], "p"] < 1e-3)


def test_what_cannot_be_given_is_refused():
    fit = fitted()
    for ask, words in [
        (lambda: fitted("np.log(y)").population().estimate("gini"), "never negative"),
        (lambda: fit.population(table()[:0]), "no rows"),
        (lambda: fit.population(table().assign(x=np.nan)), "no row with every covariate"),
        (lambda: fit.population(table().assign(w=np.arange(800) % 2 + 7), by="w"), "w = 7"),
        (lambda: fit.population(at={"y": 1}), "at"),
        (lambda: fit.population(at=[0, 1]), "must be a dict"),
        (lambda: fit.population().estimate("mode"), "gini"),
        (lambda: fit.decompose("t", 0, 2), "No fitted row"),
        (lambda: fit.decompose("t", 1, 1), "same value"),
        (lambda: fit.contrast("t", 0, 1, "gini"), "population=True"),
        (lambda: fit.population(at={"x": np.linspace(-1, 1, 8)}).plot(), "room for 7"),
    ]:
        with pytest.raises(FlexCodeError, match=words):
            ask()
    left_censored = table().assign(low=lambda d: d.y.where(d.y > 0.5), high=lambda d: d.y.clip(0.5))
    fit = flexcode("Surv(low, high, type='interval2') ~ x", left_censored, regression="knn")
    with pytest.raises(FlexCodeError, match="interval censoring"):
        fit.population()


def test_rows_with_gaps_are_counted():
    rows = table(300, 1)
    with pytest.warns(FlexCodeWarning, match="Left out 10 of 300"):
        fitted().population(rows.assign(x=rows.x.mask(rows.index < 10)))


def test_a_dask_frame_gives_the_answer_of_its_rows():
    dd = pytest.importorskip("dask.dataframe")
    rows = table(12_000, 1).drop(columns="y").sort_values("g", ignore_index=True)
    lazy, fit = dd.from_pandas(rows, npartitions=5), fitted(weights="w")
    for options in ({}, {"by": "g", "at": {"t": [0, 1]}}):
        expected, found = (fit.population(one, **options).summary() for one in (rows, lazy))
        columns = ["estimate", "se", "lower", "upper"]
        np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-4)
    with pytest.raises(FlexCodeError, match="Cut it into bins"):
        fit.population(lazy, by="x")


@pytest.mark.slow
def test_what_is_kept_does_not_grow_with_the_rows():
    def kept(n):
        rows = table(n, 1)
        tracemalloc.start()
        with quietly():
            found = fitted().population(rows)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert len(found) == 1
        return size

    kept(100)  # which imports and compiles
    assert kept(120_000) < 1.2 * kept(20_000)


def test_the_summary_prints_and_exports_with_users_text_as_text():
    rows = table().assign(g=lambda d: d.g.map({"a": "<b>$5", "b": "R&D"}))
    found = flexcode("y ~ x + g", rows, regression="knn").population(by="g")
    text, summary = str(found), found.summary()
    assert all(word in text for word in ("g = R&D", "mean", "90th centile", "95% interval", "HC2"))
    assert "&lt;b&gt;" in summary.as_html() and r"R\&D" in summary.as_latex()
    assert summary["estimate"][0] == pytest.approx(found.estimate()["estimate"][0])
    (ax,) = found.plot(level=0.9).axes
    assert [one.get_text() for one in ax.get_legend().get_texts()] == ["g = <b>$5", "g = R&D"]
    assert "90% pointwise" in ax.get_title()
    for line in ax.lines:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.02)
    plt.close(ax.figure)
