"""Preparing a regression so that its held-out predictions follow the task's splits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import (
    Averager,
    Learner,
    Projector,
    Regression,
    Smoother,
    Task,
)
from flexcode_stats.regression.held_out._folded import by_fold
from flexcode_stats.regression.trees._level_scores import (
    PredictorOnScores,
    ScoredLevels,
    SmootherOnScores,
)


@stored("folded-smoother")
@dataclass(frozen=True, eq=False)
class FoldedSmoother(Smoother):
    """A smoother for each split, and last the final one, each with its own training rows."""

    smoothers: tuple[Smoother, ...]
    rows: tuple[Indices, ...]
    fold: Indices
    settings: Settings
    importance: Array | None

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        def one(k: int, part: Covariates) -> Floats:
            return self.smoothers[k].histogram(part, cells[self.rows[k]], n_cells)

        return one(-1, x) if leave_out is None else by_fold(one, x, self.fold[leave_out])

    def averager(self, cells: Indices, n_cells: int, project: Projector) -> Averager:
        of_split = cache(
            lambda k: self.smoothers[k].averager(cells[self.rows[k]], n_cells, project)
        )

        def average(x: Covariates, leave_out: Indices | None) -> Floats:
            if leave_out is None:
                return of_split(-1)(x, None)
            return by_fold(lambda k, part: of_split(k)(part, None), x, self.fold[leave_out])

        return average


def prepare(regression: Regression, task: Task) -> Smoother | Learner:
    """Learners always follow the splits. Smoothers must be made to, when the user chose them."""
    splits = task.splits
    if not (regression.smooths and splits.chosen):
        return _prepare(regression, task)
    rows = (*splits.train, splits.final)
    fits = [cast(Smoother, _prepare(regression, task.part(part))) for part in splits.train]
    same = [k for k, part in enumerate(splits.train) if np.array_equal(part, splits.final)]
    final = fits[same[0]] if same else cast(Smoother, _prepare(regression, task.part(splits.final)))
    return FoldedSmoother((*fits, final), rows, splits.fold, final.settings, final.importance)


def _prepare(regression: Regression, task: Task) -> Smoother | Learner:
    levels = ScoredLevels.learn(task) if regression.scores_levels else None
    if levels is None:
        return regression.prepare(task)
    prepared = regression.prepare(levels.encoded_task(task))
    if isinstance(prepared, Smoother):
        importance = levels.by_level(prepared.importance)
        return SmootherOnScores(levels, prepared, prepared.settings, importance)
    return lambda targets: PredictorOnScores(levels, prepared(targets))
