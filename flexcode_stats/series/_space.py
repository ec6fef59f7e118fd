"""Where a response lives: one or two numeric axes, or a set of levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.distribution._circle import Circle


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
    def periodic(cls, z: Array, period: float, may_cut: bool) -> Axis:
        circle = Circle(0.0 if z.min() >= 0 else -period / 2, period)
        ordered = np.sort(circle.wrap(z))
        gaps = np.diff(ordered, append=ordered[0] + period)
        if not (may_cut and gaps.max() > period / 4):
            return cls(circle.start, circle.start + period, circle, closed=True)
        cut = float(circle.wrap(ordered[gaps.argmax()] + gaps.max() / 2))
        return cls(cut, cut + period, circle)

    def inward(self, z: Array) -> Array:
        """Bring values into the interval: round the circle, or reflected at a bound."""
        if self.circle is not None:
            return self.circle.wrap(z, self.low)
        z = np.where(z < self.low, 2 * self.low - z, np.where(z > self.high, 2 * self.high - z, z))
        return np.clip(z, self.low, self.high)


@stored("levels")
@dataclass(frozen=True, eq=False)
class Levels:
    """The responses are codes 0, 1, ... If the levels are ordered, they have positions."""

    count: int
    positions: Array | None = None


Space = tuple[Axis, ...] | Levels
