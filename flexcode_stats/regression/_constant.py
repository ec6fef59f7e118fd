"""The regression that ignores the covariates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Regression, Smoother, Task, normalised


@dataclass(frozen=True)
class Constant(Regression):
    """Every coefficient is the mean of its target."""

    name = "constant"
    smooths = True

    def prepare(self, task: Task) -> Smoother:
        return Average(task.weights, task.held_together)


@stored("average")
@dataclass(frozen=True, eq=False)
class Average(Smoother):
    weights: Floats
    groups: Indices
    settings: Settings = field(default_factory=dict)
    importance: Array | None = None

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        out = np.tile(np.bincount(cells, self.weights, n_cells), (len(x), 1))
        if leave_out is not None:
            is_wanted = np.zeros(self.groups.max() + 1, bool)
            is_wanted[self.groups[leave_out]] = True
            wanted = np.flatnonzero(is_wanted[self.groups])
            entries = (self.weights[wanted], (self.groups[wanted], cells[wanted]))
            by_group = sparse.csr_matrix(entries, shape=(len(is_wanted), n_cells))
            own = by_group[self.groups[leave_out]].tocoo()
            out[own.row, own.col] = np.maximum(out[own.row, own.col] - own.data, 0)
        return normalised(out, cells, self.weights)
