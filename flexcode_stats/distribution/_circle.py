"""Arithmetic on a circle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats


@stored("circle")
@dataclass(frozen=True)
class Circle:
    """A periodic axis whose values are reported in [start, start + period)."""

    start: float
    period: float

    def wrap(self, z: Floats, start: Floats | float | None = None) -> Floats:
        start = self.start if start is None else start
        return start + np.mod(z - start, self.period)

    def difference(self, a: Floats, b: Floats) -> Floats:
        """From b to a, the short way round."""
        return self.wrap(a - b, -self.period / 2)

    def phase(self, z: Floats) -> Array:
        return np.exp(2j * np.pi * z / self.period)

    def direction(self, moment: Array) -> Floats:
        """The mean direction, from the first trigonometric moment."""
        return self.wrap(np.angle(moment) * self.period / (2 * np.pi))

    def variance(self, moment: Floats) -> Floats:
        """-2 log R in the axis's units: for a wrapped normal, the variance before wrapping."""
        return -2 * np.log(np.clip(np.abs(moment), 1e-300, 1)) * (self.period / (2 * np.pi)) ** 2
