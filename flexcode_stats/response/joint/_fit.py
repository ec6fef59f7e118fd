"""Fitting a chain of conditional densities, and sharpening a mixture of two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._scores import LOG_FLOOR
from flexcode_stats.ensemble._plan import FitContext, Member, Plan
from flexcode_stats.ensemble._space import Shape, Space
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import Draft
from flexcode_stats.ensemble._weighing import Candidate, pointwise_chunk
from flexcode_stats.ensemble.postprocessing._smoothing import SmoothingPass
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._chain import Chain, beside_earlier
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._ties import typical_spread, untied

_ATOM_REACH = 0.03  # of a response's spread: wide enough to see, and too narrow to move a region
_POWERS = (1.0, 1.05, 1.1, 1.15, 1.2)  # a step moves a 50% region's coverage by about two points


@dataclass(frozen=True, eq=False)
class InSequence(Space):
    """Several responses, each of which is fitted as it would be alone, given those before it."""

    responses: Sequence[Response]
    given: Floats  # their values, whose ties each response's own fit will spread

    shape = Shape.CHAIN

    @property
    def is_smooth_pair(self) -> bool:
        return len(self.responses) == 2 and all(isinstance(r, Number) for r in self.responses)

    def prepared(self, rows: Rows, choices: Choices, spreads_ties: bool) -> Rows:
        """Only a smooth pair has two chains to weigh, at points whose ties are spread."""
        return untied(rows, [r.axes[0] for r in self.responses]) if self.is_smooth_pair else rows


@dataclass(frozen=True)
class ChainMember(Member):
    swapped: bool = False  # if so it is a second opinion on a smooth pair, with quick conditionals

    shapes = Shape.CHAIN

    def fit(self, context: FitContext) -> Candidate | None:
        space, plan, tuning = context.space, context.plan, context.rows.tuning
        assert isinstance(space, InSequence)
        if self.swapped and not space.is_smooth_pair:
            return None
        rows = context.rows.with_points(space.given)
        order = slice(None, None, -1 if self.swapped else 1)
        if self.swapped or not rows.x.width:
            plan = plan.quick_conditionals or plan
        chain = fit_chain(replace(rows, z=rows.z[:, order]), space.responses[order], plan)
        if rows.x.width:
            return Candidate.of(replace(chain, swapped=self.swapped), tuning)
        # It must not be given any covariates later, or it would take them for responses.
        return Candidate.of(Stack((chain,), blocks=(0, 0)), tuning, is_final=True)


def fit_chain(rows: Rows, responses: Sequence[Response], plan: Plan) -> Chain:
    """Of a pair, a circle that has been cut where there is no data is modelled as a line."""
    if len(responses) > 2:
        return _fit_conditionals(rows, responses, plan)
    plane = tuple(one.axes[0] for one in responses)
    z = np.column_stack([axis.unrolled(rows.z[:, k]) for k, axis in enumerate(plane)])
    on_lines = [
        Number(one.names, Axis(axis.low, axis.high)) if axis.circle and not axis.closed else one
        for one, axis in zip(responses, plane, strict=True)
    ]
    chain = _fit_conditionals(replace(rows, z=z), on_lines, plan)
    return replace(chain, plane=plane, reaches=np.array(list(map(_reach, responses, z.T))))


def _fit_conditionals(rows: Rows, responses: Sequence[Response], plan: Plan) -> Chain:
    axes, conditionals = tuple(response.axes[0] for response in responses), []
    for k, response in enumerate(responses):
        x = beside_earlier(rows.x, axes, rows.z[:, :k])
        seed = child_seed(rows.seed, "link", *response.names, k)
        basis = plan.choices.basis_of(k, len(responses))
        own_plan = plan.for_conditional(basis, len(responses), len(rows.x.blocks))
        if axes[k].circle and plan.choices.fixed == "residual":  # an angle has no residual
            own_plan = replace(own_plan, choices=replace(own_plan.choices, transform="quantile"))
        conditionals.append(response.fit(replace(rows, x=x, z=rows.z[:, k], seed=seed), own_plan))
    return Chain(tuple(responses), tuple(conditionals), axes)


def _reach(response: Response, z: Floats) -> float:
    if isinstance(response, PointMasses):
        return min(_ATOM_REACH * typical_spread(z), np.diff(response.atoms).min(initial=np.inf) / 2)
    return 0.5 if isinstance(response, Counts) else 0.0


def sharpen_conditionals(draft: Draft) -> Draft:
    """Raise every conditional of a smooth pair to one power, which keeps the draws exact.

    The two chains err in different ways, so their mixture is too broad even if each is right.
    """
    if not (isinstance(draft.space, InSequence) and draft.space.is_smooth_pair):
        return draft
    rows, chains = draft.rows, cast(Sequence[Chain], draft.stack.members)
    heights = np.tensordot(draft.stack.weights, [_heights(chain, rows) for chain in chains], 1)
    floor = LOG_FLOOR * heights.max(axis=1, keepdims=True) + 1e-300
    power = _POWERS[int(np.argmax(rows.mean(np.log(heights + floor))))]
    if power == 1:
        return draft

    def raised(conditional: Stack) -> Stack:
        if not isinstance(conditional.pool, SmoothingPass):
            return conditional
        return replace(
            conditional, pool=replace(conditional.pool, power=conditional.pool.power.times(power))
        )

    members = tuple(
        replace(chain, conditionals=tuple(map(raised, chain.conditionals))) for chain in chains
    )
    return replace(draft, stack=replace(draft.stack, members=members))


def _heights(chain: Chain, rows: Rows) -> Floats:
    """The held-out density at each row's responses under each power: (rows, powers)."""
    z = rows.z[:, ::-1] if chain.swapped else rows.z
    z = np.column_stack([axis.unrolled(z[:, k]) for k, axis in enumerate(chain.plane)])

    def of_part(part: Indices) -> Floats:
        x, heights = rows.x.take(part), np.ones((len(part), len(_POWERS)))
        conditionals = chain.at_rows(x, rows.left_out(part))
        for k in range(2):
            line = cast(Line, conditionals.given(np.arange(len(part)), z[part, :k]))
            relative = line.values / line.values.max(axis=1, keepdims=True)
            heights *= np.column_stack([line.holding(relative**p).at(z[part, k]) for p in _POWERS])
        return heights

    return rows.map(of_part, pointwise_chunk([chain]), "weighing")
