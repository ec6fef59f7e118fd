"""How much doubt the covariates leave about a response whose values repeat.

Repeated values are spread out before they are fitted, and no fit can be narrower than that spread.
But the sum of other columns, or a value that a category fixes, repeats without having been rounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble.location._fit import fit_mean

_ROWS = 1_000  # which find a mean error to within a few per cent
_LEAST_SHARE = 1e-3  # of the spread, so that an exact formula still leaves a density


def typical_miss(rows: Rows, z: Floats, listed: tuple[use.RegressionFor, ...]) -> float:
    """The mean held-out error of a blend of some quick regressions."""
    few = rows.with_points(z)
    few = few.at_most(_ROWS).renumbered() if len(few) > _ROWS else few
    unit = few.z.std() or 1.0
    y = (few.z - few.z.mean()) / unit
    return float(unit * few.mean(np.abs(y - fit_mean(few, y, listed)[1])))


def within_doubt(rows: Rows) -> Rows:
    """With the responses moved no further from their recorded values than a prediction misses."""
    if (z := rows.recorded) is None or not rows.x.width:
        return rows
    miss, moved = typical_miss(rows, z, (use.ridge, use.close_forest)), rows.mean(abs(rows.z - z))
    if miss >= moved:
        return rows
    share = max(miss / float(moved), _LEAST_SHARE)
    limits = None if rows.intervals is None else z[:, None] + share * (rows.intervals - z[:, None])
    return replace(rows, z=z + share * (rows.z - z), intervals=limits)
