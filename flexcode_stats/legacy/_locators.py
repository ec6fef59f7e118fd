"""The location and scale that formats 2 to 4 fitted for each response of some pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.ensemble.location._model import LocationModel, Locations


@stored("guide")
@dataclass(frozen=True, eq=False)
class AxisLocator:
    """On a closed circle the location is a mean direction, and `model` is of the way from it."""

    axis: Axis
    model: LocationModel
    direction: tuple[Blend, Blend] | None = None  # of the cosine and the sine

    def __call__(self, x: Covariates, leave_out: Indices | None) -> AxisLocations:
        origin: Floats = np.zeros(len(x))
        if self.direction is not None and self.axis.circle is not None:
            cosine, sine = (part.predict(x, leave_out) for part in self.direction)
            origin = self.axis.circle.direction(cosine + 1j * sine)
        return AxisLocations(self.axis, self.model(x, leave_out), origin)


@dataclass(frozen=True, eq=False)
class AxisLocations:
    """Where one response lies, for some rows. Points are (n, count)."""

    axis: Axis
    locations: Locations
    origin: Floats

    def take(self, rows: Indices) -> AxisLocations:
        return AxisLocations(self.axis, self.locations.take(rows), self.origin[rows])

    def _unit(self, scaled: bool) -> Floats:
        return self.locations.scale[:, None] if scaled else np.ones((len(self.origin), 1))

    def residuals(self, z: Floats, scaled: bool = True) -> tuple[Floats, Floats]:
        """The residuals, and their slope in z, which is zero where z cannot be."""
        scale, z = self.locations.standardiser, from_origin(self.axis, z, self.origin[:, None])
        possible = self.axis.closed | ((z >= self.axis.low) & (z <= self.axis.high))
        y, unit = scale.forward(z), self._unit(scaled)
        return (y - self.locations.location[:, None]) / unit, possible / (scale.unit * unit)

    def line(self, residual: Line, scaled: bool) -> Line:
        """From a density of the residual to one of the response."""
        y = self.locations.location[:, None] + self._unit(scaled) * residual.knots
        knots, slope = self.locations.standardiser.back(y)
        line = Line(knots, residual.values / slope)
        if not self.axis.closed:
            return line.holding(line.values).within(self.axis.low, self.axis.high)
        points = np.linspace(self.axis.low, self.axis.high, 361)[None]
        values = line.pdf(from_origin(self.axis, points, self.origin[:, None]))
        return line_on(self.axis.circle, points, values).holding(values)


def from_origin(axis: Axis, z: Floats, origin: Floats) -> Floats:
    if axis.closed and axis.circle is not None:
        return axis.circle.difference(z, origin)
    return axis.unrolled(z)
