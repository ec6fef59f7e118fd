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
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble.location._blend import CrossFitted, MeanModel, cross_fit
from flexcode_stats.regression._protocol import Regression, Task

_COMPONENTS, _PAIRED = 8, 3  # each direction makes the trees slower, and dilutes the plain columns
_MOST_NUMBERS = 30  # of the most important, from which the components are taken
_LEAST_VALUES = 20  # a column with fewer is as good as a category
_LEARNING_ROWS = 3_000  # enough to place deciles and directions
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
        """None unless two numbers vary enough."""
        matrix = x.take(slice(None, None, len(x) // _LEARNING_ROWS + 1)).dense()
        low, centre, high = np.quantile(matrix, [0.1, 0.5, 0.9], axis=0)
        steps = np.count_nonzero(np.diff(np.sort(matrix, axis=0), axis=0), axis=0)
        ranked = np.argsort(-importance.sum(axis=1), kind="stable")
        kept = ranked[((steps >= _LEAST_VALUES) & (high > low))[ranked]][:_MOST_NUMBERS]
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


@stored("rotated-mean")
@dataclass(frozen=True, eq=False)
class RotatedMean:
    directions: Directions
    model: MeanModel

    @property
    def importance(self) -> Floats | None:
        return None

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.model.predict(self.directions.added_to(x), leave_out)


def cross_fit_rotated(
    regression: Regression, task: Task, y: Floats, importance: Floats | None
) -> CrossFitted:
    directions = None if importance is None else Directions.learn(task.x, importance)
    if directions is None:
        return cross_fit(regression, task, y)
    found = cross_fit(regression, replace(task, x=directions.added_to(task.x)), y)
    return replace(found, model=RotatedMean(directions, found.model))
