"""A model of each response in turn, given the covariates and the responses before it."""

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
from flexcode_stats.distribution.joint._chained import Chained, ChainedPair
from flexcode_stats.distribution.joint._local import KNOTS, LocalSurface
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.response._base import Response
from flexcode_stats.response.joint._locators import AxisLocations, AxisLocator
from flexcode_stats.series._model import DensityModel

_RESIDUAL_LIMIT = 10.0  # scales, past which a residual says no more of the next response


@stored("chain")
@dataclass(frozen=True, eq=False)
class Chain(DensityModel):
    """Everything here is in the chain's own order."""

    responses: tuple[Response, ...]
    links: tuple[Stack, ...]
    axes: tuple[Axis, ...]
    locators: tuple[AxisLocator, ...]  # or none

    is_chained = True

    @property
    def nodes(self) -> int:
        return KNOTS * sum(link.nodes for link in self.links[1:])

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(link, 1 / len(self.links)) for link in self.links]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        located = [locator(x, leave_out) for locator in self.locators]
        return Chained(_ChainAtRows(self, x, leave_out, located), self.axes)


@dataclass(frozen=True, eq=False)
class _ChainAtRows:
    chain: Chain
    x: Covariates
    leave_out: Indices | None
    located: list[AxisLocations]

    def __len__(self) -> int:
        return len(self.x)

    def given(self, rows: Indices, earlier: Floats) -> Density:
        located = [place.take(rows) for place in self.located]
        x = _link_covariates(self.x.take(rows), self.chain.axes, located, earlier)
        leave_out = None if self.leave_out is None else self.leave_out[rows]
        return self.chain.links[earlier.shape[1]].density(x, leave_out)

    def reported(self, link: int, density: Density) -> Density:
        return self.chain.responses[link].reported(density)


def _link_covariates(
    x: Covariates, axes: Sequence[Axis], located: Sequence[AxisLocations], earlier: Floats
) -> Covariates:
    """The covariates, the earlier responses, their residuals, and this response's location."""
    columns = []
    for k, (z, axis) in enumerate(zip(earlier.T[..., None], axes, strict=False)):
        columns.append(axis.circle.phase(z).view(float) if axis.closed and axis.circle else z)
        if located:
            residual = located[k].residuals(z, scaled=False)[0]
            limit = _RESIDUAL_LIMIT * located[k].locations.scale[:, None]
            columns.append(np.clip(residual, -limit, limit))
    if located:
        columns.append(located[earlier.shape[1]].columns)
    return x.beside(np.hstack(columns)) if columns else x


def fit_chain(
    rows: Rows,
    responses: Sequence[Response],
    plan: Plan,
    locators: Sequence[AxisLocator] = (),
    located: Sequence[AxisLocations] = (),
) -> Chain:
    """Each response's model is a *link*. With locators, it also sees the locations."""
    axes, links = tuple(response.axes[0] for response in responses), []
    for k, response in enumerate(responses):
        x = _link_covariates(rows.x, axes, located, rows.z[:, :k])
        seed = child_seed(rows.seed, "link", *response.names, k)
        link = replace(rows, x=x, z=rows.z[:, k], seed=seed)
        links.append(response.fit(link, plan))
    return Chain(tuple(responses), tuple(links), axes, tuple(locators))


@stored("chain-of-two")
@dataclass(frozen=True, eq=False)
class ChainOfTwo(DensityModel):
    """A chain as a member of a pair's stack."""

    chain: Chain
    axes: tuple[Axis, Axis]  # in the formula's order
    swapped: bool

    @property
    def nodes(self) -> int:
        return self.chain.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.chain, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        chained = replace(
            self.chain.density(x, leave_out), axes=self.axes[:: -1 if self.swapped else 1]
        )
        return LocalSurface((ChainedPair(chained, self.swapped),), (1.0,), self.axes)
