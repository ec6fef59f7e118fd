"""A category of many levels as a few numbers, on which a tree can split.

A tree that has an indicator for each level peels off one level at a time, and runs out of rows long
before it has placed hundreds. So each level is scored by its rows' mean targets, shrunk as a random
effect is. A training row's own score comes from the other folds, or the tree would read the row's
response in it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Block, Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Averager, Predictor, Projector, Smoother, Task
from flexcode_stats.regression._random_effects import random_effects

_MANY_LEVELS = 24  # up to which a tree does as well on indicators
_SCORES = 3  # enough for a level's centre, spread and skew
_FOLDS = 10  # with more, the folds' scores would differ by single rows, and give those away
_COMMON_SHARE = 0.03  # a level this common keeps its indicator too, for effects of its own
_FLOOR = 1e-12  # keeps an empty level or a constant target from dividing by zero


@stored("level-scores")
@dataclass(frozen=True, eq=False)
class LevelScores:
    block: int
    width: int
    scores: Floats  # (folds + 1, levels, scores): without each fold, and last with all rows
    common: Indices  # the levels that keep their indicators

    @classmethod
    def learn(cls, task: Task, block: int, fold: Indices) -> LevelScores:
        indicators = sparse.csr_matrix(task.x.blocks[block].values)
        final = np.isin(np.arange(len(task)), task.splits.final)
        weights = task.weights * final
        targets = task.leading - np.average(task.leading, axis=0, weights=weights)
        targets = targets @ _directions(indicators, targets, weights)
        samples = [weights * (fold != k) for k in range(fold.max() + 1)] + [weights]
        scores = np.array([random_effects(indicators, targets, sample) for sample in samples])
        common = np.flatnonzero(indicators.T @ weights >= _COMMON_SHARE * weights.sum())
        return cls(block, indicators.shape[1], scores, common)

    @property
    def encoded_width(self) -> int:
        return self.scores.shape[2] + len(self.common)

    def encode(self, indicators: Floats, fold: Indices) -> Block:
        """A row with no known level gets the average score, which is zero."""
        known = indicators.any(axis=1, keepdims=True)
        scores = self.scores[fold, indicators.argmax(axis=1)] * known
        return Block("numeric", np.hstack([scores, indicators[:, self.common]]))


def _directions(indicators: sparse.csr_matrix, targets: Floats, weights: Floats) -> Floats:
    """The combinations of the targets in which the levels differ most, and beyond chance.

    Scores of pure noise would only tell a tree which level and fold a row is in.
    """
    sizes = np.maximum(indicators.T @ weights, _FLOOR)[:, None]
    between = indicators.T @ (targets * weights[:, None]) / np.sqrt(sizes)
    _, strengths, directions = np.linalg.svd(between, full_matrices=False)
    directions = directions[:_SCORES].T
    spreads = np.sqrt(np.average((targets @ directions) ** 2, axis=0, weights=weights))
    # The largest singular value of a matrix of noise is about the sum of the roots of its sides.
    return directions * (strengths[:_SCORES] > spreads * np.sqrt(between.shape).sum())


@stored("scored-levels")
@dataclass(frozen=True, eq=False)
class ScoredLevels:
    """Replaces each category of many levels by its scores."""

    categories: tuple[LevelScores, ...]
    fold: Indices
    widths: tuple[int, ...]  # of every block, before that

    @classmethod
    def learn(cls, task: Task) -> ScoredLevels | None:
        blocks = task.x.blocks
        many = [k for k, b in enumerate(blocks) if b.kind == "category" and b.width > _MANY_LEVELS]
        if not many:
            return None
        fold = Splits.folds(task.held_together, _FOLDS, child_seed(task.seed, "level scores")).fold
        categories = tuple(LevelScores.learn(task, k, fold) for k in many)
        return cls(categories, fold, tuple(block.width for block in blocks))

    def encode(self, x: Covariates, leave_out: Indices | None) -> Covariates:
        fold = np.full(len(x), -1) if leave_out is None else self.fold[leave_out]
        blocks = list(x.blocks)
        for category in self.categories:
            blocks[category.block] = category.encode(blocks[category.block].values, fold)
        return Covariates(tuple(blocks), len(x))

    def encoded_task(self, task: Task) -> Task:
        return replace(task, x=self.encode(task.x, np.arange(len(task))))

    def by_level(self, importance: Floats | None) -> Floats | None:
        """An importance for each original feature: a category's is shared among its levels."""
        if importance is None:
            return None
        encoded = {category.block: category.encoded_width for category in self.categories}
        ends = np.cumsum([encoded.get(k, width) for k, width in enumerate(self.widths)])
        parts = np.split(importance, ends[:-1])
        for k in encoded:
            parts[k] = np.tile(parts[k].sum(axis=0) / self.widths[k], (self.widths[k], 1))
        return np.vstack(parts)


@stored("smoother-on-scores")
@dataclass(frozen=True, eq=False)
class SmootherOnScores(Smoother):
    levels: ScoredLevels
    smoother: Smoother
    settings: Settings
    importance: Array | None

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        return self.smoother.histogram(self.levels.encode(x, leave_out), cells, n_cells, leave_out)

    def averager(self, cells: Indices, n_cells: int, project: Projector) -> Averager:
        average = self.smoother.averager(cells, n_cells, project)
        return lambda x, leave_out: average(self.levels.encode(x, leave_out), leave_out)


@stored("predictor-on-scores")
@dataclass(frozen=True, eq=False)
class PredictorOnScores:
    levels: ScoredLevels
    predictor: Predictor

    @property
    def settings(self) -> Settings:
        return self.predictor.settings

    @property
    def importance(self) -> Floats | None:
        return self.levels.by_level(self.predictor.importance)

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.predictor.predict(self.levels.encode(x, leave_out), leave_out)
