"""A weighted kernel estimate of the response's density, tuned by the CDE loss.

Smoothing with a Gaussian of width h multiplies the i-th cosine coefficient on an interval of
length L by exp(-(pi i h / L)^2 / 2). So a kernel estimate is a series with that taper, and the loss
of every width follows from one set of coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats._errors import FlexCodeError
from flexcode_stats._random import subsample
from flexcode_stats._typing import Array
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression._validated import prepare
from flexcode_stats.series._expansion import AxisExpansion
from flexcode_stats.series._member import Member
from flexcode_stats.series._problem import Problem
from flexcode_stats.series._shaping import Sharpening
from flexcode_stats.series._space import Levels
from flexcode_stats.series._stack import Stack
from flexcode_stats.series._taper import HeldOut, Moments, Taper
from flexcode_stats.series._warp import range_warp

_TERMS, _TUNING_ROWS = 1024, 1_000
_WIDTHS = np.geomspace(1.6 / _TERMS, 0.15, 40)  # as shares of the interval
_TAPERS = np.exp(-((np.pi * np.arange(1, _TERMS) * _WIDTHS[:, None]) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Judge:
    """The leave-one-out loss of weights on the training rows, at the best width."""

    task: Task
    expansion: AxisExpansion

    @property
    def rows(self) -> Array:
        return subsample(np.arange(len(self.task)), _TUNING_ROWS, self.task.seed, "bandwidths")

    def moments(self, smoother: Smoother, rows: Array) -> Moments:
        z = self.task.leading[:, 0]
        cells, count, project = self.expansion.binning(z)
        predicted = project(smoother.histogram(self.task.x.take(rows), cells, count, rows))
        return HeldOut(predicted, self.expansion.targets(z[rows]), self.task.weights[rows]).moments

    def __call__(self, smoother: Smoother) -> float:
        return float(_losses(self.moments(smoother, self.rows)).min())


def _losses(moments: Moments) -> Array:
    tapers = _TAPERS[:, : len(moments.cross)]
    return tapers**2 @ moments.square - 2 * tapers @ moments.cross


@dataclass(frozen=True)
class _Tuned(Regression):
    choose: Callable[[Judge], Smoother]
    expansion: AxisExpansion

    smooths = True

    def prepare(self, task: Task) -> Smoother:
        return self.choose(Judge(task, self.expansion))


def fit_kernel_density(
    name: str, choose: Callable[[Judge], Smoother], problem: Problem
) -> tuple[Stack, Stack]:
    """`choose` tunes the weights on the training rows. Returns the model and its null."""
    if isinstance(problem.space, Levels) or problem.bivariate:
        raise FlexCodeError(
            f"{name}() takes one numeric response. For others, use "
            "flexcode() with regression='kernel'."
        )
    axis = problem.space[0]
    expansion = AxisExpansion(axis, range_warp(problem.z, axis, pad=0.4), Cosine(), _TERMS)
    judge = Judge(problem.task("baseline", problem.z[:, None]), expansion)

    def fit(regression: Regression) -> Stack:
        smoother = prepare(regression, judge.task)
        assert isinstance(smoother, Smoother)
        moments = judge.moments(smoother, problem.tuning)
        best = int(_losses(moments).argmin())
        taper = _TAPERS[best][_TAPERS[best] > 1e-7]
        sized, shaping = expansion.sized(len(taper) + 1), Sharpening(1.0, 1e-9)
        member = Member(
            name,
            "range",
            sized,
            smoother,
            problem.z,
            Taper(taper),
            shaping,
            moments.curve(_TAPERS[best]),
        )
        width = float(_WIDTHS[best] * (expansion.volume or 1))
        return Stack((replace(member, settings={"response bandwidth": width}),))

    null = fit(Constant())
    return fit(_Tuned(choose, expansion)) if problem.x.width else null, null
