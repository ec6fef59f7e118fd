"""What a number's values say of it: whether it is whole, its point masses, and where it stops.

What a density is measured against depends on the responses alone, so that all fits of one table
can be compared.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy import special

from flexcode_stats.common import _reach
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices, Mask, SupportName
from flexcode_stats.distribution._arguments import as_floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._dequantising import mean_absolute_error
from flexcode_stats.ensemble._regressions import ridge
from flexcode_stats.ensemble.masses._rounded import NEW_VALUES
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response.shared._axes import axes_of
from flexcode_stats.series._choices import is_auto

# An atom holds at least so many rows, and such a share of them. Heaps inside the range are
# common in rounded data and mean little, while one at an end is a real floor or cap.
_LEAST_ROWS, _SHARE_AT_END, _SHARE_INSIDE = 5, 0.005, 0.05
# It holds so many times the rows that its neighbours lead one to expect, and beyond chance.
_EXCESS_AT_END, _EXCESS_INSIDE, _CHANCE = 2.5, 4, 0.001
_HEAP_AT_END = 0.1  # of the rows, from which it need not stand out from its neighbours
_NEIGHBOURS = 2  # values on each side
_MOST_ATOMS = 14  # with the rest, as many levels as the default boosts
_FEW_VALUES = 20  # with more, none holds much, and they are a number that was rounded
_ABRUPT = 14  # rows that the next whole number would hold if the counts went on as they were
_ROUNDING_ERROR = 0.3  # of a unit, on average. Rounding alone leaves 0.25.
_FORMULA_VALUES = 10  # that a formula must tell apart, since a scale of ratings has real ends


@dataclass(frozen=True)
class Support:
    axis: Axis
    whole: bool
    atoms: tuple[float, ...]
    is_positive: bool = False  # though nothing shows a bound


def support_of(left: LeftSide) -> Support:
    (name,), z = left.names, left.z
    (axis,) = axes_of(left)
    whole = is_whole(z, name, left.support)
    given = left.atoms
    values, counts = np.unique(z, return_counts=True)
    # A series that stays at a value for a while has shown it once. It has to keep coming back.
    visits, least_visits = counts, 2
    if left.is_in_time:
        visits = np.unique(z[np.r_[True, np.diff(z) != 0]], return_counts=True)[1]
        least_visits = _LEAST_ROWS
    recurs = visits >= least_visits
    if isinstance(given, str):
        check_choice("atoms", given, ("auto",))
        stand_out = _stand_out(values, counts, whole) & (recurs | (not left.is_in_time))
        atoms = np.setdiff1d(values[stand_out], _reach.missing_codes(z))
    else:
        atoms = _checked_atoms(given, name, axis, whole)
    is_positive = False
    if left.bounds is None and not (left.support == "continuous" and given is None):
        axis = _inferred_bounds(values, visits, atoms, whole)
        is_positive = bool(values[0] > 0 and np.isinf(axis.low))
    if is_auto(given) and left.support != "continuous" and _are_few(values, visits, whole):
        atoms = values[recurs]
    atoms = atoms + 0.0  # which turns -0.0 into 0.0
    return Support(axis, whole, tuple(atoms.tolist()), is_positive)


def support_of_counts(left: LeftSide) -> Support:
    """Where whole numbers are a linear formula of the covariates, it is those that heap and stop.

    So nothing is inferred but a floor at 0, and the formula can go on beyond the data.
    """
    support = support_of(left)
    plain = Support(Axis(0.0) if left.z.min() >= 0 else Axis(), True, ())
    is_inferred = support.whole and left.bounds is None and is_auto(left.atoms)
    if is_inferred and support != plain and left.rows is not None and _is_formula(left.rows):
        return plain
    return support


def _is_formula(rows: Rows) -> bool:
    numbers = tuple(block for block in rows.x.blocks if block.kind == "numeric")
    if not numbers or len(np.unique(rows.z)) < _FORMULA_VALUES:
        return False
    on_numbers = replace(rows, x=Covariates(numbers, len(rows)))
    error = mean_absolute_error(on_numbers, rows.z, (ridge,))
    return error < min(_ROUNDING_ERROR, np.abs(rows.z - np.median(rows.z)).mean() / _FORMULA_VALUES)


def refuse_support(left: LeftSide, kind: str) -> None:
    """For the kinds that are never whole numbers and have no atoms."""
    if left.support not in ("auto", "continuous"):
        check_choice("support", left.support, get_args(SupportName))
        raise FlexCodeError(f"support='integers' does not apply to {kind}. Leave it out.")
    if not (left.atoms is None or is_auto(left.atoms)):
        raise FlexCodeError(f"atoms= does not apply to {kind}. Leave it out.")


def is_whole(z: Floats, name: str, support: object) -> bool:
    check_choice("support", support, get_args(SupportName))
    fractions = z[z % 1 != 0]
    if support == "integers" and len(fractions):
        raise FlexCodeError(
            f"support='integers', but {name} is not whole in {len(fractions):,} row(s), with "
            f"values such as {fractions[0]:.10g}. Round it, or use support='continuous'."
        )
    # Past this, a double cannot hold the halves between whole numbers.
    return support != "continuous" and not len(fractions) and np.abs(z).max() < 2**50


def _checked_atoms(given: object, name: str, axis: Axis, whole: bool) -> Floats:
    atoms = np.unique(as_floats("atoms", [] if given is None else given))  # type: ignore[arg-type]
    impossible = ~np.isfinite(atoms) | (atoms < axis.low) | (atoms > axis.high)
    if impossible.any() or (whole and np.any(atoms % 1)):
        rule = "be whole, as it is, and " if whole else ""
        raise FlexCodeError(
            f"atoms={given!r} cannot be values of {name}. They must {rule}lie within its bounds."
        )
    return atoms


def _stand_out(values: Floats, counts: Indices, whole: bool) -> Mask:
    if len(values) == 2:
        return np.ones(2, bool)
    padded = np.pad(counts, _NEIGHBOURS)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    others = np.sort(np.delete(around, _NEIGHBOURS, axis=1), axis=1)
    at_end = np.isin(values, values[[0, -1]])
    # Inside the range, one of its neighbours may be an atom too.
    expected = 1.0 * np.where(at_end, others[:, -1], others[:, -2])
    if whole and values[2] - values[0] == 2:  # counts that fall away steeply are still just counts
        expected[0] *= np.clip(counts[1] / counts[2], 1, _EXCESS_INSIDE)
    beside, share = others.sum(axis=1), np.where(at_end, _SHARE_AT_END, _SHARE_INSIDE)
    chance = special.bdtrc(counts - 1, counts + beside, 1 / (1 + np.count_nonzero(others, axis=1)))
    found = (
        (counts >= np.maximum(_LEAST_ROWS, share * counts.sum()))
        & (counts >= expected * np.where(at_end, _EXCESS_AT_END, _EXCESS_INSIDE))
        & (chance < _CHANCE)
    )
    # A value with most of the rows is an atom, whatever its neighbours hold.
    found |= 2 * counts > counts.sum()
    if not whole:  # a density that starts with a heap would put half of it on the wrong side
        found |= at_end & (counts >= max(2 * _LEAST_ROWS, _HEAP_AT_END * counts.sum()))
    return found & (np.argsort(-counts * found, kind="stable").argsort() < _MOST_ATOMS)


def _are_few(values: Floats, counts: Indices, whole: bool) -> bool:
    """Whether the response keeps to the values that recur.

    The share of values seen once is the chance that the next is new (Good, 1953). Whole numbers
    keep to theirs anyway, unless they skip some.
    """
    if np.sum(counts > 1) > _FEW_VALUES or np.sum(counts == 1) > NEW_VALUES * counts.sum():
        return False
    beside = np.minimum(counts[1:], counts[:-1])
    skips = (beside >= _LEAST_ROWS) & (beside * (np.diff(values) - 1) >= _ABRUPT)
    return not whole or bool(skips.any())


def _inferred_bounds(values: Floats, counts: Indices, atoms: Floats, whole: bool) -> Axis:
    def stops(end: int, inner: int) -> bool:
        rows_next = counts[end] * min(counts[end] / counts[inner], 1)
        abrupt = whole and rows_next >= _ABRUPT and abs(values[end] - values[inner]) == 1
        return bool(values[end] in atoms or abrupt)

    low, high = -np.inf, np.inf
    if stops(0, 1):
        low = values[0]
    elif values[0] == 0 or (whole and values[0] > 0):
        low = 0.0
    if stops(-1, -2):
        high = values[-1]
    return Axis(float(min(low, *atoms, np.inf)), float(max(high, *atoms, -np.inf)))
