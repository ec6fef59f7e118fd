"""A learner for methods that fit one coefficient at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.common._work import Work
from flexcode_stats.regression._protocol import Predictor

PROCESS_ROWS = 500  # above which a fit that holds the GIL is worth sending to another process


@stored("columns")
@dataclass(frozen=True, eq=False)
class Columns:
    """Predictors of one target each, side by side."""

    columns: tuple[Predictor, ...]
    settings: Settings

    @property
    def importance(self) -> Floats | None:
        parts = [part for column in self.columns if (part := column.importance) is not None]
        return np.hstack(parts) if parts else None

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return np.hstack([column.predict(x, leave_out) for column in self.columns])


@dataclass
class ColumnLearner:
    """Fits the targets that it has not seen yet, in parallel."""

    fit: Callable[[Array], Predictor]
    settings: Settings
    work: Work
    holds_gil: bool = False
    done: list[Predictor] = field(default_factory=list)

    def __call__(self, targets: Floats) -> Columns:
        fresh = np.ascontiguousarray(targets.T[len(self.done) :])
        self.done += self.work.map(self.fit, fresh, "coefficients", holds_gil=self.holds_gil)
        return Columns(tuple(self.done[: targets.shape[1]]), self.settings)
