"""Two responses under a named regression: a tensor series, with a transform chosen for each."""

from __future__ import annotations

from dataclasses import replace

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._fit import fit_stack
from flexcode_stats.ensemble._groundwork import Groundwork, Shape
from flexcode_stats.ensemble._members import SeriesMember
from flexcode_stats.ensemble._plan import Plan, named_regressions
from flexcode_stats.ensemble._regressions import Given, constant
from flexcode_stats.ensemble._trial import affordable_series, ranked_transforms
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.response.joint._locators import fit_axis_locators
from flexcode_stats.response.joint._residuals import fit_residual_pair
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS
from flexcode_stats.series._model import DensityModel

_FIXED_LOCATION = LocationPlan((constant,), (), (constant,))  # whose residual is the response


def fit_tensor_series(rows: Rows, axes: tuple[Axis, Axis], plan: Plan) -> list[DensityModel]:
    """Of the residuals, the responses or both, as a trial and the time allow."""
    ranked = [_ranked(rows, axes, k, plan) for k in range(2)]
    of_residual = [own[0] in RESIDUAL_TRANSFORMS for own in ranked]
    regressions, models = named_regressions(plan.choices), list[DensityModel]()
    room = min(affordable_series(regression, rows) for regression in regressions)
    if room > 2 and not any(of_residual):  # there is time to let the held-out rows decide
        of_residual = [True, True]
    if any(of_residual):
        locations = [plan.location if chosen else _FIXED_LOCATION for chosen in of_residual]
        models.append(fit_residual_pair(rows, *fit_axis_locators(rows, axes, locations), plan))
    if len(models) < room:
        by_axis = tuple(next(t for t in own if t not in RESIDUAL_TRANSFORMS) for own in ranked)
        name: TransformName = "quantile" if "quantile" in by_axis else "range"
        members = (SeriesMember(Given(r), name, Shape.PLANE, by_axis=by_axis) for r in regressions)
        models.append(fit_stack(rows, axes, replace(plan, members=tuple(members))))
    return models


def _ranked(rows: Rows, axes: tuple[Axis, Axis], k: int, plan: Plan) -> list[TransformName]:
    basis, axis = plan.choices.basis, axes[k]
    is_pair = isinstance(basis, tuple | list) and len(basis) == 2
    choices = replace(plan.choices, basis=basis[k]) if is_pair else plan.choices  # type: ignore[index]
    line = axis if axis.closed else Axis(axis.low, axis.high)  # a circle may have been cut
    alone = replace(rows, z=rows.z[:, k])
    return ranked_transforms(Groundwork(alone, (line,), choices, plan.location))
