"""Kernel ridge regression with a length scale for each covariate, a part of the default stack.

The scales maximise a Gaussian process's marginal likelihood. The kernel is Matern 3/2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.distance._distance import squared_distances
from flexcode_stats.regression.held_out._folded import Folded
from flexcode_stats.regression.linear._least_squares import LinearModel, linear_predictor
from flexcode_stats.regression.linear._scaling import Scaled

_EXACT_ROWS, _LANDMARKS, _MOST_ROWS = 1_200, 1_200, 30_000
_COMPONENTS, _CLIP = 20, 6.0


def _matern(a: Floats, b: Floats) -> Floats:
    distance = np.sqrt(squared_distances(a, b))
    decay = np.exp(-distance)
    distance += 1
    return np.multiply(distance, decay, out=decay)


@stored("matern")
@dataclass(frozen=True, eq=False)
class Matern:
    """Features: the kernel against landmarks."""

    view: Scaled
    relevance: Floats
    landmarks: Floats

    def transform(self, x: Covariates) -> Floats:
        return _matern(_points(self.view, x) * self.relevance, self.landmarks)


def _points(view: Scaled, x: Covariates) -> Floats:
    # An outlying row is kept within reach of the others.
    return np.clip(view.transform(x), -_CLIP, _CLIP)


@dataclass(frozen=True)
class GaussianProcess(Regression):
    """With `rotate`, the covariates are first replaced by their leading principal components."""

    rotate: bool = False

    name = "kernel ridge"
    term_limit = 64

    def prepare(self, task: Task) -> Learner:
        view = Scaled.learn(task.x)
        if self.rotate:
            sample = view.transform(task.sample(2_000).x)
            _, sizes, axes = linalg.svd(sample - sample.mean(axis=0), full_matrices=False)
            kept = np.flatnonzero(sizes[:_COMPONENTS] > 1e-7 * sizes[0])
            view = replace(view, projection=axes[kept].T / sizes[kept] * np.sqrt(len(sample)))
        points = _points(view, task.x)
        return (_exact if len(task) <= _EXACT_ROWS else _on_landmarks)(task, view, points)


def _exact(task: Task, view: Scaled, points: Floats) -> Learner:
    """Each split learns its own scales: with few rows, shared ones would flatter the fit."""

    def factorise(job: tuple[int, Indices]) -> tuple[Indices, Matern, tuple[Floats, bool]]:
        k, rows = job
        sample = subsample(rows, 350, task.seed, "scales", k)
        relevance, noise = fit_scales(points[sample], task.leading[sample], task.weights[sample])
        own = points[rows] * relevance
        kernel = _matern(own, own) + np.diag(noise / task.weights[rows])
        return rows, Matern(view, relevance, own), linalg.cho_factor(kernel, check_finite=False)

    splits = task.work.map(factorise, enumerate(task.splits.train), "kernel ridge")

    def learn(targets: Floats) -> Predictor:
        models = []
        for rows, features, factor in splits:
            centre = np.average(targets[rows], axis=0, weights=task.weights[rows])
            models.append(
                LinearModel(features, linalg.cho_solve(factor, targets[rows] - centre), centre)
            )
        return Folded(tuple(models), None, task.splits.fold, {})

    return learn


def _on_landmarks(task: Task, view: Scaled, points: Floats) -> Learner:
    """Minimise |y - K a|^2 + noise a' K_landmarks a, with the noise chosen on the first split."""
    rows = subsample(np.arange(len(task)), _MOST_ROWS, task.seed, "kernel ridge")
    sample = subsample(rows, 700, task.seed, "scales")
    relevance, noise = fit_scales(points[sample], task.leading[sample], task.weights[sample])
    features = Matern(
        view, relevance, points[subsample(rows, _LANDMARKS, task.seed, "landmarks")] * relevance
    )
    prior = _matern(features.landmarks, features.landmarks)
    root = np.sqrt(task.weights[rows])[:, None]
    parts = (points[rows[part]] * relevance for part in chunks(len(rows), 256))
    design = np.concatenate(task.work.map(lambda p: _matern(p, features.landmarks), parts)) * root
    halves = task.work.map(lambda half: half.T @ half, np.array_split(design, 2))
    total = halves[0] + halves[1]
    prior += 1e-11 * np.trace(total) / noise / len(prior) * np.eye(len(prior))

    def gram(fitted: Indices) -> Floats:
        left_out = design[~np.isin(rows, fitted)]
        return total - left_out.T @ left_out

    def solve(
        fitted: Indices, factor: tuple[Floats, bool], targets: Floats
    ) -> tuple[Floats, Floats]:
        centre = np.average(targets[fitted], axis=0, weights=task.weights[fitted])
        inside = (targets[rows] - centre) * root * np.isin(rows, fitted)[:, None]
        return linalg.cho_solve(factor, design.T @ inside, check_finite=False), centre

    splits = [*task.splits.train, task.splits.final]
    grams = task.work.map(gram, splits, "kernel ridge")

    def error(penalty: float) -> float:
        slopes, centre = solve(
            splits[0], linalg.cho_factor(grams[0] + penalty * prior), task.leading
        )
        held = task.splits.fold[rows] == 0
        return np.sum(
            (design[held] @ slopes - (task.leading[rows[held]] - centre) * root[held]) ** 2
        )

    penalties = noise * np.array([0.03, 0.2, 1, 5])
    penalty = penalties[np.argmin(task.work.map(error, penalties))]
    factors = task.work.map(lambda g: linalg.cho_factor(g + penalty * prior), grams)

    def learn(targets: Floats) -> Predictor:
        fits = [
            solve(fitted, factor, targets) for fitted, factor in zip(splits, factors, strict=True)
        ]
        return linear_predictor(features, fits, task, {})

    return learn


def fit_scales(points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
    """Each coordinate's inverse length scale, and the noise variance relative to the kernel's."""
    y = y - y.mean(axis=0)
    p = points.shape[1]
    start = np.r_[np.full(p, -0.5 * np.log(p) - 0.5), np.log(0.05)]
    if np.any(y):
        limits = [(-8, 3)] * p + [(np.log(1e-6), np.log(1e3))]
        start = optimize.minimize(
            negative_log_evidence,
            start,
            args=(points, y / y.std(), weights),
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options={"maxfun": 25, "ftol": 1e-4},
        ).x
    return np.exp(start[:-1]), float(np.exp(start[-1]))


def negative_log_evidence(
    theta: Floats, points: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The value for each row and its gradient, with the kernel's variance profiled out."""
    n = len(points)
    scaled, noise = points * np.exp(theta[:-1]), np.exp(theta[-1]) / weights
    distance = np.sqrt(squared_distances(scaled, scaled))
    decay = np.exp(-distance)
    kernel = (1 + distance) * decay
    kernel[np.diag_indices(n)] += noise
    root = np.linalg.cholesky(kernel)
    half = linalg.lapack.dtrtri(root, lower=1)[0]
    inverse = half.T @ half
    alpha = inverse @ y
    fit = np.vdot(y, alpha)
    # The derivative of the value in K is `outer` / 2, and that of K in the squared distance
    # is -decay / 2.
    outer = inverse - n / fit * (alpha @ alpha.T)
    pull = outer * decay
    slopes = 2 * np.sum(scaled * (pull @ scaled), axis=0) - 2 * pull.sum(axis=1) @ scaled**2
    gradient = np.r_[slopes, np.diag(outer) @ noise] / 2
    # A weak prior draws the log scales together.
    apart = (theta[:-1] - theta[:-1].mean()) / 4
    value = n / 2 * np.log(fit / y.size) + np.log(np.diag(root)).sum() + 2 * apart @ apart
    return value / n, (gradient + np.r_[apart, 0]) / n
