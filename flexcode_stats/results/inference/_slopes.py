"""slopes(): the table of coefficients, or of relativities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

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
from flexcode_stats.results.inference._contrast import between, unless_immovable
from flexcode_stats.results.inference._findings import (
    RESULTS,
    UNKNOWN,
    Finding,
    Reported,
    method_of,
    warn_of_doubts,
)
from flexcode_stats.results.inference._outcome import Outcome
from flexcode_stats.results.inference._overlap import can_tell
from flexcode_stats.results.inference._score import Effect, Score, Summand
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.inference._target import Target
from flexcode_stats.results.reading._effects import (
    check_one_response,
    check_positive_parts,
    labelled,
)

_STEP = 1e-3  # the least to each side, in sds: far less than a spline bends, and far above rounding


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
) -> Reported:
    check_one_response(fit, "slopes()")
    if not names:
        raise FlexCodeError(
            "slopes() needs a covariate that is a number, a date or a category. Use anova()."
        )
    reason = fit.statistics.obstacle(statistic)
    if reason:
        raise FlexCodeError(f"{reason} effects() gives the fit's own.")
    if is_ratio and fit.statistics.circle(statistic):
        raise FlexCodeError("An angle has no ratio. Leave out scale=.")
    fit = fitted_alone(fit)
    outcome = Outcome(fit, [statistic])

    def table_of(effect: Effect) -> tuple[pd.DataFrame, list[tuple[str, Finding]]]:
        name = effect.treatment.name
        target = Target.own(fit, effect.rows, name, {}, by)
        contrasts = dict(changes(effect, effect.scores(target), is_ratio))
        groups = [group for each in contrasts.values() for group in each]
        findings = [one for group in unless_immovable(effect, groups) for one in group]
        keys = [
            pd.DataFrame({"covariate": name, "contrast": list(contrasts)}),
            target.groups.labels,
            fit.statistics.labels(statistic),
        ]
        results = np.reshape([one.results(level, is_ratio) for one in findings], (-1, len(RESULTS)))
        table = labelled(keys, dict(zip(RESULTS, results.T, strict=True)))
        return table, [(name, one) for one in findings]

    effects = [Effect.of(outcome, name) for name in names]
    with working(fit.call.n_jobs) as work:
        tables, each = zip(*work.map(table_of, effects, local=True), strict=True)
    findings = [one for own in each for one in own]
    warn_of_doubts(findings)
    warn_of_dependence(fit)
    table = pd.concat([one for one in tables if len(one)] or tables, ignore_index=True)
    return Reported(table, method_of([one for _, one in findings]))


def changes(
    effect: Effect, scores: Sequence[Score], is_ratio: bool = False
) -> Iterator[tuple[str, list[list[Finding]]]]:
    """Under each contrast's name, the findings of each group for each of the outcome's columns."""
    treatment = effect.treatment
    if treatment.is_discrete:
        levels = effect.fit.columns.levels(treatment.name)
        for k in range(1, len(levels)):
            label = f"{levels.iloc[k]} vs {levels.iloc[0]}"
            yield label, between(scores, levels.iloc[[0, k]], is_ratio)
        return
    label = "per day" if treatment.given.dtype.kind in "mM" else "per unit"
    distinct, first = np.unique(treatment.values, return_index=True)
    if len(distinct) == 2 and np.isclose(np.ptp(distinct) * treatment.unit, 1):  # an indicator
        yield label, between(scores, treatment.given.iloc[first], is_ratio)
    else:
        is_told, unknown = can_tell(effect), [UNKNOWN] * effect.shown.y.shape[1]
        yield (
            label,
            [_per_unit(one, is_ratio) if is_told and one.has_rows else unknown for one in scores],
        )


def _per_unit(score: Score, is_ratio: bool) -> list[Finding]:
    """The average slope, or that over the average level, which is a log-linear model's own."""
    treatment = score.effect.treatment
    low, high = (ends[score.which] for ends in _neighbours(treatment.values))
    rises = score.of([Summand(1 / (high - low), high), Summand(-1 / (high - low), low)])
    if is_ratio:  # Simpson's rule gives each row's mean level between its two ends
        thirds = [Summand(1 / 6, low), Summand(4 / 6, (low + high) / 2), Summand(1 / 6, high)]
        means = score.of(thirds)
        check_positive_parts(np.array([mean.value for mean in means]))
        for k, (rise, mean) in enumerate(zip(rises, means, strict=True)):
            log = rise.value / mean.value
            rises[k] = replace(rise.plus(mean.times(-log)).times(1 / mean.value), value=log)
    return [rise.finding().times(1 / treatment.unit) for rise in rises]


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """For each row, the nearest other values that occur below and above its own.

    A slope is taken between them. The data says nothing of a tangent at a number of bedrooms.
    """
    distinct, place = np.unique(values, return_inverse=True)
    padded = np.pad(distinct, 1, "edge")
    return np.minimum(padded[place], values - _STEP), np.maximum(padded[place + 2], values + _STEP)
