"""Differences between populations: contrast(population=True), and decompose()."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._strata import Subgroups
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._findings import (
    RESULTS,
    Finding,
    Reported,
    difference,
    method_of,
    warn_of_follow_up,
)
from flexcode_stats.results.populations._cohorts import Cohorts, Settings
from flexcode_stats.results.populations._readings import readings
from flexcode_stats.results.reading._effects import (
    Question,
    Scenarios,
    check_one_response,
    check_positive_parts,
    labelled,
)
from flexcode_stats.results.reading._scenarios import checked_covariate, read_values

_PARTS = ("total", "composition", "structure")


def contrast(fit: Fit, question: Question, scenarios: Scenarios, level: float) -> Reported:
    fixed = {name: pd.Series([value]) for name, value in scenarios.fixed.items()}
    settings = Settings({scenarios.x: scenarios.values, **fixed})
    cohorts, statistic = Cohorts.of(fit, question.data, settings, question.by), question.statistic
    each, groups = _findings(cohorts, range(len(cohorts)), statistic), len(cohorts.groups.rows)
    findings = [
        _change(fit, statistic, first, second, scenarios.is_ratio)
        for at_a, at_b in zip(each[:groups], each[groups:], strict=True)
        for first, second in zip(at_a, at_b, strict=True)
    ]
    warn_of_follow_up(findings)
    keys = [cohorts.groups.labels, fit.statistics.labels(statistic)]
    return _reported(keys, findings, level, scenarios.is_ratio)


def decompose(
    fit: Fit, x: str, a: object, b: object, statistic: Statistic, level: float
) -> Reported:
    """With v(g | h) the statistic of group h's rows if they had group g's conditional law:

    total       = v(b | b) - v(a | a)
    composition = v(a | b) - v(a | a)
    structure   = v(b | b) - v(a | b)

    This is the decomposition of Chernozhukov, Fernandez-Val and Melly (2013).
    """
    check_one_response(fit, "decompose()")
    fit, x = fitted_alone(fit), checked_covariate(fit, x, "decompose()")
    if pd.api.types.is_list_like(a) or pd.api.types.is_list_like(b):
        raise FlexCodeError(f"a and b must each be one value of {x}. Call once for each pair.")
    values, given = read_values(fit, x, [a, b]), fit.columns.read(fit.averaged_rows.frame, x)
    if values.nunique() < 2:
        raise FlexCodeError(f"a and b are the same value of {x}. Name two groups.")
    members: list[Indices] = [np.flatnonzero(given.isin([value])) for value in values]
    for value, rows in zip((a, b), members, strict=True):
        if not len(rows):
            raise FlexCodeError(f"No fitted row has {x} = {value!r}. Name two values that occur.")
    groups = Subgroups(pd.DataFrame({x: values.array}), members)
    cohorts = Cohorts.of_fitted(fit, Settings({x: values}), groups)
    first, between, second = _findings(cohorts, [0, 1, 3], statistic)
    findings = [
        _change(fit, statistic, start, end, False)
        for pair in ((first, second), (first, between), (between, second))
        for start, end in zip(*pair, strict=True)
    ]
    warn_of_follow_up(findings)
    keys = [pd.Index(_PARTS, name="part"), fit.statistics.labels(statistic)]
    table, method = _reported(keys, findings, level, False)
    return Reported(table.set_index(list(table.columns[: -len(RESULTS)])), method)


def _findings(
    cohorts: Cohorts, numbers: Sequence[int], statistic: Statistic
) -> list[list[Finding]]:
    cohorts.fit.statistics.check_for_a_population(statistic)  # before any warning
    cohorts.warn_of_doubts(numbers)
    each = readings(cohorts, numbers, statistic, 0.95)
    if any(np.isnan(one.finding.value) for own in each for one in own):
        raise FlexCodeError("That quantile lies past the last follow-up. Ask for a lower one.")
    return [[one.finding for one in own] for own in each]


def _change(
    fit: Fit, statistic: Statistic, first: Finding, second: Finding, is_ratio: bool
) -> Finding:
    if is_ratio:
        check_positive_parts(np.array([first.value, second.value]))
        found = difference(first.times(1 / first.value), second.times(1 / second.value))
        return found._replace(value=float(np.log(second.value / first.value)))
    found = difference(first, second)
    circle = fit.statistics.circle(statistic)
    if circle:
        return found._replace(value=float(circle.difference(*np.array([found.value, 0.0]))))
    return found


def _reported(
    keys: Sequence[pd.DataFrame | pd.Index | None],
    findings: Sequence[Finding],
    level: float,
    is_ratio: bool,
) -> Reported:
    """What the data cannot tell is the fit's own guess, with no interval."""
    results = np.array([one.results(level, is_ratio) for one in findings])
    values = np.array([one.value for one in findings])
    results[:, 0] = np.exp(values) if is_ratio else values
    return Reported(labelled(keys, dict(zip(RESULTS, results.T, strict=True))), method_of(findings))
