"""What each fit tries: the members for every shape of response, and the finishing steps.

docs/benchmarks.md has what each part of the default is worth, from benchmarks/ablation.py.
"""

from __future__ import annotations

from dataclasses import replace

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._anchored import AnchoredMember
from flexcode_stats.ensemble._members import (
    LogisticMember,
    NetworkMember,
    NetworkOnLocation,
    SeriesMember,
    TransformationMember,
)
from flexcode_stats.ensemble._plan import Member, Plan
from flexcode_stats.ensemble._space import Shape
from flexcode_stats.ensemble._steps import (
    Step,
    cap_tails,
    level_regions,
    place_in_intervals,
    polish,
)
from flexcode_stats.ensemble._trial import SeriesOnTrial, open_transforms
from flexcode_stats.ensemble.lifetimes._fit import HazardsMember
from flexcode_stats.ensemble.lifetimes._pool import pool_hazards
from flexcode_stats.ensemble.lifetimes._series import HazardSeriesMember
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.ensemble.masses._imputation import ImputationMember
from flexcode_stats.ensemble.masses._rounded import RoundedMember
from flexcode_stats.ensemble.masses._two_part import TwoPartMember
from flexcode_stats.ensemble.sized._members import FreeShapeMember, ParametricMember
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._names import resolve
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.response.joint._links import ChainMember, sharpen_links
from flexcode_stats.response.joint._tensor import ResidualPairMember, TensorOnTrial
from flexcode_stats.series._choices import (
    RESIDUAL_TRANSFORMS,
    BasisOption,
    Choices,
    is_auto,
    is_spectral,
)

# Each step skips a density that it does not suit.
STEPS: tuple[Step, ...] = (
    pool_hazards,
    place_in_intervals,
    polish,
    level_regions,
    cap_tails,
    sharpen_links,
)

LOCATION = LocationPlan(
    first=(use.location_forest, use.ridge, use.ridge_on_logs),
    means=(
        use.boosted_trees,
        use.splines,
        use.sparse_additive,
        use.kriging,
        use.kernel_ridge,
        use.kernel_ridge_on_components,
        use.kernel_smoother,
        use.network,
    ),
    scales=(use.scale_forest, use.sparse_additive),
)
QUICK_LOCATION = LocationPlan(
    first=(use.coarse_forest, use.ridge, use.ridge_on_logs),
    means=(use.splines, use.sparse_additive),
    scales=(use.coarse_forest, use.ridge),
)


def _series_of(
    transform: TransformName, shapes: Shape, basis: BasisOption | None = None
) -> tuple[Member, ...]:
    """By a forest, and by the methods that do better on a wide table or on words."""
    regressions = (use.forest, use.sparse_additive, use.linear_beside_trees)
    return tuple(SeriesMember(one, transform, shapes, basis=basis) for one in regressions)


# The default's members, by the shape of the response.
def _of_a_line(choices: Choices) -> tuple[Member, ...]:
    return (
        SeriesMember(use.forest, "quantile", Shape.LINE, sees_location=True),
        SeriesMember(use.forest, choices.plain, Shape.LINE),
        SeriesMember(use.residual_forest, "location-scale", Shape.LINE, sees_location=True),
        SeriesMember(use.linear_beside_trees, "quantile", Shape.LINE),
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
OF_A_HAZARD = tuple(
    map(HazardSeriesMember, (use.hazard_forest, use.sparse_additive, use.linear_beside_trees))
)
# These are no series, so they join only if the user has left the form of the density open.
NETWORKS, ADDITIVE_MODEL = NetworkMember(use.network), TransformationMember(most_rows=4_000)
# Every plan has these. Each builds its model from fits of that same plan, in simpler spaces.
COMPOUND = (
    TwoPartMember(),
    RoundedMember(),
    ImputationMember(),
    HazardsMember(),
    ChainMember(),
    AnchoredMember(),
)
# Less will do for a chain that is only a second opinion, or only a yardstick for the summary.
_QUICK_ADDITIVE_MODEL = TransformationMember(most_rows=1_000)
OF_A_QUICK_LINK: tuple[Member, ...] = (
    SeriesMember(use.forest, "quantile", Shape.LINE),
    SeriesMember(use.coarse_forest, "location-scale", Shape.LINE, sees_location=True),
    SeriesMember(use.constant, "location-scale", Shape.LINE),
    SeriesMember(use.fine_forest, "quantile", Shape.CIRCLE),
    SeriesMember(use.fine_forest, "range", Shape.LEVELS),
    SeriesMember(use.ridge, "range", Shape.LEVELS),
)


def plan_for(choices: Choices) -> Plan:
    plan = _default(choices) if is_auto(choices.regression) else _named(choices)
    if choices.paper:
        return replace(plan, steps=(pool_hazards,), spreads_ties=False, quick_links=None)
    return plan


def _default(choices: Choices) -> Plan:
    """With a transform or a basis that the user chose, only the members that can follow it."""
    transform = choices.transform or ("range" if is_spectral(choices.basis) else None)
    transform = None if choices.on_logs else transform
    members: tuple[Member, ...]
    marginal = _marginal(transform or "quantile")
    if transform in RESIDUAL_TRANSFORMS:
        members = (
            SeriesMember(use.forest, transform, Shape.LINE, sees_location=True),
            SeriesMember(use.constant, transform, Shape.LINE),
            ResidualPairMember((Constant(),)),
        )
    elif transform:
        members = _series_of(transform, Shape.AXES)
    elif choices.n_terms or choices.on_logs or not is_auto(choices.basis):
        members = (*_of_a_line(choices), *OF_AN_ANGLE, *_series_of(choices.plain, Shape.PLANE))
    else:
        members = (*_of_a_line(choices), *OF_AN_ANGLE, *OF_A_MAP, ChainMember(swapped=True))
        marginal = _marginal("quantile", shapes=Shape.LINE | Shape.CIRCLE)
        marginal += (SeriesMember(use.constant, "range", Shape.PLANE, basis="spectral"),)
    if choices.leaves_the_form_open:
        on_hazards = Shape.LINE if choices.max_terms else NETWORKS.shapes
        members += (replace(NETWORKS, shapes=on_hazards), NetworkOnLocation(), ADDITIVE_MODEL)
    else:
        members += _location_of_a_hazard(choices)
    marginal += (*COMPOUND, *_of_a_size(choices))
    members += (*OF_LEVELS, *OF_A_HAZARD)
    plan = Plan(choices, (*members, *marginal), marginal, LOCATION, STEPS, tests_covariates=True)
    quick = OF_A_QUICK_LINK + (_QUICK_ADDITIVE_MODEL,) * choices.leaves_the_form_open
    links = replace(plan, members=(*quick, *marginal), location=QUICK_LOCATION)
    return plan if transform else replace(plan, quick_links=links)


def _named(choices: Choices) -> Plan:
    transform, regressions = choices.transform or "range", tuple(named_regressions(choices))
    members: list[Member] = []
    for regression in regressions:
        given = use.Given(regression)
        members.append(SeriesMember(given, "range", Shape.LEVELS))
        is_free = choices.leaves_the_form_open and not choices.max_terms
        if isinstance(regression, Network) and is_free:  # a mixture of normals beats its series
            members += [
                NetworkMember(use.Given(regression)),
                SeriesMember(given, transform, Shape.CIRCLE),
            ]
            continue
        members.append(HazardSeriesMember(given))
        if choices.chooses_transform:
            members += [SeriesOnTrial(regression, one) for one in open_transforms(choices)]
        elif transform in RESIDUAL_TRANSFORMS:
            members.append(SeriesMember(given, transform, Shape.LINE, sees_location=True))
        else:
            members.append(SeriesMember(given, transform, Shape.AXES))
    if choices.on_logs:
        members += [SeriesMember(use.Given(one), "log", Shape.PLANE) for one in regressions]
    elif choices.chooses_transform:
        members += [ResidualPairMember(regressions), TensorOnTrial(regressions)]
    elif transform in RESIDUAL_TRANSFORMS:
        members.append(ResidualPairMember(regressions))
    # Without covariates the rank will do, and a second series would double the time of a fit.
    by_rank = choices.chooses_transform and "quantile" in open_transforms(choices)
    compound = (*COMPOUND, *_of_a_size(choices))
    marginal = (*_marginal("quantile" if by_rank else transform), *compound)
    members += (*_location_of_a_hazard(choices), *compound)
    return Plan(choices, tuple(members), marginal, QUICK_LOCATION, STEPS)


def _location_of_a_hazard(choices: Choices) -> tuple[Member, ...]:
    """The additive model does for a hazard what the location does for a residual's series."""
    suits = not choices.fixes_the_series or choices.transform in RESIDUAL_TRANSFORMS
    return (replace(ADDITIVE_MODEL, shapes=Shape.HAZARD),) * suits


def _of_a_size(choices: Choices) -> tuple[Member, ...]:
    """The regressions of the rate are the named ones, or else those of the location."""
    rate = tuple(map(use.Given, named_regressions(choices)))
    return FreeShapeMember(rate), ParametricMember(rate)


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
