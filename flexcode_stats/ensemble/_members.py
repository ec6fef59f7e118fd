"""The kinds of model that a fit can try. Each says when it applies, and how it is fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Indices, Settings, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._additive import suits_additive_model
from flexcode_stats.ensemble._groundwork import Groundwork, Shape
from flexcode_stats.ensemble._logistic import Logistic, fit_logistic
from flexcode_stats.ensemble._mixture_network import MixtureNetwork
from flexcode_stats.ensemble._regressions import RegressionFor, as_tuned
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.transformation._fit import fit_transformation_model
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.regression._network import Network
from flexcode_stats.regression.linear._ridge import Ridge
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, BasisOption, Choices
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import IndicatorExpansion, LevelSet


class Member(ABC):
    @abstractmethod
    def fit(self, groundwork: Groundwork) -> Candidate | None:
        """None if it does not apply to these rows and this response."""

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        """For a refit: the member as it was tuned, or None if it is not among the `models`."""
        return self


@dataclass(frozen=True)
class SeriesMember(Member):
    """A FlexCode series, whose coefficients come from a regression."""

    regression: RegressionFor
    transform: TransformName
    shapes: Shape  # of the responses to which it applies
    sees_location: bool = False  # as one more covariate, if the covariates allow
    basis: BasisOption | None = None  # in place of the user's
    by_axis: tuple[TransformName, ...] = ()  # if two responses each have a transform of their own

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        rows, choices, transform = groundwork.rows, groundwork.choices, self.transform
        if groundwork.shape not in self.shapes or (regression := self.regression(rows.x)) is None:
            return None
        locations, basis = None, self.basis or choices.basis
        if transform in RESIDUAL_TRANSFORMS:
            locations = groundwork.location.held_out
            rows = rows.with_points(locations.residuals(rows.z, transform))
            # Residuals have no natural range, so the basis is laid over their ranks.
            laid_out = AxesExpander(rows, (Axis(),), not choices.paper)(basis, ["quantile"])
        else:
            laid_out = groundwork.laid_out(
                basis, self.by_axis or [transform] * len(groundwork.axes)
            )
        if sees_location := self.sees_location and groundwork.location.model.is_a_covariate:
            rows = replace(rows, x=groundwork.location.held_out.added_to(rows.x))
        series, coefficients = fit_series(rows, laid_out, regression, transform, choices)
        series = replace(series, sees_location=sees_location, was_chosen=choices.chooses_transform)
        tuning = groundwork.rows.tuning

        def density(part: Indices) -> Density:
            leave_out = tuning.left_out(part)
            found = series.density_from(coefficients[part], leave_out)
            return found if locations is None else locations.take(leave_out).place(series, found)

        return Candidate(series, density, shrinks=isinstance(regression, Ridge))

    def for_refit(self, models: Sequence[DensityModel]) -> Member:
        tuned: dict[str, Settings] = {}
        for series in filter(self._may_have_fitted, models):
            assert isinstance(series, Series)
            # Of two that go by one name, neither's settings can be trusted for the other.
            tuned[series.method] = {} if series.method in tuned else series.regression.settings
        return replace(self, regression=partial(as_tuned, self.regression, tuned))

    def _may_have_fitted(self, model: DensityModel) -> bool:
        if not (isinstance(model, Series) and model.transform == self.transform):
            return False
        return isinstance(model.expansion, IndicatorExpansion) == (self.shapes in Shape.LEVELS)


class LogisticMember(Member):
    def fit(self, groundwork: Groundwork) -> Candidate | None:
        rows, space = groundwork.rows, groundwork.space
        if not (isinstance(space, LevelSet) and space.count == 2):
            return None
        suits = suits_additive_model(rows.x)
        model = fit_logistic(rows, space.positions) if suits else None
        return None if model is None else Candidate.of(model, rows.tuning, shrinks=True)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self if any(isinstance(model, Logistic) for model in models) else None


@dataclass(frozen=True)
class NetworkMember(Member):
    """Networks that give a mixture of normals."""

    network: Callable[[Covariates], Network | None]

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        options = self.network(groundwork.rows.x) if groundwork.shape == Shape.LINE else None
        if options is None or not groundwork.choices.leaves_the_form_open:
            return None
        return Candidate.of(groundwork.network(options), groundwork.rows.tuning)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self if any(isinstance(model, MixtureNetwork) for model in models) else None


@dataclass(frozen=True)
class TransformationMember(Member):
    """The transformation model, which summaries call an additive model."""

    most_rows: int  # of exact responses. With more, the series learn all that it would.

    @staticmethod
    def suits(x: Covariates, choices: Choices) -> bool:
        return choices.leaves_the_form_open and x.width > 0 and suits_additive_model(x)

    def fit(self, groundwork: Groundwork) -> Candidate | None:
        rows = groundwork.rows
        is_needed = rows.intervals is not None or len(rows) <= self.most_rows
        if groundwork.shape != Shape.LINE or not (
            is_needed and self.suits(rows.x, groundwork.choices)
        ):
            return None
        model = fit_transformation_model(rows, groundwork.axes[0])
        return Candidate.of(model, rows.tuning, shrinks=True)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self if any(isinstance(model, TransformationModel) for model in models) else None
