"""contrast(), and the intervals of effects() after a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, quietly, warn
from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.response.statistics._statistic import Scale, Statistic
from flexcode_stats.results.inference._findings import (
    RESULTS,
    UNKNOWN,
    Estimate,
    Finding,
    Reported,
    method_of,
    one_level,
    warn_of_doubts,
)
from flexcode_stats.results.inference._outcome import Outcome
from flexcode_stats.results.inference._overlap import can_tell, inside_a_point_mass
from flexcode_stats.results.inference._score import Effect, Score
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.inference._target import Target
from flexcode_stats.results.populations import _gaps
from flexcode_stats.results.reading import _effects
from flexcode_stats.results.reading._effects import Question, Scenarios


def contrast(
    fit: Fit, question: Question, a: object, b: object, debias: bool, scale: Scale
) -> Reported:
    check_choice("scale", scale, get_args(Scale))
    check_choice("debias", debias, (True, False))
    statistic, scenarios = question.statistic, _effects.contrasted(fit, question, a, b)
    if fit.statistics.circle(statistic) and scale == "ratio":
        raise FlexCodeError("An angle has no ratio. Leave out scale=.")
    scenarios = scenarios._replace(is_ratio=scale == "ratio")
    reason = fit.statistics.obstacle(statistic)
    if statistic.of_population:
        fit.statistics.check_for_a_population(statistic)
        reason = fit.statistics.obstacle(Statistic("probability"))
    if debias and reason is None:
        return _corrected(fitted_alone(fit), question, scenarios)
    if debias:
        warn(f"{reason} This is the fit's own, which is shrunk; debias=False asks for that.")
    return _own(fit, question, scenarios)


def effects(fit: Fit, question: Question) -> Reported:
    return _own(fit, question, _effects.along(fit, question))


def _own(fit: Fit, question: Question, scenarios: Scenarios) -> Reported:
    """The fit's own estimates. Refits may all ignore a weak effect, and so agree exactly.

    So their intervals are made at least as wide as those that the data gives.
    """
    if question.level is not None and not fit.replicates:
        raise FlexCodeError(
            "level= is for intervals, which the fit's own effects have only after bootstrap(). "
            "Call that first."
        )
    level, least, method = one_level(question.level), None, "Estimator: the fit's own average."
    if fit.replicates:
        method += " Standard errors: from refits to halves of the rows."
        method += f" Degrees of freedom: {len(fit.replicates):,}."
    if fit.replicates and not fit.statistics.obstacle(question.statistic):
        with quietly():
            least = _least_margins(fitted_alone(fit), question, scenarios, level)
    return Reported(_effects.table(fit, question, scenarios, level, least), method)


def _least_margins(fit: Fit, question: Question, scenarios: Scenarios, level: float) -> Floats:
    if scenarios.is_contrast:
        table = _corrected(fit, question, scenarios).table
        margins = (table.iloc[:, -2] - table.iloc[:, -3]).to_numpy() / 2
    else:
        scores = _scores(fit, question, scenarios, question.statistic)[0]
        unknown = [np.nan] * scores[0].effect.shown.y.shape[1]
        margins = np.ravel(
            [
                [one.finding().margin(level) for one in score.at(scenarios.values.iloc[[step]])]
                if score.has_rows
                else unknown
                for step in range(len(scenarios.values))
                for score in scores
            ]
        )
    return np.where(np.isfinite(margins), margins, 0)


def _scores(
    fit: Fit, question: Question, scenarios: Scenarios, statistic: Statistic
) -> tuple[list[Score], Target]:
    effect, x = Effect.of(Outcome(fit, [statistic]), scenarios.x), scenarios.x
    if question.data is None:
        target = Target.own(fit, effect.rows, x, scenarios.fixed, question.by)
    else:
        frame, weights = _effects.population(fit, question.data, scenarios)
        setting = {x: scenarios.values.iloc[0], **scenarios.fixed}
        target = Target.other(fit, effect.rows, frame, weights, setting, question.by)
    return effect.scores(target), target


def _corrected(fit: Fit, question: Question, scenarios: Scenarios) -> Reported:
    level, statistic, is_ratio = one_level(question.level), question.statistic, scenarios.is_ratio
    _effects.check_values(fit, scenarios)
    if statistic.of_population:
        return _gaps.contrast(fit, question, scenarios, level)
    warn_of_dependence(fit)
    scores, target = _scores(fit, question, scenarios, statistic)
    groups = unless_immovable(scores[0].effect, between(scores, scenarios.values, is_ratio))
    findings = [one for group in groups for one in group]
    warn_of_doubts([(scenarios.x, one) for one in findings])
    # The columns are RESULTS, so 0, 2 and 3 below are the estimate and its lower and upper ends.
    results = np.array([one.results(level, is_ratio) for one in findings])
    if statistic.kind == "probability" and not is_ratio:
        results[:, [0, 2, 3]] = results[:, [0, 2, 3]].clip(-1, 1)
    circle = fit.statistics.circle(statistic)
    if circle:
        estimates = results[:, :1]
        results[:, [0, 2, 3]] += np.nan_to_num(
            circle.difference(estimates, 0 * estimates) - estimates
        )
    if not any(one.is_known for one in findings):  # the fit's own guess is all that there is
        guess = _effects.table(replace(fit, replicates=()), question, scenarios, level, None)
        table = guess.assign(**dict(zip(RESULTS[1:], results[0, 1:], strict=True)))
        return Reported(table, "Estimator: the fit's own average.")
    keys = [target.groups.labels, fit.statistics.labels(statistic)]
    table = _effects.labelled(keys, dict(zip(RESULTS, results.T, strict=True)))
    return Reported(table, method_of(findings))


def between(scores: Sequence[Score], pair: pd.Series, is_ratio: bool) -> list[list[Finding]]:
    """For each group and column, the second value's average less the first's, or the log ratio."""
    effect = scores[0].effect
    has_overlap, found = can_tell(effect, pair), []
    for score in scores:
        if has_overlap and score.has_rows:
            first, second = score.at(pair.iloc[:1]), score.at(pair.iloc[1:])
            found.append(
                [_change(a, b, is_ratio).finding() for a, b in zip(first, second, strict=True)]
            )
        else:
            found.append([UNKNOWN] * effect.shown.y.shape[1])
    return found


def _change(first: Estimate, second: Estimate, is_ratio: bool) -> Estimate:
    if not is_ratio:
        return second.plus(first.times(-1))
    _effects.check_positive_parts(np.array([first.value, second.value]))
    change = second.times(1 / second.value).plus(first.times(-1 / first.value))
    return replace(change, value=float(np.log(second.value / first.value)))


def unless_immovable(effect: Effect, groups: list[list[Finding]]) -> list[list[Finding]]:
    """A quantile inside a point mass changes by exactly 0."""
    inside, nothing = inside_a_point_mass(effect), Finding(0.0, 0.0, np.inf)
    return [
        [
            nothing if is_inside and one.is_known else one
            for one, is_inside in zip(group, inside, strict=True)
        ]
        for group in groups
    ]
