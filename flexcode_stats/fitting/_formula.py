"""The way from a formula and a frame to a fit, which flexcode() and the baselines share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_keywords
from flexcode_stats.common._work import Work, working
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._frequencies import in_bundles
from flexcode_stats.fitting._given import GivenRows
from flexcode_stats.fitting._grouping import grouped
from flexcode_stats.fitting._holdout import (
    on_known_levels,
)
from flexcode_stats.fitting._options import (
    ROW_OPTIONS,
    Options,
    RowOptions,
    checked_jobs,
    seed_from,
)
from flexcode_stats.fitting._outliers import covariate_columns, find_outliers, held_back, warn_of
from flexcode_stats.fitting._outside import report, response_codes
from flexcode_stats.fitting._records import Call, Training
from flexcode_stats.fitting._training import PendingNull, fit_model, held_out_rows, plan_of
from flexcode_stats.formula._learn import callers_scope
from flexcode_stats.formula._syntax import updated
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response._kinds import check_baseline, recognise


def fit_formula(
    function: str,
    formula: str,
    data: TableLike,
    scope: Mapping[str, object],
    options: Options,
    horizon: int = 1,
) -> Fit:
    """`function` is "flexcode" or a baseline's name, and `scope` holds the caller's variables.

    The rows take three forms. `given` has all of the user's, with any validation rows last.
    `seen` has the complete ones that have weight, a row of frequency k several times over; `rows`
    holds their positions in `given`. `fitted` are the same rows, with any outliers winsorised and
    given little weight. That is called holding back, and has nothing to do with holding out.
    """
    if isinstance(data, str) and not isinstance(formula, str):
        raise FlexCodeError(f"The formula comes first. Write {function}({data!r}, data).")
    plan, seed = plan_of(function, options), seed_from(options.random_state)
    given = GivenRows.of(data, options, horizon)
    given, learnt, beginning = given.read_by(formula, scope, options)
    design, rows, timeline = learnt.design, given.source[learnt.complete], given.timeline
    seen = given.encoded(design, learnt.complete)
    design.warn_if_recurrent(seen.z, seen.clusters)
    seen, repeats = grouped(seen, timeline)
    cases_each = given.cases_each[learnt.complete]
    # Under large freq_weights one copy stands for many cases. If the rows have no groups, the cases
    # are dealt at random into bundles, which serve as groups, so that errors count every case.
    are_apart = seen.clusters.max() + 1 == len(seen)
    if cases_each.max() > 1 and options.validation is None and are_apart:
        bundles, dealt = in_bundles(rows, cases_each, seed)
        weights = seen.weights * dealt / cases_each
        seen = replace(seen, clusters=bundles, held_together=bundles, weights=weights)
        plan = replace(plan, matches_means=function == "flexcode" and not options.choices.paper)
    if seen.copy_of is not None:  # a validation row stays one, even if it copies a row of the data
        seen = replace(seen, copy_of=pd.factorize(2 * seen.copy_of + (rows >= len(given.data)))[0])
    n_jobs = checked_jobs(options.n_jobs)
    with working(n_jobs, options.progress) as work:
        splits, unforeseen = on_known_levels(given.splits(rows, seen, options, seed), seen, seed)
        left = options.left_side(design.names, seen.z, design.readers(seen.frame))
        left = replace(left.written_as(design), is_in_time=timeline is not None)
        outliers = find_outliers(seen, left, covariate_columns(design), plan.choices)
        warn_of(outliers, seen, seen.frame.index)
        fitted = held_back(seen.bare(), outliers, left)
        fitted = replace(fitted.with_splits(splits), seed=seed, work=work)
        response = recognise(left.at(fitted.merged()))
        check_baseline(function, left)
        report(response_codes(response, seen.z, None))
        model = fit_model(fitted, response, plan)
    null: Stack | PendingNull = model
    # The model without covariates is fitted when it is first needed. It gets a new Work, since the
    # progress bar in `work` has closed by now.
    if fitted.x.width and model.uses_covariates:
        null = PendingNull(replace(fitted.without_covariates(), work=Work(n_jobs)), response, plan)

    training = Training(
        data=given.data,
        validation=given.validation,
        rows=rows,
        weights=seen.weights,
        groups=seen.clusters,
        held=held_out_rows(fitted),
        weightless=int(np.sum((given.weights * given.cases)[: len(given.data)] == 0)),
        mentioned=tuple(learnt.mentioned),
        repeats=repeats,
        sizeless=learnt.sizeless,
        unforeseen=unforeseen,
        beginning=beginning,
    )
    call = Call(function, formula, given.recorded(replace(options, random_state=seed)), n_jobs)
    return Fit(call, design, training, response, model, null, timeline=timeline, encoded=seen)


def updated_fit(
    fit: Fit, formula: str | None, changes: dict[str, Any], horizon: int | None = None
) -> Fit:
    """The same call with another formula, other data or other options."""
    call = fit.call
    if call.function == "combine":
        raise FlexCodeError(
            "A combined fit cannot be updated. Update its parts, and combine() them again."
        )
    for name in set(ROW_OPTIONS) - changes.keys():
        if "data" in changes and isinstance(call.options.get(name), np.ndarray):
            raise FlexCodeError(
                f"This fit's {name} were given row by row, and may not match the new data. "
                f"Pass {name}= again, or None."
            )
    data = changes.pop("data", fit.training.data)
    allowed = fields(Options if call.function == "flexcode" else RowOptions)
    check_keywords(call.function, changes, [option.name for option in allowed])
    formula = call.formula if formula is None else updated(call.formula, formula)
    scope = {**callers_scope(), **fit.design.captured}
    horizon = horizon or (fit.timeline.horizon if fit.timeline else 1)
    options = Options(**call.options | changes)
    return fit_formula(call.function, formula, data, scope, options, horizon)
