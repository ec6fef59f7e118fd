"""contrast(), and the intervals of effects() after a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, is_quiet, quietly, warn
from flexcode_stats.common._typing import Floats, Probabilities
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.response.statistics._statistic import Scale, Statistic
from flexcode_stats.results.inference._averages import Averages
from flexcode_stats.results.inference._covariate import Study
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._sandwich import Estimate, Uncertainty
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.reading import _effects
from flexcode_stats.results.reading._effects import Question, Scenarios

RESULTS = ("estimate", "se", "lower", "upper", "p")
UNKNOWN = (np.nan, np.inf, -np.inf, np.inf, np.nan)


def one_level(level: Probabilities | None) -> float:
    levels = checked_levels(0.95 if level is None else level)
    if len(levels) != 1:
        raise FlexCodeError("The intervals take one level. Call once for each.")
    return float(levels[0])


def result(value: float, uncertainty: Uncertainty, level: float) -> tuple[float, ...]:
    if np.isinf(uncertainty.error):
        return UNKNOWN
    margin = uncertainty.margin(level)
    return value, uncertainty.error, value - margin, value + margin, uncertainty.p(value)


def warn_of_no_overlap(names: Sequence[str]) -> None:
    warn(
        f"The data cannot tell the effect of {', '.join(dict.fromkeys(names))}: the values asked "
        "about never occur among rows that are otherwise alike, as when a covariate follows from "
        "the others. So there is no interval. Ask about nearer values, or leave out a covariate."
    )


def contrast(
    fit: Fit, question: Question, a: object, b: object, debias: bool, scale: Scale, population: bool
) -> pd.DataFrame:
    check_choice("scale", scale, get_args(Scale))
    for name, flag in (("debias", debias), ("population", population)):
        check_choice(name, flag, (True, False))
    statistic, scenarios = question.statistic, _effects.contrasted(fit, question, a, b)
    if population and statistic.kind not in ("median", "quantile"):
        raise FlexCodeError('population=True is for kind="quantile" or "median". Leave it out.')
    if fit.statistics.circle(statistic) and (population or scale == "ratio"):
        raise FlexCodeError("An angle has no ratio and no population quantile. Leave that out.")
    scenarios = scenarios._replace(is_ratio=scale == "ratio", of_population=population)
    reason = fit.statistics.obstacle(Statistic("probability") if population else statistic)
    if debias and reason is None:
        return _corrected(fitted_alone(fit), question, scenarios)
    if debias:
        warn(f"{reason} This is the fit's own, which is shrunk; debias=False asks for that.")
    return own_table(fit, question, scenarios)


def own_table(fit: Fit, question: Question, scenarios: Scenarios) -> pd.DataFrame:
    """The fit's own estimates. Refits may all ignore a weak effect, and so agree exactly.

    So their intervals are made at least as wide as those that the data gives.
    """
    if question.level is not None and not fit.replicates:
        raise FlexCodeError(
            "level= is for intervals, which the fit's own effects have only after bootstrap(). "
            "Call that first."
        )
    level, least = one_level(question.level), None
    if fit.replicates and not fit.statistics.obstacle(question.statistic):
        with quietly():
            least = _least_margins(fitted_alone(fit), question, scenarios, level)
    return _effects.table(fit, question, scenarios, level, least)


def _least_margins(fit: Fit, question: Question, scenarios: Scenarios, level: float) -> Floats:
    if scenarios.is_contrast:
        table = _corrected(fit, question, scenarios)
        margins = (table.iloc[:, -2] - table.iloc[:, -3]).to_numpy() / 2
    else:
        groups = _averages(fit, question, scenarios, question.statistic)
        margins = np.array(
            [
                group.combined(k, [1], [estimate])[1].margin(level)
                for step in range(len(scenarios.values))
                for group in groups
                for k, estimate in enumerate(group.at(scenarios.values.iloc[[step]]))
            ]
        )
    return np.where(np.isfinite(margins), margins, 0)


def _averages(
    fit: Fit, question: Question, scenarios: Scenarios, statistic: Statistic
) -> list[Averages]:
    covariate = Study(fit, statistic).covariate(scenarios.x)
    if question.data is None:
        over = Population.of(covariate, scenarios.fixed, question.by)
    else:
        frame, weights = _effects.population(fit, question.data, scenarios)
        x = fit.covariates(
            frame.assign(**{scenarios.x: scenarios.values.iloc[0], **scenarios.fixed})
        )[1]
        each = np.arange(len(frame))
        given = Observed(
            frame=frame, x=x, z=0.0 * each, weights=weights, clusters=each, positions=each
        )
        over = Population.among(given, covariate, scenarios.fixed, question.by)
        over = replace(
            over, rows=replace(over.rows, frame=over.rows.frame.assign(**scenarios.fixed))
        )
    asked = covariate.coded(scenarios.values).tolist() if scenarios.is_contrast else []
    return Averages.by_group(covariate, over, asked)


def _corrected(fit: Fit, question: Question, scenarios: Scenarios) -> pd.DataFrame:
    level, statistic = one_level(question.level), question.statistic
    values = [scenarios.values.iloc[[k]] for k in range(2)]
    _effects.check_values(fit, scenarios)
    warn_of_dependence(fit)
    with quietly(scenarios.of_population or is_quiet()):  # its mean only lends it a regression
        lent = Statistic("mean") if scenarios.of_population else statistic
        groups = _averages(fit, question, scenarios, lent)
    can_tell, rows = groups[0].covariate.can_tell(scenarios.values), []
    for number, group in enumerate(groups):
        if scenarios.of_population:
            first, second = (_quantiles(fit, question, scenarios, number, group, v) for v in values)
        else:
            first, second = map(group.at, values)
        for k, pair in enumerate(zip(first, second, strict=True)):
            column = 0 if scenarios.of_population else k
            rows.append(
                compared(group, column, pair, scenarios.is_ratio, level) if can_tell else UNKNOWN
            )
    results = np.array(rows)
    if (unknown := np.isinf(results[:, 1])).any():
        warn_of_no_overlap([scenarios.x])
    if statistic.kind == "probability" and not scenarios.is_ratio:
        results[:, [0, 2, 3]] = results[:, [0, 2, 3]].clip(-1, 1)
    if circle := fit.statistics.circle(statistic):
        results[:, [0, 2, 3]] += np.nan_to_num(
            circle.difference(results[:, :1], 0 * results[:, :1]) - results[:, :1]
        )
    if unknown.all():  # the fit's own guess is all that there is
        guess = _effects.table(replace(fit, replicates=()), question, scenarios, level, None)
        return guess.assign(**dict(zip(RESULTS[1:], results[0, 1:], strict=True)))
    keys = [groups[0].fitted.over.groups.labels, fit.statistics.labels(statistic)]
    return _effects.labelled(keys, dict(zip(RESULTS, results.T, strict=True)))


def compared(
    group: Averages, column: int, pair: Sequence[Estimate], is_ratio: bool, level: float
) -> tuple[float, ...]:
    """The second less the first, or over it."""
    if not is_ratio:
        return result(*group.combined(column, [-1, 1], pair), level)
    first, second = (estimate.value for estimate in pair)
    _effects.check_positive_parts(np.array([first, second]))
    uncertainty = group.combined(column, [-1 / first, 1 / second], pair)[1]
    return ratio_result(np.log(second / first), uncertainty, level)


def ratio_result(log: float, uncertainty: Uncertainty, level: float) -> tuple[float, ...]:
    """A ratio's interval is even on the log scale."""
    log, error, lower, upper, p = result(log, uncertainty, level)
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([log, lower, upper])
    return ratio, np.inf if np.isinf(error) else ratio * error, lower, upper, p


def _quantiles(
    fit: Fit,
    question: Question,
    scenarios: Scenarios,
    number: int,
    group: Averages,
    value: pd.Series,
) -> list[Estimate]:
    """Of a whole group: Q(q + d), where d is the correction to the chance of exceeding Q(q).

    Its error is that of the chance, times the slope of Q across the chance's own interval
    (Woodruff, 1952). So a quantile that is well inside a point mass has none.
    """
    rows, estimates = group.fitted.over.rows.take(group.which), []
    x = fit.design.with_values(rows.frame, rows.x, {scenarios.x: value.iloc[0]})
    densities = fit.rows_for(replace(rows, x=x)).remembering()
    quantile = _effects.pooled_quantiles(fit, densities, group.shares)
    law = fit.response.tables.distribution(densities)
    for q in question.statistic.levels:
        if np.isnan(point := float(quantile(q))):
            raise FlexCodeError("That quantile lies past the last follow-up. Ask for a lower one.")
        exceeding = _averages(fit, question, scenarios, Statistic("probability", above=point))[
            number
        ]
        (chance,) = exceeding.at(value)
        margin = min(exceeding.combined(0, [1], [chance])[1].margin(0.95), 1.0) + 1e-3
        corrected = q + chance.value - group.shares @ law.sf(point)
        low, middle, high = np.clip(
            corrected + margin * np.array([-1, 0, 1]), q / 50, 1 - (1 - q) / 50
        )
        slope = float(
            np.nan_to_num((quantile(high) - quantile(low)) / max(high - low, 1e-9), nan=np.inf)
        )
        estimates.append(replace(Estimate.sum([slope], [chance]), value=float(quantile(middle))))
    return estimates


def effects(fit: Fit, question: Question) -> pd.DataFrame:
    return own_table(fit, question, _effects.along(fit, question))
