"""How far ordinary new values of a column can reach, and which values are codes for "missing"."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._typing import Floats, Mask

# The margins are set by simulation, so that 5,000 fresh rows seldom pass them. The measure is
# Student's t with 3 degrees of freedom, or a lognormal: the extremes of either grow about as the
# cube root of the number of rows n. Such a column needs a margin of 40 / cbrt(n) of its range.
_HEAVY_MARGIN = 40
# And its furthest value is seldom within 0.8 cbrt(n) mean deviations of its median.
_HEAVY_EXTREME = 0.8
# So the margin can fall steeply for a column whose furthest value is nearer than that.
_STEEPNESS = 8
# It grows as the square for a heavier column, up to a cap, or one stray value would hide anything.
_HEAVIEST = 30
_LEAST_SHARE = 0.4  # of the range: a normal column's limits are then about 6 sd out
# A count that was never above 1 in a small table can well be 6 in a large one.
_STEPS = 6
# Evenly spread dates have a sharp end. Their furthest is about 2 mean deviations from the median,
# and random ones leave a gap of 12 mean spacings once in 160,000 times.
_EVEN_EXTREME, _SPACINGS, _LEAST_SHARE_OF_TIME = 2.5, 12, 0.05

_NINES = np.array([10.0**digits - 1 for digits in range(2, 11)])
# What surveys and instruments write: 99, 998, 9997, 888, 999.9 and the like, with either sign.
_SIGNLESS = np.r_[9, _NINES, _NINES - 1, _NINES - 2, _NINES * 8 / 9, _NINES + 0.9, _NINES + 0.99]
_CODES = np.sort(np.r_[_SIGNLESS, -_SIGNLESS, -1, -32768, 32767, 65535])
# An exponential tail leaves a gap of this many times its scale once in 3,000 samples.
_GAP = 8
_OUTERMOST = 10  # values, whose spread gives that scale


def limits(values: Floats, *, is_time: bool = False) -> tuple[float, float]:
    """The interval outside which a new value lies well beyond these ones."""
    n, span, step = len(values), float(np.ptp(values)), _step(values)
    deviations = np.abs(values - np.median(values))
    extreme = deviations.max() / deviations.mean() if span else 0.0
    if is_time and extreme < _EVEN_EXTREME:
        margin = span * max(_LEAST_SHARE_OF_TIME, _SPACINGS / n) + step
    else:
        heaviness = extreme / (_HEAVY_EXTREME * np.cbrt(n))
        share = _HEAVY_MARGIN / np.cbrt(n) * min(heaviness**_STEEPNESS, heaviness**2, _HEAVIEST)
        margin = max(span * max(share, _LEAST_SHARE), _STEPS * step)
    return values.min() - margin, values.max() + margin


def _step(values: Floats) -> float:
    """The least difference between two values. A constant is taken for a count."""
    differences = np.diff(np.unique(values))
    return float(differences.min()) if len(differences) else 1.0


def _tail_scale(ascending: Floats) -> float:
    """By how much the largest values exceed the next one, on average."""
    return float(ascending[-_OUTERMOST:].mean() - ascending[-_OUTERMOST - 1])


def looks_like_code(values: Floats) -> Mask:
    """Whether each value is a customary code, to the precision of a 32-bit float."""
    above = np.searchsorted(_CODES, values).clip(1, len(_CODES) - 1)
    off = np.minimum(np.abs(values - _CODES[above]), np.abs(values - _CODES[above - 1]))
    return off <= np.minimum(1e-7 * np.abs(values), 1e-3)


def is_negative_code(values: Floats, lowest: Floats | float) -> Mask:
    """-99 and the like need no gap, and no repeat, in a column that is otherwise never negative."""
    suspect = (values <= -99) & (lowest >= 0)
    return suspect & looks_like_code(values) if suspect.any() else suspect


def missing_codes(values: Floats) -> Floats:
    """The customary codes that are repeated among the values, and far from all the others.

    Zero is no such code, and a cap has other values running up to it.
    """
    coded = looks_like_code(values)
    found, counts = np.unique(values[coded], return_counts=True)
    others = values[~coded]
    if not len(found) or len(others) <= _OUTERMOST:
        return found[:0]
    ascending, step = np.sort(others), _step(others)
    below, above = (
        max(_GAP * _tail_scale(side), _STEPS * step) for side in (-ascending[::-1], ascending)
    )
    # A lone -1 or 9 is also an ordinary number, so these must be far on the scale of the column.
    least = np.where(np.abs(found) < 10, np.ptp(others) / 2, np.ptp(others) / 10)
    apart = (others.min() - found > np.maximum(below, least)) | (
        found - others.max() > np.maximum(above, least)
    )
    return found[(apart & (counts > 1)) | is_negative_code(found, others.min())]
