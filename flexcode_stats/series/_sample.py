"""The training rows, as every stage of a fit receives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed, subsample
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work, chunks
from flexcode_stats.regression._protocol import Task
from flexcode_stats.series._settled import Settled

# By the dimensions of the response. More rows would add little, and a surface costs far more.
_TUNING_ROWS = {1: 5_000, 2: 2_000}
_ROWS_AT_ONCE = {1: 512, 2: 64}


@dataclass(frozen=True, eq=False)
class Sample:
    x: Covariates
    z: Floats  # (n,), or (n, responses); for levels, their codes
    weights: Floats
    groups: Indices
    splits: Splits
    seed: int
    work: Work
    limits: Floats | None = None  # (n, 2), if each z was drawn from an interval that it stands for
    quick: bool = False  # whether the location is already among the covariates, so less will do
    settled: Settled | None = None  # if this is a refit

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Indices) -> Sample:
        """Some of the rows, which may repeat, in the same splits if they can fill them."""
        groups, splits = (
            np.unique(self.groups[rows], return_inverse=True)[1],
            self.splits.take(rows),
        )
        seed = child_seed(self.seed, "some rows", len(rows))
        if len(splits.held) < 2:
            splits = Splits.folds(groups, len(self.splits.train) + 1, seed)
        weights = self.weights[rows] / self.weights[rows].mean()
        x, z = self.x.take(rows), self.z[rows]
        return replace(
            self, x=x, z=z, weights=weights, groups=groups, splits=splits, seed=seed, limits=None
        )

    @cached_property
    def tuning(self) -> Indices:
        """The held-out rows that settle tapers, sharpening and stacking."""
        return subsample(self.splits.held, _TUNING_ROWS[self.z.ndim], self.seed, "tuning")

    def over_tuning_rows(self, function: Callable[[slice], Floats], label: str = "") -> Floats:
        """Apply a function to slices of the tuning rows, and join its results."""
        parts = chunks(len(self.tuning), _ROWS_AT_ONCE[self.z.ndim])
        return np.concatenate(self.work.map(function, parts, label))

    def task(self, purpose: str, leading: Floats | None = None) -> Task:
        """The rows as a regression sees them, with a seed of its own for this purpose."""
        seed = child_seed(self.seed, purpose)
        leading = np.empty((len(self.z), 0)) if leading is None else leading
        return Task(self.x, leading, self.weights, self.groups, self.splits, seed, self.work)
