"""The way from a formula and a frame to a fit, which flexcode() and the baselines share."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_keywords, check_size
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Call, Fit, Training, joined
from flexcode_stats.fitting._frequencies import cases, copied, in_bundles
from flexcode_stats.fitting._gross import gross_in, pulled_in, warn_of
from flexcode_stats.fitting._holdout import (
    find_copies,
    for_rows_in_use,
    given_splits,
    make_splits,
    on_known_levels,
)
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import (
    ROW_OPTIONS,
    Options,
    RowOptions,
    checked_jobs,
    checked_weights,
    group_codes,
    per_row,
    seed_from,
)
from flexcode_stats.fitting._outside import report, response_codes
from flexcode_stats.fitting._panels import held_out_singly
from flexcode_stats.fitting._repeats import joined_groups
from flexcode_stats.fitting._training import TrainingRows, check_baseline, plan_of
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._learn import LEAST_ROWS, callers_scope, learn_design
from flexcode_stats.formula._syntax import updated
from flexcode_stats.formula._table import TableLike, as_frame
from flexcode_stats.response._kinds import recognise


def fit_formula(
    function: str, formula: str, data: TableLike, scope: Mapping[str, object], options: Options
) -> Fit:
    """`function` is "flexcode" or a baseline's name, and `scope` holds the caller's variables.

    The rows narrow in three steps. `given` has all of the user's, with any validation rows last.
    `seen` has the complete ones that have weight, a row of frequency k several times over; `rows`
    holds their positions in `given`. `table.distinct` has each set of copies once, and is fitted.
    """
    if isinstance(data, str) and not isinstance(formula, str):
        raise FlexCodeError(f"The formula comes first. Write {function}({data!r}, data).")
    plan, seed = plan_of(function, options), seed_from(options.random_state)
    given = _GivenRows.of(data, options)
    learnt = learn_design(
        formula,
        given.whole if given.is_as_given else given.whole.iloc[given.source],
        scope,
        missing=options.missing,
        reserved=options.named_columns,
        wanted=given.weights[given.source] > 0,
        units=options.groups if isinstance(options.groups, str) else None,
    )
    design, rows = learnt.design, given.source[learnt.complete]
    seen = given.encoded(design, learnt.complete)
    clusters, seen = seen.groups, replace(seen, groups=held_out_singly(seen))
    groups, copy_of, repeats = find_copies(seen)
    seen = replace(seen, groups=groups)
    cases_each = given.cases_each[learnt.complete]
    are_apart = min(groups.max(), clusters.max()) + 1 == len(groups)
    if cases_each.max() > 1 and options.validation is None and are_apart:
        groups, dealt = in_bundles(rows, cases_each, seed)
        seen = replace(seen, groups=groups, weights=seen.weights * dealt / cases_each)
        plan = replace(plan, matches_means=function == "flexcode" and not options.choices.paper)
    # A validation row stays one, even if it copies a row of the data.
    copy_of = pd.factorize(2 * copy_of + (rows >= len(given.data)))[0]
    n_jobs = checked_jobs(options.n_jobs)
    with working(n_jobs, options.progress) as work:
        splits, unforeseen = on_known_levels(given.splits(rows, seen, options, seed), seen, seed)
        warn_of(gross := gross_in(seen, design, options), seen, seen.frame.index)
        fitted = pulled_in(seen.bare(), gross, bool(design.censoring))
        table = TrainingRows.of(replace(fitted, splits=splits, seed=seed, work=work), copy_of)
        left = options.left_side(design.names, table.distinct.z, design.readers(seen.frame))
        left = replace(left, category=design.category, censoring=design.censoring, size=design.size)
        response = recognise(left)
        check_baseline(function, left)
        report(response_codes(response, seen.z, None))
        model = table.fit(response, plan)
        null = table.null(response, plan, model)

    seen = replace(seen, groups=joined_groups(groups, clusters))
    training = Training(
        data=given.data,
        validation=given.validation,
        rows=rows,
        weights=seen.weights,
        groups=seen.groups,
        held=table.held,
        weightless=int(np.sum((given.weights * given.cases)[: len(given.data)] == 0)),
        mentioned=tuple(learnt.mentioned),
        repeats=repeats,
        sizeless=learnt.sizeless,
        unforeseen=unforeseen,
    )
    call = Call(function, formula, given.recorded(replace(options, random_state=seed)), n_jobs)
    return Fit(call, design, training, response, model, null, encoded=seen)


def refit(fit: Fit, formula: str | None, changes: dict[str, Any]) -> Fit:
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
    return fit_formula(call.function, formula, data, scope, Options(**call.options | changes))


@dataclass(frozen=True, eq=False)
class _GivenRows:
    """Our own copy of the data, with any validation rows after it, and their weights and groups."""

    data: pd.DataFrame
    validation: pd.DataFrame | None
    whole: pd.DataFrame
    weights: Floats
    groups: Indices
    cases: Floats  # that each row stands for
    source: Indices  # the rows to fit: under `freq_weights`, with several copies of each
    cases_each: Floats  # that each copy stands for

    @classmethod
    def of(cls, data: TableLike, options: Options) -> _GivenRows:
        frame = as_frame(data).copy()
        validation = _validation_frame(frame, options)
        whole = frame if validation is None else joined(frame, validation)
        # Validation rows that come with no weight are average, and with no group are on their own.
        weights, groups = np.ones(len(whole)), np.full(len(whole), -1)
        if options.weights is not None:
            rows = whole if isinstance(options.weights, str) else frame
            found = checked_weights(per_row("weights", options.weights, rows), len(rows))
            weights = np.r_[found, np.full(len(whole) - len(rows), found.mean())]
        if options.groups is not None:
            rows = whole if isinstance(options.groups, str) else frame
            groups[: len(rows)] = group_codes(per_row("groups", options.groups, rows))
        counts = np.ones(len(whole))
        if options.freq_weights is not None:
            rows = whole if isinstance(options.freq_weights, str) else frame
            counts[: len(rows)] = cases(options.freq_weights, rows)
        return cls(frame, validation, whole, weights, groups, counts, *copied(counts))

    @property
    def is_as_given(self) -> bool:
        return bool(np.all(self.cases == 1))

    def group_codes(self, rows: Indices) -> Indices:
        """Each copy of a row that has no group is a case on its own."""
        named = self.groups[rows]
        return pd.factorize(np.where(named < 0, -1 - np.arange(len(rows)), named))[0]

    def encoded(self, design: Design, complete: Mask) -> Observed:
        rows = self.source[complete]
        frame = self.whole if self.is_as_given and complete.all() else self.whole.iloc[rows]
        x, z = design.covariates(frame)[0], design.response(frame)
        if "text" not in x.kinds:
            remedy = "Fit on a sample of the rows, or fewer columns."
            check_size("The covariates", (len(x), x.width), remedy)
        weights = self.weights[rows] * self.cases_each[complete]
        return Observed(
            frame=frame,
            x=x,
            z=z,
            weights=weights / weights.mean(),
            groups=self.group_codes(rows),
            positions=rows,
            leave_out=np.arange(len(z)),
        )

    def splits(self, rows: Indices, seen: Observed, options: Options, seed: int) -> Splits:
        named = self.group_codes(rows)
        if self.validation is None:
            validation = for_rows_in_use(options.validation, rows, len(self.data))
            by_user = None if options.groups is None else named
            return make_splits(validation, seen.groups, seen.z, seed, by_user)
        fitted, held = np.flatnonzero(rows < len(self.data)), np.flatnonzero(rows >= len(self.data))
        if len(fitted) < LEAST_ROWS or len(held) < 2:
            raise FlexCodeError(
                f"data has {len(fitted)} usable rows and validation {len(held)}; they need at "
                f"least {LEAST_ROWS} and 2. Check that validation has the formula's columns."
            )
        splits = given_splits([(fitted, held)], named, fitted)
        seen.take(held).warn_if_among(
            seen.take(fitted), "as validation= they will make the fit overfit"
        )
        return splits

    def recorded(self, options: Options) -> dict[str, object]:
        """The options as update() will need them, safe from the caller's later changes."""
        ours: dict[str, object] = {} if self.validation is None else {"validation": self.validation}
        if not isinstance(options.weights, str | None):
            ours["weights"] = self.weights[: len(self.data)]
        if not isinstance(options.groups, str | None):
            ours["groups"] = self.groups[: len(self.data)]
        if not isinstance(options.freq_weights, str | None):
            ours["freq_weights"] = self.cases[: len(self.data)]
        changed = options.changed()
        return {
            name: ours[name] if name in ours else copy.deepcopy(changed[name]) for name in changed
        }


def _validation_frame(data: pd.DataFrame, options: Options) -> pd.DataFrame | None:
    given = options.validation
    if not (isinstance(given, pd.DataFrame | Mapping | np.ndarray) or hasattr(given, "to_pandas")):
        return None
    frame = as_frame(given, "validation").copy()
    for name in options.named_columns:
        if name in data and name not in frame:
            raise FlexCodeError(f"validation has no column {name!r}, as data has. Add it.")
    return frame
