"""A response that is a linear formula of its covariates goes on by that formula beyond the data.

A fit's history cannot show this. It moves one covariate at a time, and so meets rows that cannot
occur, such as a total that is less than one of its parts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats

# Beyond the data, a plane is taken to miss by ten times what it does inside. Anything from 3 to 30
# scores the same on real tables.
_DOUBT = 10**2
_MOST_COLUMNS, _ROWS_PER_COLUMN = 100, 3  # so that it is quick, and is not exact by chance


@stored("plane")
@dataclass(frozen=True, eq=False)
class LinearFormula:
    """The least squares fit of one number."""

    slopes: Floats
    intercept: float
    variance: float  # of its error beyond the data

    @classmethod
    def of(cls, rows: Rows) -> LinearFormula | None:
        """None unless it would say more there than the response's own spread does."""
        if rows.x.width > min(_MOST_COLUMNS, len(rows) / _ROWS_PER_COLUMN):
            return None
        rows = rows.at_most(budget.LARGE)
        x, z = rows.x.dense(), rows.z
        centres, z_centre, root = rows.mean(x), float(rows.mean(z)), np.sqrt(rows.weights)
        units = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        scaled = root[:, None] * (x - centres) / units
        slopes = np.linalg.lstsq(scaled, root * (z - z_centre), rcond=1e-7)[0] / units
        intercept = z_centre - float(centres @ slopes)
        variance = _DOUBT * float(rows.mean((z - intercept - x @ slopes) ** 2))
        return cls(slopes, intercept, variance) if variance < z.var() else None

    def pooled(self, x: Covariates, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Another guess at each row's centre and its variance, joined to this one by precision."""
        share = variance / (variance + self.variance + 1e-300)
        own = self.intercept + x.matrix @ self.slopes
        return centre + share * (own - centre), (1 - share) * variance
