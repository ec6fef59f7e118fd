"""The one way through a fit: members are fitted, then weighed, and their blend is finished."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._doubt import within_doubt
from flexcode_stats.ensemble._groundwork import Groundwork, Space
from flexcode_stats.ensemble._members import Member
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack, needs_location
from flexcode_stats.ensemble._steps import Draft, Step
from flexcode_stats.ensemble._weighing import Candidate, Weighing, by_likelihood
from flexcode_stats.series._choices import check_transform
from flexcode_stats.series._ties import untied


def fit_stack(rows: Rows, space: Space, plan: Plan, side_knots: int | None = None) -> Stack:
    """`side_knots` is for a surface that needs fewer than a map."""
    groundwork = Groundwork(rows, space, plan.choices, plan.location, side_knots)
    candidates = _fitted(plan.members, groundwork) if rows.x.width else []
    candidates = candidates or _fitted(plan.marginal, groundwork)
    stack = stacked(candidates, rows.tuning, plan.weighing, plan.steps)
    if any(map(needs_location, stack.members)):
        return replace(stack, locator=groundwork.location.model)
    return stack


def fit_on_axes(rows: Rows, axes: tuple[Axis, ...], plan: Plan) -> Stack:
    """For numbers or angles, whose repeated values must not become spikes."""
    check_transform(rows.z, axes, plan.choices)
    return fit_stack(within_doubt(untied(rows, axes, plan.spreads_ties)), axes, plan)


def _fitted(members: Sequence[Member], groundwork: Groundwork) -> list[Candidate]:
    """Those of the members that apply."""
    return [found for member in members if (found := member.fit(groundwork)) is not None]


def stacked(
    candidates: Sequence[Candidate],
    rows: Rows,
    weighing: Weighing = by_likelihood,
    steps: Sequence[Step] = (),
) -> Stack:
    """The candidates as one model. None of them has seen the `rows` that judge them."""
    weights = weighing(candidates, rows)
    kept = np.flatnonzero(weights).tolist()
    draft = Draft.of([candidates[k] for k in kept], weights[kept], rows)
    for step in steps:
        draft = step(draft)
    return draft.stack
