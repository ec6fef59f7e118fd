"""Whether a density moves in its centre, its spread or its shape."""

from __future__ import annotations

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed

_LEVELS = special.ndtr(np.linspace(-1.9, 1.9, 13))[None]
_WEIGHTS = np.diff(np.r_[0, (_LEVELS[0, 1:] + _LEVELS[0, :-1]) / 2, 1])
# The changes that are just worth saying. They are about twice what noise in a fit gives. The first
# and last are in standard deviations, and the second is a log ratio.
_CENTRE, _SPREAD, _SHAPE = 0.12, 0.14, 0.16
_MASS = 0.04  # the same, for the probability of a point mass


def line_changes(before: Line, after: Line) -> dict[str, Floats]:
    """The three parts of the distance between two quantile functions (Irpino and Verde, 2015)."""
    (a, a_sd, a_shape), (b, b_sd, b_shape) = _parts(before), _parts(after)
    return {
        "centre": (b - a) / np.sqrt(a_sd * b_sd) / _CENTRE,
        "spread": np.log(b_sd / a_sd) / _SPREAD,
        "shape": np.sqrt((b_shape - a_shape) ** 2 @ _WEIGHTS) / _SHAPE,
    }


def angle_changes(before: Density, after: Density, circle: Circle) -> dict[str, Floats]:
    a_sd, b_sd = np.sqrt(before.var()), np.sqrt(after.var())
    return {
        "centre": circle.difference(after.mean(), before.mean()) / np.sqrt(a_sd * b_sd) / _CENTRE,
        "spread": np.log(b_sd / a_sd) / _SPREAD,
    }


def mass_change(before: Density, after: Density) -> Floats:
    return (Mixed.of(after).rest - Mixed.of(before).rest) / _MASS


def _parts(line: Line) -> tuple[Floats, Floats, Floats]:
    quantiles = line.ppf(_LEVELS)
    centre = quantiles @ _WEIGHTS
    offsets = quantiles - centre[:, None]
    spread = np.sqrt(offsets**2 @ _WEIGHTS) + 1e-300
    return centre, spread, offsets / spread[:, None]
