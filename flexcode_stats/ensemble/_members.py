"""The kinds of model that a fit can try. Each says when it applies, and how it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Indices, Settings, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._additive import suits_additive_model
from flexcode_stats.ensemble._logistic import Logistic, fit_logistic
from flexcode_stats.ensemble._mixture_network import (
    MixtureNetwork,
    fit_mixture_network,
    fit_network_of_scores,
)
from flexcode_stats.ensemble._plan import FitContext, Member
from flexcode_stats.ensemble._regressions import RegressionFor, as_tuned
from flexcode_stats.ensemble._space import Categories, Shape
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.transformation._fit import fit_transformation_model
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.regression._network import Network
from flexcode_stats.regression.linear._kriging import Kriging
from flexcode_stats.regression.linear._ridge import Ridge
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, BasisOption
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import IndicatorExpansion

# Kriging's weight in the location, from which second networks gain enough to be worth their time.
_ROUGH_SHARE = 0.3


@dataclass(frozen=True)
class SeriesMember(Member):
    """A FlexCode series: f(z | x) = sum of E[phi_i(Z) | x] phi_i(z) (Izbicki and Lee, 2017)."""

    regression: RegressionFor
    transform: TransformName
    shapes: Shape
    sees_location: bool = False  # as one more covariate, if the covariates allow
    basis: BasisOption | None = None  # in place of the user's
    on_a_map: bool = False  # whether a pair's series starts from the density of all its responses

    def fit(self, context: FitContext) -> Candidate | None:
        rows, choices, transform = context.rows, context.choices, self.transform
        regression = self.regression(rows.x)
        if regression is None:
            return None
        locations, basis = None, self.basis or choices.basis
        if transform in RESIDUAL_TRANSFORMS:
            locations = context.location.held_out
            rows = rows.with_points(locations.residuals(rows.z, transform))
            # Residuals have no natural range, so the basis is laid over their ranks.
            laid_out = AxesExpander(rows, (Axis(),), not choices.paper)(basis, ["quantile"])
        elif self.on_a_map:
            laid_out = context.on_a_map(basis)
        else:
            laid_out = context.laid_out(basis, [transform] * len(context.space.axes))
        sees_location = self.sees_location and context.location.model.is_a_covariate
        if sees_location:
            rows = replace(rows, x=context.location.held_out.added_to(rows.x))
        series, coefficients = fit_series(rows, laid_out, regression, transform, choices)
        series = replace(series, sees_location=sees_location, was_chosen=choices.chooses_transform)
        tuning = context.rows.tuning

        def density(part: Indices) -> Density:
            leave_out = tuning.left_out(part)
            expanded = series.density_from(coefficients[part], leave_out)
            return (
                expanded if locations is None else locations.take(leave_out).place(series, expanded)
            )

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
    shapes = Shape.FEW_LEVELS

    def fit(self, context: FitContext) -> Candidate | None:
        rows, space = context.rows, context.space
        assert isinstance(space, Categories)
        suits = space.levels.count == 2 and suits_additive_model(rows.x)
        model = fit_logistic(rows, space.levels.positions) if suits else None
        return None if model is None else Candidate.of(model, rows.tuning, shrinks=True)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self._if_among(models, Logistic)


@dataclass(frozen=True)
class NetworkMember(Member):
    """Networks that give a mixture of normals (Bishop, 1994)."""

    network: Callable[[Covariates], Network | None]
    shapes: Shape = Shape.LINE | Shape.HAZARD

    def fit(self, context: FitContext) -> Candidate | None:
        rows = context.rows
        options = self.network(rows.x)
        if options is None:
            return None
        is_score = context.space.shape == Shape.HAZARD
        model = fit_network_of_scores(rows, options) if is_score else context.network(options)
        return Candidate.of(model, rows.tuning)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self._if_among(models, MixtureNetwork)


class NetworkOnLocation(Member):
    """Networks that also see the location, where kriging shows it to be too rough for them."""

    shapes = Shape.LINE

    def fit(self, context: FitContext) -> Candidate | None:
        rows, (model, held_out) = context.rows, context.location
        shares = dict(zip(model.location.names, model.location.weights, strict=True))
        if shares.get(Kriging.name, 0) < _ROUGH_SHARE:
            return None
        rows = replace(rows, x=held_out.added_to(rows.x))
        network = fit_mixture_network(rows, Network(), model.standardiser, model.axis)
        return Candidate.of(replace(network, sees_location=True), rows.tuning)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self._if_among(models, MixtureNetwork)


@dataclass(frozen=True)
class TransformationMember(Member):
    """P(Z <= z | x) = G(g(z) - eta(x)), which summaries call an additive model.

    With a point mass at a bound it is a Tobit model, and for a hazard it may be Cox's.
    """

    most_rows: int  # of exact responses. With more, the series learn all that it would.
    shapes: Shape = Shape.LINE | Shape.MASSES | Shape.INTERVALS | Shape.HAZARD

    def fit(self, context: FitContext) -> Candidate | None:
        latent = context.space.latent(context.rows)
        if latent is None or not suits_additive_model(latent.rows.x):
            return None
        if latent.rows.intervals is None and len(latent.rows) > self.most_rows:
            return None
        return Candidate.of(context.once(transformation_model), context.rows.tuning, shrinks=True)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return self._if_among(models, TransformationModel)


def transformation_model(context: FitContext) -> TransformationModel:
    latent = context.space.latent(context.rows)
    assert latent is not None
    return fit_transformation_model(*latent)
