"""The Riesz representer of an average, by cross-fitted ridge regression.

An average of g(v, x) over some target rows is a linear functional M(g). Its representer is the
function a for which the sum of a(t, x) g(t, x) over the rows is M(g), whatever g is. For a level,
that is one over the propensity. For a slope, it is minus the derivative of log f(t | x).

Chernozhukov, Newey and Singh (2022) estimate it as b(t, x)'r, for a dictionary b. The r minimises
the sum of a^2, less 2 M(a), plus a penalty. So r = (B'B + penalty)^-1 M(b), and no propensity is
inverted. Each row's r comes from the other folds.

Here b has the covariate's own columns and a constant, which are free, and then the other covariates
and their products with it. The penalty is their summed variance: a prior under which they explain
together as much as the noise. It does not grow with the rows, so that neither does the bias
(Hirshberg and Wager, 2021).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from flexcode_stats.common._splits import Splits
from flexcode_stats.common._typing import Floats, Indices

_FOLDS = 10  # each costs a factorisation. With fewer, a small table's weights are noisier.


class _Fold(NamedTuple):
    rows: Indices
    on_free: Floats  # the coefficients of the penalised columns on the free ones
    left: Floats  # what that leaves of them, in these rows
    factor: tuple[Floats, bool]  # Cholesky's, of the other rows' penalised normal equations


@dataclass(frozen=True, eq=False)
class Representer:
    """Its penalised part. The free part lies among the regression's columns, which supplies it."""

    n: int
    folds: list[_Fold]

    @classmethod
    def fit(cls, free: Floats, penalised: Floats, roots: Floats, clusters: Indices) -> Representer:
        roots = roots[:, None]
        # Half of the columns are the other covariates, and half their products.
        penalty = np.sum((roots * (penalised - penalised.mean(axis=0))) ** 2) / len(roots) / 2
        if not penalty > 0 or not clusters.max():
            return cls(len(roots), [])
        dictionary, k, folds = roots * np.hstack([free, penalised]), free.shape[1], []
        whole = dictionary.T @ dictionary
        for training, rows in Splits.folds(clusters, _FOLDS, 0).pairs():
            held = dictionary[rows]
            gram = (whole - held.T @ held) * len(roots) / len(training)
            on_free = np.linalg.lstsq(gram[:k, :k], gram[:k, k:], rcond=1e-10)[0]
            normal = gram[k:, k:] - gram[k:, :k] @ on_free + penalty * np.eye(len(gram) - k)
            left = held[:, k:] - held[:, :k] @ on_free
            folds.append(_Fold(rows, on_free, left, linalg.cho_factor(normal)))
        return cls(len(roots), folds)

    def __call__(self, of_free: Floats, of_penalised: Floats) -> Floats:
        """Each row's weight, from M of the two sets of columns."""
        weights = np.zeros(self.n)
        for rows, on_free, left, factor in self.folds:
            weights[rows] = left @ linalg.cho_solve(factor, of_penalised - of_free @ on_free)
        return weights
