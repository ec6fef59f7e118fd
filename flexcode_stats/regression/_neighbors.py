"""Nearest-neighbour and Nadaraya-Watson regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, check_count, check_positive
from flexcode_stats.common._random import subsample
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression.distance._distance import TINY, Metric
from flexcode_stats.regression.distance._local import Neighbourhood, Window, neighbour_weights

_MOST_NEIGHBOURS = 500  # bounds the time and memory of a search
_COUNTS_TRIED = 24  # values of k, evenly spaced in its logarithm; each costs a pass
_BLOCK_ROWS = 256  # rows in a job, each of which holds all its neighbours' targets


@stored("neighbors-options")
@dataclass(frozen=True)
class Neighbors(Regression):
    """Nearest neighbours, ``regression="knn"``: for covariates of low intrinsic dimension.

    Parameters
    ----------
    k : int, optional
        The number of neighbours. By default it is tuned by leave-one-out, up to 500.

    Examples
    --------
    >>> Neighbors(k=25)
    Neighbors(k=25)
    """

    k: int | None = None

    name = "knn"
    smooths = True

    def __post_init__(self) -> None:
        check_count("k", self.k, optional=True)

    def prepare(self, task: Task) -> Smoother:
        return _neighbourhood(task, self.k, tapered=False)


@stored("kernel-options")
@dataclass(frozen=True)
class Kernel(Regression):
    """Nadaraya-Watson regression with the kernel 1 - u^2, ``regression="kernel"``.

    On a ``curve()`` it is functional kernel regression.

    Parameters
    ----------
    k : int, optional
        Each row's bandwidth reaches this many neighbours. By default tuned by leave-one-out.
    bandwidth : float, optional
        One bandwidth for all rows instead, in standard deviations of the covariates.

    Examples
    --------
    >>> Kernel(bandwidth=0.5)
    Kernel(k=None, bandwidth=0.5)
    """

    k: int | None = None
    bandwidth: float | None = None

    name = "kernel"
    smooths = True

    def __post_init__(self) -> None:
        check_count("k", self.k, optional=True)
        check_positive("bandwidth", self.bandwidth, optional=True)
        if self.k and self.bandwidth:
            raise FlexCodeError("Kernel takes k or bandwidth, not both. Leave one of them out.")

    def prepare(self, task: Task) -> Smoother:
        if self.bandwidth is None:
            return _neighbourhood(task, self.k, tapered=True)
        metric = Metric.learn(task.x, task.work)
        return Window(metric, self.bandwidth, False, task.weights, task.held_together)


def neighbour_counts(n: int) -> Indices:
    """The values of k that are worth trying."""
    return np.unique(
        np.geomspace(1, min(n - 1, _MOST_NEIGHBOURS), _COUNTS_TRIED).round().astype(int)
    )


def _neighbourhood(task: Task, k: int | None, tapered: bool) -> Neighbourhood:
    if k is not None and k >= len(task):
        raise FlexCodeError(f"k={k} needs more than the {len(task)} rows being fitted. Lower k.")
    counts = neighbour_counts(len(task))
    metric = Metric.learn(task.x, task.work)
    widest = Neighbourhood(metric, k or int(counts[-1]), tapered, task.weights, task.held_together)
    if k is not None:
        return widest

    def moments(rows: Indices) -> Floats:
        """One search serves every k: (counts, 2, targets)."""
        squared, near = widest.search(task.x.take(rows), rows)
        targets, found = task.leading[near], []
        for count in counts:
            mass = neighbour_weights(squared, count, tapered) * task.weights[near[:, :count]]
            mass /= np.maximum(mass.sum(axis=1, keepdims=True), TINY)
            predicted = (mass[:, None] @ targets[:, :count])[:, 0]
            found.append(
                task.weights[rows] @ np.stack([predicted * task.leading[rows], predicted**2])
            )
        return np.array(found)

    rows = subsample(np.arange(len(task)), budget.MEDIUM, task.seed, "neighbours")
    parts = task.work.map(
        moments, (rows[part] for part in chunks(len(rows), _BLOCK_ROWS)), "neighbours"
    )
    cross, square = np.sum(parts, axis=0).swapaxes(0, 1)
    # Judge each k as the series will use it: with every term shrunk by its best factor.
    shrink = np.clip(cross / np.maximum(square, TINY), 0, 1)
    loss = (shrink**2 * square - 2 * shrink * cross).sum(axis=1)
    return replace(widest, k=int(counts[loss.argmin()]))
