"""The kinds of model that a fit can try. Each says when it applies, and how it is fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Indices, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._groundwork import Groundwork, Shape
from flexcode_stats.ensemble._mixture_network import MixtureNetwork
from flexcode_stats.ensemble._regressions import RegressionFor, as_tuned
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.transformation._fit import (
    fit_transformation_model,
    suits_transformation_model,
)
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.regression._network import Network
from flexcode_stats.regression.linear._ridge import Ridge
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, BasisOption
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._expanders import AxesExpander


class Member(ABC):
    @abstractmethod
    def fit(self, groundwork: Groundwork) -> Candidate | None:
        """None if it does not apply to these rows and this response."""

    def as_fitted(self, models: Sequence[DensityModel]) -> Member | None:
        """For a refit: the member as it was tuned, or None if it is not among the `models`."""
        return self


@dataclass(frozen=True)
class SeriesMember(Member):
    """A FlexCode series, whose coefficients come from a regression."""

    regression: RegressionFor
    transform: TransformName
    basis: BasisOption
    shapes: Shape  # of the responses to which it applies
    sees_location: bool = False  # as one more covariate, if the covariates allow

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        rows, choices, transform = groundwork.rows, groundwork.choices, self.transform
        if groundwork.shape not in self.shapes or (regression := self.regression(rows.x)) is None:
            return None
        locations = None
        if transform in RESIDUAL_TRANSFORMS:
            locations = groundwork.location.held_out
            rows = replace(rows, z=locations.residuals(rows.z, transform))
            laid_out = AxesExpander(rows, (Axis(),), not choices.paper)(self.basis, "quantile")
        else:
            laid_out = groundwork.laid_out(self.basis, transform)
        if sees_location := self.sees_location and groundwork.location.model.is_a_covariate:
            rows = replace(rows, x=groundwork.location.held_out.added_to(rows.x))
        series, coefficients = fit_series(rows, laid_out, regression, transform, choices)
        series, tuning = replace(series, sees_location=sees_location), groundwork.rows.tuning

        def density(part: Indices) -> Density:
            leave_out = tuning.left_out(part)
            found = series.density_from(coefficients[part], leave_out)
            return found if locations is None else locations.take(leave_out).place(series, found)

        return Candidate(series, density, shrinks=isinstance(regression, Ridge))

    def as_fitted(self, models: Sequence[DensityModel]) -> Member:
        alike = (m for m in models if isinstance(m, Series) and m.transform == self.transform)
        settings = {series.method: series.regression.settings for series in alike}
        return replace(self, regression=partial(as_tuned, self.regression, settings))


@dataclass(frozen=True)
class NetworkMember(Member):
    """Networks that give a mixture of normals."""

    network: Callable[[Covariates], Network | None]

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        if groundwork.shape != Shape.LINE or (options := self.network(groundwork.rows.x)) is None:
            return None
        return Candidate.of(groundwork.network(options), groundwork.rows.tuning)

    def as_fitted(self, models: Sequence[DensityModel]) -> Member | None:
        return self if any(isinstance(model, MixtureNetwork) for model in models) else None


@dataclass(frozen=True)
class AdditiveMember(Member):
    """The transformation model."""

    most_rows: int  # of exact responses. With more, the series learn all that it would.

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        rows = groundwork.rows
        is_needed = rows.intervals is not None or len(rows) <= self.most_rows
        if groundwork.shape != Shape.LINE or not (is_needed and suits_transformation_model(rows.x)):
            return None
        model = fit_transformation_model(rows, groundwork.axes[0])
        return Candidate.of(model, rows.tuning, shrinks=True)

    def as_fitted(self, models: Sequence[DensityModel]) -> Member | None:
        return self if any(isinstance(model, TransformationModel) for model in models) else None
