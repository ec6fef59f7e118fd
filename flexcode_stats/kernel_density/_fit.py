"""A weighted kernel estimate of the response's density, tuned by the CDE loss.

Smoothing with a Gaussian of width h multiplies the i-th cosine coefficient on an interval of
length L by exp(-(pi i h / L)^2 / 2). So a kernel estimate is a series with that taper, and the loss
of every width follows from one set of coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble._plan import FitContext, Member
from flexcode_stats.ensemble._space import Shape
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression.held_out._validated import prepare
from flexcode_stats.series._series import Series
from flexcode_stats.series._shaping import Sharpening
from flexcode_stats.series._taper import HeldOutCoefficients, Moments, Taper
from flexcode_stats.series.expansions._line import AxisExpansion
from flexcode_stats.series.expansions._warp import range_warp

_TERMS = 1024  # enough for the narrowest width
_PAD = 0.4  # of the range, so that the widest kernel is not reflected at the ends
_WIDTHS = np.geomspace(1.6 / _TERMS, 0.15, 40)  # as shares of the interval
_TAPERS = np.exp(-((np.pi * np.arange(1, _TERMS) * _WIDTHS[:, None]) ** 2) / 2)
_LEAST_TAPER = 1e-7  # terms damped further cost time and add nothing visible
_FLOOR = 1e-9  # next to nothing, so that the baseline stays a plain kernel estimate


@dataclass(frozen=True, eq=False)
class LeaveOneOutLoss:
    """The leave-one-out loss of weights on the training rows, at the best width."""

    task: Task
    expansion: AxisExpansion

    @property
    def rows(self) -> Indices:
        return subsample(np.arange(len(self.task)), budget.SMALL, self.task.seed, "bandwidths")

    def moments(self, smoother: Smoother, rows: Indices) -> Moments:
        z = self.task.leading[:, 0]
        cells, count, project = self.expansion.binning(z)
        predicted = project(smoother.histogram(self.task.x.take(rows), cells, count, rows))
        targets = self.expansion.targets(z[rows])
        return HeldOutCoefficients(predicted, targets, self.task.take(rows)).moments

    def __call__(self, smoother: Smoother) -> float:
        return float(_losses(self.moments(smoother, self.rows)).min())


def _losses(moments: Moments) -> Floats:
    tapers = _TAPERS[:, : len(moments.cross)]
    return tapers**2 @ moments.square - 2 * tapers @ moments.cross


@dataclass(frozen=True)
class _TunedWeights(Regression):
    choose: Callable[[LeaveOneOutLoss], Smoother]
    expansion: AxisExpansion

    smooths = True

    def prepare(self, task: Task) -> Smoother:
        return self.choose(LeaveOneOutLoss(task, self.expansion))


@dataclass(frozen=True)
class KernelDensityMember(Member):
    name: str
    choose: Callable[[LeaveOneOutLoss], Smoother]  # which tunes the weights on the training rows

    shapes = Shape.LINE

    def fit(self, context: FitContext) -> Candidate:
        rows, (axis,) = context.rows, context.space.axes
        expansion = AxisExpansion(axis, range_warp(rows.z, axis, pad=_PAD), Cosine(), _TERMS)
        loss = LeaveOneOutLoss(Task.of(rows, "baseline", rows.z[:, None]), expansion)
        regression = _TunedWeights(self.choose, expansion) if rows.x.width else Constant()
        smoother = prepare(regression, loss.task)
        assert isinstance(smoother, Smoother) and rows.tuning.leave_out is not None
        moments = loss.moments(smoother, rows.tuning.leave_out)
        best = int(_losses(moments).argmin())
        taper = _TAPERS[best][_TAPERS[best] > _LEAST_TAPER]
        series = Series(
            method=self.name,
            transform="range",
            expansion=expansion.sized(len(taper) + 1),
            regression=smoother,
            responses=rows.z,
            taper=Taper(taper),
            shaping=Sharpening(1.0, _FLOOR),
            curve=moments.curve(_TAPERS[best]),
            settings={"response bandwidth": float(_WIDTHS[best] * (expansion.volume or 1))},
        )
        return Candidate.of(series, rows.tuning)
