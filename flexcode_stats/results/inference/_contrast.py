"""contrast(), and the intervals of effects() after a bootstrap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, is_quiet, quietly, warn
from flexcode_stats.common._typing import Floats, Probabilities
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results._prediction import quantile_levels
from flexcode_stats.results.inference._averages import Averages, Covariate
from flexcode_stats.results.inference._errors import held_out, levels_around, obstacle
from flexcode_stats.results.inference._least_squares import Estimate, Uncertainty
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.reading import _effects
from flexcode_stats.results.reading._effects import Question, Scenarios
from flexcode_stats.results.reading._statistic import Statistic

Scale: TypeAlias = Literal["difference", "ratio"]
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
    if statistic.circle(fit.response) and (population or scale == "ratio"):
        raise FlexCodeError("An angle has no ratio and no population quantile. Leave that out.")
    scenarios = scenarios._replace(is_ratio=scale == "ratio", of_population=population)
    reason = obstacle(fit, Statistic("probability") if population else statistic)
    if debias and reason is None:
        return _corrected(fit, question, scenarios)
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
    if fit.replicates and not obstacle(fit, question.statistic):
        with quietly():
            least = _least_margins(fit, question, scenarios, level)
    return _effects.table(fit, question, scenarios, level, least)


def _least_margins(
    fit: Fit, question: Question, scenarios: Scenarios, level: float
) -> Floats | None:
    if scenarios.is_contrast:
        found = _corrected(fit, question, scenarios)
        margins = (found.iloc[:, -2] - found.iloc[:, -3]).to_numpy() / 2
    else:
        groups = _averages(fit, question, scenarios, question.statistic).values()
        margins = np.array(
            [
                own.combined(k, [1], [estimate])[1].margin(level)
                for step in range(len(scenarios.values))
                for own in groups
                for k, estimate in enumerate(own.at(scenarios.values.iloc[[step]]))
            ]
        )
    return np.where(np.isfinite(margins), margins, 0)


def _averages(
    fit: Fit, question: Question, scenarios: Scenarios, statistic: Statistic
) -> Mapping[object, Averages]:
    rows = fit.observed(None)
    covariate = Covariate.of(fit, scenarios.x, rows, statistic, held_out(fit, rows, statistic))
    if question.data is None:
        over = Population.of(fit, covariate.rows, scenarios.x, scenarios.fixed, question.by)
    else:
        frame, weights = _effects.population(fit, question.data, scenarios)
        frame = frame.assign(**{scenarios.x: scenarios.values.iloc[0], **scenarios.fixed})
        own, x = np.arange(len(frame)), fit.covariates(frame)[1]
        given = Observed(frame=frame, x=x, z=0.0 * own, weights=weights, groups=own, positions=own)
        over = Population.among(given, covariate.rows, question.by)
    return Averages.by_group(covariate, over)


def _corrected(fit: Fit, question: Question, scenarios: Scenarios) -> pd.DataFrame:
    level, statistic = one_level(question.level), question.statistic
    values = [scenarios.values.iloc[[k]] for k in range(2)]
    _effects.check_values(fit, scenarios)
    with quietly(scenarios.of_population or is_quiet()):  # its mean only lends it a regression
        groups = _averages(
            fit, question, scenarios, Statistic("mean") if scenarios.of_population else statistic
        )
    covariate = next(iter(groups.values())).covariate
    can_tell, found = covariate.can_tell(scenarios.values), []
    for name, own in groups.items():
        if scenarios.of_population:
            first, second = (_quantiles(fit, question, scenarios, own, name, v) for v in values)
        else:
            first, second = map(own.at, values)
        for k, pair in enumerate(zip(first, second, strict=True)):
            column = 0 if scenarios.of_population else k
            found.append(
                _compared(own, column, pair, scenarios.is_ratio, level) if can_tell else UNKNOWN
            )
    results = np.array(found)
    if (unknown := np.isinf(results[:, 1])).any():
        warn_of_no_overlap([scenarios.x])
    if statistic.kind == "probability" and not scenarios.is_ratio:
        results[:, [0, 2, 3]] = results[:, [0, 2, 3]].clip(-1, 1)
    if circle := statistic.circle(fit.response):
        results[:, [0, 2, 3]] += np.nan_to_num(
            circle.difference(results[:, :1], 0 * results[:, :1]) - results[:, :1]
        )
    if unknown.all():  # the fit's own guess is all that there is
        guess = _effects.table(replace(fit, replicates=()), question, scenarios, level, None)
        return guess.assign(**dict(zip(RESULTS[1:], results[0, 1:], strict=True)))
    keys: dict[str, object] = {} if question.by is None else {question.by: list(groups)}
    if (labels := statistic.labels(fit.response)) is not None:
        keys[str(labels.name)] = labels
    return _effects.labelled(keys, dict(zip(RESULTS, results.T, strict=True)))


def _compared(
    own: Averages, column: int, pair: Sequence[Estimate], is_ratio: bool, level: float
) -> tuple[float, ...]:
    """A ratio's interval is even on the log scale."""
    if not is_ratio:
        return result(*own.combined(column, [-1, 1], pair), level)
    first, second = (estimate.value for estimate in pair)
    _effects.check_positive_parts(np.array([first, second]))
    uncertainty = own.combined(column, [-1 / first, 1 / second], pair)[1]
    log, error, lower, upper, p = result(np.log(second / first), uncertainty, level)
    return np.exp(log), second / first * error, np.exp(lower), np.exp(upper), p


def _quantiles(
    fit: Fit,
    question: Question,
    scenarios: Scenarios,
    own: Averages,
    group: object,
    value: pd.Series,
) -> list[Estimate]:
    """Of a whole group. Each moves as far as the corrected chance of exceeding it asks for."""
    rows, found = own.over.rows.take(own.which), []
    x = fit.design.with_values(rows.frame, rows.x, {scenarios.x: value.iloc[0]})
    quantile = _effects.pooled_quantiles(fit, fit.rows_for(replace(rows, x=x)), own.shares)
    for q in quantile_levels(0.5 if question.statistic.q is None else question.statistic.q):
        point = float(quantile(q))
        if np.isnan(point):
            raise FlexCodeError("That quantile lies past the last follow-up. Ask for a lower one.")
        above = Statistic("probability", above=point)
        law = fit.response.tables.distribution(fit.rows_for(replace(rows, x=x)))
        low, high = levels_around(q, own.shares @ law.pmf(point))
        slope = float((quantile(high) - quantile(low)) / (high - low))
        (chance,) = _averages(fit, question, scenarios, above)[group].at(value)
        moved = point + slope * (chance.value - own.shares @ law.sf(point))
        found.append(replace(Estimate.sum([slope], [chance]), value=float(moved)))
    return found


def effects(fit: Fit, question: Question) -> pd.DataFrame:
    return own_table(fit, question, _effects.along(fit, question))
