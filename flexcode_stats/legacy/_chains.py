"""The chains of two responses in format 2, whose conditionals saw a separate location."""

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
from flexcode_stats.distribution.joint._chained_pair import ChainedPair
from flexcode_stats.legacy._locators import AxisLocations, AxisLocator
from flexcode_stats.response.joint._chain import Chain, ChainAtRows

# These were fixed when such fits were made, and their numbers depend on them.
_RESIDUAL_LIMIT, _LINE_KNOTS = 10.0, 160
_TAIL = np.array([[1e-6, 1e-4, 0.01, 0.99, 1 - 1e-4, 1 - 1e-6]])
_ROUGH_LEVELS = np.array([[0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.998]])


@stored("located-chain")
@dataclass(frozen=True, eq=False)
class LocatedChain(Chain):
    locators: tuple[AxisLocator, ...] = ()

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        density = super().density(x, leave_out)
        if self.reaches is None:
            return density
        return replace(density, parts=tuple(_LocatedPair(**vars(part)) for part in density.parts))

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
        return self.chain.conditionals[earlier.shape[1]].density(x, leave_out)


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


class _LocatedPair(ChainedPair):
    """Its grid is laid out as it was then. Today's would move its means by over 0.1%."""

    def marginals(self) -> list[Line]:
        line, count = self.chain.first.marginals()[0], _ROUGH_LEVELS.size
        given = self.chain.conditionals(line.ppf(_ROUGH_LEVELS)[..., None])
        parts = [(part, density.marginals()[0]) for part, density in given]
        tails = np.concatenate([Line(own.knots, own.values).ppf(_TAIL) for _, own in parts])
        tails = tails.reshape(-1, count, _TAIL.size)
        low, high = tails[..., :3].min(axis=1), tails[..., 3:].max(axis=1)
        knots = np.hstack([low, np.linspace(low[:, -1], high[:, 0], _LINE_KNOTS, axis=1), high])
        circle = parts[0][1].circle
        if circle is not None:
            knots[:, [0, -1]] = parts[0][1].knots[:1, [0, -1]]
        points = np.repeat(knots, count, axis=0)
        heights = np.concatenate([own.pdf(points[part], ascending=True) for part, own in parts])
        values = heights.reshape(-1, count, knots.shape[1]).mean(axis=1)
        other = line_on(circle, knots, values).holding(values)
        return [other, line] if self.swapped else [line, other]
