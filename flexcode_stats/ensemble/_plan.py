"""What a fit tries. The default, a named regression, a chain's link and a refit differ only here.

docs/benchmarks.md has what each part of the default is worth, from benchmarks/ablation.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._groundwork import Shape
from flexcode_stats.ensemble._members import (
    LogisticMember,
    Member,
    NetworkMember,
    SeriesMember,
    TransformationMember,
)
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import (
    Step,
    cap_tails,
    level_link,
    level_regions,
    place_counts,
    pool_in_logs,
    recalibrate_by_row,
    smooth,
)
from flexcode_stats.ensemble._trial import SeriesOnTrial, open_transforms
from flexcode_stats.ensemble._weighing import Weighing, by_likelihood, wary_of_noise
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.ensemble.sized._model import SizedModel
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

STEPS: tuple[Step, ...] = (
    place_counts,
    pool_in_logs,
    smooth,
    recalibrate_by_row,
    level_regions,
    cap_tails,
)

LOCATION = LocationPlan(
    first=(use.location_forest, use.ridge, use.ridge_on_logs),
    means=(
        use.boosted_trees,
        use.sparse_additive,
        use.kernel_ridge,
        use.kernel_ridge_on_components,
        use.kernel_smoother,
        use.network,
    ),
    scales=(use.scale_forest, use.sparse_additive),
)
QUICK_LOCATION = LocationPlan(
    first=(use.coarse_forest, use.ridge, use.ridge_on_logs),
    means=(use.sparse_additive,),  # only for a wide table, where neither of those finds the signal
    scales=(use.coarse_forest, use.ridge),
)


def _series_of(
    transform: TransformName, shapes: Shape, basis: BasisOption | None = None
) -> tuple[Member, ...]:
    """By a forest, and by the methods that do better on a wide table or on words."""
    regressions = (use.forest, use.sparse_additive, use.linear_beside_trees)
    return tuple(SeriesMember(one, transform, shapes, basis=basis) for one in regressions)


# The default's members, by the shape of the response.
OF_A_LINE = (
    SeriesMember(use.forest, "quantile", Shape.LINE, sees_location=True),
    SeriesMember(use.forest, "range", Shape.LINE),
    SeriesMember(use.residual_forest, "location-scale", Shape.LINE, sees_location=True),
    SeriesMember(use.linear_beside_trees, "quantile", Shape.LINE),
    NetworkMember(use.network),
    TransformationMember(most_rows=4_000),
)
OF_AN_ANGLE = _series_of("quantile", Shape.CIRCLE)
OF_A_MAP = (
    *_series_of("range", Shape.PLANE, basis="spectral"),
    SeriesMember(use.forest, "range", Shape.PLANE),
)
OF_LEVELS = (
    *(SeriesMember(regression, "range", Shape.LEVELS) for regression in use.FOR_LEVELS),
    SeriesMember(use.boosted_trees, "range", Shape.FEW_LEVELS),
    LogisticMember(),
)
# Less will do for a chain that is only a second opinion, or only a yardstick for the summary.
OF_A_QUICK_LINK = (
    SeriesMember(use.forest, "quantile", Shape.LINE),
    SeriesMember(use.coarse_forest, "location-scale", Shape.LINE, sees_location=True),
    SeriesMember(use.constant, "location-scale", Shape.LINE),
    TransformationMember(most_rows=1_000),
    SeriesMember(use.fine_forest, "quantile", Shape.CIRCLE),
    SeriesMember(use.fine_forest, "range", Shape.LEVELS),
    SeriesMember(use.ridge, "range", Shape.LEVELS),
)


@dataclass(frozen=True, eq=False)
class Plan:
    choices: Choices  # the user's, which every series follows
    members: tuple[Member, ...]
    marginal: tuple[Member, ...]  # which take their place if there are no covariates
    location: LocationPlan = LOCATION
    weighing: Weighing = by_likelihood
    steps: tuple[Step, ...] = STEPS
    spreads_ties: bool = True
    quick_links: Plan | None = None  # for a chain in a second order, or one without covariates

    def has_transformation_model(self, x: Covariates) -> bool:
        is_listed = any(isinstance(member, TransformationMember) for member in self.members)
        return is_listed and TransformationMember.suits(x, self.choices)

    def for_link(self, basis: BasisOption, links: int) -> Plan:
        """For one of so many links. Together they pay as much for smoothness as one response."""
        own: dict[Step, Step] = {
            smooth: partial(smooth, share=1 / links),
            level_regions: level_link,
        }
        steps = tuple(own.get(step, step) for step in self.steps)
        return replace(self, choices=replace(self.choices, basis=basis), steps=steps)

    def for_refit(self, model: Stack) -> Plan:
        """For a refit on some of the rows: only what `model` kept, with the settings it tuned."""
        if not model.uses_covariates:
            return self
        models = [part for part, _ in model.components()]
        kept = (member.for_refit(models) for member in self.members)
        return replace(
            self,
            members=tuple(member for member in kept if member is not None),
            location=self.location.keeping(_means_in(model)),
            weighing=by_likelihood,  # these members have already been told from noise
        )


def _means_in(model: DensityModel) -> set[str]:
    if isinstance(model, SizedModel):
        return set(model.eta.names)
    own = model.locator.location.names if isinstance(model, Stack) and model.locator else ()
    return set(own).union(*(_means_in(part) for part, _ in model.parts()))


def plan_for(choices: Choices) -> Plan:
    plan = _default(choices) if is_auto(choices.regression) else _named(choices)
    return replace(plan, steps=(), spreads_ties=False, quick_links=None) if choices.paper else plan


def _default(choices: Choices) -> Plan:
    """With a transform or a basis that the user chose, only the members that can follow it."""
    transform = choices.transform or ("range" if is_spectral(choices.basis) else None)
    members: tuple[Member, ...]
    if transform in RESIDUAL_TRANSFORMS:
        marginal = _marginal(transform)
        members = (
            SeriesMember(use.forest, transform, Shape.LINE, sees_location=True),
            SeriesMember(use.constant, transform, Shape.LINE),
        )
    elif transform:
        members, marginal = _series_of(transform, Shape.AXES), _marginal(transform)
    elif choices.n_terms or not is_auto(choices.basis):
        members = (*OF_A_LINE, *OF_AN_ANGLE, *_series_of("range", Shape.PLANE))
        marginal = _marginal("quantile")
    else:
        members = (*OF_A_LINE, *OF_AN_ANGLE, *OF_A_MAP)
        marginal = _marginal("quantile", shapes=Shape.LINE | Shape.CIRCLE)
        marginal += (SeriesMember(use.constant, "range", Shape.PLANE, basis="spectral"),)
    plan = Plan(choices, (*members, *OF_LEVELS, *marginal), marginal, weighing=wary_of_noise)
    links = replace(plan, members=(*OF_A_QUICK_LINK, *marginal), location=QUICK_LOCATION)
    return plan if transform else replace(plan, quick_links=links)


def _named(choices: Choices) -> Plan:
    transform = choices.transform or "range"
    members: list[Member] = []
    for regression in named_regressions(choices):
        given, shapes = use.Given(regression), Shape.AXES
        is_free = choices.leaves_the_form_open and not choices.max_terms
        if isinstance(regression, Network) and is_free:  # a mixture of normals beats its series
            members.append(NetworkMember(use.Given(regression)))
            members.append(SeriesMember(given, transform, shapes & ~Shape.LINE))
        elif choices.chooses_transform:
            members += [SeriesOnTrial(regression, one) for one in open_transforms(choices)]
        else:
            members.append(SeriesMember(given, transform, shapes, transform in RESIDUAL_TRANSFORMS))
        members.append(SeriesMember(given, "range", Shape.LEVELS))
    # Without covariates the rank will do, and a second series would double the time of a fit.
    by_rank = choices.chooses_transform and "quantile" in open_transforms(choices)
    marginal = _marginal("quantile" if by_rank else transform)
    return Plan(choices, tuple(members), marginal, QUICK_LOCATION)


def _marginal(transform: TransformName, shapes: Shape = Shape.AXES) -> tuple[Member, ...]:
    """Series of the response alone. Without covariates, a residual is as good as a rank."""
    own: TransformName = "quantile" if transform in RESIDUAL_TRANSFORMS else transform
    return SeriesMember(use.constant, own, shapes), SeriesMember(
        use.constant, "range", Shape.LEVELS
    )


def named_regressions(choices: Choices) -> list[Regression]:
    """None under "auto"."""
    named = choices.regression
    if is_auto(named):
        return []
    listed = [resolve(one) for one in (named if isinstance(named, list | tuple) else [named])]
    if not listed:
        raise FlexCodeError("regression=[] names no regression. List one or more.")
    return listed
