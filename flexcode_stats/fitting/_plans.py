"""What each fit tries: the members for every shape of response, and the post-processing steps.

docs/benchmarks.md has what each part of the default is worth, from benchmarks/ablation.py.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._forecast_errors import ForecastErrorMember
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
    place_in_intervals,
    recalibrate_regions,
    restore_far_clusters,
    smooth,
)
from flexcode_stats.ensemble._trial import QUICK_LOCATION, SeriesOnTrial, open_transforms
from flexcode_stats.ensemble.lifetimes._fit import HazardsMember
from flexcode_stats.ensemble.lifetimes._pool import pool_hazards
from flexcode_stats.ensemble.lifetimes._series import HazardSeriesMember
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.ensemble.masses._imputation import ImputationMember
from flexcode_stats.ensemble.masses._rounded import RoundedMember
from flexcode_stats.ensemble.masses._two_part import TwoPartMember
from flexcode_stats.ensemble.rates._members import FreeShapeMember, ParametricMember
from flexcode_stats.regression._names import resolve
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.response.joint._fit import ChainMember, sharpen_conditionals
from flexcode_stats.series._choices import (
    BasisOption,
    Choices,
    Fixed,
    is_auto,
)

Members: TypeAlias = tuple[Member, ...]

# Each step skips a density that it does not suit.
STEPS: tuple[Step, ...] = (
    pool_hazards,
    place_in_intervals,
    smooth,
    recalibrate_regions,
    cap_tails,
    restore_far_clusters,
    sharpen_conditionals,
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


def _series_of(
    transform: TransformName, shapes: Shape, basis: BasisOption | None = None
) -> Members:
    """By a forest, and by the methods that do better on a wide table or on words."""
    regressions = (use.forest, use.sparse_additive, use.linear_beside_trees)
    return tuple(SeriesMember(one, transform, shapes, basis=basis) for one in regressions)


def _marginal(transform: TransformName, shapes: Shape = Shape.AXES) -> Members:
    """Series of the response alone."""
    of_levels = SeriesMember(use.constant, "range", Shape.LEVELS)
    if transform != "quantile" or Shape.PLANE not in shapes:
        return SeriesMember(use.constant, transform, shapes), of_levels
    the_map = SeriesMember(use.constant, transform, Shape.PLANE, on_a_map=True)
    return SeriesMember(use.constant, transform, shapes & ~Shape.PLANE), the_map, of_levels


# The default's members, by the shape of the response.
def _of_a_line(choices: Choices) -> Members:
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
# The additive model does for a hazard what the location does for a residual's series.
ADDITIVE_HAZARD = replace(ADDITIVE_MODEL, shapes=Shape.HAZARD)
RANK_OR_MAP = (
    *_marginal("quantile", Shape.LINE | Shape.CIRCLE),
    SeriesMember(use.constant, "range", Shape.PLANE, basis="spectral"),
)
# Every plan has these. Each builds its model from fits of that same plan, in simpler spaces.
COMPOUND = (
    TwoPartMember(),
    RoundedMember(),
    ImputationMember(),
    HazardsMember(),
    ChainMember(),
    ForecastErrorMember(),
)
# Less will do for a chain that is only a second opinion, or only a yardstick for the summary.
_QUICK_ADDITIVE_MODEL = TransformationMember(most_rows=1_000)
OF_A_QUICK_CONDITIONAL: Members = (
    SeriesMember(use.forest, "quantile", Shape.LINE),
    SeriesMember(use.coarse_forest, "location-scale", Shape.LINE, sees_location=True),
    SeriesMember(use.constant, "location-scale", Shape.LINE),
    SeriesMember(use.fine_forest, "quantile", Shape.CIRCLE),
    SeriesMember(use.fine_forest, "range", Shape.LEVELS),
    SeriesMember(use.ridge, "range", Shape.LEVELS),
)
OF_QUICK_CONDITIONALS: dict[Fixed, Members] = {
    "nothing": (*OF_A_QUICK_CONDITIONAL, _QUICK_ADDITIVE_MODEL),
    "log": (*OF_A_QUICK_CONDITIONAL, _QUICK_ADDITIVE_MODEL),
    "basis": OF_A_QUICK_CONDITIONAL,
    "terms": OF_A_QUICK_CONDITIONAL,
}


def plan_for(choices: Choices) -> Plan:
    plan = _default(choices) if is_auto(choices.regression) else _named(choices)
    if choices.transform == "log":
        plan = replace(plan, without_logs=plan_for(replace(choices, transform=None)))
    if choices.paper:
        return replace(plan, steps=(pool_hazards,), spreads_ties=False, quick_conditionals=None)
    return plan


def _default(choices: Choices) -> Plan:
    """With a transform or a basis that the user chose, only the members that can follow it."""
    transform = choices.transform or "range"
    of_one = (*_of_a_line(choices), *OF_AN_ANGLE)
    of_any_pair = (*OF_A_MAP, ChainMember(swapped=True))
    of_a_plane = _series_of(choices.plain, Shape.PLANE)
    network = replace(NETWORKS, shapes=Shape.LINE) if choices.max_terms else NETWORKS
    not_series = (network, NetworkOnLocation(), ADDITIVE_MODEL)
    of_the_transform = _series_of(transform, Shape.AXES)
    of_residuals = (
        SeriesMember(use.forest, transform, Shape.LINE, sees_location=True),
        SeriesMember(use.constant, transform, Shape.LINE),
        *OF_AN_ANGLE,  # which has no residual, but may be one of several responses
    )
    by_rank = _marginal("quantile")
    # The members, and those that take their place if there are no covariates.
    table: dict[Fixed, tuple[Members, Members]] = {
        "nothing": ((*of_one, *of_any_pair, *not_series), RANK_OR_MAP),
        "paper": ((*of_one, *of_any_pair), RANK_OR_MAP),
        "log": ((*of_one, *of_a_plane, *not_series), by_rank),
        "basis": ((*of_one, *of_a_plane, ADDITIVE_HAZARD), by_rank),
        "terms": ((*of_one, *of_a_plane), by_rank),
        "spectral": ((*of_the_transform, ADDITIVE_HAZARD), _marginal(transform)),
        "transform": (of_the_transform, _marginal(transform)),
        "residual": ((*of_residuals, ADDITIVE_HAZARD), by_rank),
    }
    members, marginal = table[choices.fixed]
    marginal += (*COMPOUND, *_of_a_size(choices))
    members += (*OF_LEVELS, *OF_A_HAZARD, *marginal)
    plan = Plan(choices, members, marginal, LOCATION, STEPS, tests_covariates=True)
    if choices.fixed not in OF_QUICK_CONDITIONALS:
        return plan
    quick = (*OF_QUICK_CONDITIONALS[choices.fixed], *marginal)
    return replace(plan, quick_conditionals=replace(plan, members=quick, location=QUICK_LOCATION))


def _named(choices: Choices) -> Plan:
    """The plan when the user names the regressions, as in regression="rf".

    The table's keys say what the user fixed of the density's form, which is by default "nothing".
    """
    transform, regressions = choices.transform or "range", named_regressions(choices)
    # The members beside each regression's own, and the transform without covariates. For that the
    # rank will do, since a second series would double the time of a fit.
    table: dict[Fixed, tuple[Members, TransformName]] = {
        "nothing": ((ADDITIVE_HAZARD,), "quantile"),
        "log": ((ADDITIVE_HAZARD,), "quantile"),
        "basis": ((ADDITIVE_HAZARD,), "quantile"),
        "spectral": ((ADDITIVE_HAZARD,), transform),
        "paper": ((), transform),
        "terms": ((), transform),
        "transform": ((), transform),
        "residual": ((ADDITIVE_HAZARD,), "quantile"),
    }
    shared, without_covariates = table[choices.fixed]
    own = [member for regression in regressions for member in _own_members(regression, choices)]
    compound = (*COMPOUND, *_of_a_size(choices))
    marginal = (*_marginal(without_covariates), *compound)
    return Plan(choices, (*own, *shared, *compound), marginal, QUICK_LOCATION, STEPS)


def _own_members(regression: Regression, choices: Choices) -> Members:
    given, transform = use.Given(regression), choices.transform or "range"
    of_levels = SeriesMember(given, "range", Shape.LEVELS)
    of_a_plane = SeriesMember(given, "quantile", Shape.PLANE, on_a_map=True)
    if choices.on_logs:
        of_a_plane = SeriesMember(given, "log", Shape.PLANE)
    if isinstance(regression, Network) and choices.leaves_the_form_open and not choices.max_terms:
        mixture = NetworkMember(use.Given(regression))  # which beats a network's series
        return of_levels, mixture, SeriesMember(given, transform, Shape.CIRCLE), of_a_plane
    series: Members
    if choices.chooses_transform:
        series = tuple(SeriesOnTrial(regression, one) for one in open_transforms(choices))
        series += (of_a_plane,)
    elif choices.fixed == "residual":
        of_an_angle = SeriesMember(given, "quantile", Shape.CIRCLE)
        series = (SeriesMember(given, transform, Shape.LINE, sees_location=True), of_an_angle)
    else:
        series = (SeriesMember(given, transform, Shape.AXES),)
    return of_levels, HazardSeriesMember(given), *series


def _of_a_size(choices: Choices) -> Members:
    """The regressions of the rate are the named ones, or else those of the location."""
    rate = tuple(map(use.Given, named_regressions(choices)))
    return FreeShapeMember(rate), ParametricMember(rate)


def named_regressions(choices: Choices) -> list[Regression]:
    """None under "auto"."""
    named = choices.regression
    if is_auto(named):
        return []
    listed = [resolve(one) for one in (named if isinstance(named, list | tuple) else [named])]
    if not listed:
        raise FlexCodeError("regression=[] names no regression. List one or more.")
    return listed
