"""The one way through a fit: members are fitted, then weighed, and their blend is post-processed.

A `Plan` lists each `Member` and hands it a `FitContext`, through which a member may call the plan
again. So the three belong together.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble._mixture_network import MixtureNetwork, fit_mixture_network
from flexcode_stats.ensemble._regressions import applicable
from flexcode_stats.ensemble._space import Categories, Continuum, Shape, Space
from flexcode_stats.ensemble._stack import Stack, needs_location
from flexcode_stats.ensemble._steps import (
    Draft,
    Step,
    recalibrate_conditional,
    recalibrate_regions,
    smooth,
)
from flexcode_stats.ensemble._weighing import Candidate, stacking_weights
from flexcode_stats.ensemble.location._fit import (
    FirstLocation,
    FittedLocation,
    LocationPlan,
    fit_first_location,
    fit_location,
)
from flexcode_stats.regression._network import Network
from flexcode_stats.series._choices import BasisOption, Choices, is_spectral
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import IndicatorExpansion

_T = TypeVar("_T")

NO_LOCATION = LocationPlan((), (), ())


class Member(ABC):
    shapes: Shape  # of the spaces to which it applies

    @abstractmethod
    def fit(self, context: FitContext) -> Candidate | None:
        """None if it does not suit these rows."""

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        """For a refit: the member as it was tuned, or None if it is not among the `models`."""
        return self

    def _if_among(self, models: Sequence[DensityModel], kind: type) -> Member | None:
        return self if any(isinstance(model, kind) for model in models) else None


@dataclass(frozen=True, eq=False)
class Plan:
    """What a fit tries. The default, a named regression, a baseline and a refit differ only so."""

    choices: Choices  # the user's, which every series follows
    members: tuple[Member, ...]  # for spaces of every shape
    marginal: tuple[Member, ...]  # which take their place if there are no covariates
    location: LocationPlan = NO_LOCATION
    steps: tuple[Step, ...] = ()
    tests_covariates: bool = False  # whether they must clearly beat the marginal members
    spreads_ties: bool = True
    matches_means: bool = False  # of a table whose rows each stand for very many cases
    extrapolates_along: int | None = (
        None  # so many leading blocks of the covariates, or all of them
    )
    quick_conditionals: Plan | None = (
        None  # for a chain in a second order, or one without covariates
    )
    without_logs: Plan | None = None  # under transform="log": for errors that are already on logs

    def fit(self, rows: Rows, space: Space) -> Stack:
        """A member that is built from simpler fits calls this again, in a simpler space."""
        space = space.above_zero() if self.choices.on_logs else space
        context = FitContext(space.prepared(rows, self.choices, self.spreads_ties), space, self)
        candidates = fitted_members(self.members, context) if rows.x.width else []
        candidates = candidates or fitted_members(self.marginal, context)
        stack = stacked(candidates, context.rows.tuning, space, self.steps, self.tests_covariates)
        if any(map(needs_location, stack.members)):
            return replace(stack, locator=context.location.model)
        return stack

    def for_conditional(self, basis: BasisOption, count: int, blocks: int) -> Plan:
        """For one of `count` conditionals, which share one response's allowance for smoothing.

        The first `blocks` of its covariates are the formula's, and the rest are earlier responses.
        """
        in_a_chain: dict[Step, Step] = {
            smooth: partial(smooth, allowance=1 / count),
            recalibrate_regions: recalibrate_conditional,
        }
        steps = tuple(in_a_chain.get(step, step) for step in self.steps)
        choices = replace(self.choices, basis=basis)
        return replace(self, choices=choices, steps=steps, extrapolates_along=blocks)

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
            tests_covariates=False,  # these members have passed that test already
        )


@dataclass(frozen=True, eq=False)
class FitContext:
    """The work that a fit's members share. Each part is done when a member first asks for it."""

    rows: Rows
    space: Space
    plan: Plan
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[..., _T], *options: Hashable) -> _T:
        """`work(self, *options)`, which is done only for the first member that asks."""
        key = (work, options)
        if key not in self._done:
            self._done[key] = work(self, *options)
        return self._done[key]

    @property
    def choices(self) -> Choices:
        return self.plan.choices

    def laid_out(self, basis: BasisOption, transforms: Sequence[TransformName]) -> LaidOut:
        """An expansion of the response, with a transform for each axis."""
        if isinstance(self.space, Categories):
            return IndicatorExpansion.laid_out(self.space.levels, self.rows)
        return self._expander(basis, transforms)

    def on_a_map(self, basis: BasisOption) -> LaidOut:
        """An expansion of a pair that starts from the density of all its responses."""
        return self.laid_out(basis, ()) if is_spectral(basis) else self._expander.on_a_map(basis)

    @cached_property
    def _expander(self) -> AxesExpander:
        space = self.space
        assert isinstance(space, Continuum)
        return AxesExpander(self.rows, space.axes, not self.choices.paper)

    @cached_property
    def first_location(self) -> FirstLocation:
        """Quick models of the location, which also settle whether to work on the log scale."""
        return fit_first_location(self.rows, self.plan.location, self.choices)

    def network(self, options: Network) -> MixtureNetwork:
        """It is a density of its own, and its mean is a part of the location."""
        return self.once(FitContext._fit_network, options)

    def _fit_network(self, options: Network) -> MixtureNetwork:
        unit = self.first_location.standardiser
        return fit_mixture_network(self.rows, options, unit, self.space.axes[0])

    @cached_property
    def location(self) -> FittedLocation:
        means = applicable(self.plan.location.means, self.rows.x)
        networks = {r.name: self.network(r) for r in means if isinstance(r, Network)}
        others = [r for r in means if not isinstance(r, Network)]
        scales = applicable(self.plan.location.scales, self.rows.x)
        return fit_location(self.first_location, others, networks, scales, self.space.axes[0])


def fitted_members(members: Sequence[Member], context: FitContext) -> list[Candidate]:
    """Those that apply."""
    shape = context.space.shape_at(context.rows.x)
    fits = (member.fit(context) for member in members if shape in member.shapes)
    return [candidate for candidate in fits if candidate is not None]


def stacked(
    candidates: Sequence[Candidate],
    rows: Rows,
    space: Space,
    steps: Sequence[Step] = (),
    tests_covariates: bool = False,
) -> Stack:
    """The candidates as one model. None of them has seen the `rows` that judge them."""
    weights = stacking_weights(candidates, rows, space, tests_covariates)
    kept = [candidates[k] for k in np.flatnonzero(weights).tolist()]
    draft = Draft.of(kept, weights[weights > 0], rows, space)
    lone = kept[0].model if len(kept) == 1 and draft.is_final else None
    if isinstance(lone, Stack) and lone.leave_out_map is None:
        return lone
    for step in steps:
        draft = draft if draft.is_final else step(draft)
    return draft.stack


def _means_in(model: DensityModel) -> set[str]:
    """The names of the regressions in all its locations and rates."""
    names = set(model.mean_regressions)
    return names.union(*(_means_in(part) for part, _ in model.parts()))
