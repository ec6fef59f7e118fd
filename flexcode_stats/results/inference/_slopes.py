"""slopes(): the table of coefficients, or of relativities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Floats
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._grouping import unit_terms
from flexcode_stats.fitting._strata import By
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._averages import Averages, Summand
from flexcode_stats.results.inference._contrast import (
    RESULTS,
    UNKNOWN,
    compared,
    ratio_result,
    result,
    warn_of_no_overlap,
)
from flexcode_stats.results.inference._covariate import Covariate, Study
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.reading._effects import (
    check_one_response,
    check_positive_parts,
    labelled,
)

_STEP = 1e-3  # the least to each side, in sds: far less than a spline bends, and far above rounding

Results: TypeAlias = list[tuple[float, ...]]  # one for each of the statistic's columns


def with_slopes(fit: Fit) -> list[str]:
    """The covariates that are a number, a date or a category. An angle has no slope."""
    angles = {c for f in fit.design.factors if f.name.startswith("cyclic(") for c in f.variables}
    return [n for n in fit.columns.plain if n in fit.design.variables and n not in angles]


def apart_from_units(fit: Fit, names: Sequence[str]) -> list[str]:
    """Fixed effects are no findings, and a group's own has no error when it is one draw."""
    x = fit.seen.x
    units = {
        *unit_terms(x, fit.seen.clusters),
        *(k for k, b in enumerate(x.blocks) if b.kind == "codes"),
    }
    return [name for name in names if units.isdisjoint(fit.design.variables[name])]


def chosen_covariates(fit: Fit, x: str | Sequence[str] | None) -> list[str]:
    if x is None:
        return apart_from_units(fit, with_slopes(fit))
    names: list[Any] = list(x) if isinstance(x, list | tuple) else [x]
    for name in names:
        check_choice("x", name, with_slopes(fit))
    return names


def slopes(
    fit: Fit,
    statistic: Statistic,
    by: By,
    level: float,
    names: Sequence[str],
    is_ratio: bool = False,
) -> pd.DataFrame:
    check_one_response(fit, "slopes()")
    if not names:
        raise FlexCodeError(
            "slopes() needs a covariate that is a number, a date or a category. Use anova()."
        )
    if reason := fit.statistics.obstacle(statistic):
        raise FlexCodeError(f"{reason} effects() gives the fit's own, and anova() tests them.")
    if is_ratio and fit.statistics.circle(statistic):
        raise FlexCodeError("An angle has no ratio. Leave out scale=.")
    study = Study(fit := fitted_alone(fit), statistic)

    def table_of(covariate: Covariate) -> pd.DataFrame:
        groups = Averages.by_group(covariate, over := Population.of(covariate, {}, by))
        contrasts = dict(_results(covariate, groups, level, is_ratio))
        keys = [
            pd.DataFrame({"covariate": covariate.name, "contrast": list(contrasts)}),
            over.groups.labels,
            fit.statistics.labels(statistic),
        ]
        results = np.reshape(list(contrasts.values()), (-1, len(RESULTS)))
        return labelled(keys, dict(zip(RESULTS, results.T, strict=True)))

    covariates = [study.covariate(name) for name in names]
    with working(fit.call.n_jobs) as work:
        parts = work.map(table_of, covariates, local=True)
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    if (unknown := np.isinf(table["se"])).any():
        warn_of_no_overlap(table["covariate"][unknown].tolist())
    warn_of_dependence(fit)
    return table


def _results(
    covariate: Covariate, groups: Sequence[Averages], level: float, is_ratio: bool
) -> Iterator[tuple[str, Results]]:
    """Under each contrast's name, the results of one group after another."""
    unknown: Results = [UNKNOWN] * (len(groups) * covariate.held.values.shape[1])

    def between(pair: pd.Series) -> Results:
        if not covariate.can_tell(pair):
            return unknown
        return [
            compared(group, k, estimates, is_ratio, level)
            for group in groups
            for k, estimates in enumerate(
                zip(group.at(pair.iloc[:1]), group.at(pair.iloc[1:]), strict=True)
            )
        ]

    if covariate.is_discrete:
        levels = covariate.fit.columns.levels(covariate.name)
        for k in range(1, len(levels)):
            yield f"{levels.iloc[k]} vs {levels.iloc[0]}", between(levels.iloc[[0, k]])
        return
    name = "per day" if covariate.given.dtype.kind in "mM" else "per unit"
    distinct, first = np.unique(covariate.values, return_index=True)
    if len(distinct) == 2 and np.ptp(distinct) == 1:  # an indicator, which is a contrast
        yield name, between(covariate.given.iloc[first])
    elif covariate.can_tell():
        yield name, [row for group in groups for row in _per_unit(group, level, is_ratio)]
    else:
        yield name, unknown


def _per_unit(group: Averages, level: float, is_ratio: bool) -> Results:
    """The average slope, or exp(that over the average level), which is a log-linear model's own."""
    values = group.covariate.values
    low, high = (ends[group.which] for ends in _neighbours(values))
    sd = float(values.std()) or 1.0
    rises = group.of([Summand(sd / (high - low), high), Summand(-sd / (high - low), low)])
    if not is_ratio:
        return [result(*group.combined(k, [1 / sd], [rise]), level) for k, rise in enumerate(rises)]
    # Simpson's rule gives each row's mean level between its two ends.
    levels = group.of([Summand(1 / 6, low), Summand(4 / 6, (low + high) / 2), Summand(1 / 6, high)])
    check_positive_parts(np.array([mean.value for mean in levels]))
    results = []
    for k, (rise, mean) in enumerate(zip(rises, levels, strict=True)):
        log = rise.value / sd / mean.value
        uncertainty = group.combined(k, [1 / sd / mean.value, -log / mean.value], [rise, mean])[1]
        results.append(ratio_result(log, uncertainty, level))
    return results


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """For each row, the nearest other values that occur below and above its own.

    A slope is taken between them. The data says nothing of a tangent at a number of bedrooms.
    """
    distinct, place = np.unique(values, return_inverse=True)
    padded, step = np.pad(distinct, 1, "edge"), _STEP * (values.std() or 1.0)
    return np.minimum(padded[place], values - step), np.maximum(padded[place + 2], values + step)
