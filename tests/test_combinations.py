"""Each kind of response, by each option that should change nothing, by each method."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, TimeSeriesSplit
from truth import generator, quietly

from flexcode_stats import combine, compare, flexcode, load

FORMULAS = {
    "number": "size ~ x + u",
    "count": "count ~ x + u",
    "zeros": "zeros ~ x + u",
    "few values": "dose ~ x + u",
    "censored": "Surv(time, seen) ~ x + u",
    "levels": "level ~ x + u",
    "angle": "angle ~ x + u",
    "pair": "size + other ~ x + u",
    "several": "size + other + count ~ x + u",
}
RATE = {
    "rate": "events ~ x + u + offset(log(n))",
    "trials": "wins ~ x + u + trials(n)",
    "amount": "I(n * zeros) ~ x + u + offset(log(n))",
}
FORMULAS |= RATE
JOINT = ("pair", "several")
OPTIONS = {
    "six sites": lambda rows: (rows, {"groups": "site"}),
    "copies in groups": lambda rows: (rows.loc[rows.index.repeat(4)], {"groups": "id"}),
    "uneven weights": lambda rows: (rows, {"weights": 1 + rows["site"].to_numpy() % 2}),
    "folds": lambda rows: (rows, {"validation": KFold(4, shuffle=True)}),
    "a time splitter": lambda rows: (rows, {"validation": TimeSeriesSplit(3)}),
    "a validation frame": lambda rows: (rows, {"validation": table(300, 2)}),
    "sorted rows": lambda rows: (rows.sort_values("size"), {}),
}


def table(n, seed):
    rng = generator([seed, 41])
    x, u, e = rng.uniform(-1, 1, n), rng.normal(size=n), rng.normal(size=n)
    size, leaving = np.exp(1 + x + 0.3 * e), rng.uniform(1, 9, n)
    columns = {
        "size": size,
        "count": rng.poisson(2 * size),
        "zeros": size * (rng.random(n) < 0.7 + 0.2 * x),
        "dose": np.array([0.5, 2.5, 3.5, 10])[np.digitize(size, [1.5, 3, 5])],
        "time": np.minimum(size, leaving),
        "seen": size <= leaving,
        "level": np.array(["low", "middle", "high"])[np.digitize(size, [2, 4])],
        "angle": (100 * x + 20 * e) % 360,
        "other": x + 0.3 * e + 0.4 * rng.normal(size=n),
    }
    frame = pd.DataFrame(columns).assign(x=x, u=u, site=rng.integers(0, 6, n), id=range(n))
    n = rng.integers(1, 20, n)
    return frame.assign(
        n=n, events=rng.poisson(n * size / 4), wins=rng.binomial(n, size / (3 + size))
    )


FRESH = table(3000, 1).drop(columns=["site", "id"])


@functools.cache
def fitted(kind, option, regression):
    rows, options = OPTIONS[option](table(300, 0)) if option else (table(300, 0), {})
    period = 360 if kind == "angle" else None
    with quietly():
        return flexcode(FORMULAS[kind], rows, regression=regression, period=period, **options)


def fresh_loss(fit, kind):
    with quietly():
        if kind in JOINT:  # the heights alone are far quicker than the whole score
            responses = FORMULAS[kind].split(" ~")[0].split(" + ")
            return -fit.distribution(FRESH).logpdf(FRESH[responses]).mean()
        return fit.score(FRESH)["log_loss"]


@functools.cache
def plain_loss(kind, regression):
    return fresh_loss(fitted(kind, None, regression), kind)


def cases(regressions):
    """Every kind meets every option. A simple kind meets one with "rf" in the quick tests."""
    for j, kind in enumerate(FORMULAS):
        for regression in regressions:
            for k, option in enumerate(OPTIONS):
                is_quick = (
                    regression == "rf" and kind not in (*JOINT, *RATE) and k == j % len(OPTIONS)
                )
                # The tests of one kind and regression go to one worker, and share its fits.
                marks = [pytest.mark.xdist_group(f"{kind}, {regression}")]
                yield pytest.param(
                    kind, option, regression, marks=marks + [pytest.mark.slow] * (not is_quick)
                )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "option", "regression"), list(cases(["rf", "auto"])))
def test_a_harmless_option_changes_little(kind, option, regression):
    fit, responses = fitted(kind, option, regression), FORMULAS[kind].split("~")[0].count("+") + 1
    fresh = fresh_loss(fit, kind)
    assert fresh < plain_loss(kind, regression) + 0.08 * responses
    assert fit.score()["log_loss"] > fresh - 0.15 * responses
    assert "add nothing" not in str(fit.summary(details=True))


@pytest.mark.parametrize(("kind", "option", "regression"), list(cases(["rf"])))
def test_every_method_works_under_every_option(kind, option, regression, tmp_path):
    fit, new = fitted(kind, option, regression), FRESH[:40]
    one = {"responses": "size"} if kind in JOINT else {}
    statistic = "probability" if kind == "levels" else "mean"
    with quietly():
        assert len(fit.predict(new[:3], **one)) == 3
        assert fit.hpd(new[:3], 0.8, **one)["mass"].groupby(level=0).sum().min() > 0.79
        assert fit.distribution(new[:3]).rvs(2, random_state=0).shape[:2] == (3, 2)
        assert fit.covers(new, 0.9).mean() > 0.7
        assert fit.diagnostics(new).coverage["coverage"].is_monotonic_increasing
        assert 0.6 < fit.residuals(new).std() < 1.5
        assert fit.importance(new).index[0] == "x"
        assert fit.contrast("x", -0.5, 0.5, statistic, **one)["estimate"].abs().max() > 0.3
        if kind not in JOINT:  # whose marginals are slow
            assert fit.explain(new[:1], statistic)["x"].abs().max() > 0
        fit.save(tmp_path / "fit")
        assert load(tmp_path / "fit").score(new).equals(fit.score(new))
        alone = fit.update(". ~ . - x - u")
        assert compare({"none": alone, "fit": fit}, new).index[0] == "fit"
        assert fit.plot(new[:1], **one).axes
        plt.close("all")
        if kind != "censored":
            assert fit.calibrate(FRESH[40:340]).covers(FRESH[340:640], 0.8).mean() > 0.7
        if kind != "several":
            assert len(fit.coefficients(new[:3])) == 3
            assert combine([alone, fit]).score(new)["log_loss"] < alone.score(new)["log_loss"]
        if option != "six sites":  # too few to draw halves of
            refits = fit.bootstrap(2).contrast("x", -0.5, 0.5, statistic, **one)
            assert (refits["lower"] < refits["upper"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize("groups", ["id", None], ids=["declared", "found"])
def test_copies_give_the_very_same_fit(kind, groups):
    rows, period = table(60, 0), 360 if kind == "angle" else None
    with quietly():
        once, copied = (
            flexcode(FORMULAS[kind], own, regression="knn", groups=groups, period=period)
            for own in (rows, rows.loc[rows.index.repeat(10)])
        )
        pd.testing.assert_series_equal(once.score(FRESH[:20]), copied.score(FRESH[:20]))
    if kind not in JOINT:  # which score only some of their rows
        np.testing.assert_allclose(once.score()[:4], copied.score()[:4], rtol=1e-6)
