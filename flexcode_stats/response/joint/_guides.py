"""A location and a scale for each of several responses, fitted once for all the joint models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble._regressions import suited_to
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.ensemble.location._fit import fit_location_model, fit_mean
from flexcode_stats.ensemble.location._model import LocationModel, Locations
from flexcode_stats.series._sample import Sample


@stored("guide")
@dataclass(frozen=True, eq=False)
class Guide:
    """On a closed circle the location is a mean direction, and `model` is of the way from it."""

    axis: Axis
    model: LocationModel
    direction: tuple[Blend, Blend] | None = None  # of the cosine and the sine

    def __call__(self, x: Covariates, leave_out: Indices | None) -> Placement:
        origin: Floats = np.zeros(len(x))
        if self.direction is not None and self.axis.circle is not None:
            cosine, sine = (part.predict(x, leave_out) for part in self.direction)
            origin = self.axis.circle.direction(cosine + 1j * sine)
        return Placement(self.axis, self.model(x, leave_out), origin)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where one response lies, for some rows. Points are (n, count)."""

    axis: Axis
    locations: Locations
    origin: Floats

    @property
    def hints(self) -> Floats:
        if self.axis.closed and self.axis.circle is not None:
            return self.axis.circle.phase(self.origin)[:, None].view(float)
        return self.locations.hints

    def take(self, rows: Indices) -> Placement:
        return Placement(self.axis, self.locations.take(rows), self.origin[rows])

    def _unit(self, scaled: bool) -> Floats:
        return self.locations.scale[:, None] if scaled else np.ones((len(self.origin), 1))

    def residuals(self, z: Floats, scaled: bool = True) -> tuple[Floats, Floats]:
        """The residuals, and their slope in z, which is zero where z cannot be."""
        link, z = self.locations.link, from_origin(self.axis, z, self.origin[:, None])
        possible = self.axis.closed | ((z >= self.axis.low) & (z <= self.axis.high))
        y, unit = link.forward(z), self._unit(scaled)
        return (y - self.locations.location[:, None]) / unit, possible / (link.unit * unit)

    def line(self, residual: Line, scaled: bool) -> Line:
        """From a density of the residual to one of the response."""
        y = self.locations.location[:, None] + self._unit(scaled) * residual.knots
        knots, slope = self.locations.link.back(y)
        line = Line(knots, residual.values / slope)
        if not self.axis.closed:
            return line.holding(line.values).within(self.axis.low, self.axis.high)
        points = np.linspace(self.axis.low, self.axis.high, 361)[None]
        values = line.pdf(from_origin(self.axis, points, self.origin[:, None]))
        return Line(points, values, self.axis.circle).holding(values)


def from_origin(axis: Axis, z: Floats, origin: Floats) -> Floats:
    if axis.closed and axis.circle is not None:
        return axis.circle.difference(z, origin)
    return axis.unrolled(z)


def fit_guides(sample: Sample, axes: Sequence[Axis]) -> tuple[tuple[Guide, ...], list[Placement]]:
    """The guides, and what they say of each training row without having seen it."""
    fits = [
        _fit_guide(replace(sample, z=z, seed=child_seed(sample.seed, "guide", k)), axis)
        for k, (z, axis) in enumerate(zip(sample.z.T, axes, strict=True))
    ]
    return tuple(guide for guide, _ in fits), [placement for _, placement in fits]


def _fit_guide(sample: Sample, axis: Axis) -> tuple[Guide, Placement]:
    suited, direction = suited_to(sample.x), None
    origin: Floats = np.zeros(len(sample))
    if axis.closed and axis.circle is not None:
        phase = axis.circle.phase(sample.z)
        (cosine, real), (sine, imaginary) = (
            fit_mean(sample, part, [*suited.pilots, *suited.location])
            for part in (phase.real, phase.imag)
        )
        direction, origin = (cosine, sine), axis.circle.direction(real + 1j * imaginary)
    sample = replace(sample, z=from_origin(axis, sample.z, origin))
    line = Axis() if axis.closed else Axis(axis.low, axis.high)
    model, locations, _ = fit_location_model(sample, line, suited, may_log=False)
    return Guide(axis, model, direction), Placement(axis, locations, origin)
