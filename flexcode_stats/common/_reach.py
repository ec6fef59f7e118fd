"""How far ordinary new values of a column can reach, and which values are codes for "missing"."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._typing import Floats, Mask

# A value is distant if it is so many times as far from the median as the next. In a normal column
# that is 15 standard deviations.
DISTANT = 5.0
MOST_OUTLIERS = 3  # in a column. More distant values are a cluster of their own.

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
# A lighter column needs a margin of some tail scales: few if it has a sharp end, as evenly spread
# values do, whose furthest is 2 mean deviations from the median. A normal column's is 4.
_EXTREMES, _TAIL_SCALES = (2.3, 3.0), (4.0, 12.0)
_DOUBT = 50  # over the rows: how far that extreme may fall short by chance
_STEPS = 6  # a count that was never above 1 in a small table can well be 6 in a large one
_EVEN, _LEAST_STEPS = 0.1, 4  # hardly any sample is so even, unless it has very few values
_NEXT = 0.05  # of such a column's range, which holds the next few of its values

_NINES = np.array([10.0**digits - 1 for digits in range(2, 11)])
# What surveys and instruments write: 99, 998, 9997, 888, 999.9 and the like, with either sign.
_SIGNLESS = np.r_[9, _NINES, _NINES - 1, _NINES - 2, _NINES * 8 / 9, _NINES + 0.9, _NINES + 0.99]
_CODES = np.sort(np.r_[_SIGNLESS, -_SIGNLESS, -1, -32768, 32767, 65535])
# An exponential tail leaves a gap of this many times its scale once in 3,000 samples.
_GAP = 8
_OUTERMOST = 10  # values, whose spread gives that scale


def limits(values: Floats) -> tuple[float, float]:
    """The interval outside which a new value is no ordinary one, beside these."""
    ordered = np.sort(values)
    return ordered[0] - _margin(-ordered[::-1]), ordered[-1] + _margin(ordered)


def _margin(ascending: Floats) -> float:
    n, span, step = len(ascending), float(np.ptp(ascending)), _step(ascending)
    deviations = np.abs(ascending - np.median(ascending))
    if not span:
        return _STEPS * step
    if _is_laid_out(ascending):
        return min(_TAIL_SCALES[0] * tail_scale(ascending), max(_NEXT * span, 1.5 * step))
    heaviness = deviations.max() / deviations.mean() / (_HEAVY_EXTREME * np.cbrt(n))
    share = _HEAVY_MARGIN / np.cbrt(n) * min(heaviness**_STEEPNESS, heaviness**2, _HEAVIEST)
    # It is 0 for a sharp end, which takes some rows to show, and 1 for a tail.
    is_tail = np.interp(deviations[-1] / deviations.mean() + _DOUBT / n, _EXTREMES, (0, 1))
    of_a_tail = max(span * share, _TAIL_SCALES[1] * tail_scale(ascending), _STEPS * step)
    return is_tail * of_a_tail + (1 - is_tail) * _TAIL_SCALES[0] * tail_scale(ascending)


def _is_laid_out(ascending: Floats) -> bool:
    """Whether values are spread too evenly to be a sample, as years or doses are.

    Such a column has no tail. In a uniform sample of any size, n (1 - r^2) is about 0.8, where r is
    the correlation of the values with their ranks.
    """
    if np.count_nonzero(np.diff(ascending)) < _LEAST_STEPS:
        return False
    ranks = np.searchsorted(ascending, ascending) + np.searchsorted(ascending, ascending, "right")
    scaled = (ascending - ascending[0]) / np.ptp(ascending)
    return bool(len(ranks) * (1 - np.corrcoef(scaled, ranks)[0, 1] ** 2) < _EVEN)


def _step(values: Floats) -> float:
    """The least difference between two values. A constant is taken for a count."""
    differences = np.diff(np.unique(values))
    return float(differences.min()) if len(differences) else 1.0


def tail_scale(ascending: Floats) -> float:
    """By how much the largest values exceed the next one, on average."""
    count = min(_OUTERMOST, max(len(ascending) // 3, 1), len(ascending) - 1)
    return float(ascending[-count:].mean() - ascending[-count - 1]) if count else 0.0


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
        max(_GAP * tail_scale(side), _STEPS * step) for side in (-ascending[::-1], ascending)
    )
    # A lone -1 or 9 is also an ordinary number, so these must be far on the scale of the column.
    least = np.where(np.abs(found) < 10, np.ptp(others) / 2, np.ptp(others) / 10)
    apart = (others.min() - found > np.maximum(below, least)) | (
        found - others.max() > np.maximum(above, least)
    )
    return found[(apart & (counts > 1)) | is_negative_code(found, others.min())]
