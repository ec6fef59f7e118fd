"""Logistic ridge regression, for two levels: logit P(Z = 1 | x) = a + b'x, with b normal a priori.

A regression of a level's indicator is poor where that level is rare, and its odds multiply
(le Cessie and van Houwelingen, 1992).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.regression._protocol import Predictor, Task
from flexcode_stats.regression.linear._least_squares import dense, linear_predictor
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.series._model import DensityModel

_PRIOR_VARIANCES = (0.002, 0.02, 0.2, 2.0, 20.0)  # of a slope, in log odds per sd


@stored("logistic")
@dataclass(frozen=True, eq=False)
class Logistic(DensityModel):
    log_odds: Predictor
    floor: float  # the least probability of a level
    positions: Floats | None

    method = "logistic regression"
    nodes = 2

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Categorical:
        second = special.expit(self.log_odds.predict(x, leave_out))
        second = np.clip(second, self.floor, 1 - self.floor)
        return Categorical(np.hstack([1 - second, second]), self.positions)


def fit_logistic(rows: Rows, positions: Floats | None) -> Logistic | None:
    """None if a split sees only one level. The penalty is eased while the held-out loss falls."""
    features, z = Scaled.learn(rows.x), rows.z
    design = dense(features.transform(rows.x))
    fitted = [
        subsample(training, budget.AMPLE, rows.seed, "logistic") for training in rows.splits.fitted
    ]
    if any(np.ptp(z[training]) == 0 for training in fitted):
        return None
    share, held = float(rows.mean(z)), rows.tuning
    # The weights add up to the rows that they are worth, so that a penalty means the same in all.
    weights = rows.weights * rows.evidence(z) / rows.weights.sum()
    from sklearn.linear_model import LogisticRegression

    solvers = [LogisticRegression(solver="newton-cholesky", warm_start=True) for _ in fitted]
    best, least = None, np.inf
    for variance in _PRIOR_VARIANCES:
        for solver, training in zip(solvers, fitted, strict=True):
            solver.set_params(C=variance).fit(design[training], z[training], weights[training])
        fits = [(solver.coef_.T.copy(), solver.intercept_.copy()) for solver in solvers]
        log_odds = linear_predictor(features, fits, Task.of(rows, "logistic"), {})
        model = Logistic(log_odds, min(share, 1 - share) / len(rows), positions)
        loss = -float(held.mean(np.log(model.density(held.x, held.leave_out).at(held.z))))
        if loss >= least:
            break
        best, least = model, loss
    return best
