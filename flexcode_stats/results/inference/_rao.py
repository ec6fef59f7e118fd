"""Rao's score tests of whether some outcomes follow some columns, given the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.results.inference._averages import FitAtPopulation
from flexcode_stats.results.inference._columns import CurveColumns
from flexcode_stats.results.inference._correction import Layout
from flexcode_stats.results.inference._covariate import Covariate
from flexcode_stats.results.inference._least_squares import Nuisance, Regressors, Span
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._sandwich import PEARSON_DEGREES, group_sums

_FURTHEST = 2.0  # times the 98th percentile of the residuals, so that no outlier decides


def score_test(regressors: Regressors, y: Floats, groups: Indices, is_rate: bool = False) -> float:
    """The p-value of U' V^-1 U, where U = B'e for the tested columns B and the null's residuals e.

    V is taken both from the groups' own scores and from the pooled variance, and the larger p-value
    counts. The first fails where a level has few events, and the second where spreads differ. The
    statistic cannot exceed the number of groups, so it is judged as a share of that. For
    a rate, the pooled variance is Pearson's, and it counts for more the fewer rows carry B.
    """
    nuisance, count = regressors.nuisance, groups.max() + 1
    errors, basis = nuisance.without(y), regressors.span.basis[:, : max(count // 2, 1)]
    leverages = np.sum(nuisance.span.basis**2, axis=1)
    if count == len(y):  # a factor that lies within the groups takes nothing from their sums
        leverages += np.asarray(nuisance.absorbed.indicators.power(2).sum(axis=1)).ravel()
    scaled = errors / np.sqrt(np.maximum(1 - leverages, 1e-6))
    scores, of_groups = errors @ basis, Span.of(group_sums(groups) @ (basis * scaled[:, None]))
    if not (degrees := of_groups.basis.shape[1]) or errors @ errors < 1e-20 * (y @ y):
        return 1.0
    robust = np.sum((of_groups.inverse @ scores) ** 2) / count
    left = max(regressors.residual_degrees, 1)
    pooled = scipy.stats.beta.sf(scores @ scores / (errors @ errors), len(scores) / 2, left / 2)
    larger = max(scipy.stats.beta.sf(robust, degrees / 2, max(count - degrees, 1) / 2), pooled)
    rows_each = basis.shape[1] / np.sum(np.sum(basis**2, axis=1) ** 2)
    share = is_rate * PEARSON_DEGREES / (PEARSON_DEGREES + rows_each)
    return float(pooled**share * larger ** (1 - share))


def combined_p(p_values: Sequence[float]) -> float:
    """Liu and Xie's (2020) mean on the Cauchy scale, which holds however the tests are related."""
    if len(p_values) == 1:
        return p_values[0]
    cauchy = scipy.stats.cauchy
    return float(cauchy.sf(cauchy.isf(np.clip(p_values, 1e-300, 0.99)).mean()))


def p_of_columns(
    covariate: Covariate, over: Population, tested: list[Floats], has_own: bool
) -> float:
    """Whether the correcting regression lacks some columns, with or without the covariate's own."""
    values, (factors, others, _) = covariate.values, FitAtPopulation(covariate, over).columns[0]

    def own(shape: CurveColumns) -> Floats:
        return shape(values) if has_own else np.empty((len(values), 0))

    # The fit may have learnt the very thing that is being tested, so it is held level.
    base, p_values = covariate.own_lines.middles if covariate.uses_fit else covariate.base, []
    for correction in Layout(covariate, factors, others, own, base).corrections():
        roots, residuals = correction.sandwich.regressors.nuisance.roots, correction.residuals
        nuisance = Nuisance.of(factors, np.c_[others, own(correction.shape)], roots)
        limit = _FURTHEST * np.quantile(np.abs(residuals), 0.98)
        for columns in tested:
            if not (test := Regressors.of(nuisance, columns)).span.basis.size:
                return np.nan
            groups, is_rate = correction.sandwich.groups, correction.sandwich.pearson_degrees > 0
            p_values.append(score_test(test, residuals.clip(-limit, limit), groups, is_rate))
    return combined_p(p_values)
