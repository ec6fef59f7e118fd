"""Columns on a common scale, whatever their magnitude."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats

_LARGEST = 1e15  # in size. The square of 1e19 overflows in single precision, which kernels use.
_LEAST_RELATIVE_RANGE = 1e-10  # with less, a double has under six digits left for a column's shape
_FURTHEST = 1e100
_VANISHING = 1e-250  # a slope between two numbers under this may overflow


def spread(values: Floats) -> Floats:
    """Each column's standard deviation; infinite for a constant, so that it scales to zero."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)


def standardised(values: Floats, like: Floats | None = None) -> Floats:
    """By the means and spreads of the columns of `like`, or by their own."""
    like = values if like is None else like
    return (values - like.mean(axis=0)) / spread(like)


@stored("safe-scale")
@dataclass(frozen=True, eq=False)
class SafeScale:
    """(x - origin) / unit, which brings a column of any finite numbers within safe arithmetic.

    A column of ordinary size stays exactly as it is, since a user's own regressor sees it.
    """

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, values: Floats) -> SafeScale | None:
        """None if every column is of ordinary size."""
        low, high = values.min(axis=0), values.max(axis=0)
        half_range, size = high / 2 - low / 2, np.maximum(np.abs(low), np.abs(high))
        is_offset = (half_range > 0) & (half_range < _LEAST_RELATIVE_RANGE * size)
        size = np.where(is_offset, half_range, size)
        is_extreme = (half_range > 0) & ((size > _LARGEST) | (size < 1 / _LARGEST))
        is_extreme |= size > _FURTHEST  # even a constant is squared
        if not np.any(is_offset | is_extreme):
            return None
        return cls(np.where(is_offset, low, 0), np.where(is_extreme, size, 1))

    def __call__(self, values: Floats) -> Floats:
        """A new value may be any number of ranges away, so it stops where squares still exist."""
        with np.errstate(over="ignore"):
            return ((values - self.origin) / self.unit).clip(-_FURTHEST, _FURTHEST)

    def of_column(self, k: int) -> SafeScale:
        return SafeScale(self.origin[[k]], self.unit[[k]])


def without_underflow(values: Floats) -> Floats:
    """With 0 for the numbers that are too small to divide by, such as the least p-values."""
    return np.where(np.abs(values) < _VANISHING, 0.0, values)


def unscaled(value: float, scale: SafeScale | None) -> float:
    """A value of one column in the user's own units, for a message."""
    return value if scale is None else float(scale.origin[0] + scale.unit[0] * value)
