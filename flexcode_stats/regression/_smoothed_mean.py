"""The mean of one target, from a smoother."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored, without_caches
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression._protocol import Averager, Smoother

_CELLS = 128  # into which the target is grouped: finer than any regression resolves


@stored("smoothed-mean")
@dataclass(frozen=True, eq=False)
class SmoothedMean:
    """A smoother as a model of one target, whose values are grouped into cells."""

    smoother: Smoother
    cells: Indices
    means: Floats

    @classmethod
    def of(cls, smoother: Smoother, y: Floats, weights: Floats) -> SmoothedMean:
        # Edges that are even in both value and rank keep every cell narrow.
        levels = np.linspace(0, 1, _CELLS // 2 + 1)[1:-1]
        edges = np.sort(np.r_[np.quantile(y, levels), y.min() + levels * np.ptp(y)])
        cells = np.searchsorted(edges, y).astype(np.uint32)
        means = np.bincount(cells, weights * y) / (np.bincount(cells, weights) + 1e-300)
        return cls(smoother, cells, means[:, None])

    @property
    def importance(self) -> Floats | None:
        return self.smoother.importance

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(self)

    @cached_property
    def _averager(self) -> Averager:
        return self.smoother.averager(
            self.cells, len(self.means), lambda shares: shares @ self.means
        )

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self._averager(x, leave_out)
