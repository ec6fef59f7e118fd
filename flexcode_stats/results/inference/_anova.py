"""anova(): whether a covariate changes the centre, the spread or anything, given the others.

It tests the scores of slopes(): each level against the first, or a number's slope and its bend.
With `by`, it tests whether each group's differ from the mean of the others'. The p-values of one
question are joined on the Cauchy scale, which holds however they are related (Liu and Xie, 2020).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from flexcode_stats.common._errors import FlexCodeError, quietly, warn
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._scoring import subgroups_in
from flexcode_stats.fitting._strata import By, columns_of
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.response.statistics._link import ScaledIdentity
from flexcode_stats.results.inference._controls import Controls
from flexcode_stats.results.inference._findings import (
    UNKNOWN,
    Estimate,
    Finding,
    Reported,
    method_of,
    warn_of_doubts,
)
from flexcode_stats.results.inference._least_squares import Span, Terms
from flexcode_stats.results.inference._outcome import Outcome
from flexcode_stats.results.inference._regression import Corrected
from flexcode_stats.results.inference._score import Effect, Score, Summand
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.inference._slopes import apart_from_units, changes, with_slopes
from flexcode_stats.results.inference._target import Target
from flexcode_stats.results.reading._effects import check_one_response

_ASPECTS = ("centre", "spread", "any")
_COMPONENTS = 8  # of a text, a curve or a block of numbers. Each more dilutes the test.


def anova(fit: Fit, by: By = None) -> Reported:
    check_one_response(fit, "anova()")
    fit = fitted_alone(fit)
    names = _tested_covariates(fit, by)
    table = pd.DataFrame(
        np.nan, pd.Index(names, name="covariate"), pd.Index(_ASPECTS, name="p-value")
    )
    centre, spread, others = fit.statistics.tested
    reason = fit.statistics.obstacle((centre or others)[0])
    if reason:
        warn(f"{reason} So there is no test. compare() this fit with one that lacks the covariate.")
        return Reported(table, "")
    outcomes = [
        Outcome(fit, statistics) if statistics else None for statistics in (centre, spread, others)
    ]

    def tests_of(name: str) -> list[list[Finding]]:
        return [[] if outcome is None else _tests(outcome, name, by) for outcome in outcomes]

    with quietly(), working(fit.call.n_jobs) as work:
        each = work.map(tests_of, names, local=True)
    for name, tests in zip(names, each, strict=True):
        p_values = [combined_p([one.p for one in own if one.is_known]) for own in tests]
        table.loc[name] = *p_values[:2], combined_p(p_values)
    if by is not None and table["any"].isna().all():
        raise FlexCodeError(
            f"No two groups of by={by!r} each show an effect with a standard error, as when each "
            "is one unit of groups=. Pass larger groups, or for random slopes use statsmodels' "
            "mixedlm."
        )
    if fit.statistics.has_two_values:  # whose spread follows from its mean
        table["spread"] = table["centre"]
    warn_of_doubts([(name, UNKNOWN) for name in table.index[table["any"].isna()]])
    warn_of_dependence(fit)
    return Reported(table, method_of([one for tests in each for own in tests for one in own]))


def _tested_covariates(fit: Fit, by: By) -> list[str]:
    names = apart_from_units(fit, list(fit.design.variables))
    if by is not None:
        names = [name for name in names if name in with_slopes(fit) and name not in columns_of(by)]
        if names and len(subgroups_in(fit, fit.seen.frame, by, fit.seen.weights).rows) < 2:
            raise FlexCodeError(f"by={by!r} has only one group. Name a column that varies.")
    if not names:
        besides = "" if by is None else " besides by="
        raise FlexCodeError(f"anova() needs a covariate{besides}. Refit with one.")
    return names


def combined_p(p_values: Sequence[float]) -> float:
    """Of those that are not NaN. One near 1 would cancel the others, so it counts as 0.99."""
    known = [p for p in p_values if not np.isnan(p)]
    if len(known) < 2:
        return known[0] if known else np.nan
    cauchy = scipy.stats.cauchy
    return float(cauchy.sf(cauchy.isf(np.clip(known, 1e-300, 0.99)).mean()))


def _tests(outcome: Outcome, name: str, by: By) -> list[Finding]:
    if name not in with_slopes(outcome.fit):
        return _of_components(outcome, name)
    effect = Effect.of(outcome, name)
    scores = effect.scores(Target.own(outcome.fit, effect.rows, name, {}, by))
    contrasts = [groups for _, groups in changes(effect, scores)]
    if by is not None:
        columns = (column for groups in contrasts for column in zip(*groups, strict=True))
        return [one for column in columns for one in _against_the_others(column)]
    findings = [one for (group,) in contrasts for one in group]
    return findings + _bends(scores[0]) if any(one.is_known for one in findings) else findings


def _bends(score: Score) -> list[Finding]:
    """How far a number's curve lies, between its two inner values, from the line through them."""
    treatment = score.effect.treatment
    if len(score.sample.corrected.curves) == 1:
        return []
    low, high = treatment.coded(treatment.inner_values)
    points = np.array([low, (low + high) / 2, high])[:, None].repeat(len(score.which), axis=1)
    terms = list(map(Summand, (-0.5, 1.0, -0.5), points))
    return [bend.finding() for bend in score.of(terms, "bent")]


def _against_the_others(groups: Sequence[Finding]) -> list[Finding]:
    """Each group's finding less the mean of the others', with Satterthwaite's degrees."""
    known = [one for one in groups if one.is_known]
    count = len(known)
    if count < 2:
        return []
    values, errors, degrees = np.array([one[:3] for one in known]).T
    # Groups that share clusters are correlated, as far as those clusters' terms show.
    width = max(len(one.terms) for one in known)
    terms = np.array([np.pad(one.terms, (0, width - len(one.terms))) for one in known])
    terms /= np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300
    correlations = terms @ terms.T
    np.fill_diagonal(correlations, 1)
    found = []
    for k in range(count if count > 2 else 1):
        factors = np.where(np.arange(count) == k, 1, -1 / (count - 1))
        parts = factors * errors
        own_degrees = (parts @ parts) ** 2 / (np.sum(parts**4 / degrees) + 1e-300)
        error = float(np.sqrt(max(parts @ correlations @ parts, 0)))
        found.append(
            known[k]._replace(value=factors @ values, error=error, degrees=own_degrees, unseen=0.0)
        )
    return found


def _of_components(outcome: Outcome, name: str) -> list[Finding]:
    """A text, a curve or an angle has no slope, so a regression tests its leading components."""
    fit, shown = outcome.fit, outcome.for_a_regression
    rows, everyone = shown.rows, np.arange(len(shown.rows))
    x = replace(rows.x, blocks=tuple(rows.x.blocks[k] for k in fit.design.variables[name]))
    matrix = Controls.learn(x, np.zeros((len(rows), 1)), rows.clusters).smooth(x)
    components = Span.of(matrix - matrix.mean(axis=0)).basis[:, :_COMPONENTS] * np.sqrt(len(rows))
    if not components.size:
        return []
    others = fit.design.apart_from(name, rows.frame, rows.x)
    controls = Terms.of(*Controls.learn(others, components, rows.clusters).columns(others))
    curves = [lambda which: components[which.astype(int)]]
    link, found = ScaledIdentity(np.ones(len(rows))), []
    corrected = Corrected(shown, 0 * shown.y, link, controls, 1.0 * everyone, list(curves), False)
    for column in range(shown.y.shape[1]):
        correction, solution = corrected.of_column(column, "chosen")
        regressors, none = correction.regressors, np.empty(0)
        for unit in np.eye(regressors.dense.shape[1])[-components.shape[1] :]:
            weights = regressors.weights_for(Terms(0 * regressors.lengths, unit))
            unmet, value = unit - weights @ regressors.dense, unit @ solution.coefficients.dense
            estimate = Estimate(
                correction, solution, everyone[:0], value, weights, none, none, unmet
            )
            found.append(estimate.finding())
    return found
