"""The errors of a lifetime, which add up over the short periods in which a row was at risk.

In each, the error is how far the fit's expectation moves on learning whether the row lasted. It is
divided by the share of the living who were still being followed then. So the error is the sum of
(E_after - E_before) / G(t), the augmented estimator of Robins and Rotnitzky (1992).
"""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._arguments import as_floats
from flexcode_stats.distribution._public_kinds import cause_number
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results.reading._statistic import Statistic

_PERIODS = 32  # that are even in time, and as many again that are even in the rows' exits
_LEAST_FOLLOWED = 0.02  # so that no one row stands for more than fifty


def horizon(fit: Fit, statistic: Statistic) -> float:
    """The latest time that a lifetime's statistic asks about."""
    (read,) = fit.readers or (as_floats,)
    times = (statistic.upto, statistic.above, statistic.below)
    asked = [float(read("The time", time)) for time in times if time is not None]
    return max(asked) if asked else float(fit.seen.z[:, 0].max())


def followed_errors(
    fit: Fit, observed: Observed, rows: RowDensities, statistic: Statistic
) -> Floats:
    if statistic.kind == "mean":
        return _errors(fit, observed, rows, horizon(fit, statistic), None)

    def by_then(time: float) -> Floats:
        return _errors(fit, observed, rows, time, statistic)

    errors: Floats = np.zeros(len(observed))
    if statistic.below is not None:
        errors += by_then(np.nextafter(float(rows.read("below", statistic.below)), -np.inf))
    if statistic.above is not None:
        errors -= by_then(float(rows.read("above", statistic.above)))
    return errors


def _errors(
    fit: Fit, observed: Observed, rows: RowDensities, end: float, event: Statistic | None
) -> Floats:
    """In the chance of the `event` by the `end`, or with None in the mean restricted to that."""
    outcomes, tables = Outcomes.of(observed.z), fit.response.tables
    times = outcomes.low[outcomes.low <= end]
    if not len(times):
        return np.zeros(len(observed))
    steps = np.linspace(0, 1, _PERIODS + 1)
    ends = np.r_[
        np.quantile(times, steps, method="lower"), times.min() + steps * (end - times.min())
    ]
    ends = np.unique(np.floor(ends) if not np.any(outcomes.low % 1) else ends.clip(max=end))
    lasting = np.pad(1 - rows.map(lambda d: d.cdf(ends[None])), ((0, 0), (1, 0)), constant_values=1)
    period = np.searchsorted(ends, outcomes.low)  # of each exit; the last is all past the end
    if event is None:  # an event is worth the average time of those in its period
        counts = np.bincount(period, outcomes.ended, len(ends) + 1)
        sums = np.bincount(period, outcomes.ended * outcomes.low, len(ends) + 1)
        worth = np.where(counts > 0, sums / np.maximum(counts, 1), np.r_[ends, end]) - ends[0]
        chances, outcome, at_end = -np.diff(lasting) * worth[:-1], worth[period], end - ends[0]
    else:
        of_cause = tables.of_cause(rows, event.cause).map(lambda d: d.cdf(ends[None]))
        chances, at_end = np.diff(of_cause, prepend=0), 0.0
        outcome = 1.0 * outcomes.ended
        if event.cause is not None and fit.design.censoring:
            outcome = 1.0 * (
                outcomes.cause == cause_number(fit.design.censoring.causes, event.cause)
            )
    later = np.hstack([chances, at_end * lasting[:, -1:]])[:, ::-1].cumsum(axis=1)[:, ::-1]
    expected = later / np.maximum(lasting, 1e-12)  # at the start of each period
    # A row that joins or leaves counts in a period if it was there for the period's middle.
    middles, number = (np.r_[ends[0], ends[:-1]] + ends) / 2, np.arange(len(ends))
    has_event = outcomes.ended[:, None] & (period[:, None] == number)
    stays = np.where(
        outcomes.ended[:, None], period[:, None] > number, outcomes.low[:, None] >= middles
    )
    at_risk = (has_event | stays) & (outcomes.entry[:, None] < middles)
    moves = np.where(has_event, outcome[:, None], expected[:, 1:]) - expected[:, :-1]
    followed = observed.mean(1.0 * at_risk) / np.maximum(observed.mean(lasting[:, :-1]), 1e-12)
    return (at_risk * moves) @ (1 / np.maximum(followed, _LEAST_FOLLOWED))
