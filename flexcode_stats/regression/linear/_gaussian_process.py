"""Kernel ridge regression with a length scale for each covariate, a part of the default stack.

The scales maximise a Gaussian process's marginal likelihood. The kernel is Matern 3/2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import linalg, optimize

from flexcode_stats.common import _budgets as budget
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

_EXACT_ROWS, _LANDMARKS = 1_200, 1_200  # the largest kernel to factorise, at the cube of its size
_MOST_ROWS = 30_000  # bounds the memory of the kernel against the landmarks
_COMPONENTS = 20  # principal components kept: each is another length scale to learn
_LEAST_COMPONENT = 1e-7  # of the first: a smaller one is rounding
_CLIP = 6.0  # standard deviations, beyond which the kernel would see a row as alone
# Each step of the search for scales costs the cube of its rows. One shared search can afford more.
_SPLIT_SCALE_ROWS, _SHARED_SCALE_ROWS = 280, 500
_SEARCHES = 4  # among the splits of a small table, each on the rows that its splits all fit
_SEARCH = {"maxfun": 25, "ftol": 1e-4}  # stops early: rough scales, in less time
_FIRST_NOISE = 0.05  # where the search starts, relative to the kernel's variance
_LOG_SCALE_LIMITS = (-8, 3)  # from ignoring a coordinate to a twentieth of its standard deviation
_LOG_NOISE_LIMITS = (np.log(1e-6), np.log(1e3))  # from just enough to factorise, to all noise
_NOISE_FACTORS = np.array([0.03, 0.2, 1, 5])  # tried on all rows, as the noise came from a sample
_JITTER = 1e-10  # of the Gram matrix's mean diagonal, so that repeated landmarks factorise
_BLOCK_ROWS = 256  # rows of the kernel in a job: less overhead against more memory
_Cholesky = tuple[Floats, bool]  # as SciPy's cho_factor gives it


def _matern(a: Floats, b: Floats) -> Floats:
    distance = np.sqrt(squared_distances(a, b))
    decay = np.exp(-distance)
    distance += 1
    return np.multiply(distance, decay, out=decay)


@stored("matern")
@dataclass(frozen=True, eq=False)
class Matern:
    """Features: the kernel against landmarks."""

    scaling: Scaled
    relevance: Floats
    landmarks: Floats

    def transform(self, x: Covariates) -> Floats:
        return _matern(_points(self.scaling, x) * self.relevance, self.landmarks)


def _points(scaling: Scaled, x: Covariates) -> Floats:
    # An outlying row is kept within reach of the others.
    return np.clip(scaling.transform(x), -_CLIP, _CLIP)


@dataclass(frozen=True)
class GaussianProcess(Regression):
    """With `rotate`, the covariates are first replaced by their leading principal components."""

    rotate: bool = False

    name = "kernel ridge"
    term_limit = 64

    def prepare(self, task: Task) -> Learner:
        scaling = Scaled.learn(task.x)
        if self.rotate:
            sample = scaling.transform(task.sample(budget.MEDIUM).x)
            _, sizes, axes = linalg.svd(sample - sample.mean(axis=0), full_matrices=False)
            kept = np.flatnonzero(sizes[:_COMPONENTS] > _LEAST_COMPONENT * sizes[0])
            scaling = replace(scaling, projection=axes[kept].T / sizes[kept] * np.sqrt(len(sample)))
        points = _points(scaling, task.x)
        return (_exact if len(task) <= _EXACT_ROWS else _on_landmarks)(task, scaling, points)


def _exact(task: Task, scaling: Scaled, points: Floats) -> Learner:
    """A split's scales never see the rows that it holds out, or they would flatter the fit."""
    train = [fitted for fitted, _ in task.splits.to_average()]
    searches = len(train) if task.splits.chosen else min(_SEARCHES, len(train))

    def search(k: int) -> tuple[Floats, float]:
        rows = reduce(np.intersect1d, train[k::searches])
        sample = subsample(rows, _SPLIT_SCALE_ROWS, task.seed, "scales", k)
        return fit_scales(points[sample], task.leading[sample], task.weights[sample])

    scales = task.work.map(search, range(searches), "kernel ridge")

    def factorise(job: tuple[int, Indices]) -> tuple[Indices, Matern, _Cholesky]:
        k, rows = job
        relevance, noise = scales[k % searches]
        landmarks = points[rows] * relevance
        kernel = _matern(landmarks, landmarks) + np.diag(noise / task.weights[rows])
        return (
            rows,
            Matern(scaling, relevance, landmarks),
            linalg.cho_factor(kernel, check_finite=False),
        )

    splits = task.work.map(factorise, enumerate(train), "kernel ridge")

    def learn(targets: Floats) -> Predictor:
        models = []
        for rows, features, factor in splits:
            centre = np.average(targets[rows], axis=0, weights=task.weights[rows])
            models.append(
                LinearModel(features, linalg.cho_solve(factor, targets[rows] - centre), centre)
            )
        return Folded.averaging(models, task.splits, {})

    return learn


class _LandmarkSystem:
    """The normal equations of |y - K a|^2 + penalty a' K_landmarks a, on some rows of a task."""

    def __init__(
        self, task: Task, rows: Indices, points: Floats, features: Matern, noise: float
    ) -> None:
        self.task, self.rows = task, rows
        self.root_weights = np.sqrt(task.weights[rows])[:, None]
        parts = (points[rows[p]] * features.relevance for p in chunks(len(rows), _BLOCK_ROWS))
        kernels = task.work.map(lambda part: _matern(part, features.landmarks), parts)
        self.design = np.concatenate(kernels) * self.root_weights
        del kernels  # as large as the design
        halves = task.work.map(lambda half: half.T @ half, np.array_split(self.design, 2))
        self.total = halves[0] + halves[1]
        size = len(features.landmarks)
        self.prior = _matern(features.landmarks, features.landmarks)
        self.prior += _JITTER * np.trace(self.total) / noise / size * np.eye(size)

    def gram(self, fitted: Indices) -> Floats:
        left_out = self.design[~np.isin(self.rows, fitted)]
        return self.total - left_out.T @ left_out

    def factorise(self, gram: Floats, penalty: float) -> _Cholesky:
        return linalg.cho_factor(gram + penalty * self.prior)

    def solve(self, fitted: Indices, factor: _Cholesky, targets: Floats) -> tuple[Floats, Floats]:
        """The slopes and the intercepts."""
        centre = np.average(targets[fitted], axis=0, weights=self.task.weights[fitted])
        residuals = (targets[self.rows] - centre) * self.root_weights
        moments = self.design.T @ (residuals * np.isin(self.rows, fitted)[:, None])
        return linalg.cho_solve(factor, moments, check_finite=False), centre

    def first_split_error(self, gram: Floats, penalty: float) -> float:
        splits, targets = self.task.splits, self.task.leading
        slopes, centre = self.solve(splits.fitted[0], self.factorise(gram, penalty), targets)
        held = splits.fold[self.rows] == 0
        observed = (targets[self.rows[held]] - centre) * self.root_weights[held]
        return np.sum((self.design[held] @ slopes - observed) ** 2)


def _on_landmarks(task: Task, scaling: Scaled, points: Floats) -> Learner:
    """All splits share the scales, and a penalty that is chosen on the first."""
    rows = subsample(np.arange(len(task)), _MOST_ROWS, task.seed, "kernel ridge")
    sample = subsample(rows, _SHARED_SCALE_ROWS, task.seed, "scales")
    relevance, noise = fit_scales(points[sample], task.leading[sample], task.weights[sample])
    landmarks = points[subsample(rows, _LANDMARKS, task.seed, "landmarks")] * relevance
    features = Matern(scaling, relevance, landmarks)
    system = _LandmarkSystem(task, rows, points, features, noise)
    grams = task.work.map(system.gram, task.splits.fitted, "kernel ridge")
    penalties = noise * _NOISE_FACTORS
    errors = task.work.map(partial(system.first_split_error, grams[0]), penalties)
    factors = task.work.map(partial(system.factorise, penalty=penalties[np.argmin(errors)]), grams)

    def learn(targets: Floats) -> Predictor:
        pairs = zip(task.splits.fitted, factors, strict=True)
        fits = [system.solve(fitted, factor, targets) for fitted, factor in pairs]
        return linear_predictor(features, fits, task, {})

    return learn


def fit_scales(points: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
    """Each coordinate's inverse length scale, and the noise variance relative to the kernel's."""
    y = y - y.mean(axis=0)
    p = points.shape[1]
    # The first scales make the typical distance about 1, however many coordinates there are.
    start = np.r_[np.full(p, -0.5 * np.log(p) - 0.5), np.log(_FIRST_NOISE)]
    if y.std() > 0:
        limits = [_LOG_SCALE_LIMITS] * p + [_LOG_NOISE_LIMITS]
        start = optimize.minimize(
            negative_log_evidence,
            start,
            args=(points, y / y.std(), weights),
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options=_SEARCH,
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
    inverse = linalg.lapack.dpotri(root.T)[0]  # which fills in only the upper triangle
    inverse += np.triu(inverse, 1).T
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
