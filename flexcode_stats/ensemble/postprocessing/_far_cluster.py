"""The probability of a rare, distant cluster of responses, such as a few very large claims.

Every step that sharpens a density takes mass from its low parts, and such a cluster is low. So the
log odds of lying beyond the gap get one more intercept, fitted to held-out rows. That is
calibration in the large (Cox, 1958).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._reach import DISTANT, MOST_OUTLIERS
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._line import Line

_SURE = 1e-12  # the least chance, so that it has log odds


@stored("far-cluster")
@dataclass(frozen=True)
class FarCluster:
    cut: float  # in the gap between the cluster and the rest
    log_odds: float  # that are added to those of lying above the cut

    def apply(self, density: Line, x: Covariates) -> Line:
        return density.holding(density.values * np.exp(self.log_odds * (density.knots > self.cut)))

    @classmethod
    def fit(cls, cut: float, below: Floats, rows: Rows) -> FarCluster:
        """From each held-out row's cdf at the cut. The intercept has a standard normal prior."""
        known = -special.logit(np.clip(below, _SURE, 1 - _SURE))
        count, observed = rows.independent(1.0 * (rows.z > cut)), rows.mean(1.0 * (rows.z > cut))

        def score(log_odds: float) -> float:
            return float(count * (observed - rows.mean(special.expit(known + log_odds))) - log_odds)

        return cls(cut, optimize.brentq(score, -count - 1, count + 1))


def gaps_before_clusters(z: Floats) -> list[float]:
    """A point in the widest gap past each quartile, if what lies beyond that gap is distant."""
    cuts, median = [], float(np.median(z))
    for side in (-1, 1):
        distances = np.sort(side * (z - median))[::-1][MOST_OUTLIERS : len(z) // 4]
        distances = distances[distances > 0]
        ratios = distances[:-1] / distances[1:]
        if ratios.max(initial=0) > DISTANT:
            k = int(ratios.argmax())
            cuts.append(median + side * float(distances[k] + distances[k + 1]) / 2)
    return cuts
