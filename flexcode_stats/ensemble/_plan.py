"""The one way through a fit: members are fitted, then weighed, and their blend is finished."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.ensemble._anchored import AnchoredMember, anchors_of
from flexcode_stats.ensemble._context import FitContext
from flexcode_stats.ensemble._members import Member
from flexcode_stats.ensemble._space import Shape, Space
from flexcode_stats.ensemble._stack import Stack, needs_location
from flexcode_stats.ensemble._steps import Draft, Step, level_link, level_regions, polish
from flexcode_stats.ensemble._weighing import Candidate, stacking_weights
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.series._choices import BasisOption, Choices
from flexcode_stats.series._model import DensityModel

NO_LOCATION = LocationPlan((), (), ())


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
    widens_along: int | None = None  # so many leading blocks of the covariates, or all of them
    quick_links: Plan | None = None  # for a chain in a second order, or one without covariates

    def fit(self, rows: Rows, space: Space) -> Stack:
        """A member that is built from simpler fits calls this again, in a simpler space."""
        space = space.above_zero() if self.choices.on_logs else space
        context = FitContext(space.prepared(rows, self), space, self)
        is_anchored = space.shape == Shape.LINE and anchors_of(rows.x) is not None
        members = (AnchoredMember(),) if is_anchored else self.members
        candidates = fitted_members(members, context) if rows.x.width else []
        candidates = candidates or fitted_members(self.marginal, context)
        stack = stacked(candidates, context.rows.tuning, space, self.steps, self.tests_covariates)
        if any(map(needs_location, stack.members)):
            return replace(stack, locator=context.location.model)
        return stack

    def for_link(self, basis: BasisOption, links: int, blocks: int) -> Plan:
        """For one of so many links. Together they pay as much for smoothness as one response.

        The first `blocks` of its covariates are the formula's, and the rest are earlier responses.
        """
        in_a_link: dict[Step, Step] = {
            polish: partial(polish, allowance=1 / links),
            level_regions: level_link,
        }
        steps = tuple(in_a_link.get(step, step) for step in self.steps)
        choices = replace(self.choices, basis=basis)
        return replace(self, choices=choices, steps=steps, widens_along=blocks)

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


def fitted_members(members: Sequence[Member], context: FitContext) -> list[Candidate]:
    """Those that apply."""
    fits = (member.fit(context) for member in members if context.space.shape in member.shapes)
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
    lone = kept[0].model if len(kept) == 1 and draft.is_finished else None
    if isinstance(lone, Stack) and lone.leave_out_map is None:
        return lone
    for step in steps:
        draft = draft if draft.is_finished else step(draft)
    return draft.stack


def _means_in(model: DensityModel) -> set[str]:
    """The names of the regressions in all its locations and rates."""
    names = set(model.mean_regressions)
    return names.union(*(_means_in(part) for part, _ in model.parts()))
