"""How far ordinary new values of a column can reach, and which values are codes for "missing"."""

from __future__ import annotations

import numpy as np
from scipy import special

from flexcode_stats._typing import Array

# Per row. It is so small because one call may bring many thousands of rows and dozens of columns.
_CHANCE = 1e-7
# The outermost values, whose spread gives the scale of a tail where it ends.
_OUTERMOST = 10
# Standard errors added to a tail's shape, since a small sample can hide a heavy tail.
_DOUBT = 3.5
# A count that was never above 1 in a small table can well be 6 in a large one.
_STEPS = 6
# Of the range: less than this is never "well beyond". Time only moves on, so it gets less.
_SHARE, _SHARE_OF_TIME = 0.3, 0.05

_NINES = np.array([10.0**digits - 1 for digits in range(2, 11)])
# What surveys and instruments write: 99, 998, 9997, 888, 999.9 and the like, with either sign.
_SIGNLESS = np.r_[9, _NINES, _NINES - 1, _NINES - 2, _NINES * 8 / 9, _NINES + 0.9, _NINES + 0.99]
_CODES = np.sort(np.r_[_SIGNLESS, -_SIGNLESS, -1, -32768, 32767, 65535])
# An exponential tail leaves a gap of this many times its scale once in 3,000 samples.
_GAP = 8


def limits(values: Array, *, is_time: bool = False) -> tuple[float, float]:
    """The interval outside which a new value lies well beyond these ones."""
    spread, step = _untied(values)
    least = _SHARE_OF_TIME * np.ptp(values) + step if is_time else _SHARE * np.ptp(values)
    least = max(least, 0 if is_time else _STEPS * step)
    below, above = (max(_margin(side), least) for side in (-spread[::-1], spread))
    return values.min() - below, values.max() + above


def _untied(values: Array) -> tuple[Array, float]:
    """The values in order, with ties spread evenly over the step between values, and that step."""
    distinct, counts = np.unique(values, return_counts=True)
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
    place = np.arange(len(values)) - np.repeat(np.cumsum(counts) - counts, counts)
    within = (place + 0.5) / np.repeat(counts, counts) - 0.5
    return np.repeat(distinct, counts) + step * within, step


def _excesses(ascending: Array, count: int) -> Array:
    """By how much the largest values exceed the next one."""
    top = ascending[-count - 1 :]
    return top[1:] - top[0]


def _margin(ascending: Array) -> float:
    """How far past the largest value a generalised Pareto tail has only `_CHANCE` left."""
    n = len(ascending)
    tail = _excesses(ascending, max(n // 4, min(n // 2, 25)))
    if len(tail) < 3 or not tail.any():
        return np.inf
    # Hosking and Wallis's estimate, from the first two L-moments. It is -1 for a uniform tail, 0
    # for an exponential one and 1/3 for Student's t with 3 degrees of freedom.
    l_scale = np.mean(tail * np.linspace(-1, 1, len(tail)))
    shape = 2 - tail.mean() / max(l_scale, tail.mean() / 4) + _DOUBT / np.sqrt(len(tail))
    outermost = _excesses(ascending, _OUTERMOST)
    rarity = max(len(outermost) / n / _CHANCE, np.e)
    return float(outermost.mean() * special.boxcox(rarity, shape))


def looks_like_code(values: Array) -> Array:
    """Whether each value is a customary code, to the precision of a 32-bit float."""
    above = np.searchsorted(_CODES, values).clip(1, len(_CODES) - 1)
    off = np.minimum(np.abs(values - _CODES[above]), np.abs(values - _CODES[above - 1]))
    return off <= np.minimum(1e-7 * np.abs(values), 1e-3)


def is_negative_code(values: Array, lowest: Array | float) -> Array:
    """-99 and the like need no gap, and no repeat, in a column that is otherwise never negative."""
    suspect = (values <= -99) & (lowest >= 0)
    return suspect & looks_like_code(values) if suspect.any() else suspect


def missing_codes(values: Array) -> Array:
    """The customary codes that are repeated among the values, and far from all the others.

    Zero is no such code, and a cap has other values running up to it.
    """
    coded = looks_like_code(values)
    found, counts = np.unique(values[coded], return_counts=True)
    others = values[~coded]
    if not len(found) or len(others) <= _OUTERMOST:
        return found[:0]
    spread, step = _untied(others)
    below, above = (
        max(_GAP * _excesses(side, _OUTERMOST).mean(), _STEPS * step)
        for side in (-spread[::-1], spread)
    )
    # A lone -1 or 9 is also an ordinary number, so these must be far on the scale of the column.
    least = np.where(np.abs(found) < 10, np.ptp(others) / 2, np.ptp(others) / 10)
    apart = (others.min() - found > np.maximum(below, least)) | (
        found - others.max() > np.maximum(above, least)
    )
    return found[(apart & (counts > 1)) | is_negative_code(found, others.min())]
