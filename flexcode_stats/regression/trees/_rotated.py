"""Trees that may also split along slanted directions.

A tree needs many splits to follow a diagonal, such as a coastline on a map or the ratio of two
correlated measurements. So it is also given principal components, and the sums and differences of
the numbers that matter most.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Smoother, Task
from flexcode_stats.regression.trees._bagging import TreeGrower, TreeSettings

_COMPONENTS, _PAIRED = 8, 3  # each direction makes the trees slower, and dilutes the plain columns
_MOST_NUMBERS = 30  # of the most important, from which the components are taken
_LEAST_VALUES = 20  # a column with fewer is as good as a category
_LEARNING_ROWS = 3_000  # enough to place deciles and directions
_PILOT_TREES = 12  # enough to rank the covariates roughly
_LEAST_SHARE = 0.001  # of the first one's importance. A direction with noise in it is only noise.
_CLIP = 3.0  # ranges between the outer deciles, so that no outlier is a component of its own


@stored("directions")
@dataclass(frozen=True, eq=False)
class Directions:
    features: Indices
    centre: Floats
    scale: Floats
    loadings: Floats  # (features, directions)

    @classmethod
    def learn(cls, x: Covariates, importance: Floats) -> Directions | None:
        """None unless two numbers matter, and vary enough."""
        matrix = x.take(slice(None, None, len(x) // _LEARNING_ROWS + 1)).dense()
        low, centre, high = np.quantile(matrix, [0.1, 0.5, 0.9], axis=0)
        steps = np.count_nonzero(np.diff(np.sort(matrix, axis=0), axis=0), axis=0)
        ranked = np.argsort(-importance.sum(axis=1), kind="stable")
        matters = importance.sum(axis=1) > _LEAST_SHARE * importance.sum(axis=1).max()
        kept = ranked[((steps >= _LEAST_VALUES) & (high > low) & matters)[ranked]][:_MOST_NUMBERS]
        if len(kept) < 2:
            return None
        unit = np.eye(len(kept))
        plain = cls(kept, centre[kept], (high - low)[kept], unit)
        scaled = plain.along(matrix)
        components = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2]
        pairs = [a + sign * b for a, b in combinations(unit[:_PAIRED], 2) for sign in (1, -1)]
        return replace(plain, loadings=np.vstack([components[:_COMPONENTS], *pairs]).T)

    def along(self, matrix: Floats) -> Floats:
        scaled = np.clip((matrix[:, self.features] - self.centre) / self.scale, -_CLIP, _CLIP)
        # Unlike BLAS, einsum gives a row the same digits whichever rows come with it.
        return np.einsum("nf,fd->nd", scaled, self.loadings)

    def added_to(self, x: Covariates) -> Covariates:
        return x.beside(self.along(x.dense()))

    def folded(self, importance: Floats | None) -> Floats | None:
        """An importance for each original feature: a direction's is shared among its parts."""
        if importance is None:
            return None
        own, of_directions = np.split(importance.copy(), [-self.loadings.shape[1]])
        own[self.features] += self.loadings**2 / (self.loadings**2).sum(axis=0) @ of_directions
        return own


@stored("smoother-on-directions")
@dataclass(frozen=True, eq=False)
class SmootherOnDirections(Smoother):
    directions: Directions
    smoother: Smoother
    settings: Settings
    importance: Array | None

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        return self.smoother.histogram(self.directions.added_to(x), cells, n_cells, leave_out)


@stored("predictor-on-directions")
@dataclass(frozen=True, eq=False)
class PredictorOnDirections:
    directions: Directions
    predictor: Predictor

    @property
    def settings(self) -> Settings:
        return self.predictor.settings

    @property
    def importance(self) -> Floats | None:
        return self.directions.folded(self.predictor.importance)

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.predictor.predict(self.directions.added_to(x), leave_out)


@dataclass(frozen=True)
class Rotated(Regression):
    """A method of trees, which a few quick ones first tell what matters."""

    trees: Regression

    scores_levels = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.trees.name

    @property
    def smooths(self) -> bool:
        return self.trees.smooths

    def prepare(self, task: Task) -> Smoother | Learner:
        directions = Directions.learn(task.x, _importance(task.sample(_LEARNING_ROWS)))
        if directions is None:
            return self.trees.prepare(task)
        prepared = self.trees.prepare(replace(task, x=directions.added_to(task.x)))
        if isinstance(prepared, Smoother):
            importance = directions.folded(prepared.importance)
            return SmootherOnDirections(directions, prepared, prepared.settings, importance)
        return lambda targets: PredictorOnDirections(directions, prepared(targets))


def _importance(task: Task) -> Floats:
    grower = TreeGrower.of(task)
    shape = TreeSettings(leaf=5, tried=max(task.x.width // 2, 1), buckets=8)
    return np.mean([grower.gains(k, grower.grow(k, shape)) for k in range(_PILOT_TREES)], axis=0)
