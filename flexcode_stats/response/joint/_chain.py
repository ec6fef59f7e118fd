"""A model of each response in turn, given the covariates and the responses before it.

Each of these conditional densities is an ordinary fit of one response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution.joint._chained import Chained
from flexcode_stats.distribution.joint._chained_pair import (
    ChainedPair,
    Steps,
)
from flexcode_stats.distribution.joint._local import KNOTS
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.response._base import Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.series._model import DensityModel


@stored("chain")
@dataclass(frozen=True, eq=False)
class Chain(DensityModel):
    """f(a, b, c | x) = f(a | x) f(b | a, x) f(c | a, b, x). A chain of two is also a surface."""

    responses: tuple[Response, ...]  # in the order of the conditionals, as are the next four
    conditionals: tuple[Stack, ...]
    axes: tuple[Axis, ...]  # as the conditionals have them
    plane: tuple[Axis, ...] = ()  # of a surface: the same, but that a cut circle is still a circle
    reaches: Floats | None = None  # of a surface: how far a count or a point mass is drawn
    swapped: bool = (
        False  # whether a surface's conditionals begin with the formula's second response
    )

    is_chained = True

    @property
    def nodes(self) -> int:
        return KNOTS * sum(conditional.nodes for conditional in self.conditionals[1:])

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(conditional, 1 / len(self.conditionals)) for conditional in self.conditionals]

    def at_rows(self, x: Covariates, leave_out: Indices | None) -> ChainAtRows:
        return ChainAtRows(self, x, leave_out)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        chained = Chained(self.at_rows(x, leave_out), self.plane or self.axes)
        if self.reaches is None:
            return chained
        first, second = (
            Steps(isinstance(one, Counts), np.array(getattr(one, "atoms", ())), reach)
            for one, reach in zip(self.responses, self.reaches, strict=True)
        )
        return ChainedPair(chained, (first, second), self.swapped).as_surface()


@dataclass(frozen=True, eq=False)
class ChainAtRows:
    chain: Chain
    x: Covariates
    leave_out: Indices | None

    def __len__(self) -> int:
        return len(self.x)

    def given(self, rows: Indices, earlier: Floats) -> Density:
        x = beside_earlier(self.x.take(rows), self.chain.axes, earlier)
        leave_out = None if self.leave_out is None else self.leave_out[rows]
        return self.chain.conditionals[earlier.shape[1]].density(x, leave_out)

    def has_masses(self, k: int) -> bool:
        return not self.chain.responses[k].is_continuous

    def reported(self, k: int, density: Density) -> Density:
        return self.chain.responses[k].reported(density)


def beside_earlier(x: Covariates, axes: Sequence[Axis], earlier: Floats) -> Covariates:
    """An angle goes in as its cosine and sine."""
    columns = [
        axis.circle.phase(z).view(float) if axis.closed and axis.circle else z
        for z, axis in zip(earlier.T[..., None], axes, strict=False)
    ]
    return x.beside(np.hstack(columns)) if columns else x
