"""The chains of two responses in format 2, whose links saw a location fitted apart from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._chained import Chained
from flexcode_stats.distribution.joint._local import LocalSurface
from flexcode_stats.response.joint._chain import Chain, ChainAtRows
from flexcode_stats.response.joint._locators import AxisLocations, AxisLocator
from flexcode_stats.series._model import DensityModel

# These were fixed when such fits were made, and their numbers depend on them.
_RESIDUAL_LIMIT, _LINE_KNOTS = 10.0, 160
_TAIL = np.array([[1e-6, 1e-4, 0.01, 0.99, 1 - 1e-4, 1 - 1e-6]])
_ROUGH_LEVELS = np.array([[0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.998]])


@stored("located-chain")
@dataclass(frozen=True, eq=False)
class LocatedChain(Chain):
    locators: tuple[AxisLocator, ...]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        located = [locator(x, leave_out) for locator in self.locators]
        return Chained(_LocatedAtRows(self, x, leave_out, located), self.axes)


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


@stored("chain-of-two")
@dataclass(frozen=True, eq=False)
class OrderedChain(DensityModel):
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
        return LocalSurface((_OrderedPair(chained, self.swapped),), (1.0,), self.axes)


@dataclass(frozen=True, eq=False)
class _OrderedPair:
    """A chain of two numbers, as a part of a surface. If `swapped`, the second comes first."""

    chain: Chained
    swapped: bool

    def at(self, z: Floats) -> Floats:
        z = z[:, ::-1] if self.swapped else z
        return self.chain.at(np.column_stack(list(map(Axis.unrolled, self.chain.axes, z.T))))

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        leading, following = (second, first) if self.swapped else (first, second)
        points = np.repeat(following, leading.shape[1], axis=0)
        found = [
            density.marginals()[0].pdf(points[part], ascending=True)
            for part, density in self.chain.conditionals(leading[..., None])
        ]
        table = np.concatenate(found).reshape(*leading.shape, following.shape[1])
        table *= self.chain.first.marginals()[0].pdf(leading)[..., None]
        size = first.shape[1] * second.shape[1]
        return (table.swapaxes(1, 2) if self.swapped else table).reshape(len(table), size)

    def marginals(self) -> list[Line]:
        """The second from a few values of the first, which reach well into its tails."""
        line, count = self.chain.first.marginals()[0], _ROUGH_LEVELS.size
        given = self.chain.conditionals(line.ppf(_ROUGH_LEVELS)[..., None])
        parts = [(part, density.marginals()[0]) for part, density in given]
        tails = np.concatenate([Line(own.knots, own.values).ppf(_TAIL) for _, own in parts])
        tails = tails.reshape(-1, count, _TAIL.size)
        low, high = tails[..., :3].min(axis=1), tails[..., 3:].max(axis=1)
        knots = np.hstack([low, np.linspace(low[:, -1], high[:, 0], _LINE_KNOTS, axis=1), high])
        if (circle := parts[0][1].circle) is not None:
            knots[:, [0, -1]] = parts[0][1].knots[:1, [0, -1]]
        points = np.repeat(knots, count, axis=0)
        heights = np.concatenate([own.pdf(points[part], ascending=True) for part, own in parts])
        values = heights.reshape(-1, count, knots.shape[1]).mean(axis=1)
        other = line_on(circle, knots, values).holding(values)
        return [other, line] if self.swapped else [line, other]
