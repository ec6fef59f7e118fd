"""compare() with statsmodels' results, against SciPy's own laws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from truth import generator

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
