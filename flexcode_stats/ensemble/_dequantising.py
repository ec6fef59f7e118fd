"""Limiting the jitter of repeated values to the error of a prediction.

Repeated values are jittered before they are fitted, and no fit can be narrower than that jitter.
But the sum of other columns, or a value that a category fixes, repeats without having been rounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble.location._fit import fit_mean

_LEAST_SHARE = 1e-3  # of the spread, so that an exact formula still leaves a density


def mean_absolute_error(rows: Rows, z: Floats, listed: tuple[use.RegressionFor, ...]) -> float:
    """The mean held-out error of a blend of some quick regressions."""
    few = rows.with_points(z)
    few = few.at_most(budget.SMALL).renumbered() if len(few) > budget.SMALL else few
    unit = few.z.std() or 1.0
    y = (few.z - few.z.mean()) / unit
    return float(unit * few.mean(np.abs(y - fit_mean(few, y, listed)[1])))


def limited_jitter(rows: Rows) -> Rows:
    """With the responses moved no further from their recorded values than a prediction misses."""
    z = rows.recorded
    if z is None or not rows.x.width:
        return rows
    error, jitter = (
        mean_absolute_error(rows, z, (use.ridge, use.close_forest)),
        rows.mean(abs(rows.z - z)),
    )
    if error >= jitter:
        return rows
    share = max(error / float(jitter), _LEAST_SHARE)
    limits = None if rows.intervals is None else z[:, None] + share * (rows.intervals - z[:, None])
    return replace(rows, z=z + share * (rows.z - z), intervals=limits)
