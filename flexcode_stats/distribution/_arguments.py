"""Reading the numbers and names that a user passes to a distribution."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Floats, Probabilities


def probabilities(argument: str, q: ArrayLike) -> Floats:
    values = as_floats(argument, q)
    if np.any((values < 0) | (values > 1)):
        raise FlexCodeError(f"{argument} must lie between 0 and 1. For 95%, write 0.95.")
    return values


def checked_levels(level: ArrayLike) -> Floats:
    levels = np.atleast_1d(as_floats("level", level))
    if levels.ndim != 1 or not len(levels) or not np.all((levels > 0) & (levels < 1)):
        raise FlexCodeError(
            f"level={level!r} must lie strictly between 0 and 1. For 95%, write 0.95."
        )
    return levels


def as_floats(argument: str, values: ArrayLike) -> Floats:
    """NumPy would cast a time to its count of ticks, so that is refused."""
    try:
        given: Any = values if hasattr(values, "dtype") else np.asarray(values)
        if getattr(given.dtype, "kind", "f") in "mM":
            raise TypeError("a time")
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise FlexCodeError(f"{argument} must be numbers. Convert it.") from error


def positions_of(argument: str, given: str | Sequence[str], names: Sequence[str]) -> list[int]:
    """Of one or two of the responses, each given by name or by position."""
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    found = []
    for name in listed:
        if not (isinstance(name, numbers.Integral) and 0 <= int(name) < len(names)):
            check_choice(argument, name, names)
        found.append(names.index(name) if isinstance(name, str) else int(name))
    if not 1 <= len(set(found)) == len(found) <= 2:
        raise FlexCodeError(f"{argument}={given!r} must be one response, or two different ones.")
    return found


def quantile_levels(q: Probabilities) -> Floats:
    levels = np.atleast_1d(probabilities("q", q))
    if levels.ndim != 1 or not len(levels) or np.isnan(levels).any():
        raise FlexCodeError("q must be a probability or a list of them.")
    return levels
