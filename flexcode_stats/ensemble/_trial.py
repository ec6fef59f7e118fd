"""Which transform a named regression gets, when the user has not said.

A series of the response itself wastes its terms on the empty range of a heavy tail, and cannot be
narrow enough when the noise is small. A series of the rank mends the first, and one of the residual
the second. All three are fitted and stacked where that is quick. Otherwise a small forest tries
them on a sample of the rows, and the user's regression is fitted with the best.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._members import SeriesMember
from flexcode_stats.ensemble._plan import FitContext, Member, Plan, fitted_members
from flexcode_stats.ensemble._space import Continuum, Shape
from flexcode_stats.ensemble._weighing import Candidate, log_losses
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices, is_spectral
from flexcode_stats.series._model import DensityModel

_QUICK_ROWS = 10_000  # rows times series that a smoother fits in about a second
QUICK_LOCATION = LocationPlan(
    first=(use.coarse_forest, use.ridge, use.ridge_on_logs),
    means=(use.splines, use.sparse_additive),
    scales=(use.coarse_forest, use.ridge),
)


def open_transforms(choices: Choices) -> list[TransformName]:
    """The spectral basis follows the response's distribution already, and so needs no rank."""
    if is_spectral(choices.basis):
        return ["range", "location-scale"]
    return [choices.plain, "quantile", "location-scale"]


def affordable_series(regression: Regression, rows: Rows) -> int:
    """How many transforms there is time to fit a series for.

    A smoother, such as the usual forest, is fitted once for all its coefficients, so a small table
    affords several. Any other regression gets one.
    """
    return max(_QUICK_ROWS // len(rows), 1) if regression.smooths else 1


def series_of(regression: Regression, transform: TransformName) -> SeriesMember:
    return SeriesMember(use.Given(regression), transform, _shapes(transform))


def _shapes(transform: TransformName) -> Shape:
    return Shape.LINE if transform in RESIDUAL_TRANSFORMS else Shape.LINE | Shape.CIRCLE


def ranked_transforms(context: FitContext) -> list[TransformName]:
    """Those that suit one number or angle, from the best on held-out rows to the worst."""
    if len(context.rows) > budget.SMALL:
        context = replace(context, rows=context.rows.at_most(budget.SMALL).renumbered())
    transforms = [t for t in open_transforms(context.choices) if context.space.shape in _shapes(t)]
    tried = fitted_members(
        [SeriesMember(use.trial_forest, t, _shapes(t)) for t in transforms], context
    )
    losses = log_losses(tried, context.rows.tuning, context.space)
    return [transforms[k] for k in np.argsort(losses, kind="stable")]


def prefers_a_residual(rows: Rows, axes: Sequence[Axis], choices: Choices) -> bool:
    """Whether either response of a pair, taken alone, is best expanded as its residual."""
    for k, axis in enumerate(axes):
        line = axis if axis.closed else Axis(axis.low, axis.high)  # a circle may have been cut
        space, own = Continuum((line,)), replace(choices, basis=choices.basis_of(k, 2))
        alone = space.prepared(replace(rows, z=axis.unrolled(rows.z[:, k])), own, True)
        best = ranked_transforms(FitContext(alone, space, Plan(own, (), (), QUICK_LOCATION)))[0]
        if best in RESIDUAL_TRANSFORMS:
            return True
    return False


@dataclass(frozen=True)
class SeriesOnTrial(Member):
    """A named regression's series, which is fitted if its transform is among the best."""

    regression: Regression
    transform: TransformName

    @property
    def shapes(self) -> Shape:  # type: ignore[override]
        return _shapes(self.transform)

    def fit(self, context: FitContext) -> Candidate | None:
        room = affordable_series(self.regression, context.rows)
        must_choose = room < len(open_transforms(context.choices))
        if must_choose and self.transform not in context.once(ranked_transforms)[:room]:
            return None
        return series_of(self.regression, self.transform).fit(context)

    def for_refit(self, models: Sequence[DensityModel]) -> Member:
        return series_of(self.regression, self.transform).for_refit(models)
