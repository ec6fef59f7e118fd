"""Any regression, on the logs of the covariates that are never negative.

That straightens a power law, and opens out a steep start, such as growth in infancy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task

# Below this quantile of a column's positive values, too few rows lie to show a shape.
_STRAIGHT_BELOW = 0.02
_LEAST_RATIO = 3  # of a column's high values to its low ones. With less, a log is nearly a line.


@stored("logs")
@dataclass(frozen=True, eq=False)
class Logs:
    """asinh(x / unit): a log above the unit, and a line through zero and any negative value."""

    units: tuple[Floats, ...]  # for each block's columns, and NaN for those that stay as they are

    @classmethod
    def learn(cls, x: Covariates) -> Logs:
        return cls(
            tuple(
                np.array([_unit(column) for column in block.values.T])
                if block.kind == "numeric"
                else np.empty(0)
                for block in x.blocks
            )
        )

    @property
    def change_anything(self) -> bool:
        return any(np.isfinite(units).any() for units in self.units)

    def __call__(self, x: Covariates) -> Covariates:
        blocks = list(x.blocks)
        for k, (block, units) in enumerate(zip(x.blocks, self.units, strict=True)):
            if np.isfinite(units).any():
                logs = np.where(np.isnan(units), block.values, _asinh_of_ratio(block.values, units))
                blocks[k] = replace(block, values=logs)
        return Covariates(tuple(blocks), len(x))


def _asinh_of_ratio(x: Floats, units: Floats) -> Floats:
    """Without the ratio itself, which overflows for a column of p-values."""
    return np.sign(x) * (np.log(np.abs(x) + np.hypot(x, units)) - np.log(units))


def _unit(column: Floats) -> float:
    if column.min() < 0 or not column.any():
        return np.nan
    low, high = np.quantile(column[column > 0], [_STRAIGHT_BELOW, 1 - _STRAIGHT_BELOW])
    return float(low) if high > _LEAST_RATIO * low else np.nan


@stored("predictor-on-logs")
@dataclass(frozen=True, eq=False)
class PredictorOnLogs:
    logs: Logs
    inner: Predictor

    @property
    def settings(self) -> Settings:
        return self.inner.settings

    @property
    def importance(self) -> Array | None:
        return self.inner.importance

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.inner.predict(self.logs(x), leave_out)


@dataclass(frozen=True)
class OnLogs(Regression):
    inner: Regression  # which must not be a smoother

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.inner.name} on logs"

    def prepare(self, task: Task) -> Learner:
        logs = Logs.learn(task.x)
        learn = self.inner.prepare(replace(task, x=logs(task.x)))
        assert callable(learn)
        return lambda targets: PredictorOnLogs(logs, learn(targets))
