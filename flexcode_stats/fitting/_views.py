"""One or two of a fit's responses, as a fit of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import warn
from flexcode_stats.common._typing import Indices
from flexcode_stats.distribution._arguments import positions_of
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._training import plan_of, refit
from flexcode_stats.series._model import DensityModel


def of_responses(fit: Fit, responses: str | Sequence[str] | None) -> Fit:
    """A view of one or two of several responses, for tables and figures."""
    if responses is None:
        return fit
    which = positions_of("responses", responses, fit.response.names)
    if which == list(range(len(fit.response.names))):
        return fit
    if fit.calibration is not None:
        warn("calibrate() covers the responses together, so one or two alone are not calibrated.")
    key = ("view", *which)
    if key not in fit.derived:
        fit.derived[key] = _view_of(fit, which)
    return fit.derived[key]


def _view_of(fit: Fit, which: list[int]) -> Fit:
    """Its densities are the fit's marginals."""
    models = (fit.model, *fit.replicates)
    model, *replicates = (Stack((MarginalModel(m, tuple(which)),)) for m in models)
    return Fit(
        fit.call,
        replace(fit.design, responses=tuple(fit.design.responses[k] for k in which)),
        fit.training,
        fit.response.of_responses(which),
        model,
        fit.null,  # which is of all the responses, but a view is never summarised
        replicates=tuple(replicates),
        timeline=fit.timeline,
        encoded=replace(fit.seen, z=fit.seen.z[:, which if len(which) > 1 else which[0]]),
    )


def taking_new_levels(fit: Fit) -> Fit:
    """A view for a population, in which a rare level may well occur that the sample missed."""
    if "new levels" not in fit.derived:
        design = fit.design.taking_new_levels()
        fit.derived["new levels"] = replace(fit, design=design, encoded=fit.seen)
    return fit.derived["new levels"]


def fitted_alone(view: Fit) -> Fit:
    """For a view of one response, the same plan fitted to that one alone. Any other fit stays.

    Any good fit serves to take the other covariates out of an effect. This one predicts hundreds of
    times as fast as a marginal, which integrates over the other responses.
    """
    marginal = view.model.members[0]
    if not isinstance(marginal, MarginalModel) or len(marginal.which) > 1:
        return view
    if "alone" not in view.derived:
        view.derived["alone"] = _refitted(view, marginal)
    return view.derived["alone"]


def _refitted(view: Fit, marginal: MarginalModel) -> Fit:
    basis = view.options.basis
    if isinstance(basis, tuple | list):
        basis = basis[marginal.which[0]]
    plan = plan_of("flexcode", replace(view.options, basis=basis))
    model = refit(view.training_rows, view.response, plan, view.call.n_jobs)
    return replace(view, model=model, replicates=())


@dataclass(frozen=True, eq=False)
class MarginalModel(DensityModel):
    """One or two of a fit's responses, as a model of their own."""

    joint: DensityModel
    which: tuple[int, ...]

    @property
    def nodes(self) -> int:
        return self.joint.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.joint, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        joint: Any = self.joint.density(x, leave_out)
        return joint.of_responses(self.which)
