"""A model of each response in turn, given the covariates and the responses before it.

Each is a *link*, and is an ordinary fit of one response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution.joint._chained import Chained
from flexcode_stats.distribution.joint._chained_pair import (
    ChainedPair,
    SteppedSurface,
    Steps,
)
from flexcode_stats.distribution.joint._local import KNOTS, LocalSurface
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._ties import typical_spread

_ATOM_REACH = 0.03  # of a response's spread: wide enough to see, and too narrow to move a region


@stored("chain")
@dataclass(frozen=True, eq=False)
class Chain(DensityModel):
    responses: tuple[Response, ...]
    links: tuple[Stack, ...]
    axes: tuple[Axis, ...]

    is_chained = True

    @property
    def nodes(self) -> int:
        return KNOTS * sum(link.nodes for link in self.links[1:])

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(link, 1 / len(self.links)) for link in self.links]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        return Chained(ChainAtRows(self, x, leave_out), self.axes)


@dataclass(frozen=True, eq=False)
class ChainAtRows:
    chain: Chain
    x: Covariates
    leave_out: Indices | None

    def __len__(self) -> int:
        return len(self.x)

    def given(self, rows: Indices, earlier: Floats) -> Density:
        x = _beside_earlier(self.x.take(rows), self.chain.axes, earlier)
        leave_out = None if self.leave_out is None else self.leave_out[rows]
        return self.chain.links[earlier.shape[1]].density(x, leave_out)

    def reported(self, link: int, density: Density) -> Density:
        return self.chain.responses[link].reported(density)


def _beside_earlier(x: Covariates, axes: Sequence[Axis], earlier: Floats) -> Covariates:
    """An angle goes in as its cosine and sine."""
    columns = [
        axis.circle.phase(z).view(float) if axis.closed and axis.circle else z
        for z, axis in zip(earlier.T[..., None], axes, strict=False)
    ]
    return x.beside(np.hstack(columns)) if columns else x


def fit_chain(rows: Rows, responses: Sequence[Response], plan: Plan) -> Chain:
    axes, links = tuple(response.axes[0] for response in responses), []
    plan, bases = plan if rows.x.width else plan.quick_links or plan, plan.choices.basis
    for k, response in enumerate(responses):
        x = _beside_earlier(rows.x, axes, rows.z[:, :k])
        link = replace(
            rows, x=x, z=rows.z[:, k], seed=child_seed(rows.seed, "link", *response.names, k)
        )
        is_each = isinstance(bases, tuple | list) and len(bases) == len(responses)
        basis = bases[k] if is_each else bases  # type: ignore[index]
        links.append(response.fit(link, plan.for_link(basis, len(responses))))
    return Chain(tuple(responses), tuple(links), axes)


def lone_chain(chain: DensityModel, rows: Rows) -> Stack:
    """One that was fitted without covariates must not be given any, or it would misread them."""
    return Stack((chain,), blocks=None if rows.x.width else (0, 0))


@stored("chained-surface")
@dataclass(frozen=True, eq=False)
class ChainOfTwo(DensityModel):
    """A chain whose densities are surfaces."""

    chain: Chain
    axes: tuple[Axis, ...]
    reaches: Floats  # of the stretch of each axis that a count or a point mass is drawn over

    @property
    def nodes(self) -> int:
        return self.chain.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.chain, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        first, second = (
            Steps(isinstance(one, Counts), np.array(getattr(one, "atoms", ())), reach)
            for one, reach in zip(self.chain.responses, self.reaches, strict=True)
        )
        pair = ChainedPair(
            replace(self.chain.density(x, leave_out), axes=self.axes), (first, second)
        )
        if not self.reaches.any():
            return LocalSurface((pair,), (1.0,), self.axes)
        each = zip(self.axes, self.reaches, strict=True)
        wider = tuple(replace(a, low=a.low - reach, high=a.high + reach) for a, reach in each)
        return SteppedSurface((pair,), (1.0,), wider)


def fit_chain_of_two(rows: Rows, each: Sequence[Response], plan: Plan) -> ChainOfTwo:
    """A circle that has been cut where there is no data is modelled as a line."""
    axes = tuple(one.axes[0] for one in each)
    z = np.column_stack([axis.unrolled(own) for axis, own in zip(axes, rows.z.T, strict=True)])
    on_lines = [
        Number(one.names, Axis(a.low, a.high)) if a.circle and not a.closed else one
        for one, a in zip(each, axes, strict=True)
    ]
    chain = fit_chain(replace(rows, z=z), on_lines, plan)
    return ChainOfTwo(chain, axes, np.array(list(map(_reach, each, z.T))))


def _reach(response: Response, z: Floats) -> float:
    if isinstance(response, PointMasses):
        return min(_ATOM_REACH * typical_spread(z), np.diff(response.atoms).min(initial=np.inf) / 2)
    return 0.5 if isinstance(response, Counts) else 0.0
