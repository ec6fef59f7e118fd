"""Recalibrating regions: f(z) times c(H(z)), where H(z) is the mass of all that is likelier than z.

H is uniform if the regions hold what they claim (Hyndman, 1996), so c is its held-out histogram. A
series over a plane, or a conditional of a chain, is often too blunt at its peaks and too wide in
its skirts at once, which no power can mend. The contours keep their shapes and their order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface

_LEVELS = np.array([0, 0.25, 0.5, 0.7, 0.85, 0.95, 1])  # the bands between these regions are mended
_PRIOR_ROWS = 50  # that fall just as they should, so that no band rests on a few rows
_CHANCE = 0.01  # bands that are no further off than this are left alone, which saves time
_STEP, _STEPS = 0.25, 80  # in the log of the height, down from the peak: to 2e-9 of it


@stored("levelling")
@dataclass(frozen=True, eq=False)
class RegionRecalibration:
    log_factors: Floats  # for each band

    def apply(self, density: Line | Surface, x: Covariates) -> Line | Surface:
        values, row = density.values, np.arange(len(density.values))[:, None]
        depths = np.log(values.max(axis=1, keepdims=True) / (values + 1e-300)) / _STEP
        steps = np.minimum(depths, _STEPS - 1, out=depths).astype(int)
        past, cells = depths - steps, row * _STEPS + steps
        masses = np.bincount(
            cells.ravel(), (values * density.quadrature).ravel(), row.size * _STEPS
        )
        masses = masses.reshape(-1, _STEPS)
        above = np.c_[np.zeros(len(masses)), masses.cumsum(axis=1)]
        logs = np.interp(above, (_LEVELS[1:] + _LEVELS[:-1]) / 2, self.log_factors)
        # Each step down must still fall, by at least a tenth as far as it did.
        fall = 0.9 * _STEP * np.arange(_STEPS + 1)
        logs = np.minimum.accumulate(logs - fall, axis=1) + fall
        factors = logs[:, :-1].take(cells) + past * np.diff(logs).take(cells)
        return density.holding(values * np.exp(factors))


def fit_recalibration(hpd_values: Floats, rows: Rows) -> RegionRecalibration | None:
    """From those of the held-out `rows`, which are uniform if nothing is amiss."""
    claimed, count = np.diff(_LEVELS), rows.independent(hpd_values)
    held = np.histogram(hpd_values, _LEVELS, weights=rows.weights / rows.weights.sum())[0]
    if special.chdtrc(len(held) - 1, count * np.sum((held - claimed) ** 2 / claimed)) > _CHANCE:
        return None
    return RegionRecalibration(
        np.log((count * held / claimed + _PRIOR_ROWS) / (count + _PRIOR_ROWS))
    )
