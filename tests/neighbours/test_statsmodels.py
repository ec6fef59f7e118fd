"""compare() with statsmodels' results, against SciPy's own laws."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from truth import generator, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, compare, flexcode

LOG = sm.families.links.Log()


def table(seed, n=300):
    rng = generator(seed)
    x, years, sown = rng.uniform(-1, 1, n), rng.uniform(1, 5, n), rng.integers(5, 30, n)
    return pd.DataFrame(
        {"x": x, "years": years, "sown": sown, "cost": rng.gamma(4, np.exp(x) / 4)}
        | {"claims": rng.poisson(years * np.exp(x)), "sprouted": rng.binomial(sown, 0.5 + x / 3)}
        | {"won": (rng.random(n) < 0.5 + x / 3).astype(int)}
    )


OLD, NEW = table(0), table(1, 200)


def theirs(formula, result, data=NEW, **options):
    fit = flexcode(formula, OLD, regression="knn", **options)
    return compare({"theirs": result, "ours": fit}, data).loc["theirs"]


def student(ols):
    predicted = ols.get_prediction(NEW)
    return stats.t(ols.df_resid, predicted.predicted_mean, predicted.se_obs)


def test_least_squares_is_students_t_with_its_own_prediction_interval():
    found = theirs("cost ~ x", ols := smf.ols("cost ~ x", OLD).fit())
    low, high = ols.get_prediction(NEW).conf_int(obs=True, alpha=0.1).T
    assert found["log_loss"] == pytest.approx(-student(ols).logpdf(NEW["cost"]).mean(), abs=1e-3)
    assert found["coverage_90"] == pytest.approx(NEW["cost"].between(low, high).mean(), abs=0.006)
    from_columns = sm.OLS(OLD["cost"], sm.add_constant(OLD[["x"]])).fit()
    assert theirs("cost ~ x", from_columns)["crps"] == pytest.approx(found["crps"])


def test_least_squares_on_logs_is_judged_in_the_responses_units():
    ols, logs = smf.ols("np.log(cost) ~ x", OLD).fit(), np.log(NEW["cost"])
    exact = np.mean(logs - student(ols).logpdf(logs))
    assert theirs("cost ~ x", ols)["log_loss"] == pytest.approx(exact, abs=2e-3)


def test_least_squares_of_a_count_is_rounded():
    law, z = student(ols := smf.ols("sprouted ~ x", OLD).fit()), NEW["sprouted"]
    exact = -np.log(law.cdf(z + 0.5) - law.cdf(z - 0.5)).mean()
    assert theirs("sprouted ~ x", ols)["log_loss"] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (sm.families.Gaussian(), lambda mean, scale: stats.norm(mean, np.sqrt(scale))),
        (sm.families.Gamma(LOG), lambda mean, scale: stats.gamma(1 / scale, 0, mean * scale)),
    ],
)
def test_a_glm_of_a_number(family, law):
    glm = smf.glm("cost ~ x", OLD, family=family).fit()
    exact = -law(glm.predict(NEW), glm.scale).logpdf(NEW["cost"]).mean()
    assert theirs("cost ~ x", glm)["log_loss"] == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.NegativeBinomial(alpha=0.3)])
def test_a_glm_of_a_rate_gets_each_new_rows_exposure(family):
    glm = smf.glm("claims ~ x", OLD, family=family, exposure=OLD["years"]).fit()
    mean = glm.predict(NEW, exposure=NEW["years"])
    exact = -family.loglike_obs(NEW["claims"].to_numpy(), mean.to_numpy()).mean()
    found = theirs("claims ~ x + offset(log(years))", glm)
    assert found["log_loss"] == pytest.approx(exact, abs=1e-4)
    with pytest.raises(FlexCodeError, match=r"offset\(log\(years\)\)"):
        theirs("claims ~ x", glm)


def test_a_binomial_glm_gets_each_new_rows_trials():
    family = sm.families.Binomial()
    glm = smf.glm("sprouted + I(sown - sprouted) ~ x", OLD, family=family).fit()
    exact = -stats.binom.logpmf(NEW["sprouted"], NEW["sown"], glm.predict(NEW)).mean()
    assert theirs("sprouted ~ x + trials(sown)", glm)["log_loss"] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("left", ["won", "C(won)"])
def test_a_logistic_regression_is_of_a_count_or_of_levels(left):
    logit = smf.logit("won ~ x", OLD).fit(disp=False)
    exact = -stats.bernoulli.logpmf(NEW["won"], logit.predict(NEW)).mean()
    assert theirs(f"{left} ~ x", logit)["log_loss"] == pytest.approx(exact, abs=1e-6)


def test_a_density_has_no_likelihood_for_a_point_mass():
    old, new = (rows.assign(cost=(rows["cost"] - 0.6).clip(0)) for rows in (OLD, NEW))
    fits = [smf.ols("cost ~ x", old).fit(), flexcode("cost ~ x", old, regression="knn")]
    with pytest.warns(FlexCodeWarning, match="only its CRPS"):
        found = compare(fits, new)
    assert np.isnan(found.loc["fit 1", "log_loss"]) and found["crps"].is_monotonic_increasing


def test_rows_that_only_it_cannot_predict_are_left_out_of_all():
    new = NEW.assign(years=NEW["years"].mask(NEW.index < 5))
    fits = [flexcode("cost ~ x", OLD, regression="knn"), smf.ols("cost ~ x + years", OLD).fit()]
    with pytest.warns(FlexCodeWarning, match="Left out 5 of 200"):
        found = compare(fits, new)
    assert found["n"].tolist() == [195, 195]
    assert len(found.plot().axes) == 2 and len(found.plot(NEW[:3]).axes) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("result", "data", "message"),
    [
        (lambda: smf.ols("cost ~ x", OLD).fit(), None, "no held-out rows"),
        (lambda: smf.ols("np.sqrt(cost) ~ x", OLD).fit(), NEW, "which is not cost"),
        (lambda: smf.quantreg("cost ~ x", OLD).fit(), NEW, "cannot tell what law"),
        (lambda: smf.wls("cost ~ x", OLD, weights=OLD["years"]).fit(), NEW, "cannot tell what law"),
        (lambda: smf.ols("cost ~ years", OLD).fit(), NEW[["cost", "x"]], "cannot predict"),
    ],
)
def test_what_implies_no_law_for_these_rows_is_refused(result, data, message):
    with pytest.raises(FlexCodeError, match=message):
        theirs("cost ~ x", result(), data)


def scored_on_draws(draw, fit, fitted=300):
    """The result of `fit`, its row in the comparison, and the new rows."""
    rng = generator(2)
    x = rng.uniform(-1, 1, 400)
    rows = pd.DataFrame({"x": x, "z": draw(rng, x)})
    result, new = fit(rows[:fitted]), rows[300:]
    ours = flexcode("z ~ x", rows[:300], regression="knn")
    return result, compare({"theirs": result, "ours": ours}, new), new


def glm_of(family, **options):
    return lambda rows: smf.glm("z ~ x", rows, family=family, **options).fit()


@pytest.mark.parametrize(
    ("draw", "family", "weight"),
    [
        (lambda rng, x: rng.gamma(0.2, np.exp(x)), sm.families.Gamma(LOG), 1.0),
        (lambda rng, x: rng.wald(np.exp(x), 2), sm.families.InverseGaussian(LOG), 1.0),
        (lambda rng, x: rng.normal(x), sm.families.Gaussian(), 4.0),
    ],
)
def test_the_log_loss_of_a_glm_is_its_own(draw, family, weight):
    glm, found, new = scored_on_draws(draw, glm_of(family, var_weights=np.full(300, weight)))
    own = family.loglike_obs(new["z"].to_numpy(), glm.predict(new).to_numpy(), weight, glm.scale)
    assert found.loc["theirs", "log_loss"] == pytest.approx(-own.mean())


@pytest.mark.parametrize("shape", [0.8, 4])
def test_the_other_losses_of_a_gamma_glm(shape):
    fit = glm_of(sm.families.Gamma(LOG))
    glm, found, new = scored_on_draws(lambda rng, x: rng.gamma(shape, np.exp(x)), fit)
    a, scale, z = 1 / glm.scale, glm.predict(new) * glm.scale, new["z"]
    law, next_law = stats.gamma(a, 0, scale), stats.gamma(a + 1, 0, scale)
    square = special.gamma(2 * a - 1) / special.gamma(a) ** 2 / 2 ** (2 * a - 1) / scale
    # Scheuerer and Moller (2015)
    crps = z * (2 * law.cdf(z) - 1) - a * scale * (2 * next_law.cdf(z) - 1)
    crps -= scale / special.beta(0.5, a)
    assert found.loc["theirs", "cde_loss"] == pytest.approx(np.mean(square - 2 * law.pdf(z)))
    assert found.loc["theirs", "crps"] == pytest.approx(crps.mean(), rel=1e-4)


def test_an_infinite_loss_is_reported_as_infinite():
    glm = smf.glm("cost ~ x", OLD, family=sm.families.Gamma(LOG)).fit(scale=2.5)
    found = compare({"theirs": glm, "ours": flexcode("cost ~ x", OLD, regression="knn")}, NEW)
    assert found.loc["theirs", "cde_loss"] == np.inf and found.index[0] == "ours"
    assert np.isfinite(found.loc["theirs", ["log_loss", "crps"]]).all()
    assert len(found.plot().axes) == 2 and len(found.plot(NEW[:2]).axes) == 2
    plt.close("all")
    with quietly():
        with_a_zero = theirs("cost ~ x", glm, NEW.assign(cost=NEW["cost"].mask(NEW.index == 0, 0)))
    assert with_a_zero["log_loss"] == np.inf


@pytest.mark.parametrize("recorded", [np.positive, np.ceil])
def test_the_far_tail_of_least_squares_on_logs_does_not_swamp_its_crps(recorded):
    ols, found, new = scored_on_draws(
        lambda rng, x: recorded(20 * np.exp(rng.normal(x, 1.5))),
        lambda rows: smf.ols("np.log(z) ~ x", rows).fit(),
        fitted=19,
    )
    at, q = ols.get_prediction(new), np.linspace(0, 1, 1001)[1:-1, None]
    errors = new["z"].to_numpy() - np.exp(stats.t.ppf(q, 17, at.predicted_mean, at.se_obs))
    pinball = np.mean((q - (errors < 0)) * errors)
    assert found.loc["theirs", "crps"] == pytest.approx(2 * pinball, rel=0.05)


def test_a_count_far_in_the_tail_has_its_own_log_loss():
    poisson = smf.poisson("claims ~ x", OLD).fit(disp=False)
    new = NEW.assign(claims=NEW["claims"].mask(NEW.index == 0, 40))
    law, counts = stats.poisson(poisson.predict(new)), np.arange(100)[:, None]
    with quietly():
        found = theirs("claims ~ x", poisson, new)
    crps = np.sum((law.cdf(counts) - (counts >= new["claims"].to_numpy())) ** 2, axis=0)
    assert found["log_loss"] == pytest.approx(-law.logpmf(new["claims"]).mean())
    assert found["crps"] == pytest.approx(crps.mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: sm.OLS(OLD["cost"], np.log(OLD[["years"]])).fit(), "cannot rebuild"),
        (lambda: smf.ols("cost ~ I(years - years.mean())", OLD).fit(), "cannot rebuild"),
        (lambda: smf.glm("cost ~ x", OLD).fit_regularized(alpha=1e-6), "no estimate of its disp"),
        (lambda: smf.glm("cost ~ x", OLD, family=sm.families.Tweedie()).fit(), "what law"),
    ],
)
def test_a_result_that_cannot_be_carried_to_new_rows_is_refused(result, message):
    with pytest.raises(FlexCodeError, match=message):
        theirs("cost ~ x", result())


def test_a_mean_that_the_family_cannot_have_is_refused():
    with warnings.catch_warnings(action="ignore"):  # statsmodels' own, of this link
        family = sm.families.Gamma(sm.families.links.Identity())
        glm = smf.glm("cost ~ x", OLD, family=family).fit()
    with pytest.raises(FlexCodeError, match="no Gamma distribution"):
        theirs("cost ~ x", glm, NEW.assign(x=-3.0))
