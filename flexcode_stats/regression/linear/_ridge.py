"""Ridge regression on the covariates, or on splines of them: two parts of the location."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from flexcode_stats.common._random import child_seed
from flexcode_stats.common._typing import Floats
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.linear._least_squares import (
    LeastSquares,
    dense,
    linear_predictor,
    ridge,
)
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.regression.linear._splines import additive_features

_MOST_COLUMNS = 1_000  # factorising costs the cube of this
_SPLINES, _ROWS_PER_SPLINE = (4, 20), 4  # for each covariate: generous, since the penalty smooths
_POWER_STEPS = 2  # each sharpens the principal components, for two more passes over the data


@dataclass(frozen=True)
class Ridge(Regression):
    """A linear model with a tuned penalty. Very wide data goes in by its principal components."""

    name = "ridge"
    term_limit = 256

    def prepare(self, task: Task) -> Learner:
        features = Scaled.learn(task.x)
        design = features.transform(task.x)
        if design.shape[1] > min(_MOST_COLUMNS, len(task)):
            if len(task) <= _MOST_COLUMNS and not sparse.issparse(design):
                projection = linalg.qr(dense(design).T, mode="economic")[0]
            else:
                rank = min(_MOST_COLUMNS // 2, len(task))
                from sklearn.utils.extmath import randomized_svd

                projection = randomized_svd(
                    design,
                    rank,
                    n_iter=_POWER_STEPS,
                    random_state=child_seed(task.seed, "components"),
                )[2].T
            features, design = replace(features, projection=projection), design @ projection
        solver = LeastSquares(design, task, ridge(np.ones(design.shape[1])))

        def learn(targets: Floats) -> Predictor:
            return linear_predictor(features, solver.solve(targets)[0], task, {})

        return learn


@dataclass(frozen=True)
class PenalisedSplines(Regression):
    """A sum of smooth functions, one for each covariate, with one tuned penalty on their bends."""

    name = "splines"

    def prepare(self, task: Task) -> Learner:
        size = int(np.clip(len(task) / (_ROWS_PER_SPLINE * task.x.width), *_SPLINES))
        features = additive_features(task.x, size)
        solver = LeastSquares(features.transform(task.x), task, ridge(features.penalty))
        return lambda targets: linear_predictor(features, solver.solve(targets)[0], task, {})
