"""How each baseline weighs the training rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble._members import SeriesMember
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._regressions import Given, constant
from flexcode_stats.ensemble._space import Shape
from flexcode_stats.ensemble.masses._rounded import RoundedMember
from flexcode_stats.ensemble.masses._two_part import TwoPartMember
from flexcode_stats.kernel_density._fit import KernelDensityMember, LeaveOneOutLoss
from flexcode_stats.regression._neighbors import Kernel, neighbour_counts
from flexcode_stats.regression._protocol import Smoother
from flexcode_stats.regression.distance._distance import Metric
from flexcode_stats.regression.distance._local import Neighbourhood, Window
from flexcode_stats.series._choices import Choices

_MOST_COVARIATES = 100  # the search takes several passes for each covariate
_PRODUCT_TERMS = 192  # fewer blur only the narrowest widths, and make each pass quicker
_WIDTHS = np.geomspace(0.02, 3, 18)  # of the typical distance: from very local to nearly flat
_GAUSSIAN_REACH = 2.5  # standard deviations that match the radius of a bounded kernel
_COMMON_RELEVANCE = (0.25, 0.5, 1, 2, 4)  # inverse bandwidths that all terms try together first
_FINAL_FACTORS = (0.7, 1, 1.4, 2, 2.8)  # mostly narrower, as all the rows allow more than a sample


def _best(loss: LeaveOneOutLoss, candidates: Iterable[Smoother]) -> Smoother:
    candidates = list(candidates)
    return candidates[int(np.argmin(loss.task.work.map(loss, candidates, "bandwidths")))]


def window(loss: LeaveOneOutLoss, gaussian: bool) -> Smoother:
    task = loss.task
    metric = Metric.learn(task.x, task.work)
    typical = np.sqrt(metric.squared(task.x.take(loss.rows[: budget.GLANCE])).mean() or 1)
    widths = typical * _WIDTHS / (_GAUSSIAN_REACH if gaussian else 1)
    return _best(
        loss, (Window(metric, float(h), gaussian, task.weights, task.held_together) for h in widths)
    )


def neighbours(loss: LeaveOneOutLoss) -> Smoother:
    task = loss.task
    metric = Metric.learn(task.x, task.work)
    counts = neighbour_counts(len(task)).tolist()
    return _best(
        loss, (Neighbourhood(metric, k, False, task.weights, task.held_together) for k in counts)
    )


def _coarse_trials(_: float) -> list[float]:
    """A term's inverse bandwidths in the first pass: ignored, wide and narrow."""
    return [0, 1, 4]


def _fine_trials(relevance: float) -> list[float]:
    """In the second pass: half and double, or another chance for a term that was ignored."""
    return [relevance / 2, relevance * 2] if relevance else [1, 3]


def product(loss: LeaveOneOutLoss) -> Smoother:
    """A Gaussian bandwidth for each term: for a category, Aitchison and Aitken's kernel."""
    task = loss.task
    if len(task.x.blocks) > _MOST_COVARIATES or "samples" in task.x.kinds:
        raise FlexCodeError(
            f"product_kde() tunes a bandwidth for each of at most {_MOST_COVARIATES} terms, and "
            "takes no samples(). Use kde(), or flexcode() with regression='sam'."
        )
    # The search makes many passes, so it uses fewer rows and fewer terms.
    quick = LeaveOneOutLoss(task.sample(budget.SMALL), loss.expansion.sized(_PRODUCT_TERMS))

    def smoother(scored: LeaveOneOutLoss, relevance: Floats) -> Window:
        metric = Metric.learn(scored.task.x, scored.task.work)
        pairs = zip(metric.coordinates, relevance, strict=True)
        metric = replace(
            metric, coordinates=tuple(replace(c, relevance=float(r)) for c, r in pairs)
        )
        metric = replace(metric, points=metric.embed(scored.task.x))
        return Window(metric, 1.0, True, scored.task.weights, scored.task.held_together)

    def improve(relevance: Floats, candidates: list[Floats]) -> Floats:
        losses = task.work.map(
            lambda r: quick(smoother(quick, r)), [relevance, *candidates], "bandwidths"
        )
        return [relevance, *candidates][int(np.argmin(losses))]

    size = len(task.x.blocks)
    relevance = improve(np.zeros(size), [np.full(size, r) for r in _COMMON_RELEVANCE])
    for trials in (_coarse_trials, _fine_trials):
        for j in range(size):
            varied = [np.where(np.arange(size) == j, r, relevance) for r in trials(relevance[j])]
            relevance = improve(relevance, varied)
    return _best(loss, (smoother(loss, relevance * factor) for factor in _FINAL_FACTORS))


# By the name of the public function.
BASELINES: dict[str, Callable[[LeaveOneOutLoss], Smoother]] = {
    "kde": partial(window, gaussian=True),
    "product_kde": product,
    "knn_kde": neighbours,
    "functional_kde": partial(window, gaussian=False),
}


def baseline_plan(name: str) -> Plan:
    """A plain kernel estimate. The probability of a point mass comes from a kernel smoother."""
    either = (KernelDensityMember(name, BASELINES[name]), TwoPartMember(), RoundedMember())
    members = (*either, SeriesMember(Given(Kernel()), "range", Shape.LEVELS))
    marginal = (*either, SeriesMember(constant, "range", Shape.LEVELS))
    return Plan(Choices(outliers="keep"), members, marginal, spreads_ties=False)
