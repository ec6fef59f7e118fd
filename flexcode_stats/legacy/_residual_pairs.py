"""Formats 2 to 4: a series of two residuals, less their location, scale and correlation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._local import KNOTS, LocalSurface
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.legacy._locators import AxisLocations, AxisLocator
from flexcode_stats.series._model import DensityModel

_STRONGEST = 0.98  # correlation, past which the second residual would be all rounding


@stored("pair-of-residuals")
@dataclass(frozen=True, eq=False)
class ResidualPair(DensityModel):
    locators: tuple[AxisLocator, ...]
    spreads: Floats  # of the two residuals
    correlation: Blend | None  # None under "center", which takes out no scale either
    series: Stack

    uses_covariates = True
    expands = "the residuals about a fitted centre"

    @property
    def nodes(self) -> int:
        return self.series.nodes + 4 * KNOTS**2

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.series, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        located = [locator(x, leave_out) for locator in self.locators]
        correlation = None if self.correlation is None else self.correlation.predict(x, leave_out)
        residual = self.series.density(x, leave_out)
        assert isinstance(residual, Surface)
        placed = _Placed(_Whitening(located, self.spreads, correlation), residual)
        axes = tuple(locator.axis for locator in self.locators)
        if any(axis.closed or (axis.circle is None and axis != Axis()) for axis in axes):
            placed = replace(placed, mass=LocalSurface((placed,), (1.0,), axes).mass[:, None])
        return LocalSurface((placed,), (1.0,), axes)


@dataclass(frozen=True, eq=False)
class _Whitening:
    located: Sequence[AxisLocations]
    spreads: Floats
    correlation: Floats | None

    @property
    def scaled(self) -> bool:
        return self.correlation is not None

    def __call__(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """From points (n, count) to uncorrelated residuals, and the Jacobian."""
        (u, du), (v, dv) = (
            p.residuals(z, self.scaled) for p, z in zip(self.located, (first, second), strict=True)
        )
        u, v, jacobian = u / self.spreads[0], v / self.spreads[1], du * dv / self.spreads.prod()
        if self.correlation is None:
            return u, v, jacobian
        rho = np.clip(self.correlation, -_STRONGEST, _STRONGEST)[:, None]
        return u, (v - rho * u) / np.sqrt(1 - rho**2), jacobian / np.sqrt(1 - rho**2)


@dataclass(frozen=True, eq=False)
class _Placed:
    whitening: _Whitening
    residual: Surface
    mass: Floats | float = 1.0  # that lies within the bounds

    def _heights(self, first: Floats, second: Floats) -> Floats:
        u, v, jacobian = self.whitening(first, second)
        return self.residual.heights(u, v) * jacobian / self.mass

    def at(self, z: Floats) -> Floats:
        return self._heights(z[:, :1], z[:, 1:])[:, 0]

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        return self._heights(first.repeat(second.shape[1], axis=1), np.tile(second, first.shape[1]))

    def marginals(self) -> list[Line]:
        """The second residual has about the same spread before and after it is whitened."""
        whitening = self.whitening
        each = zip(whitening.located, self.residual.marginals(), whitening.spreads, strict=True)
        return [
            place.line(Line(line.knots * spread, line.values), whitening.scaled)
            for place, line, spread in each
        ]
