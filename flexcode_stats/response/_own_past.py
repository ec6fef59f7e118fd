"""How each kind of response looks back at its own past."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.formula._design import Design, Term
from flexcode_stats.formula._reading import DURATION, TIME
from flexcode_stats.formula.terms._past import PastEncoder
from flexcode_stats.timeline._past import Past, fit_past
from flexcode_stats.timeline._timeline import Known, Timeline

_MOST_MARKS = 6  # levels or point masses, each of which adds three features
_HEAP = 0.1  # of the rows: a value with more is tracked as a level is
_SMALL_COUNTS = 20  # below which the shape of a count follows its level


def check_own_past(design: Design) -> None:
    first = design.responses[0].expression
    if design.censoring:
        why = "a censored response, whose past values are not known"
    elif len(design.responses) > 1:
        why = "several responses, which would have to be drawn together. Fit each apart"
    elif not first.is_column:
        why = f'{first.label}, since it cannot be undone. Make it a column, or use transform="log"'
    elif first.readings[0].startswith((TIME, DURATION)):
        why = "a date or a duration. Make it a column of numbers"
    else:
        return
    raise FlexCodeError(f"The response's own past cannot be used for {why}.")


def with_past(timeline: Timeline, known: Known) -> Timeline:
    design, z = timeline.beside, timeline.responses(known)
    assert design is not None
    values, counts = np.unique(z[~np.isnan(z)], return_counts=True)
    commonest, is_whole = np.argsort(-counts, kind="stable")[:_MOST_MARKS], not np.any(values % 1)
    past = Past(timeline.horizon, timeline.clock.season, tuple(values[commonest].tolist()))
    if design.category is not None:
        return replace(timeline, past=past)
    heaps = tuple(values[commonest][counts[commonest] > _HEAP * counts.sum()][:2].tolist())
    if design.size:
        past = replace(past, marks=(), shows_level=True)
        timeline = replace(timeline, padding=0.5 if is_whole else float(np.nanmean(z)) / 20)
    else:
        is_small = is_whole and bool(abs(values[commonest[0]]) < _SMALL_COUNTS)
        past = replace(past, marks=heaps, is_whole=is_whole, shows_level=bool(heaps) or is_small)
    features, series = timeline.covariates(known)[0], timeline.series(known)
    past, slopes = fit_past(past, series, known.panel.laid_out(features), not design.size)
    return replace(timeline, past=past, slopes=slopes)


def with_anchors(design: Design, timeline: Timeline) -> Design:
    """A response with a size has no anchor, since its own model knows how to scale."""
    if (past := timeline.past) is None or not past.smoothers:
        return design
    scale = () if design.size else (past.power, past.shift)

    def anchored(term: Term) -> Term:
        factor = term[0]
        if not isinstance(factor.encoder, PastEncoder):
            return term
        return (replace(factor, encoder=replace(factor.encoder, anchor=2, scale=scale)),)

    return replace(design, terms=tuple(map(anchored, design.terms)))
