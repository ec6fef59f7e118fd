"""A point forecast of each row, about which the model describes the error.

The error is u = (g(z) - centre) / scale, where g is the identity, a square root or a log. So a
series that has left all its training values, or that is far larger than the others, is no stranger.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Floats

_LEAST = 1e-300  # that has a log
_LOG_LIMIT = 300.0  # short of overflow


def on_scale(z: Floats, power: float, shift: float) -> Floats:
    """g(z), for a power of 1, 1/2 or 0. What is too low to have one is NaN."""
    if power == 1:
        return z
    z = np.where(z + shift >= (0 if power else _LEAST), z + shift, np.nan)
    return np.sqrt(z) if power else np.log(z)


def off_scale(y: Floats, power: float, shift: float) -> Floats:
    if power == 1:
        return y
    return (np.maximum(y, 0) ** 2 if power else np.exp(y.clip(-_LOG_LIMIT, _LOG_LIMIT))) - shift


def slope_off_scale(y: Floats, power: float) -> Floats:
    """dz / dy."""
    return np.ones(y.shape) if power == 1 else 2 * np.maximum(y, 0) if power else off_scale(y, 0, 0)


class PointForecasts(NamedTuple):
    """The `points` of a block of the kind "past", by column."""

    centre: Floats
    scale: Floats
    power: Floats  # which all rows share, as they do the shift
    shift: Floats


def point_forecasts(x: Covariates) -> PointForecasts | None:
    points = (block.points for block in x.blocks if block.kind == "past")
    return next((PointForecasts(*own.T) for own in points if own is not None), None)
