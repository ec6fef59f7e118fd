"""Effects in studies as they are designed: rates, panels, clusters and subgroups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from truth import generator

from flexcode_stats import FlexCodeError, datasets, flexcode
from flexcode_stats.common._errors import FlexCodeWarning

RF = {"regression": "rf", "basis": "fourier"}


def holds(row, truth):
    return row.lower <= truth <= row.upper and np.isfinite(row.upper - row.lower)


def policies(seed, days=False):
    rng = generator(seed)
    data = pd.DataFrame({"town": rng.choice(["no", "yes"], 1200), "age": rng.uniform(20, 70, 1200)})
    data["size"] = rng.uniform(200, 2000, 1200) if days else rng.uniform(0.2, 3, 1200)
    rate = np.where(data.town == "yes", 0.6, 0.4) * (0.004 if days else 1)
    return data.assign(claims=rng.poisson(rate * data["size"]))


@pytest.mark.slow
@pytest.mark.parametrize("per", [1, 100_000])
def test_a_difference_of_rates_is_proportional_to_the_exposure_asked_for(per):
    fit = flexcode("claims ~ town + age + offset(log(size))", policies(1, days=True))
    usual, asked = (
        fit.contrast("town", "no", "yes", "mean", at={"size": size}).iloc[0] for size in (1000, per)
    )
    assert asked.estimate == pytest.approx(usual.estimate * per / 1000, rel=0.1)
    assert asked.se == pytest.approx(usual.se * per / 1000, rel=0.2)
    assert holds(asked, 0.0008 * per)


def test_a_difference_of_chances_is_asked_for_at_one_trial():
    rng = generator(2)
    data = pd.DataFrame(
        {"arm": rng.choice(["a", "b"], 300), "shown": rng.integers(2000, 20_000, 300)}
    )
    data["bought"] = rng.binomial(data.shown, np.where(data.arm == "b", 0.05, 0.04))
    found = (
        flexcode("bought ~ arm + trials(shown)", data)
        .contrast("arm", "a", "b", "mean", at={"shown": 1})
        .iloc[0]
    )
    assert found.estimate == pytest.approx(0.01, abs=0.002)
    assert found.se < 0.002


@pytest.fixture(scope="module")
def insurance():
    formula = "claims ~ district + group + age + offset(log(holders))"
    return flexcode(formula, datasets.load_car_claims())


def test_rate_difference_per_unit_of_exposure(insurance):
    # The rates are 0.193 and 0.138.
    got = insurance.contrast("age", "25-29", ">35", "mean", at={"holders": 1}).iloc[0]
    assert got["estimate"] == pytest.approx(-0.056, abs=0.03)


def test_rate_ratio_per_unit_of_exposure(insurance):
    # Poisson GLM: 0.708 (0.636 to 0.788).
    got = insurance.contrast("age", "25-29", ">35", "mean", at={"holders": 1}, scale="ratio")
    assert 0.6 < got["estimate"].iloc[0] < 0.82


@pytest.mark.slow
def test_band_of_a_rate(insurance):
    # Rates of 0.14 to 0.23 from 3,151 claims.
    got = insurance.bootstrap(20).effects("age", "mean", at={"holders": 1})
    assert (got["upper"] < 0.5).all()


def test_anova_finds_age_in_a_table_of_rates(insurance):
    # The likelihood ratio test gives 3e-18 for age, and 0.003 for the district.
    assert insurance.anova().loc[["age", "district"], "centre"].max() < 0.05


def panel(seed, units, times):
    rng = generator(seed)
    data = pd.DataFrame(
        {
            "unit": np.repeat([f"u{k}" for k in range(units)], times),
            "year": np.tile(range(times), units),
        }
    )
    return rng, data, np.repeat(rng.normal(size=units), times)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, "unit"])
def test_a_unit_in_the_formula_is_held_fixed(groups):
    """The units with a high x have a high z for reasons of their own."""
    rng, data, own = panel(7, 200, 2)
    data["x"] = own + 0.7 * rng.normal(size=400)
    data["z"] = data.x + 2 * own + 0.5 * rng.normal(size=400)
    found = flexcode("z ~ x + unit", data, groups=groups).slopes().query("covariate == 'x'").iloc[0]
    assert found.estimate == pytest.approx(1, abs=0.15)
    assert found.se < 0.08


def test_a_difference_in_differences():
    rng, data, own = panel(8, 60, 8)
    data["treated"] = 1 * ((own > 0) & (data.year >= 4))
    data["z"] = 2 * own + 0.3 * data.year + data.treated + 0.5 * rng.normal(size=480)
    fit = flexcode("z ~ treated + unit + C(year)", data, groups="unit")
    found = fit.contrast("treated", 0, 1, "mean").iloc[0]
    assert found.estimate == pytest.approx(1, abs=0.25)
    assert found.se < 0.15


def test_slope_of_a_covariate_that_is_constant_within_groups():
    """It has twelve observations, as in least squares on the groups' means."""
    r, n = generator(13), 400
    i = np.arange(n) % 12
    d = pd.DataFrame({"x": r.normal(size=12)[i], "u": r.normal(size=n), "id": i})
    d["z"] = r.normal(size=12)[i] + r.normal(size=n)
    found = flexcode("z ~ x + u", d, groups="id", **RF).slopes().iloc[0]
    means = smf.ols("z ~ x", d.groupby("id").mean()).fit(cov_type="HC2")
    assert found.estimate == pytest.approx(means.params["x"], abs=means.bse["x"])
    assert 0.7 < found.se / means.bse["x"] < 2


def test_subgroups_when_the_training_table_is_passed_as_data():
    rng, n = generator(0), 1000
    rows = pd.DataFrame(
        {"t": rng.integers(0, 2, n), "x": rng.normal(size=n), "g": rng.choice(["a", "b"], n)}
    )
    rows["y"] = rows["x"] + rows["t"] * np.where(rows["g"] == "b", 2, 0) + rng.normal(size=n)
    fit = flexcode("y ~ t + x", rows, regression="rf")
    got = fit.contrast("t", 0, 1, "mean", by="g", data=rows)
    assert got["estimate"].to_numpy() == pytest.approx([0, 2], abs=0.3)


def test_quantile_effect_inside_a_point_mass():
    """A third of one arm and a quarter of the other earn nothing, so both first deciles are 0."""
    rng, n = generator(3), 450
    rows = pd.DataFrame({"arm": rng.integers(0, 2, n), "age": rng.uniform(18, 50, n)})
    rows["pay"] = (rng.random(n) > 0.35 - 0.1 * rows.arm) * rng.gamma(2, 3000, n)
    fit = flexcode("pay ~ arm + age", rows)
    for population in (True, False):
        got = fit.contrast("arm", 0, 1, "quantile", q=0.1, population=population)
        assert got["estimate"].iloc[0] == 0


def test_a_dose_that_levels_off():
    """Few rows lie on the steep part, so a wide interval will do."""
    rng = generator(10)
    dose = rng.uniform(0, 400, 800)
    fit = flexcode("z ~ dose", {"dose": dose, "z": 10 * dose / (dose + 2) + rng.normal(size=800)})
    for a, b in [(1, 20), (1, 100), (20, 100)]:
        found = fit.contrast("dose", a, b, "mean").iloc[0]
        assert abs(found.estimate - 10 * (b / (b + 2) - a / (a + 2))) < 3 * found.se < 6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8, 19])
def test_a_steep_start_that_hardly_a_row_shows_gets_a_wide_interval(seed):
    """In these tables, the first rows are too few to show clearly that the spline misses them."""
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 400, 800)
    fit = flexcode("z ~ dose", {"dose": dose, "z": 10 * dose / (dose + 2) + rng.normal(size=800)})
    found = fit.contrast("dose", 1, 20, "mean").iloc[0]
    assert found.lower < 10 * (20 / 22 - 1 / 3) < found.upper < np.inf


def test_a_bare_contrast_of_a_yes_or_no_response_is_a_difference_of_risks():
    rng = generator(11)
    arm = rng.integers(0, 2, 1500)
    fit = flexcode("sick ~ arm", {"arm": arm, "sick": rng.binomial(1, 0.3 - 0.15 * arm)})
    found = fit.contrast("arm", 0, 1)
    assert holds(found.iloc[0], -0.15) and found.upper.iloc[0] < 0


def test_a_printed_contrast_names_its_statistic():
    rng = generator(12)
    fit = flexcode(
        "z ~ x", {"x": rng.integers(0, 2, 200), "z": rng.normal(size=200)}, regression="rf"
    )
    assert "median" in str(fit.contrast("x", 0, 1)) and "mean" in str(fit.slopes())


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_nothing_is_claimed_past_the_follow_up_of_one_arm(level):
    """One arm was followed for a year, and the other for five."""
    rng = generator(9)
    arm = np.repeat(["new", "old"], 400)
    life = np.where(
        arm == "new",
        np.minimum(rng.exponential(3, 800), rng.uniform(1.5, 2.5, 800)),
        rng.exponential(3, 800),
    )
    stop = np.where(arm == "new", 1, 5)
    fit = flexcode(
        "Surv(t, e) ~ arm", {"t": np.minimum(life, stop), "e": 1 * (life <= stop), "arm": arm}
    )
    with pytest.warns(FlexCodeWarning, match="not followed for that long"):
        found = fit.contrast("arm", "old", "new", "probability", above=4, level=level).iloc[0]
    assert found.lower <= -np.exp(-4 / 3) <= found.upper


def table(n=400, seed=0):
    """x and g matter, and u does nothing."""
    r = generator(seed)
    d = pd.DataFrame({"x": r.normal(size=n), "u": r.uniform(size=n), "g": r.choice(list("abc"), n)})
    e = 0.5 * d.x + 0.6 * (d.g == "b")
    d["y"] = e + r.normal(size=n)
    d["y2"] = -d.x + 0.5 * d.y + r.normal(size=n)
    d["yrs"] = r.uniform(0.5, 3, n)
    d["c"] = r.poisson(d.yrs * np.exp(e))
    d["m"] = r.integers(3, 20, n)
    d["k"] = r.binomial(d.m, 1 / (1 + np.exp(-e)))
    t, c = r.exponential(np.exp(-e)), r.exponential(2, n)
    d["t"], d["ev"] = np.minimum(t, c), (t < c) * 1
    d["cause"] = d.ev * r.integers(1, 3, n)
    d["id"], d["w"] = r.integers(0, n // 5, n), r.uniform(0.5, 2, n)
    return d


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "offset", "trials"])
def test_anova_keeps_its_size_for_a_skewed_response(kind):
    """No covariate does anything. Five rejections of 20 at 5% have a chance of 0.3%."""
    p = []
    for seed in range(10):
        r, n = generator(seed), 300
        d = pd.DataFrame({"u": r.uniform(size=n), "g": r.choice(list("abc"), n)})
        d["yrs"], d["m"] = r.uniform(0.5, 3, n), r.integers(1, 6, n)
        if kind == "binary":
            found = flexcode("z ~ u + g", d.assign(z=(r.uniform(size=n) < 0.3) * 1), **RF)
        elif kind == "offset":
            found = flexcode("z ~ u + g + offset(log(yrs))", d.assign(z=r.poisson(0.1 * d.yrs)))
        else:
            found = flexcode("z ~ u + g + trials(m)", d.assign(z=r.binomial(d.m, 0.05)))
        p += found.anova()["any"].tolist()
    assert int(np.sum(np.array(p) < 0.05)) <= 4


def test_one_outlier_does_not_make_an_idle_covariate_significant():
    d = table()
    d.loc[0, "y"] = 999.0
    with pytest.warns(FlexCodeWarning, match="y is 999 in row 0"):
        fit = flexcode("y ~ x + u + g", d, **RF)
    assert fit.anova().loc["u", "any"] > 0.001


def test_anova_finds_a_covariate_that_decides_the_cause():
    r, n = generator(0), 400
    x, t, c = r.normal(size=n), r.exponential(size=n), r.exponential(3, n)
    d = pd.DataFrame({"x": x, "u": r.normal(size=n), "t": np.minimum(t, c)})
    d["ev"] = (t < c) * (1 + (r.uniform(size=n) < 1 / (1 + np.exp(-3 * x))))
    found = flexcode("Surv(t, ev) ~ x + u", d, **RF)
    assert found.slopes("probability", below=1, cause=2)["p"].iloc[0] < 1e-6
    assert found.anova().loc["x", "any"] < 0.001


@pytest.mark.parametrize("options", [{}, RF], ids=["default", "rf"])
def test_restricted_mean_slope_does_not_depend_on_the_origin(options):
    d = table()
    plain = flexcode("Surv(t, ev) ~ x + u + g", d, **options).slopes(upto=1)
    moved = flexcode("Surv(t, ev) ~ x + u + g", d.assign(t=d.t + 2000), **options).slopes(upto=2001)
    assert moved["estimate"].iloc[0] == pytest.approx(plain["estimate"].iloc[0], abs=0.02)


@pytest.mark.slow
def test_one_heavy_weight_does_not_make_an_idle_slope_significant():
    """Weighted least squares with HC3 rejects in none of these."""
    p = []
    for seed in range(8):
        d = table(seed=seed)
        d.loc[0, "w"] = 1000.0
        p.append(flexcode("y ~ x + u + g", d, weights="w", **RF).slopes()["p"].iloc[1])
    assert int(np.sum(np.array(p) < 0.05)) <= 2


def test_anova_of_a_lifetime_does_not_depend_on_a_covariates_units():
    d = table(300)
    p = [
        flexcode("Surv(t, ev) ~ x + u + g", d.assign(x=d.x * unit)).anova()["any"].to_numpy()
        for unit in (1, 1000)
    ]
    assert p[1] == pytest.approx(p[0], rel=0.25)


def test_the_relativities_are_a_poisson_glms(insurance):
    rows = datasets.load_car_claims()
    glm = smf.poisson("claims ~ district + group + age", rows, exposure=rows.holders).fit(disp=0)
    found = insurance.slopes(scale="ratio")
    assert found["estimate"].to_numpy() == pytest.approx(np.exp(glm.params[1:]), rel=0.03)
    widths = np.log(found["upper"] / found["lower"]).to_numpy() / (3.92 * glm.bse[1:])
    assert widths.min() > 0.75 and widths.max() < 1.3


def test_two_way_fixed_effects_are_those_of_least_squares_with_dummies():
    states = datasets.load_road_deaths().eval("rate = 10000 * deaths / people")
    formula, codes = "rate ~ beer_tax + state + C(year)", states.state.factorize()[0]
    ols = smf.ols(formula, states).fit(cov_type="cluster", cov_kwds={"groups": codes})
    found = flexcode(formula, states, groups="state", **RF).slopes(x="beer_tax")
    assert len(found) == 1
    assert found["estimate"].iloc[0] == pytest.approx(ols.params["beer_tax"], rel=0.01)
    assert found["se"].iloc[0] == pytest.approx(ols.bse["beer_tax"], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, RF], ids=["default", "rf"])
def test_thousands_of_numbered_units_are_absorbed_and_predicted(options):
    rng, data, own = panel(4, 2500, 4)
    data["unit"], data["x"] = data.unit.factorize()[0], own + rng.normal(size=10_000)
    data["z"] = data.x + 3 * own + 0.5 * rng.normal(size=10_000)
    fit = flexcode("z ~ x + unit + C(year)", data, groups="unit", **options)
    assert fit.slopes(x="x")["estimate"].iloc[0] == pytest.approx(1, abs=0.025)
    errors = (fit.predict(data[:400], "mean") - data.x - 3 * own)[:400]
    assert errors.std() < 0.8  # it is 2.1 for a fit that does not know the units


def subgroups(seed, n=900):
    """The effect of t is 0, or 2 for men in town. That of x is 1 for all."""
    rng = generator(seed)
    rows = pd.DataFrame({"t": rng.integers(0, 2, n), "x": rng.normal(size=n)})
    rows["sex"], rows["town"] = rng.choice(["f", "m"], n), rng.choice(["no", "yes"], n)
    effect = 2 * (rows.sex == "m") * (rows.town == "yes")
    return rows.assign(z=rows.x + effect * rows.t + rng.normal(size=n))


def test_groups_of_several_columns_each_get_their_effect():
    fit = flexcode("z ~ t + x + sex + town", subgroups(5), **RF)
    found = fit.contrast("t", 0, 1, "mean", by=["sex", "town"])
    assert found["estimate"].to_numpy() == pytest.approx([0, 0, 0, 2], abs=0.5)
    assert {"sex", "town"} <= set(found.reset_index().columns)


def test_anova_by_finds_the_effect_that_differs_and_no_other():
    fit = flexcode("z ~ t + x + sex + town", subgroups(6), **RF)
    found = fit.anova(by="sex")
    assert found.loc["t", "centre"] < 1e-4 < found.loc["x", "centre"]
    assert "sex" not in found.index
    with pytest.raises(FlexCodeError, match="besides by="):
        flexcode("z ~ sex", subgroups(6), **RF).anova(by="sex")


@pytest.mark.slow
def test_intervals_cover_with_eight_groups():
    covered = []
    for seed in range(30):
        rng, site = generator([14, seed]), np.arange(240) % 8
        rows = {"x": rng.normal(size=8)[site], "site": site}
        rows["z"] = rng.normal(size=8)[site] + rng.normal(size=240)
        covered.append(holds(flexcode("z ~ x", rows, groups="site", **RF).slopes().iloc[0], 0))
    assert sum(covered) >= 25  # which 95% intervals miss once in 300 times


def test_a_rounded_table_keeps_its_title():
    fit = flexcode("z ~ t + x", subgroups(7, 200), **RF)
    assert "median of z" in str(fit.contrast("t", 0, 1).round(2))
