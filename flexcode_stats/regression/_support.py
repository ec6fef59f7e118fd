"""Support distribution machines: support vector regression on a kernel between sample sets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_count, check_positive, check_size
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Settings
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.distance._distance import Metric, Precomputed
from flexcode_stats.regression.linear._least_squares import linear_predictor

_NEWTON_STEPS = 100_000  # never reached: the solver stops once it makes no progress
# Tuning fits every option to every target on every split, so it takes few of each.
_TUNING_TARGETS, _TUNING_SPLITS = 8, 2
# The grid is coarse, since its cost is the product of these lengths.
_WIDTHS = np.array([0.35, 0.7, 1.4])  # relative to the typical distance
_COSTS, _EPSILONS = (0.03, 0.2, 1.5), (0.05, 0.3)
_LEAST_EIGENVALUE = 1e-9  # of the largest: dividing by a smaller one would magnify rounding
_UNLIMITED = 1e8  # stands for no bound on the dual coefficients
_DUAL_TOLERANCE, _PRIMAL_TOLERANCE = 0.02, 1e-3  # loose, for speed: the targets are noisy


@stored("projected-kernel")
@dataclass(frozen=True, eq=False)
class ProjectedKernel:
    """Features: a row's kernel against the landmarks, exp(-distance^2 / sigma^2) or as given."""

    metric: Metric
    sigma: float | None

    def transform(self, x: Covariates) -> Floats:
        if self.sigma is None:
            given = self.metric.others[0]
            assert isinstance(given, Precomputed)
            return x.blocks[given.block].values[:, given.columns]
        return np.exp(-self.metric.squared(x) / self.sigma**2)


def psd_factor(kernel: Floats) -> Floats:
    """M such that (K M)(K M)' is the positive semi-definite matrix nearest to K.

    A new row's kernel times M extends that matrix, and gives a landmark its own row back.
    """
    values, vectors = np.linalg.eigh((kernel + kernel.T) / 2)
    positive = values > _LEAST_EIGENVALUE * values[-1]
    return vectors[:, positive] / np.sqrt(values[positive])


class _SupportVectorSolver:
    """Support vector regression on the rows of a task, in the projected kernel's feature space.

    The loss is squared beyond epsilon. The usual linear loss estimates a median, and a coefficient
    is a mean.
    """

    def __init__(self, kernel: ProjectedKernel, landmarks: Covariates, task: Task) -> None:
        self.kernel, self.weights = kernel, task.weights
        self.factor = psd_factor(kernel.transform(landmarks))
        parts = kernel.metric.batches(len(task))
        self.points = np.concatenate(
            [kernel.transform(task.x.take(p)) @ self.factor for p in parts]
        )
        self.gram = self.points @ self.points.T if len(task) <= 2 * len(landmarks) else None

    def fit(self, rows: Indices, y: Floats, cost: float, epsilon: float) -> tuple[Floats, float]:
        """The slopes on the points, and the intercept. `epsilon` is in standard deviations of y."""
        centre, scale = y[rows].mean(), y[rows].std() or 1.0
        target, weights = (y[rows] - centre) / scale, self.weights[rows]
        from sklearn.svm import SVR, LinearSVR

        if self.gram is not None:
            # Squaring the loss is the same as a ridge on the diagonal and no limit on the duals.
            gram = self.gram[rows][:, rows]
            gram[np.diag_indices(len(rows))] += 1 / (2 * cost * weights)
            model = SVR(
                kernel="precomputed", C=_UNLIMITED, epsilon=epsilon, tol=_DUAL_TOLERANCE
            ).fit(gram, target)
            slopes = model.dual_coef_[0] @ self.points[rows[model.support_]]
        else:
            loss = "squared_epsilon_insensitive"
            model = LinearSVR(
                C=cost,
                epsilon=epsilon,
                loss=loss,
                dual=False,
                tol=_PRIMAL_TOLERANCE,
                max_iter=_NEWTON_STEPS,
            )
            slopes = model.fit(self.points[rows], target, weights).coef_
        return scale * slopes, centre + scale * model.intercept_[0]


@stored("support-distribution-options")
@dataclass(frozen=True)
class SupportDistribution(Regression):
    """Support distribution machines, ``regression="sdm"``: for ``samples()``.

    The kernel is exp(-KL / sigma^2), projected to the nearest positive semi-definite matrix. Other
    covariates add their squared distances to the divergence. Options left at None are tuned.

    Parameters
    ----------
    sigma : float, optional
        The kernel's width, with divergences scaled to a mean of 2.
    C : float, optional
        The cost of errors in support vector regression.
    epsilon : float, optional
        The error that costs nothing, in standard deviations of each coefficient's target.
    n_landmarks : int, default 2000
        With more rows than this, the kernel is taken against a random subset of this size.

    Examples
    --------
    >>> SupportDistribution(C=1.0).n_landmarks
    2000
    """

    sigma: float | None = None
    C: float | None = None
    epsilon: float | None = None
    n_landmarks: int = 2000

    name = "sdm"
    term_limit = 64

    def __post_init__(self) -> None:
        for option in ("sigma", "C", "epsilon"):
            check_positive(option, getattr(self, option), optional=True)
        check_count("n_landmarks", self.n_landmarks, 2)

    def prepare(self, task: Task) -> Learner:
        shape = (len(task), min(self.n_landmarks, len(task)))
        check_size("The kernel of 'sdm'", shape, "Lower n_landmarks, or fit on fewer rows.")
        sigma, cost, epsilon = self._tune(task.sample(budget.SMALL))
        landmarks = task.landmarks(self.n_landmarks)
        kernel = ProjectedKernel(Metric.learn(landmarks, task.work), sigma)
        machine = _SupportVectorSolver(kernel, landmarks, task)
        settings: Settings = {"sigma": sigma or "given", "C": cost, "epsilon": epsilon}
        splits = task.splits.fitted
        done: list[list[tuple[Floats, float]]] = []

        def fit(y: Floats) -> list[tuple[Floats, float]]:
            return [machine.fit(rows, y, cost, epsilon) for rows in splits]

        def learn(targets: Floats) -> Predictor:
            done.extend(task.work.map(fit, targets.T[len(done) :], "support vectors"))
            fits = [
                (
                    machine.factor @ np.array([f[0] for f in by_target]).T,
                    np.array([f[1] for f in by_target]),
                )
                for by_target in zip(*done[: targets.shape[1]], strict=True)
            ]
            return linear_predictor(kernel, fits, task, settings)

        return learn

    def _tune(self, pilot: Task) -> tuple[float | None, float, float]:
        metric = Metric.learn(pilot.x, pilot.work)
        typical = np.sqrt(metric.squared(pilot.x.take(slice(budget.GLANCE))).mean() or 1)
        sigmas = [self.sigma] if self.sigma else (typical * _WIDTHS).tolist()
        costs = [self.C] if self.C else _COSTS
        epsilons = [self.epsilon] if self.epsilon else _EPSILONS
        errors = {}
        for sigma in [None] if pilot.x.kinds == {"gram"} and not self.sigma else sigmas:
            machine = _SupportVectorSolver(ProjectedKernel(metric, sigma), pilot.x, pilot)
            grid = list(product(costs, epsilons))
            found = pilot.work.map(partial(_error, machine, pilot), grid, "tuning the machine")
            errors.update({(sigma, *pair): error for pair, error in zip(grid, found, strict=True)})
        return min(errors, key=errors.__getitem__)


def _error(machine: _SupportVectorSolver, task: Task, options: tuple[float, float]) -> float:
    error = 0.0
    for (fitted, held), y in product(
        task.splits.pairs()[:_TUNING_SPLITS], task.leading.T[:_TUNING_TARGETS]
    ):
        slopes, intercept = machine.fit(fitted, y, *options)
        error += task.weights[held] @ (machine.points[held] @ slopes + intercept - y[held]) ** 2
    return error
