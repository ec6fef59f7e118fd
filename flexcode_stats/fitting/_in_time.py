"""Learning a timeline from a formula and the training rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._typing import Mask
from flexcode_stats.formula._design import Design, Term
from flexcode_stats.formula._lags import past_name, rewritten
from flexcode_stats.formula._learn import LEAST_ROWS, DesignAndRows
from flexcode_stats.formula.terms._encoders import Category, CyclicEncoder, NumberEncoder
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.response._own_past import (
    check_own_past,
    has_forecast_errors,
    with_past,
    with_point_forecasts,
)
from flexcode_stats.series._choices import Choices
from flexcode_stats.timeline._timeline import Known, Timeline, beside

Learner = Callable[[str, pd.DataFrame, Mask, list[str], int], DesignAndRows]
_LEAST_WITH_A_PAST = 4  # rows. Their errors get a t distribution, which needs none to be held out.


class InTime(NamedTuple):
    timeline: Timeline
    frame: pd.DataFrame  # with the columns that it adds
    learnt: DesignAndRows
    beginning: int  # rows that are too early to have a past, and serve only as that of others


def check_without_time(formula: str, frame: pd.DataFrame, scope: Mapping[str, object]) -> None:
    found = rewritten(formula, frame.columns, scope)
    if found.lags or found.past:
        raise FlexCodeError(
            "lag() and past() need to know each row's time. Name that column, as in time='month'."
        )


def learn_in_time(
    timeline: Timeline,
    formula: str,
    frame: pd.DataFrame,
    scope: Mapping[str, object],
    learn: Learner,
    choices: Choices,
) -> InTime:
    """`learn` takes a formula, a frame, the usable rows, the added columns and the least rows."""
    found = rewritten(formula, frame.columns, scope, timeline.horizon)
    if not (found.lags or found.past):
        return InTime(
            timeline, frame, learn(formula, frame, np.ones(len(frame), bool), [], LEAST_ROWS), 0
        )
    looked_at = {found.past, *(lag.column for lag in found.lags)}.intersection(found.responses)
    response = next(iter(looked_at), None)
    timeline = replace(timeline, columns=tuple(frame.columns), lags=found.lags, response=response)
    known = timeline.known(frame)
    least = _LEAST_WITH_A_PAST if found.past else LEAST_ROWS
    is_late = _late_enough(timeline, known, least)
    added = timeline.added(known)
    if response is not None:
        stand_in = added.assign(**dict.fromkeys(timeline.past_columns(2 * bool(found.past)), 0.0))
        with quietly():  # it is all said again below
            design = learn(
                found.formula, beside(frame, stand_in), is_late, list(stand_in), least
            ).design
        check_own_past(design)
        if not has_forecast_errors(design):
            least = LEAST_ROWS
        timeline = replace(timeline, beside=replace(design, terms=_plain_terms(design, timeline)))
    if found.past:
        timeline = with_past(timeline, known, found.season, choices)
        added = timeline.added(known)
        is_late &= added[timeline.past_columns(2)].notna().all(axis=1).to_numpy()
        _check_enough(is_late, least, f"{past_name(found.past)} needs several rows to begin with")
    frame = beside(frame, added)
    learnt = learn(found.formula, frame, is_late, list(added), least)
    design = with_point_forecasts(learnt.design, timeline)
    read = {
        *design.columns,
        *(lag.column for lag in found.lags),
        timeline.clock.name,
        timeline.groups,
        timeline.weights,
    }
    timeline = replace(timeline, columns=tuple(name for name in timeline.columns if name in read))
    return InTime(timeline, frame, replace(learnt, design=design), int(np.sum(~is_late)))


def _late_enough(timeline: Timeline, known: Known, least: int) -> Mask:
    longest = max(timeline.lags, key=lambda lag: lag.steps, default=None)
    is_late = known.panel.places >= (longest.steps if longest else 0)
    if longest:
        cause = f"the longest series has {known.panel.places.max() + 1:,} steps"
        _check_enough(is_late, least, f"{longest.name} looks back {longest.steps:,}, and {cause}")
    return is_late


def _check_enough(is_late: Mask, least: int, cause: str) -> None:
    if is_late.sum() < least:
        raise FlexCodeError(
            f"Only {is_late.sum()} rows have enough history, and a fit needs {least}: "
            f"{cause}. Use a shorter lag, or longer series."
        )


def _plain_terms(design: Design, timeline: Timeline) -> tuple[Term, ...]:
    """The sizes, and the numbers and categories that do not look back at the response."""
    own = {lag.name for lag in timeline.own_lags}

    def is_plain(term: Term) -> bool:
        kinds = NumberEncoder | Category | CyclicEncoder | Size
        are_plain = all(isinstance(factor.encoder, kinds) for factor in term)
        return are_plain and own.isdisjoint(name for f in term for name in f.expression.columns)

    return tuple(filter(is_plain, design.terms))
