"""Columns on a common scale, whatever their magnitude."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._typing import Floats


def spread(values: Floats) -> Floats:
    """Each column's standard deviation; infinite for a constant, so that it scales to zero."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)


def standardised(values: Floats, like: Floats | None = None) -> Floats:
    """By the means and spreads of the columns of `like`, or by their own."""
    like = values if like is None else like
    return (values - like.mean(axis=0)) / spread(like)
