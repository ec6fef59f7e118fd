"""Every method of every kind of distribution, when no row can be predicted."""

import numpy as np
import pandas as pd
import pytest
from truth import generator, quietly, slow

from flexcode_stats import FlexCodeError, flexcode

AT_A_POINT = ("pdf", "pmf", "logpdf", "logpmf", "cdf", "logcdf", "sf", "logsf", "hazard")
AT_A_LEVEL = ("ppf", "isf", "interval")
PLAIN = ("support", "expect", "rvs", "mean", "var", "std", "entropy", "median", "mode", "n_modes")


def table(n=120):
    rng = generator(0)
    rows = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "a", "b", "c"])
    time = rng.exponential(size=n)
    return rows.assign(
        count=rng.poisson(3, n),
        floored=rows["a"].clip(0),
        hour=rng.uniform(0, 24, n),
        time=time.clip(0, 1.5),
        cause=(time < 1.5) * rng.integers(1, 3, n),
    )


def calls(law, point):
    yield from (lambda name=name: getattr(law, name)(point) for name in AT_A_POINT)
    yield from (lambda name=name: getattr(law, name)(0.5) for name in AT_A_LEVEL)
    yield from (getattr(law, name) for name in PLAIN)
    yield lambda: law.moment(2)
    yield lambda: law.stats("sk")
    yield lambda: law.mean(upto=1)
    yield lambda: law.expect(ub=1)
    yield lambda: law.cdf(point, cause=1)
    yield lambda: law.given(above=0.5).mean()
    if np.ndim(point):
        yield law.cov
        yield law.marginal(1).entropy


@pytest.mark.parametrize(
    ("left", "point", "options"),
    [
        ("a", 1, {}),
        ("count", 1, {}),
        ("floored", 1, {}),
        ("C(count)", 1, {}),
        ("hour", 1, {"period": 24}),
        ("Surv(time, cause)", 1, {}),
        slow("a + b", [0, 0], {}),
        slow("a + count", [0, 1], {}),
        slow("b + floored", [0, 0], {}),
        slow("a + b + c", [0, 0, 0], {}),
    ],
)
def test_the_answers_have_no_rows_or_are_missing(left, point, options):
    rows = table()
    fit = flexcode(f"{left} ~ x", rows, regression="knn", **options)

    def shapes(new):
        found = []
        for call in calls(fit.distribution(new), point):
            try:
                answer = call()
            except FlexCodeError:
                found.append("refused")
                continue
            answer = answer[0] if isinstance(answer, tuple) else answer
            assert len(answer) == len(new)
            assert new["x"].notna().any() or pd.isna(answer).all()
            found.append(answer.shape[1:])
        return found

    with quietly():
        assert shapes(rows[:0]) == shapes(rows[:2].assign(x=np.nan)) == shapes(rows[:2])
