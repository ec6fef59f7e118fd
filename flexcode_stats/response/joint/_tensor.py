"""The members for a pair under a named regression or a residual transform: tensor series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._members import SeriesMember
from flexcode_stats.ensemble._plan import FitContext, Member
from flexcode_stats.ensemble._regressions import Given
from flexcode_stats.ensemble._space import Continuum, Shape
from flexcode_stats.ensemble._trial import affordable_series, ranked_transforms
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.response.joint._residuals import fit_residual_pair
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS

_FIXED_LOCATION = LocationPlan((use.constant,), (), (use.constant,))  # which leaves the response


@dataclass(frozen=True)
class ResidualPairMember(Member):
    """A series of both residuals. If the transform is open, of those that a trial prefers."""

    regressions: tuple[Regression, ...]

    shapes = Shape.PLANE

    def fit(self, context: FitContext) -> Candidate | None:
        is_chosen = [True, True]
        if context.choices.chooses_transform:
            is_chosen = _residuals_to_expand(context, self.regressions)
        if not any(is_chosen):
            return None
        locations = [context.plan.location if chosen else _FIXED_LOCATION for chosen in is_chosen]
        model = fit_residual_pair(context, self.regressions, locations)
        return Candidate.of(model, context.rows.tuning, is_finished=True)


@dataclass(frozen=True)
class TensorOnTrial(Member):
    """A series of each response or its rank, as a trial prefers, if there is time for it."""

    regressions: tuple[Regression, ...]

    shapes = Shape.PLANE

    def fit(self, context: FitContext) -> Candidate | None:
        room = _room(context.rows, self.regressions)
        if room == 1 and any(_residuals_to_expand(context, self.regressions)):
            return None
        by_axis = tuple(
            next(transform for transform in ranked if transform not in RESIDUAL_TRANSFORMS)
            for ranked in context.once(_ranked_by_axis)
        )
        name: TransformName = "quantile" if "quantile" in by_axis else "range"
        series = (
            SeriesMember(Given(r), name, Shape.PLANE, by_axis=by_axis) for r in self.regressions
        )
        model = replace(context.plan, members=tuple(series)).fit(context.rows, context.space)
        return Candidate.of(model, context.rows.tuning, is_finished=True)


def _room(rows: Rows, regressions: Sequence[Regression]) -> int:
    return min(affordable_series(regression, rows) for regression in regressions)


def _residuals_to_expand(context: FitContext, regressions: Sequence[Regression]) -> list[bool]:
    is_best = [ranked[0] in RESIDUAL_TRANSFORMS for ranked in context.once(_ranked_by_axis)]
    # With time for several series, the held-out rows can decide.
    return is_best if any(is_best) else [_room(context.rows, regressions) > 2] * 2


def _ranked_by_axis(context: FitContext) -> list[list[TransformName]]:
    ranked = []
    for k, axis in enumerate(context.space.axes):
        choices = replace(context.choices, basis=context.choices.basis_of(k, 2))
        line = axis if axis.closed else Axis(axis.low, axis.high)  # a circle may have been cut
        alone, plan = (
            replace(context.rows, z=context.rows.z[:, k]),
            replace(context.plan, choices=choices),
        )
        ranked.append(ranked_transforms(FitContext(alone, Continuum((line,)), plan)))
    return ranked
