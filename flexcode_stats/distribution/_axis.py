"""The interval or circle on which a numeric response lives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._circle import Circle

_EMPTY_ARC = 0.25  # of the period: a gap this wide leaves room for the tails at both ends


@stored("axis")
@dataclass(frozen=True)
class Axis:
    """An interval, perhaps endless. On a circle it is one whole turn.

    A circle that is not `closed` has been cut where there is no data, and is modelled as a line.
    """

    low: float = -np.inf
    high: float = np.inf
    circle: Circle | None = None
    closed: bool = False

    @classmethod
    def periodic(cls, z: Floats, period: float, may_cut: bool) -> Axis:
        circle = Circle(0.0 if z.min() >= 0 else -period / 2, period)
        ordered = np.sort(circle.wrap(z))
        gaps = np.diff(ordered, append=ordered[0] + period)
        if not (may_cut and gaps.max() > _EMPTY_ARC * period):
            return cls(circle.start, circle.start + period, circle, closed=True)
        cut = float(circle.wrap(ordered[gaps.argmax()] + gaps.max() / 2))
        return cls(cut, cut + period, circle)

    def inward(self, z: Floats) -> Floats:
        """Bring values into the interval: round the circle, or reflected at a bound."""
        if self.circle is not None:
            return self.unrolled(z)
        z = np.where(z < self.low, 2 * self.low - z, np.where(z > self.high, 2 * self.high - z, z))
        return np.clip(z, self.low, self.high)

    def unrolled(self, z: Floats) -> Floats:
        """Angles within the turn that is modelled, and other numbers as they are."""
        return z if self.circle is None else self.circle.wrap(z, self.low)

    def reported(self, z: Floats) -> Floats:
        """Angles within the turn that the user's data is in, and other numbers as they are."""
        return z if self.circle is None else self.circle.wrap(z)
