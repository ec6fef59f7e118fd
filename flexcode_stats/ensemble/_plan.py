"""What a fit tries. The default, a named regression, a chain's link and a refit differ only here.

docs/benchmarks.md has what each part of the default is worth, from benchmarks/ablation.py.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._groundwork import Shape
from flexcode_stats.ensemble._members import AdditiveMember, Member, NetworkMember, SeriesMember
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import (
    Step,
    cap_tails,
    place_counts,
    pool_in_logs,
    recalibrate_by_row,
    smooth,
)
from flexcode_stats.ensemble._weighing import Weighing, by_likelihood, wary_of_noise
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.ensemble.transformation._fit import suits_transformation_model
from flexcode_stats.regression._names import resolve
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.series._choices import (
    RESIDUAL_TRANSFORMS,
    BasisOption,
    Choices,
    is_auto,
    is_spectral,
)
from flexcode_stats.series._model import DensityModel

STEPS: tuple[Step, ...] = (place_counts, pool_in_logs, smooth, recalibrate_by_row, cap_tails)

LOCATION = LocationPlan(
    first=(use.location_forest, use.ridge),
    means=(
        use.boosted_trees,
        use.deep_boosted_trees,
        use.deep_forest,
        use.sparse_additive,
        use.kernel_ridge,
        use.kernel_ridge_on_components,
        use.kernel_smoother,
        use.network,
    ),
    scales=(use.scale_forest, use.sparse_additive),
)
QUICK_LOCATION = LocationPlan((use.coarse_forest, use.ridge), (), (use.coarse_forest,))


@dataclass(frozen=True, eq=False)
class Plan:
    choices: Choices  # the user's, which every series follows
    members: tuple[Member, ...]
    overall: tuple[Member, ...]  # which take their place if there are no covariates
    location: LocationPlan = LOCATION
    weighing: Weighing = by_likelihood
    steps: tuple[Step, ...] = STEPS
    spreads_ties: bool = True
    links: Plan | None = None  # a quicker plan for the links of a chain

    def has_additive_model(self, x: Covariates) -> bool:
        is_listed = any(isinstance(member, AdditiveMember) for member in self.members)
        return is_listed and x.width > 0 and suits_transformation_model(x)

    def as_fitted(self, model: Stack) -> Plan:
        """For a refit on some of the rows: only what `model` kept, with the settings it tuned."""
        if not model.uses_covariates:
            return self
        models = [part for part, _ in model.components()]
        kept = (member.as_fitted(models) for member in self.members)
        # The locations of a chain are not among its members, so it keeps them all.
        location = self.location if model.is_chained else self.location.keeping(_means_in(model))
        return replace(
            self,
            members=tuple(member for member in kept if member is not None),
            location=location,
            weighing=by_likelihood,  # these members have already been told from noise
            links=self.links and self.links.as_fitted(model),
        )


def _means_in(model: DensityModel) -> set[str]:
    own = model.locator.location.names if isinstance(model, Stack) and model.locator else ()
    return set(own).union(*(_means_in(part) for part, _ in model.parts()))


def plan_for(choices: Choices) -> Plan:
    plan = _default(choices) if is_auto(choices.regression) else _named(choices)
    return replace(plan, steps=(), spreads_ties=False) if choices.paper else plan


def _named(choices: Choices) -> Plan:
    transform, basis = choices.transform or "range", choices.basis
    members: list[Member] = []
    for regression in named_regressions(choices):
        given, shapes = use.Given(regression), Shape.AXES
        if (
            isinstance(regression, Network)
            and choices.leaves_the_form_open
            and not choices.max_terms
        ):
            members.append(NetworkMember(use.Given(regression)))
            shapes = Shape.CIRCLE | Shape.PLANE
        members.append(
            SeriesMember(given, transform, basis, shapes, transform in RESIDUAL_TRANSFORMS)
        )
        members.append(SeriesMember(given, "range", basis, Shape.LEVELS))
    return Plan(choices, tuple(members), _overall(choices, [transform], Shape.AXES))


def _default(choices: Choices) -> Plan:
    basis, transform = choices.basis, choices.transform
    transform = "range" if is_spectral(basis) and not transform else transform
    if transform in RESIDUAL_TRANSFORMS:
        overall = _overall(choices, [transform], Shape.AXES)
        members = [
            SeriesMember(use.forest, transform, basis, Shape.LINE, sees_location=True),
            SeriesMember(use.constant, transform, basis, Shape.LINE),
        ]
    elif transform:
        overall = _overall(choices, [transform], Shape.AXES)
        members = _series_of(transform, basis, Shape.AXES)
    else:
        return _free_default(choices)
    return Plan(choices, (*members, *overall), overall, weighing=wary_of_noise)


def _free_default(choices: Choices) -> Plan:
    """The default when the user has not said what the series describes."""
    basis = choices.basis
    of_a_line: list[Member] = [
        SeriesMember(use.forest, "quantile", basis, Shape.LINE, sees_location=True),
        SeriesMember(use.forest, "range", basis, Shape.LINE),
        SeriesMember(use.residual_forest, "location-scale", basis, Shape.LINE, sees_location=True),
        SeriesMember(use.constant, "location-scale", basis, Shape.LINE),
        SeriesMember(use.sparse_additive, "quantile", basis, Shape.LINE),
        SeriesMember(use.linear_beside_trees, "quantile", basis, Shape.LINE),
    ]
    of_a_link: list[Member] = [
        SeriesMember(use.fine_forest, "quantile", basis, Shape.LINE, sees_location=True),
        SeriesMember(use.coarse_forest, "location-scale", basis, Shape.LINE, sees_location=True),
        SeriesMember(use.constant, "location-scale", basis, Shape.LINE),
        SeriesMember(use.fine_forest, "quantile", basis, Shape.CIRCLE),
        SeriesMember(use.fine_forest, "range", basis, Shape.LEVELS),
        SeriesMember(use.ridge, "range", basis, Shape.LEVELS),
    ]
    if choices.leaves_the_form_open:
        of_a_line += [NetworkMember(use.network), AdditiveMember(most_rows=4_000)]
        of_a_link += [AdditiveMember(most_rows=1_000)]
    of_an_angle = _series_of("quantile", basis, Shape.CIRCLE)
    of_levels = [
        *(SeriesMember(r, "range", basis, Shape.LEVELS) for r in use.FOR_LEVELS),
        SeriesMember(use.boosted_trees, "range", basis, Shape.FEW_LEVELS),
    ]
    of_a_map = _series_of("range", basis, Shape.PLANE)
    overall = _overall(choices, ["quantile", "range"], Shape.AXES)
    if is_auto(basis) and not choices.n_terms:  # a map is sharpest in the spectral basis
        of_a_map = [*_series_of("range", "spectral", Shape.PLANE), of_a_map[0]]
        overall = _overall(choices, ["quantile", "range"], Shape.LINE | Shape.CIRCLE)
        overall += (SeriesMember(use.constant, "range", "spectral", Shape.PLANE),)
    members = (*of_a_line, *of_an_angle, *of_a_map, *of_levels, *overall)
    plan = Plan(choices, members, overall, weighing=wary_of_noise)
    links = replace(plan, members=(*of_a_link, *overall), location=QUICK_LOCATION)
    return replace(plan, links=None if choices.paper else links)


def _series_of(transform: TransformName, basis: BasisOption, shapes: Shape) -> list[SeriesMember]:
    regressions = (use.forest, use.sparse_additive, use.linear_beside_trees)
    return [SeriesMember(regression, transform, basis, shapes) for regression in regressions]


def _overall(
    choices: Choices, transforms: Sequence[TransformName], shapes: Shape
) -> tuple[Member, ...]:
    """Series of the response alone. Without covariates, a residual is as good as a rank."""
    own: list[TransformName] = ["quantile" if t in RESIDUAL_TRANSFORMS else t for t in transforms]
    series = (SeriesMember(use.constant, transform, choices.basis, shapes) for transform in own)
    return (*series, SeriesMember(use.constant, "range", choices.basis, Shape.LEVELS))


def named_regressions(choices: Choices) -> list[Regression]:
    """None under "auto"."""
    named = choices.regression
    if is_auto(named):
        return []
    listed = [resolve(one) for one in (named if isinstance(named, list | tuple) else [named])]
    if not listed:
        raise FlexCodeError("regression=[] names no regression. List one or more.")
    return listed
