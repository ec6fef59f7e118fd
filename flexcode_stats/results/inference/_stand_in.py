"""A quick stand-in for a fit's mean, with which to take the other covariates out of an effect.

Each slope needs two predictions of every row, and one number from each. The members' own rough
means cost a seventh of a density, and a weighted sum of them is mostly as good. Any function of the
covariates that has not seen the row would leave the effect right: a worse one only widens it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._typing import Floats
from flexcode_stats.common._work import chunks, working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.response.statistics._base import HeldOut
from flexcode_stats.response.statistics._statistic import Statistic

_WORSE = 1.02  # its squared error over the fit's, at most: intervals are then 1% wider
_CHUNK = 2_048  # rows


@dataclass(frozen=True, eq=False)
class StandIn:
    fit: Fit
    weights: Floats  # of a constant, and of the rough means

    @classmethod
    def of(cls, fit: Fit, statistic: Statistic, rows: Observed, held: HeldOut) -> StandIn | None:
        """By least squares on the fit's held-out means, or None if it predicts less well."""
        statistics = fit.statistics
        is_a_number = fit.response.axes and statistics.has_a_mean
        is_other_kind = not is_a_number or statistics.sizes(rows.x) or fit.timeline
        if is_other_kind or not statistic.is_plain_mean or fit.statistics.circle(statistic):
            return None
        columns, means, errors = _columns(fit, rows), held.values[:, 0], held.errors[:, 0]
        units = np.abs(columns).max(axis=0) + 1e-300
        weights = np.linalg.lstsq(columns / units, means, rcond=1e-7)[0] / units
        own_errors = errors + means - columns @ weights
        is_as_good = rows.mean(own_errors**2) <= _WORSE * rows.mean(errors**2)
        return cls(fit, weights) if is_as_good else None

    def __call__(self, rows: Observed) -> Floats:
        """(rows, 1)."""
        return _columns(self.fit, rows) @ self.weights[:, None]


def _columns(fit: Fit, rows: Observed) -> Floats:
    def of_part(part: slice) -> Floats:
        held = None if rows.leave_out is None else rows.leave_out[part]
        return fit.model.rough_means(rows.x.take(part), held)

    with working(fit.call.n_jobs) as work:
        parts = work.map(of_part, chunks(len(rows), _CHUNK), local=True)
    return np.c_[np.ones(len(rows)), np.concatenate(parts)]
