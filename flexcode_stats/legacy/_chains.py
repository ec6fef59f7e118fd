"""The chains of two responses in format 2, whose links saw a location fitted apart from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.response.joint._chain import Chain, ChainAtRows
from flexcode_stats.response.joint._locators import AxisLocations, AxisLocator

# This was fixed when such fits were made, and their numbers depend on it.
_RESIDUAL_LIMIT = 10.0


@stored("located-chain")
@dataclass(frozen=True, eq=False)
class LocatedChain(Chain):
    locators: tuple[AxisLocator, ...] = ()

    def at_rows(self, x: Covariates, leave_out: Indices | None) -> ChainAtRows:
        return _LocatedAtRows(
            self, x, leave_out, [locator(x, leave_out) for locator in self.locators]
        )


@dataclass(frozen=True, eq=False)
class _LocatedAtRows(ChainAtRows):
    located: list[AxisLocations]

    def given(self, rows: Indices, earlier: Floats) -> Density:
        located = [place.take(rows) for place in self.located]
        x = _link_covariates(self.x.take(rows), self.chain.axes, located, earlier)
        leave_out = None if self.leave_out is None else self.leave_out[rows]
        return self.chain.links[earlier.shape[1]].density(x, leave_out)


def _link_covariates(
    x: Covariates, axes: Sequence[Axis], located: Sequence[AxisLocations], earlier: Floats
) -> Covariates:
    """The covariates, the earlier responses, their residuals, and this response's location."""
    columns = []
    for z, axis, place in zip(earlier.T[..., None], axes, located, strict=False):
        columns.append(axis.circle.phase(z).view(float) if axis.closed and axis.circle else z)
        limit = _RESIDUAL_LIMIT * place.locations.scale[:, None]
        columns.append(np.clip(place.residuals(z, scaled=False)[0], -limit, limit))
    own = located[earlier.shape[1]]
    if own.axis.closed and own.axis.circle is not None:
        return x.beside(
            np.hstack([*columns, own.axis.circle.phase(own.origin)[:, None].view(float)])
        )
    return x.beside(np.hstack([*columns, own.locations.location[:, None]]))
