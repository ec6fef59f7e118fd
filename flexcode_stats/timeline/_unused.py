"""Warnings for the values of a history that past() did not take as they were given."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._errors import warn
from flexcode_stats.common._typing import Indices
from flexcode_stats.formula._table import label
from flexcode_stats.timeline._past import Memory
from flexcode_stats.timeline._timeline import Known, Timeline


def warn_of_unused_values(timeline: Timeline, known: Known, new: int) -> None:
    """Of the known rows, the last so many are `new`. The fit has spoken of the others."""
    past, panel = timeline.past, known.panel
    if past is None or not past.smoothers:
        return
    series = timeline.series(known)
    y, is_given = past.transformed(series), ~np.isnan(panel.laid_out(timeline.responses(known)))
    passed_over = panel.rows[is_given & np.isnan(y) & (panel.rows >= len(known.frame) - new)]
    if len(passed_over):
        cause = "a covariate is missing there. Fill it in"
        if np.isnan(past.transformed(series._replace(effects=0.0)))[~np.isnan(series.values)].any():
            scale = "square root" if past.power else "log"
            cause = f"it smooths the {scale}, which they do not have. Refit with these rows"
        warn(
            f"past() passes over {len(passed_over):,} value(s) of {timeline.response}, from "
            f"{_place(timeline, known, passed_over)}, since {cause}."
        )

    # An outlier that later values have not yet judged may be the start of a shift.
    run, each = past.smoothed(y, series.ticks, Memory()), np.arange(len(y))
    last = y.shape[1] - 1 - np.argmax(~np.isnan(y[:, ::-1]), axis=1)
    is_held_back = np.abs(y - run.believed)[each, last] > np.abs(run.surprises)[each, last] + 1e-300
    is_needed = np.any((panel.rows >= 0) & (np.arange(y.shape[1]) > last[:, None]), axis=1)
    rows = panel.rows[each, last][is_held_back & is_needed]
    if len(rows):
        value, place = known.frame[timeline.response].iloc[rows[0]], _place(timeline, known, rows)
        warn(
            f"The last value of {timeline.response}, {value:.6g} at {place}, "
            "is far from its forecast, so past() takes it for an outlier. If it is a real shift, "
            'this forecast is wrong: refit with outliers="keep".'
        )


def _place(timeline: Timeline, known: Known, rows: Indices) -> str:
    """Of the first of some rows."""
    time = known.frame[timeline.clock.name].iloc[rows[0]]
    words = f"{timeline.clock.name} {time:g}" if isinstance(time, float) else str(time)
    if timeline.groups is None:
        return words
    return f"{words} in {timeline.groups} {label(known.frame[timeline.groups].iloc[rows[0]])!r}"
