"""Weighted least squares on fixed features, shrunk as far as each target's held-out rows ask."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates, Matrix
from flexcode_stats.common._random import subsample
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.held_out._folded import Folded

_PENALTIES = np.geomspace(1e2, 1e-9, 23)  # from nearly a constant to nearly least squares
_LEAST_EIGENVALUE = 1e-13  # of the largest: a smaller one is rounding
_JITTER = 1e-8  # lets collinear features be factorised, and hardly shrinks the others
_POOLING = 6  # target j chooses with the next j / 6: a steadier choice, less suited to each
_CHANCE = 2  # variances by which a fit must beat the intercept, as AIC charges for a parameter

# From a Gram matrix and its columns' numbers to (B, S): option k's coefficients are
# B diag(S[k]) B' X'y. The options run from the simplest fit to the richest.
Shrinkage = Callable[[Floats, Indices], tuple[Floats, Floats]]


class Features(Protocol):
    def transform(self, x: Covariates) -> Matrix:
        """An array or a sparse matrix, (len(x), features)."""


@stored("linear-model")
@dataclass(frozen=True, eq=False)
class LinearModel:
    features: Features
    slopes: Floats  # (features, targets)
    intercept: Floats

    def predict(self, x: Covariates) -> Floats:
        return self.features.transform(x) @ self.slopes + self.intercept


def ridge(penalty: Floats) -> Shrinkage:
    """Ridge regression along a path, with a relative penalty for each feature."""

    def shrinkage(gram: Floats, columns: Indices) -> tuple[Floats, Floats]:
        scale = penalty[columns] ** -0.5
        values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        values = np.maximum(values, 0)
        useful = values > _LEAST_EIGENVALUE * values.max(initial=0)
        return vectors * scale[:, None], useful / (values + _PENALTIES[:, None])

    return shrinkage


def nested(sizes: Sequence[int]) -> Shrinkage:
    """Least squares on the first so many features."""

    def shrinkage(gram: Floats, columns: Indices) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(gram + _JITTER * np.eye(len(gram))).T
        return np.linalg.inv(root), 1.0 * (np.arange(len(gram)) < np.array(sizes)[:, None])

    return shrinkage


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def centred_gram(design: Matrix, share: Floats) -> tuple[Floats, Floats]:
    """The weighted mean and covariance of the columns, for weights that sum to 1."""
    mean, root = design.T @ share, np.sqrt(share)[:, None]
    if sparse.issparse(design):
        scaled = design.multiply(root).tocsr()
        return mean, (scaled.T @ scaled).toarray() - np.outer(mean, mean)
    scaled = (design - mean) * root
    return mean, scaled.T @ scaled


@dataclass(frozen=True, eq=False)
class _FactorisedSplit:
    share: Floats  # each row's weight in the fit; zero for the rows that it leaves out
    columns: Indices
    mean: Floats
    basis: Floats
    shrink: Floats


class LeastSquares:
    """Factorises each split's Gram matrix once; any number of targets then cost little.

    `supports` has the design's columns that each split, and last the final fit, may use.
    """

    def __init__(
        self,
        design: Matrix,
        task: Task,
        shrinkage: Shrinkage,
        supports: Sequence[Indices] | None = None,
    ) -> None:
        self.design, self.task = design, task
        rows = task.splits.fitted

        def factorise(pair: tuple[Indices, Indices]) -> _FactorisedSplit:
            fitted, columns = pair
            share = np.zeros(len(task))
            share[fitted] = task.weights[fitted] / task.weights[fitted].sum()
            mean, gram = centred_gram(design[fitted][:, columns], share[fitted])
            basis, shrink = shrinkage(gram, columns)
            return _FactorisedSplit(share, columns, mean, basis, np.pad(shrink, ((1, 0), (0, 0))))

        supports = supports or [np.arange(design.shape[1])] * len(rows)
        self.splits = task.work.map(factorise, zip(rows, supports, strict=True), "least squares")

    def _project(self, split: _FactorisedSplit, targets: Floats) -> tuple[Floats, Floats]:
        centre = split.share @ targets
        moments = (self.design.T @ ((targets - centre) * split.share[:, None]))[split.columns]
        return centre, split.basis.T @ moments

    def gains(self, targets: Floats, projected: list[tuple[Floats, Floats]]) -> Floats:
        """The fall in held-out squared error from each option: (options, targets)."""

        def score(k: int) -> Floats:
            split, (centre, moments) = self.splits[k], projected[k]
            rows = subsample(
                np.flatnonzero(self.task.splits.fold == k),
                budget.MEDIUM,
                self.task.seed,
                "penalty",
                k,
            )
            root = np.sqrt(self.task.weights[rows])[:, None]
            design = (dense(self.design[rows][:, split.columns]) - split.mean) @ split.basis * root
            gram, cross = design.T @ design, design.T @ ((targets[rows] - centre) * root)
            slopes = (factors[:, None] * moments for factors in split.shrink)
            return np.array([(b * (2 * cross - gram @ b)).sum(axis=0) for b in slopes])

        return np.sum(self.task.work.map(score, range(len(self.splits) - 1)), axis=0)

    def solve(self, targets: Floats) -> tuple[list[tuple[Floats, Floats]], Indices, Floats]:
        """Each split's slopes and intercepts, and each target's option and held-out gain."""
        projected = self.task.work.map(lambda split: self._project(split, targets), self.splits)
        gains = self.gains(targets, projected)
        task = self.task
        variance = task.mean((targets - task.mean(targets)) ** 2)
        options = _choose(gains, variance * len(task) / task.evidence(targets[:, 0]))
        fits: list[tuple[Floats, Floats]] = []
        for split, (centre, moments) in zip(self.splits, projected, strict=True):
            slopes = np.zeros((self.design.shape[1], targets.shape[1]))
            slopes[split.columns] = split.basis @ (split.shrink[options].T * moments)
            fits.append((slopes, centre - split.mean @ slopes[split.columns]))
        return fits, options, gains[options, np.arange(len(options))]


def _choose(gains: Floats, variance: Floats) -> Indices:
    """The best option for each target, or the intercept alone unless it wins by more than chance.

    Later targets choose together with their neighbours, since each alone says little.
    """
    options, start = np.zeros(len(variance), int), 0
    while start < len(variance):
        block = slice(start, start + 1 + start // _POOLING)
        total = gains[:, block].sum(axis=1)
        if total.max() > _CHANCE * np.linalg.norm(variance[block]):
            options[block] = total.argmax()
        start = block.stop
    return options


def linear_predictor(
    features: Features,
    fits: Sequence[tuple[Floats, Floats]],
    task: Task,
    settings: Settings,
    importance: Array | None = None,
) -> Folded:
    """Assemble the slopes and intercepts of each split, the final fit's being last."""
    *models, final = (LinearModel(features, *fit) for fit in fits)
    return Folded(tuple(models), final, task.splits.fold, settings, importance)
