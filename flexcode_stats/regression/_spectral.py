"""Spectral series regression: least squares on eigenfunctions of a diffusion over the rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_count, check_positive
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Settings
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.distance._distance import Metric
from flexcode_stats.regression.linear._least_squares import LeastSquares, linear_predictor, nested

_BANDWIDTHS = np.geomspace(0.03, 2, 7)  # relative to the typical distance
_SELF_LINKS = 3  # an eigenvalue must be this many times what self-links alone would give
_LEAST_EIGENVALUE = 1e-10  # dividing by a smaller one would magnify rounding
_ROWS_PER_VECTOR = 3  # with fewer, least squares would come close to interpolating
_SIZES_TRIED = 40  # numbers of eigenvectors, evenly spaced in the logarithm; each costs a score
_BLOCK_ROWS = 4096  # larger jobs cost less to hand out, and share out less evenly


@stored("diffusion")
@dataclass(frozen=True, eq=False)
class Diffusion:
    """Features: the eigenfunctions, extended from the landmarks by the Nystroem formula."""

    metric: Metric
    bandwidth: float
    vectors: Floats  # eigenvectors over their eigenvalues

    @classmethod
    def learn(cls, metric: Metric, squared: Floats, bandwidth: float, most: int) -> Diffusion:
        kernel = np.exp(-squared / (2 * bandwidth**2))
        degree = kernel.sum(axis=1)
        root = np.sqrt(degree / degree.sum())
        operator = kernel / np.sqrt(np.outer(degree, degree)) - np.outer(root, root)
        size = len(kernel)
        values, vectors = linalg.eigh(operator, subset_by_index=(size - min(most, size), size - 1))
        # A landmark's link to itself adds about 1 / degree to each eigenvalue. New rows have no
        # such link, so eigenvectors that owe much to it would not carry over to them.
        kept = np.flatnonzero(values > min(_SELF_LINKS * np.median(1 / degree), values[-1] / 2))[
            ::-1
        ]
        kept = kept[values[kept] > _LEAST_EIGENVALUE]
        return cls(metric, bandwidth, vectors[:, kept] / np.outer(root, values[kept]))

    def extend(self, squared: Floats) -> Floats:
        kernel = np.exp((squared.min(axis=1, keepdims=True) - squared) / (2 * self.bandwidth**2))
        return kernel @ self.vectors / kernel.sum(axis=1, keepdims=True)

    def transform(self, x: Covariates) -> Floats:
        parts = self.metric.batches(len(x))
        return np.concatenate([self.extend(self.metric.squared(x.take(part))) for part in parts])


@stored("spectral-options")
@dataclass(frozen=True)
class Spectral(Regression):
    """Spectral series regression, ``regression="spectral"``: for covariates near a manifold.

    Parameters
    ----------
    bandwidth : float, optional
        Of the Gaussian kernel, in standard deviations of the covariates. By default tuned.
    max_eigenvectors : int, default 150
        Each coefficient tunes how many it uses, up to this.
    n_landmarks : int, default 1000
        With more rows than this, the eigenvectors come from a random subset of this size.

    Examples
    --------
    >>> Spectral(n_landmarks=2000).max_eigenvectors
    150
    """

    bandwidth: float | None = None
    max_eigenvectors: int = 150
    n_landmarks: int = 1000

    name = "spectral"
    term_limit = 256

    def __post_init__(self) -> None:
        check_positive("bandwidth", self.bandwidth, optional=True)
        check_count("max_eigenvectors", self.max_eigenvectors)
        check_count("n_landmarks", self.n_landmarks, 2)

    def prepare(self, task: Task) -> Learner:
        diffusion = self._tune(task)
        parts = (task.x.take(part) for part in chunks(len(task), _BLOCK_ROWS))
        design = np.concatenate(task.work.map(diffusion.transform, parts, "eigenfunctions"))
        sizes = _sizes(design)
        solver = LeastSquares(design, task, nested(sizes))

        def learn(targets: Floats) -> Predictor:
            fits, options, _ = solver.solve(targets)
            most = [0, *sizes][options.max(initial=0)]
            settings: Settings = {"bandwidth": diffusion.bandwidth, "eigenvectors": most}
            return linear_predictor(diffusion, fits, task, settings)

        return learn

    def _tune(self, task: Task) -> Diffusion:
        landmarks = task.landmarks(self.n_landmarks)
        metric = Metric.learn(landmarks, task.work)
        among, pilot = metric.squared(landmarks), task.sample(budget.LARGE)
        among, to_landmarks = (among + among.T) / 2, metric.squared(pilot.x)
        most = min(self.max_eigenvectors, max(len(task) // _ROWS_PER_VECTOR, 1))

        def attempt(bandwidth: float) -> tuple[float, Diffusion]:
            diffusion = Diffusion.learn(metric, among, float(bandwidth), most)
            design = diffusion.extend(to_landmarks)
            gains = LeastSquares(design, pilot, nested(_sizes(design))).solve(pilot.leading)[2]
            return gains.sum(), diffusion

        tried = [self.bandwidth] if self.bandwidth else _BANDWIDTHS * np.sqrt(among.mean() or 1)
        return max(task.work.map(attempt, tried, "bandwidths"), key=lambda pair: pair[0])[1]


def _sizes(design: Floats) -> list[int]:
    count = design.shape[1]
    return (
        np.unique(np.geomspace(1, count, _SIZES_TRIED).round().astype(int)).tolist()
        if count
        else [0]
    )
