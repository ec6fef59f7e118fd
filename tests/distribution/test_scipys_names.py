"""The methods that follow from a distribution, against its own draws and sums; and times."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from truth import generator, quietly

from flexcode_stats import FlexCodeError, flexcode
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities

NEW = {"x": [0.2, 0.8]}


def table(n=200):
    rng = generator(1)
    x = rng.uniform(size=n)
    z = 2 + x + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "count": rng.poisson(2 * z), "floored": z.clip(2.2)})


@functools.cache
def fitted(left):
    return flexcode(f"{left} ~ x", table(), regression="knn")


@pytest.mark.parametrize("left", ["z", "count", "floored"])
def test_they_agree_with_the_quantiles(left):
    law = fitted(left).distribution(NEW)
    levels = (np.arange(20_000) + 0.5) / 20_000
    even = fitted(left).predict(NEW, "quantile", q=levels).to_numpy()
    inside, above = (even >= 2.2) & (even <= 4), np.ma.masked_less_equal(even, 2.2)
    close = functools.partial(np.testing.assert_allclose, rtol=3e-3)
    close(law.expect(), law.mean())
    close(law.expect(np.square, 2.2, 4), np.mean(even**2 * inside, axis=1))
    close(law.expect(lambda z: max(z, 3), 2.2, 4, True), np.average(even.clip(3), 1, inside))
    for limit in (2.7, 3, 1e6):
        close(law.mean(upto=limit), even.clip(max=limit).mean(axis=1))
    close(law.given(above=2.2).mean(), above.mean(axis=1))
    close(law.given(above=2.2).sf(3), law.sf(3) / law.sf(2.2))
    close(law.interval(0.8), [law.ppf(0.1), law.isf(0.1)])
    close(np.exp(law.logsf(3)) + np.exp(law.logcdf(3)), 1)
    low, high = law.support()
    assert np.all(low <= even[:, 0]) and np.all(high >= even[:, -1])


def test_the_hazard_integrates_to_the_log_of_the_survival():
    law, times = fitted("z").distribution({"x": 0.5}), np.linspace(2, 3, 2001)
    total = integrate.trapezoid(law.hazard(times), times)
    assert total == pytest.approx(-np.diff(law.logsf([2, 3]))[0], rel=1e-5)


def test_one_row_takes_any_number_of_points():
    law = fitted("z").distribution({"x": 0.5})
    assert stats.kstest(law.rvs(3000, random_state=0)[0], law.cdf).pvalue > 0.01
    assert law.pdf(np.ones((2, 3))).shape == (2, 3) and law.cdf([]).shape == (0,)
    pair = fitted("z + count").distribution({"x": 0.5})
    assert pair.pdf([[2.5, 5], [2, 4]])[1] == pytest.approx(pair.pdf([2, 4])[0])


def test_levels_have_expectations():
    law = fitted("C(count)").distribution(NEW)
    np.testing.assert_allclose(law.expect(), law.mean())
    np.testing.assert_allclose(law.expect(lambda level: 1, ub=4), law.cdf(4))


def test_what_has_no_meaning_is_refused():
    angle = flexcode("I(200 * z % 360) ~ x", table(), regression="knn", period=360)
    assert np.all(angle.distribution(table()).ppf(1) == pytest.approx(360))
    for fit in (angle, fitted("C(count)"), fitted("z + count")):
        with pytest.raises(FlexCodeError, match="hazard"):
            fit.distribution(NEW).hazard(1)
    law = fitted("z").distribution(NEW)
    with pytest.raises(FlexCodeError, match="competing events"):
        law.cdf(1, cause=1)
    with pytest.raises(FlexCodeError, match="no response is known to lie above"):
        law.given(above=1e9)
    with pytest.raises(FlexCodeError, match="must be numbers"):
        law.cdf(np.array([1, 2], "timedelta64[D]"))


@pytest.mark.parametrize(
    "origin",
    [pd.Timedelta(0), pd.Timestamp("1970-01-01"), pd.Timestamp(0, tz="Asia/Tokyo")],
    ids=str,
)
def test_a_time_is_read_in_its_own_type_wherever_a_response_is_given(origin):
    def timed(days):
        return origin + pd.to_timedelta(days, unit="D")

    data = table().assign(w=lambda d: timed(d.z))
    fit = flexcode("w ~ x", data, regression="knn", bounds=(timed(-1), None))
    law, close = fit.distribution(data), np.testing.assert_allclose
    for given in (data.w, data.w.to_numpy(), data.w.tolist()):
        close(law.cdf(given), law.cdf(data.z), atol=1e-8)
    close(law.support()[0], -1)
    close(law.mean(upto=timed(2)), law.mean(upto=2))
    close(law.given(above=timed(2)).pdf(timed(3)), law.given(above=2).pdf(3))
    close(fit.predict(NEW, grid=timed([2, 3])), fit.predict(NEW, grid=[2, 3]))
    close(*(fit.effects("x", "probability", above=limit) for limit in (timed(2), 2)))
    pair = flexcode("w + count ~ x", data, regression="knn").distribution(NEW)
    close(pair.pdf([timed(2), 4]), pair.pdf([2, 4]))
    close(pair.marginal("w").cdf(timed(2)), pair.marginal("w").cdf(2))
    with pytest.raises(FlexCodeError, match="should hold"):
        law.cdf(pd.Timestamp(0) if isinstance(origin, pd.Timedelta) else pd.Timedelta(1))


@pytest.mark.parametrize(
    "truth",
    [stats.norm(3, 2), stats.gamma(5), stats.beta(2, 6, scale=10)],
    ids=lambda t: t.dist.name,
)
def test_moments_and_entropy_are_scipys(truth):
    knots = np.linspace(*truth.ppf([1e-12, 1 - 1e-12]), 4000)[None]
    line = Line(knots, truth.pdf(knots))
    law = Distribution(RowDensities(lambda _: line, np.ones(1, bool), 1), ["z"])
    np.testing.assert_allclose(np.ravel(law.stats("ksvm")), truth.stats("mvsk"), atol=1e-3)
    assert law.moment(3)[0] == pytest.approx(truth.moment(3), rel=1e-4)
    assert law.entropy()[0] == pytest.approx(truth.entropy(), abs=1e-4)
    assert law.stats("v").shape == (1,)


@pytest.mark.parametrize("left", ["count", "C(count)"])
def test_those_of_a_count_are_sums(left):
    law, values = fitted(left).distribution({"x": 0.5}), np.arange(5000)
    truth = stats.rv_discrete(values=(values, law.pmf(values) / law.pmf(values).sum()))
    np.testing.assert_allclose(np.ravel(law.stats("mvsk")), truth.stats(moments="mvsk"), rtol=0.01)
    assert law.moment(2)[0] == pytest.approx(truth.moment(2), rel=1e-4)
    assert law.entropy()[0] == pytest.approx(truth.entropy(), abs=1e-5)


@pytest.mark.parametrize("left", ["floored", "z + I(x + z**2 % 1)"])
@pytest.mark.slow
def test_the_entropy_is_the_log_loss_of_the_laws_own_draws(left):
    law = fitted(left).distribution({"x": 0.2})
    draws = law.rvs(20_000, random_state=0)[0]
    likelihoods = np.where(law.pmf(draws) > 0, law.pmf(draws), law.pdf(draws))
    assert law.entropy()[0] == pytest.approx(-np.log(likelihoods).mean(), abs=0.04)


@pytest.mark.parametrize("of_one", [np.linalg.norm, np.max, lambda z: z * z / np.mean(z)])
def test_expect_of_a_function_that_means_another_thing_on_many_points(of_one):
    law = fitted("count").distribution(NEW)
    np.testing.assert_allclose(law.expect(of_one, lb=1), law.mean(), rtol=1e-6)


def test_the_pinball_loss_is_scikit_learns():
    from sklearn.metrics import mean_pinball_loss

    rows, fit = table(300)[200:], fitted("z")
    with quietly():
        found = fit.score(rows, q=[0.1, 0.9])
        for q, quantiles in fit.predict(rows, "quantile", q=[0.1, 0.9]).items():
            exact = mean_pinball_loss(rows["z"], quantiles, alpha=q)
            assert found[f"pinball_{q}"] == pytest.approx(exact)
    with pytest.raises(FlexCodeError, match="one number"):
        fitted("C(count)").score(q=0.5)
