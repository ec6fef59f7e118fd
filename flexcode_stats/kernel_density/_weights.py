"""How each baseline weighs the training rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Array, Indices
from flexcode_stats.kernel_density._fit import LeaveOneOutLoss
from flexcode_stats.regression._neighbors import neighbour_counts
from flexcode_stats.regression._protocol import Smoother
from flexcode_stats.regression.distance._distance import Metric
from flexcode_stats.regression.distance._local import Neighbourhood, Window

_MOST_COVARIATES, _PRODUCT_ROWS = 100, 1_500  # the search takes several passes for each covariate


def _best(loss: LeaveOneOutLoss, candidates: Iterable[Smoother]) -> Smoother:
    candidates = list(candidates)
    return candidates[int(np.argmin(loss.task.work.map(loss, candidates, "bandwidths")))]


def window(loss: LeaveOneOutLoss, gaussian: bool) -> Smoother:
    task = loss.task
    metric = Metric.learn(task.x, task.work)
    typical = np.sqrt(metric.squared(task.x.take(loss.rows[:100])).mean() or 1)
    widths = typical * np.geomspace(0.02, 3, 18) / (2.5 if gaussian else 1)
    return _best(
        loss, (Window(metric, float(h), gaussian, task.weights, task.groups) for h in widths)
    )


def neighbours(loss: LeaveOneOutLoss) -> Smoother:
    task = loss.task
    metric = Metric.learn(task.x, task.work)
    counts = neighbour_counts(len(task)).tolist()
    return _best(loss, (Neighbourhood(metric, k, False, task.weights, task.groups) for k in counts))


def product(loss: LeaveOneOutLoss) -> Smoother:
    """A Gaussian bandwidth for each term: for a category, Aitchison and Aitken's kernel."""
    task = loss.task
    if len(task.x.blocks) > _MOST_COVARIATES or "samples" in task.x.kinds:
        raise FlexCodeError(
            "product_kde() tunes a bandwidth for each of at most "
            f"{_MOST_COVARIATES} terms, and takes "
            "no samples(). Use kde(), or flexcode() with regression='sam'."
        )
    # The search makes many passes, so it uses fewer rows and fewer terms.
    quick = LeaveOneOutLoss(task.sample(_PRODUCT_ROWS), loss.expansion.sized(192))

    def smoother(own: LeaveOneOutLoss, relevance: Array) -> Window:
        metric = Metric.learn(own.task.x, own.task.work)
        pairs = zip(metric.coordinates, relevance, strict=True)
        metric = replace(
            metric, coordinates=tuple(replace(c, relevance=float(r)) for c, r in pairs)
        )
        metric = replace(metric, points=metric.embed(own.task.x))
        return Window(metric, 1.0, True, own.task.weights, own.task.groups)

    def improve(relevance: Array, candidates: list[Array]) -> Indices:
        losses = task.work.map(
            lambda r: quick(smoother(quick, r)), [relevance, *candidates], "bandwidths"
        )
        return [relevance, *candidates][int(np.argmin(losses))]

    size = len(task.x.blocks)
    relevance = improve(np.zeros(size), [np.full(size, r) for r in (0.25, 0.5, 1, 2, 4)])
    for values in ([0, 1, 4], None):
        for j in range(size):
            tried = values or ([relevance[j] / 2, relevance[j] * 2] if relevance[j] else [1, 3])
            relevance = improve(
                relevance, [np.where(np.arange(size) == j, r, relevance) for r in tried]
            )
    return _best(loss, (smoother(loss, relevance * factor) for factor in (0.7, 1, 1.4, 2, 2.8)))


# By the name of the public function.
BASELINES: dict[str, Callable[[LeaveOneOutLoss], Smoother]] = {
    "kde": partial(window, gaussian=True),
    "product_kde": product,
    "knn_kde": neighbours,
    "functional_kde": partial(window, gaussian=False),
}
