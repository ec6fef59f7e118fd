"""How each kind of response looks back at its own past."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.formula._design import Design, Term
from flexcode_stats.formula._reading import DURATION, TIME
from flexcode_stats.formula.terms._past import PastEncoder
from flexcode_stats.series._choices import Choices
from flexcode_stats.timeline._fit import fit_past
from flexcode_stats.timeline._past import LEAST_ERRORS, Past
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


def has_forecast_errors(design: Design) -> bool:
    """Levels have none, and so no simple law of them for a short series to lean on."""
    return design.category is None


def with_past(timeline: Timeline, known: Known, season: int | None, choices: Choices) -> Timeline:
    """`season` is the user's, if they gave one."""
    design, z = timeline.beside, timeline.responses(known)
    assert design is not None
    values, counts = np.unique(z[~np.isnan(z)], return_counts=True)
    commonest, is_whole = np.argsort(-counts, kind="stable")[:_MOST_MARKS], not np.any(values % 1)
    marks = tuple(values[commonest].tolist())
    past = Past(timeline.horizon, season or timeline.clock.season, marks)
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
    longest = int(np.count_nonzero(~np.isnan(series.values), axis=1).max())
    # A short series cannot spare so many rows before the first that is fitted.
    past = replace(past, shift=1.0 * past.is_whole, least_errors=min(longest // 3, LEAST_ERRORS))
    powers = [1.0] if design.size else _powers(float(values[0]), past.shift, choices)
    seasons = _seasons(past.season, season is not None, longest)
    x = known.panel.laid_out(features)
    past, slopes = fit_past(past, series, x, powers, seasons, not choices.keeps_outliers)
    return replace(timeline, past=past, slopes=slopes)


def _powers(lowest: float, shift: float, choices: Choices) -> list[float]:
    """Those of the scales on which the series may be smoothed. 0 stands for the log."""
    powers = [1.0]
    if lowest >= 0:
        powers.append(0.5)
    if lowest >= 0 and lowest + shift > 0:
        powers.append(0.0)
    return powers[-1:] if choices.transform == "log" else powers


def _seasons(season: int, is_given: bool, longest: int) -> list[int]:
    """Those to try. The first season only sets its levels, and the second shows their errors."""
    if season == 1:
        return [1]
    if not is_given:
        return [1, season] if longest >= 2 * (season + LEAST_ERRORS) else [1]
    if longest < 2 * season:
        raise FlexCodeError(
            f"season={season} needs two seasons of values, and the longest series has {longest:,}. "
            "Use season=1, or a longer series."
        )
    return [season]


def with_point_forecasts(design: Design, timeline: Timeline) -> Design:
    """A response with a size has no point forecast, since its own model knows how to scale."""
    past = timeline.past
    if past is None or not past.smoothers:
        return design
    scale = () if design.size else (past.power, past.shift)

    def with_forecast(term: Term) -> Term:
        factor = term[0]
        if not isinstance(factor.encoder, PastEncoder):
            return term
        return (replace(factor, encoder=replace(factor.encoder, forecast_columns=2, scale=scale)),)

    return replace(design, terms=tuple(map(with_forecast, design.terms)))
