"""Kriging from each row's nearest neighbours, for a mean that is rough, as prices on a map are.

m(x) = k(x)' (K + s I)^-1 y, over the nearest rows alone (Vecchia, 1988). The kernel is exponential,
on the covariates' ranks. Its length scales are those that a smooth kernel finds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._stored import cached_property, stored, without_caches
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.held_out._folded import Folded
from flexcode_stats.regression.linear._gaussian_process import fit_scales

_NEIGHBOURS = 24  # a row costs their cube, and the nearest screen the others
_LEVELS = np.linspace(0, 1, 65)  # the quantiles between which a rank is interpolated
_LEAST_RELEVANCE = 0.04  # of the greatest. A weaker coordinate would only slow the search.
_NOISES = (0.02, 0.08, 0.3)  # that are tried, relative to the kernel's variance
_ROUGHENING = 0.3  # a rough kernel falls as fast at first as a smooth one of this relative length


@stored("ranks")
@dataclass(frozen=True, eq=False)
class Ranks:
    """Some features' ranks, each times its relevance."""

    features: Indices
    quantiles: Floats  # (features, levels)
    relevance: Floats

    def __call__(self, x: Covariates) -> Floats:
        ranks = [
            np.interp(x.matrix[:, feature], quantiles, _LEVELS)
            for feature, quantiles in zip(self.features, self.quantiles, strict=True)
        ]
        return np.column_stack(ranks) * self.relevance


@stored("kriged")
@dataclass(frozen=True, eq=False)
class Kriged:
    ranks: Ranks
    points: Floats  # (rows, features)
    targets: Floats  # less their means
    means: Floats
    noises: Floats  # of each row

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(self)

    @cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.points)

    def predict(self, x: Covariates) -> Floats:
        asked, count = self.ranks(x), min(_NEIGHBOURS, len(self.points))
        distances, near = self._tree.query(asked, np.arange(1, count + 1))
        offsets, squares = self.points[near] - asked[:, None], distances**2
        kernel = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.swapaxes(1, 2)
        kernel = np.exp(-np.sqrt(np.maximum(kernel, 0, out=kernel), out=kernel), out=kernel)
        kernel[:, np.arange(count), np.arange(count)] += self.noises[near]
        weights = np.linalg.solve(kernel, np.exp(-distances)[..., None])
        return self.means + (weights * self.targets[near]).sum(axis=1)


@dataclass(frozen=True)
class Kriging(Regression):
    name = "kriging"

    def prepare(self, task: Task) -> Learner:
        ranks = _ranks(task)
        points = ranks(task.x)

        def fitted(rows: Indices, targets: Floats, noise: float) -> Kriged:
            rows = subsample(rows, budget.AMPLE, task.seed, "kriging")
            means = np.average(targets[rows], axis=0, weights=task.weights[rows])
            noises = noise * task.weights.mean() / task.weights[rows]
            return Kriged(ranks, points[rows], targets[rows] - means, means, noises)

        def error(noise: float) -> float:
            train, held = task.splits.pairs()[0]
            few = task.take(held[: budget.FEW])
            errors = fitted(train, task.leading, noise).predict(few.x) - few.leading
            return float(few.mean(errors**2).sum())

        best = min(_NOISES, key=error)

        def learn(targets: Floats) -> Predictor:
            *models, final = (fitted(rows, targets, best) for rows in task.splits.fitted)
            return Folded(tuple(models), final, task.splits.fold, {})

        return learn


def _ranks(task: Task) -> Ranks:
    quantiles = np.quantile(task.sample(budget.LARGE).x.matrix, _LEVELS, axis=0).T
    standard = np.full(len(quantiles), np.sqrt(12))  # which gives a rank the variance 1
    few = task.take(subsample(np.arange(len(task)), budget.FEW, task.seed, "scales"))
    points = Ranks(np.arange(len(quantiles)), quantiles, standard)(few.x)
    relevance = _ROUGHENING * standard * fit_scales(points, few.leading, few.weights)[0]
    kept = np.flatnonzero(relevance >= _LEAST_RELEVANCE * relevance.max())
    return Ranks(kept, quantiles[kept], relevance[kept])
