"""An average effect is the average, and what the data cannot show is said or declined."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from truth import generator

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode


def confounded(seed, steepness, n=2000):
    """Few are treated, and those are the rows that gain most."""
    rng = generator(seed)
    x = rng.normal(size=n)
    t = 1 * (rng.random(n) < special.expit(steepness * (x - 2)))
    return pd.DataFrame({"x": x, "t": t, "y": x + t * (1 + x) + 2 * rng.normal(size=n)})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Overlap is poor")
def test_an_effect_that_varies_with_a_confounder_is_averaged_over_all_the_rows():
    """A regression without the interaction gives about the effect among the treated, which is 2."""
    errors = []
    for seed in range(6):
        data = confounded(seed, 1.2)
        found = flexcode("y ~ t + x", data, regression="rf").contrast("t", 0, 1, "mean").iloc[0]
        errors.append((found.estimate - (1 + data.x).mean()) / found.se)
    assert abs(np.mean(errors)) < 3 / np.sqrt(6)


def test_poor_overlap_points_to_the_effect_among_the_treated():
    data = confounded(0, 4)
    fit = flexcode("y ~ t + x", data, regression="knn")
    with pytest.warns(FlexCodeWarning, match="Overlap is poor.*by='t'"):
        fit.contrast("t", 0, 1, "mean")
    with pytest.warns(FlexCodeWarning, match="Overlap is poor"):  # for the untreated
        treated = fit.contrast("t", 0, 1, "mean", by="t").iloc[1]
    assert abs(treated.estimate - (1 + data.x[data.t == 1]).mean()) < 3 * treated.se < 3


def visits(seed, units=40, times=4):
    rng = generator(seed)
    unit, time = np.repeat(np.arange(units), times), np.tile(np.arange(times), units)
    y = 3 * rng.normal(size=units)[unit] + time * (1 + 0.6 * (unit % 2))
    data = pd.DataFrame({"unit": [f"u{k}" for k in unit], "time": time, "arm": unit % 2})
    return data.assign(y=y + rng.normal(size=len(y)))


def test_anova_finds_an_arm_by_time_effect_as_the_slopes_do():
    fit = flexcode("y ~ time + C(arm)", visits(1), groups="unit", regression="knn")
    slopes = fit.slopes(x="time", by="arm")
    t = np.diff(slopes["estimate"]).item() / np.linalg.norm(slopes["se"])
    p = fit.anova(by="arm").loc["time", "centre"]
    assert p < 0.05
    assert stats.t.isf(p / 2, 36) == pytest.approx(t, rel=0.05)


def test_anova_declines_groups_that_are_each_one_draw():
    fit = flexcode("y ~ time + unit", visits(0, 20, 10), groups="unit", regression="knn")
    with pytest.raises(FlexCodeError, match="mixedlm"):
        fit.anova(by="unit")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["walk", "step"])
def test_a_slow_covariate_beside_the_past_gets_an_honest_interval(kind):
    errors = []
    for seed in range(8):
        rng, t = generator(seed), np.arange(200)
        x = np.cumsum(rng.normal(size=200)) if kind == "walk" else 5.0 * (t >= 120)
        y = 100 + np.cumsum(rng.normal(size=200)) + x + rng.normal(size=200)
        fit = flexcode("y ~ past(y) + x", {"t": t, "x": x, "y": y}, time="t", regression="rf")
        found = fit.slopes(x="x").iloc[0]
        errors.append(abs(found.estimate - 1) / (found.upper - found.estimate))
    assert np.sum(np.array(errors) < 1) >= 6


def test_a_table_names_its_estimator_its_errors_and_their_degrees():
    """Three pairs show the effect, so it has two degrees of freedom, however many units do not."""
    rng, unit = generator(1), np.arange(60) // 2
    data = pd.DataFrame({"unit": [f"u{k}" for k in unit], "x": np.arange(60) % 2 * (unit < 3)})
    data["z"] = rng.normal(size=60) + rng.normal(size=30)[unit]
    slopes = flexcode("z ~ x + unit", data, regression="knn").slopes(x="x")
    for text in (slopes.as_text(), slopes.as_html(), slopes.as_latex()):
        words = " ".join(text.split())
        assert "Estimator: within regression. Standard errors: HC2." in words
        assert "Degrees of freedom: 2.0." in words
    fit = flexcode("y ~ time + C(arm)", visits(0), groups="unit", regression="knn")
    for table in (fit.contrast("arm", 0, 1, "mean"), fit.anova()):
        assert "Estimator: doubly robust score. Standard errors: CR2" in " ".join(
            str(table).split()
        )
