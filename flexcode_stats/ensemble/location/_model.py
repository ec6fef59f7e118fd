"""A response's location m(x) and scale s(x), about which a series expands the residual.

With u = (t(z) - m(x)) / s(x), where t is the identity or a log, f(z | x) = g(u | x) t'(z) / s(x).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.series._series import Series
from flexcode_stats.series._ties import typical_spread

# Scales from the location. One outlier's residual may be far more, and must not be exponentiated
# on another row's wider scale. Nor may that scale itself carry a row far past all the data.
_USUAL_REACH = 5.0
_LOG_LIMIT = 30.0  # from the median, in log z: far past any data, and far short of overflow


@stored("link")
@dataclass(frozen=True)
class Standardiser:
    """The scale on which location and spread are modelled: z or log z, standardised."""

    log: bool
    centre: float
    unit: float
    shift: float = 0.0  # added before the log, for counts that reach zero
    highest: float = np.inf  # of the training responses, on this scale
    lowest: float = -np.inf

    @classmethod
    def of(cls, z: Floats, log: bool, shift: float) -> Standardiser:
        y = np.log(z + shift) if log else z
        centre, unit = float(np.median(y)), typical_spread(y)
        lowest, highest = ((np.array([y.min(), y.max()]) - centre) / unit).tolist()
        return cls(log, centre, unit, shift, highest, lowest)

    def forward(self, z: Floats) -> Floats:
        return ((np.log(z + self.shift) if self.log else z) - self.centre) / self.unit

    def back(
        self, y: Floats, low: Floats | float = -np.inf, high: Floats | float = np.inf
    ) -> tuple[Floats, Floats | float]:
        """z, and dz/dy.

        Outside [low, high] z, or below it 1 / z, goes on in a straight line. A tail that falls as
        a power of y would have no mean once it was exponentiated.
        """
        if not self.log:
            return self.centre + self.unit * y, self.unit
        inner = np.clip(y, low, high)
        z = np.exp(self.centre + np.clip(self.unit * inner, -_LOG_LIMIT, _LOG_LIMIT))
        up, down = (1 + self.unit * np.maximum(beyond, 0) for beyond in (y - inner, inner - y))
        return z * up / down - self.shift, self.unit * z / down**2


@dataclass(frozen=True, eq=False)
class Locations:
    """The location and scale of some rows."""

    location: Floats
    scale: Floats
    standardiser: Standardiser
    axis: Axis

    def added_to(self, x: Covariates) -> Covariates:
        """With the location as one more covariate: the shape of a density often follows it."""
        return x.beside(self.location[:, None])

    def _scale(self, transform: TransformName) -> Floats:
        return self.scale if transform == "location-scale" else np.ones(len(self.scale))

    def residuals(self, z: Floats, transform: TransformName) -> Floats:
        return (self.standardiser.forward(z) - self.location) / self._scale(transform)

    def place(self, series: Series, density: Density) -> Density:
        """From a series' own densities, which may be of residuals, to the response's."""
        if not series.of_residuals:
            return density
        assert isinstance(density, Line)
        location, scale = self.location[:, None], self._scale(series.transform)[:, None]
        low, high = (location + scale * end for end in series.response_range)
        reach = np.minimum(_USUAL_REACH * self.scale[:, None], 1 / self.standardiser.unit)
        low = np.maximum(low, np.minimum(location - reach, self.standardiser.lowest))
        high = np.minimum(high, np.maximum(location + reach, self.standardiser.highest))
        knots, slope = self.standardiser.back(location + scale * density.knots, low, high)
        line = Line(knots, density.values / slope)
        return line.holding(line.values).within(self.axis.low, self.axis.high)

    def take(self, rows: Indices | None) -> Locations:
        assert rows is not None
        return replace(self, location=self.location[rows], scale=self.scale[rows])


@stored("locator")
@dataclass(frozen=True, eq=False)
class LocationModel:
    standardiser: Standardiser
    axis: Axis
    location: Blend
    location_limits: tuple[float, float]
    root_scale: Blend  # of the square root of the absolute residual, which has light tails
    root_limits: tuple[float, float]
    is_a_covariate: bool  # whether the scale's model, and any series that asks, sees the location
    importance: Floats | None  # of each feature to the location, by its first model's own measure

    def __call__(self, x: Covariates, leave_out: Indices | None = None) -> Locations:
        location = np.clip(self.location.predict(x, leave_out), *self.location_limits)
        x = x.beside(location[:, None]) if self.is_a_covariate else x
        root = np.clip(self.root_scale.predict(x, leave_out), *self.root_limits)
        return Locations(location, root**2, self.standardiser, self.axis)
