"""The values of a category."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Array, Level


def are_numbers(levels: Iterable[Level]) -> bool:
    """Whether the levels have an order and a mean of their own. Booleans do."""
    return not any(isinstance(level, str) for level in levels)


def labelled(levels: Sequence[Level], codes: Array) -> Array:
    """The levels with these codes; NaN stays NaN."""
    absent, numeric = np.isnan(codes), are_numbers(levels)
    if numeric and not absent.any():
        return np.array(levels)[codes.astype(int)]
    dtype = float if numeric and not isinstance(levels[0], bool) else object
    return np.array([*levels, np.nan], dtype)[np.where(absent, -1, codes).astype(int)]


def require_order(name: str, ordered: bool, wanted: str) -> None:
    if not ordered:
        raise FlexCodeError(
            f"The levels of {name} have no order, so there is no {wanted}. Use the mode or the "
            "probabilities, or make it an ordered pd.Categorical."
        )
