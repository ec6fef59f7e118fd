"""The increasing functions g among which the model chooses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis

_SPLINES = 8  # in the slope of g: enough for a hazard that rises and falls
_INNER = (0.005, 0.995)  # the quantiles between which g may bend
_TABLE, _TAIL_POINTS = 385, 24  # about 50 points to each spline, and tails as for a series
_REACH = 30  # ranges of the data past each end, as for a series' tails


@dataclass(frozen=True, eq=False)
class MonotoneSplines:
    """Integrals of B-splines in t, which is z or log(z - origin). Positive sums increase."""

    origin: float | None
    knots: Floats
    seen: tuple[float, float]  # the range of the data

    size: int = _SPLINES  # 1 for a straight line in t

    @classmethod
    def over(cls, z: Floats, origin: float | None) -> MonotoneSplines:
        t = z if origin is None else np.log(z - origin)
        low, high = np.quantile(t, _INNER)
        low, high = (low, high) if low < high else (t.min(), t.max())
        knots = np.r_[low, low, np.linspace(low, high, _SPLINES - 1), high, high]
        return cls(origin, knots, (float(z.min()), float(z.max())))

    def _base(self, z: Floats) -> tuple[Floats, Floats]:
        """t and dt/dz. Past the data the log goes on straight, so that tails have moments."""
        if self.origin is None:
            return z, np.ones(len(z))
        inner = np.maximum(np.minimum(z, self.seen[1]) - self.origin, 1e-300)
        return np.log(inner) + np.maximum(z - self.seen[1], 0) / inner, 1 / inner

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """The functions and their slopes: each (len(z), size). Equal weights give a line in t."""
        t, slope = self._base(z)
        if self.size == 1:
            return (t[:, None] - self.knots[0]) / np.ptp(self.knots), slope[:, None] / np.ptp(
                self.knots
            )
        splines = BSpline(self.knots, np.eye(_SPLINES) / np.ptp(self.knots), 2)
        inner = np.clip(t, self.knots[0], self.knots[-1])
        heights = splines(inner)
        values = splines.antiderivative()(inner) + heights * (t - inner)[:, None]
        return values, heights * slope[:, None]

    def table(self, axis: Axis) -> Floats:
        """Points from one end of the axis to the other, close together where the data is."""
        low, high = self.seen
        steps = (high - low) * np.geomspace(1 / _TABLE, _REACH, _TAIL_POINTS)
        if self.origin is None:
            below, core = low - steps, np.linspace(low, high, _TABLE)
        else:
            core = self.origin + np.geomspace(low - self.origin, high - self.origin, _TABLE)
            below = self.origin + (low - self.origin) * np.geomspace(0.9, 1e-4, _TAIL_POINTS)
        return np.unique(np.clip(np.r_[below, core, high + steps], axis.low, axis.high))
