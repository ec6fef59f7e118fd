"""Lifetimes: ties, late entry and competing events, against known laws and against the raw data."""

import functools
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.linear_model import Ridge
from truth import generator, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, combine, compare, flexcode
from flexcode_stats.common._newton import maximise
from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.ensemble.lifetimes._likelihood import hazard_likelihood
from flexcode_stats.regression import Boost
from flexcode_stats.regression.neural._losses import NO_ENTRY, NORMAL_MIXTURE, loss_and_gradient
from flexcode_stats.response.shared._follow_up_scores import concordance


def followed(life, stop, **others):
    return pd.DataFrame({"t": np.minimum(life, stop), "e": 1 * (life <= stop), **others})


def kaplan_meier(data, times):
    sample = stats.CensoredData.right_censored(data.t.to_numpy(float), data.e.to_numpy() == 0)
    return stats.ecdf(sample).sf.evaluate(times)


def awkward(kind, n=600, seed=0):
    rng = generator(seed)
    x = rng.normal(size=n)
    life, stop = rng.exponential(4 * np.exp(0.5 * x)), rng.uniform(0, 12, n)
    life, stop = {
        "plain": (life, stop),
        "years": (np.ceil(life), np.ceil(stop)),
        "days": (np.ceil(365 * life), np.ceil(365 * stop)),
        "halves": (np.ceil(life) / 2, np.ceil(stop) / 2),
        "at once": (life * (rng.random(n) > 0.15), stop),
        "a heap": (np.where(rng.random(n) < 0.2, 2.5, life), stop),
        "no censoring": (life, np.inf),
        "far from zero": (1000 + life, 1000 + stop),
        "skewed": (life**4, stop**4),
        "rare": (30 * life, stop),
    }[kind]
    return followed(life, stop, x=x)


KINDS = ["years", "days", "halves", "at once", "a heap", "no censoring", "far from zero", "skewed"]


@pytest.mark.parametrize("regression", ["rf", slow("auto")])
@pytest.mark.parametrize("kind", [*KINDS, "rare"])
def test_the_average_curve_is_kaplan_and_meiers(kind, regression):
    data = awkward(kind)
    law = flexcode("Surv(t, e) ~ x", data, regression=regression).distribution(data)
    times = data.t[data.e == 1].quantile([0.02, 0.2, 0.5, 0.8], "lower")
    found = [law.sf(time).mean() for time in times]
    np.testing.assert_allclose(found, kaplan_meier(data, times), atol=0.035)


def test_whole_periods_have_their_hazard_and_stay_whole():
    rng = generator(0)
    x = rng.normal(size=2000)
    data = followed(rng.geometric(special.expit(x - 1)), rng.integers(1, 7, 2000), x=x)
    law = flexcode("Surv(t, e) ~ x", data, regression="rf").distribution({"x": [-1, 0, 1]})
    truth = stats.geom(special.expit([-2, -1, 0]))
    np.testing.assert_allclose(law.hazard(2), truth.pmf(1), atol=0.05)
    np.testing.assert_allclose(law.given(above=2).pmf(3), law.hazard(3))
    np.testing.assert_allclose(law.mean(upto=3), 1 + truth.sf(1) + truth.sf(2), atol=0.08)
    assert not law.pmf(0).any() and law.ppf(0.05).tolist() == [1, 1, 1]
    assert set(law.rvs(500, random_state=0).ravel()) == {1, 2, 3, 4, 5, 6, np.inf}
    with pytest.warns(FlexCodeWarning, match="past the last follow-up, at 6"):
        assert np.isnan(law.mean(upto=7)).all()


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_censored_count_is_still_a_count(side):
    rng = generator(1)
    x = rng.uniform(-1, 1, 800)
    count, limit = rng.poisson(np.exp(1.5 + 0.5 * x)), rng.integers(1, 9, 800)
    seen = count <= limit if side == "right" else count > limit
    data = {"x": x, "n": np.where(seen, count, limit), "seen": seen}
    fit = flexcode(f"Surv(n, seen, type={side!r}) ~ x", data, regression="rf")
    law = fit.distribution({"x": 0})
    np.testing.assert_allclose(law.cdf([3, 5]), stats.poisson.cdf([3, 5], np.exp(1.5)), atol=0.08)
    assert law.median() % 1 == 0


def test_noise_explains_nothing_of_tied_times():
    data = awkward("years").assign(x=generator(5).normal(size=600))
    assert "none that is clear" in str(flexcode("Surv(t, e) ~ x", data).summary())


def test_crossing_curves_stay_apart():
    rng = generator(3)
    g = rng.integers(0, 2, 1000)
    shapes, scales = np.array([2.5, 0.7]), np.array([2, 3])
    data = followed(rng.weibull(shapes[g]) * scales[g], rng.uniform(0, 5, 1000), g=g)
    fit = flexcode("Surv(t, e) ~ g", data)
    for time in (0.5, 4):
        truth = np.exp(-((time / scales) ** shapes))
        np.testing.assert_allclose(fit.distribution({"g": [0, 1]}).sf(time), truth, atol=0.05)
    lines = {line.split()[0]: line for line in str(fit.summary()).splitlines() if line.strip()}
    assert "spread" in lines["g"]  # proportional hazards would move the centre alone


def test_a_narrow_law_stays_narrow():
    rng = generator(0)
    x = rng.uniform(0, 3, 800)
    data = followed(np.exp(x + 0.1 * rng.normal(size=800)), rng.uniform(0, 40, 800), x=x)
    found = np.log(flexcode("Surv(t, e) ~ x", data).distribution({"x": 1.5}).ppf([0.1, 0.9]))
    np.testing.assert_allclose(found, stats.norm(1.5, 0.1).ppf([0.1, 0.9]), atol=0.04)


@functools.cache
def late(regression="rf", seed=0):
    """Ages at death of those who were still alive when they joined, between 50 and 80."""
    rng = generator(seed)
    x, entry = rng.normal(size=2000), rng.uniform(50, 80, 2000)
    data = followed(age(x).rvs(random_state=rng), entry + 15, x=x, entry=entry).query("entry < t")
    return data, flexcode("Surv(entry, t, e) ~ x", data, regression=regression)


def age(x):
    return stats.weibull_min(6, scale=75 * np.exp(0.1 * np.asarray(x)))


@pytest.mark.parametrize("regression", ["rf", slow("auto"), slow("net")])
def test_late_entry_is_allowed_for(regression):
    (data, fit), x = late(regression), [-1, 0, 1]
    law, start = fit.distribution({"x": x}), data.entry.min()
    for time in (60, 70, 80):
        np.testing.assert_allclose(law.sf(time), age(x).sf(time) / age(x).sf(start), atol=0.06)
    assert not law.cdf(start).any()
    assert f"last past {start:.6g}" in " ".join(str(fit.summary()).split())
    assert fit.diagnostics().ks_pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_rising_hazard_has_no_spike_where_rows_begin_to_enter(seed):
    law = late("rf", seed)[1].distribution({"x": [-1, 0, 1]})
    assert np.all(law.hazard(50.5) < 1.2 * law.hazard(54))


def test_the_score_is_the_likelihood_given_entry():
    (data, fit), new = late(), late(seed=1)[0]
    new = new[(new.t < data.t.max()) & (new.entry > data.entry.min())]
    law = fit.distribution(new)
    likelihood = np.where(new.e, law.pdf(new.t), law.sf(new.t)) / law.sf(new.entry)
    assert fit.score(new)["log_loss"] == pytest.approx(-np.log(likelihood).mean())


@functools.cache
def competing(regression="rf", whole=False):
    """Constant rates: 0.1 exp(x / 2) of a relapse, and 0.2 of a death."""
    rng = generator(2)
    x = rng.normal(size=1500)
    times = [
        rng.uniform(2, 15, 1500),
        rng.exponential(10 * np.exp(-x / 2)),
        rng.exponential(5, 1500),
    ]
    times[0] = np.ceil(times[0]) if whole else times[0]
    kind = pd.Categorical.from_codes(np.argmin(times, axis=0), ["well", "relapse", "death"])
    time = np.min(times, axis=0)
    data = pd.DataFrame({"t": np.ceil(time) if whole else time, "k": kind, "x": x, "g": x > 0})
    return data, flexcode("Surv(t, k) ~ x", data, regression=regression)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("regression", ["rf", slow("auto")])
def test_each_cause_has_its_incidence(regression, whole):
    fit, x = competing(regression, whole)[1], np.array([-1.0, 1.0])
    law, rate = fit.distribution({"x": x}), 0.1 * np.exp(x / 2)
    truth = rate / (rate + 0.2) * -np.expm1(-8 * (rate + 0.2))
    np.testing.assert_allclose(found := law.cdf(8, cause="relapse"), truth, atol=0.045)
    np.testing.assert_allclose(found + law.cdf(8, cause="death"), law.cdf(8), atol=1e-9)
    np.testing.assert_allclose(fit.predict({"x": x}, "cdf", [8], cause="relapse")[8.0], found)
    effects = fit.effects("x", "probability", {"x": x}, below=8 + 1e-9, cause="relapse")
    np.testing.assert_allclose(effects["estimate"], found, atol=1e-6)
    later = law.given(above=3).cdf(8, cause="relapse")
    np.testing.assert_allclose(later, (found - law.cdf(3, cause="relapse")) / law.sf(3), atol=1e-6)
    if not whole:
        np.testing.assert_allclose(law.hazard(3, cause="relapse"), rate, rtol=0.25)


@pytest.mark.slow
def test_causes_may_be_numbers_and_survive_combining():
    data, fit = competing()
    numbered = flexcode("Surv(t, k) ~ x", data.assign(k=data.k.cat.codes), regression="rf")
    assert numbered.score().equals(fit.score())
    other = fit.update(". ~ 1")
    assert compare({"none": other, "x": fit}).index.tolist() == ["x", "none"]
    law = combine([fit, fit.update(regression="knn")]).distribution(data[:5])
    np.testing.assert_allclose(law.cdf(4, cause="relapse") + law.cdf(4, cause="death"), law.cdf(4))
    assert "'well' is read as censored" in " ".join(str(fit.summary()).split())
    with pytest.raises(FlexCodeError, match="Choose from 'relapse', 'death'"):
        law.cdf(4, cause=1)


@pytest.mark.slow
def test_the_plot_follows_weights_entry_groups_and_causes():
    data, fit = competing()
    weighted = fit.update(weights=1 + 9.0 * data.g)
    figures = [late()[1].plot(), weighted.plot(), fit.plot(by="g", cause="relapse")]
    for figure in figures:
        curves = np.array([line.get_ydata() for line in figure.axes[0].lines])
        assert np.abs(curves[::2] - curves[1::2]).max() < 0.07
    assert len(curves) == 4
    labels = [figure.axes[0].get_ylabel() for figure in figures]
    assert labels[::2] == ["Survival probability", "Cumulative incidence of relapse"]
    plt.close("all")


@pytest.mark.parametrize(
    "options",
    [
        {"regression": "knn", "basis": "haar", "transform": "log"},
        {"regression": "lasso", "transform": "range", "max_terms": 3},
        {"regression": "sam", "postprocess": "paper"},
        {"regression": Ridge(), "transform": "quantile"},
        {"regression": "kernel", "basis": "fourier", "n_terms": 3},
        slow({"regression": "boost", "transform": "quantile"}),
        slow({"regression": Boost(max_leaves=2), "transform": "quantile"}),
        slow({"regression": "net", "n_terms": 2}),
        {"regression": ["knn", "spectral"], "basis": "spectral", "transform": "center"},
    ],
    ids=str,
)
def test_any_regression_gives_a_series_of_the_hazard(options):
    fit = flexcode("Surv(t, e) ~ x", awkward("plain"), **options)
    x = np.linspace(-1.5, 1.5, 31)
    errors = fit.distribution({"x": x}).sf(3) - stats.expon(scale=4 * np.exp(x / 2)).sf(3)
    assert np.abs(errors).mean() < 0.06  # without x it would be 0.13
    assert fit.coefficients({"x": 0}).shape == (1, fit.n_terms)
    assert fit.n_terms == options.get("n_terms") or "n_terms" not in options


@pytest.mark.slow
def test_the_loss_of_a_small_table_is_not_hopeful():
    """Each table's own luck is taken out, by the true law's loss on the same rows."""

    def table(n, seed):
        rng = generator(seed)
        x = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
        scale = np.exp(0.4 * x.a.to_numpy())
        data = x.join(followed(rng.exponential(scale), rng.uniform(0, 3, n).clip(max=2)))
        return data, np.mean(data.t / scale + data.e * np.log(scale))

    (fresh, least), gaps = table(5000, 99), []
    for seed in range(12):
        data, own = table(200, seed)
        fit = flexcode("Surv(t, e) ~ .", data)
        gaps.append(fit.score(fresh)["log_loss"] - least - (fit.score()["log_loss"] - own))
    assert np.mean(gaps) < 0.02


def test_nothing_is_invented_past_the_follow_up_whatever_the_bounds():
    fit = flexcode("Surv(t, e) ~ x", awkward("rare"), regression="knn", bounds=(0, 120))
    with pytest.warns(FlexCodeWarning, match="past the last follow-up"):
        assert np.isnan(fit.distribution({"x": 0}).sf(20))
    assert np.isnan(fit.distribution({"x": 0}).sf([1, np.nan])).tolist() == [False, True]


def test_a_negative_duration_is_named():
    data = awkward("plain", 100)
    data.loc[0, "t"] = -20
    with pytest.warns(FlexCodeWarning, match="t is negative in 1 row"):
        flexcode("Surv(t, e) ~ 1", data)
    flexcode("Surv(t, e) ~ 1", data, bounds=(None, None))


def test_events_are_read_as_r_reads_them():
    data = awkward("plain", 100).assign(lost=lambda d: d.e == 0)
    data["status"] = pd.Categorical.from_codes(data.e, ["alive", "dead"])
    codings = ["e", "~lost", "status", "2 * e", "(e == 1) | (e == 2)", "e, type='mstate'"]
    assert len({flexcode(f"Surv(t, {c}) ~ 1", data).score()["log_loss"] for c in codings}) == 1
    with pytest.raises(FlexCodeError, match="status == 'alive' or status == 'dead'"):
        flexcode("Surv(t, status) ~ 1", data.astype({"status": str}))
    with pytest.raises(FlexCodeError, match="each comparison in brackets"):
        flexcode("Surv(t, e == 1 | e == 2) ~ 1", data)


def random_outcomes(seed):
    rng = generator(seed)
    time, cause = 1.0 * rng.integers(1, 9, 60), rng.integers(0, 3, 60)
    entry = np.where(rng.random(60) < 0.5, -np.inf, time - rng.integers(1, 5, 60))
    return Outcomes(time, np.where(cause, time, np.inf), entry, cause), rng.uniform(0.5, 2, 60)


@pytest.mark.parametrize("seed", range(4))
def test_the_risk_sets_and_the_concordance_by_brute_force(seed):
    (time, _, entry, cause), weights = found = random_outcomes(seed)
    sets = RiskSets.of(*found)
    at_risk = (entry[:, None] < sets.times) & (time[:, None] >= sets.times)
    np.testing.assert_allclose(sets.at_risk, weights @ at_risk)
    np.testing.assert_allclose(sets.incidence(1) + sets.incidence(2), 1 - sets.survival())
    means, own = 1.0 * generator(seed).integers(0, 20, 60), time[:, None]
    outlasts = ((time > own) | ((time == own) & (cause == 0))) & (entry < own)
    pairs = np.outer(weights * (cause > 0), weights) * outlasts
    expected = np.sum(pairs * (1 + np.sign(means - means[:, None])) / 2) / pairs.sum()
    assert concordance(means, *found) == pytest.approx(expected)


def test_the_networks_loss_is_the_censored_likelihood_given_entry():
    rng = generator(0)
    outputs = (0.3 * rng.normal(size=(4, 6))).astype(np.float32)
    y = np.float32([[0.3, 0, NO_ENTRY], [0.3, 1, NO_ENTRY], [0.5, 0, -0.4], [0.5, 1, -0.4]])

    def truth(outputs):
        logits, means, log_sds = np.split(outputs, 3, axis=1)
        law, weights = stats.norm(means, np.exp(log_sds) + 1e-3), special.softmax(logits, axis=1)
        seen = np.where(y[:, 1:2], law.sf(y[:, :1]), law.pdf(y[:, :1]))
        return -np.log(np.vecdot(weights, seen) / np.vecdot(weights, law.sf(y[:, 2:]))).mean()

    loss_and_gradient(NORMAL_MIXTURE, outputs, y, np.ones(4, np.float32), gradient := 0 * outputs)
    steps = 1e-4 * np.eye(24).reshape(24, 4, 6)
    expected = [(truth(outputs + step) - truth(outputs - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient.ravel(), expected, atol=2e-3)


def test_the_hazard_has_no_spike_at_the_start_and_no_holes_between_days():
    rng = generator(0)
    x = rng.normal(size=250)
    life = np.ceil(rng.exponential(400 * np.exp(0.4 * x)))
    fit = flexcode("Surv(t, e) ~ x", followed(life, 900, x=x), regression="rf")
    law = fit.distribution({"x": 0})
    early = law.hazard([1, 2, 5, 20, 50])
    assert early.max() < 1.4 * early.min()
    np.testing.assert_array_equal(law.hazard([4.5, 19.01]), early[2:4])


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["boost", "xgboost"])
def test_boosting_a_small_noisy_table_does_not_depend_on_luck(regression):
    if regression == "xgboost":
        pytest.importorskip("xgboost")
    x, errors = np.linspace(-1.5, 1.5, 31), []
    for seed in range(1, 4):
        data = awkward("plain", seed=seed)
        fit = flexcode("Surv(t, e) ~ x", data, regression=regression, transform="quantile")
        errors.append(fit.distribution({"x": x}).sf(3) - stats.expon(scale=4 * np.exp(x / 2)).sf(3))
    assert np.abs(errors).mean() < 0.06  # without x it would be 0.13


@pytest.mark.parametrize("levels", [[3, 1, 2], [1, 0, 2], [2.5, 0.5, 1.5]])
def test_the_first_level_is_censored_even_if_it_is_a_number(levels):
    times = generator(1).exponential(2, (300, 3))
    rows, first = pd.DataFrame({"t": times.min(axis=1)}), times.argmin(axis=1)
    by_level = rows.assign(status=pd.Categorical.from_codes(first, levels))
    as_levels, as_codes = (
        flexcode("Surv(t, status) ~ 1", own).distribution(rows[:1])
        for own in (by_level, rows.assign(status=first))
    )
    assert as_levels.cdf(1, cause=levels[2]) == as_codes.cdf(1, cause=2)


def test_an_event_that_was_thought_impossible_does_not_stop_the_search():
    design, offsets = np.array([[1.0, 1.0, 5.0]]), np.array([0.0, 0.0, -60.0])
    events, lasted = np.array([30.0, 0, 1]), np.array([0, 70.0, 0])
    best = maximise(hazard_likelihood(design, offsets, events, lasted), np.zeros(1), 1e-9)
    assert best.converged
    assert best.theta[0] == pytest.approx(np.log(-np.log(0.7)), abs=1e-4)


@pytest.mark.parametrize(
    "event",
    [
        "factor(left, levels=[1, 0])",
        "C(fate, levels=['lost', 'dead'])",
        "factor(died == 0, levels=[True, False])",
        "factor(died + 2)",
        "factor(died)",
    ],
)
def test_the_first_level_of_a_factor_is_censored(event):
    rng = generator(0)
    died = 1 * (rng.random(200) < 0.75)
    rows = pd.DataFrame({"t": rng.exponential(size=200), "died": died, "left": 1 - died})
    rows["fate"] = np.where(died, "dead", "lost")
    found, expected = (
        flexcode(f"Surv(t, {own}) ~ 1", rows).distribution(rows[:1]).sf(1)
        for own in (event, "died")
    )
    np.testing.assert_allclose(found, expected)


def test_recurrent_events_are_named_and_a_sites_rows_are_not():
    rng, spells = generator(0), []
    for subject in range(80):
        ends = np.r_[0, np.sort(rng.uniform(size=rng.poisson(1))), 1]
        spells += [(subject, start, stop, stop < 1) for start, stop in itertools.pairwise(ends)]
    rows = pd.DataFrame(spells, columns=["subject", "start", "stop", "event"])
    formula = "Surv(start, stop, event) ~ 1"
    with pytest.warns(FlexCodeWarning, match="recurrent events.*Andersen-Gill"):
        flexcode(formula, rows, groups="subject")
    flexcode(formula, rows.assign(site=rows["subject"] % 20), groups="site")
    flexcode(formula, rows.drop_duplicates("subject"), groups="subject")
