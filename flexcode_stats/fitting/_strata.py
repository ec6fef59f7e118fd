"""A column's own groups if they are few, or else its quantile bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column, plain

_FEW_VALUES = 8  # a number with no more than these is grouped by value


def strata(frame: pd.DataFrame, by: str, bins: int = 4) -> pd.Series:
    """Each row's group."""
    check_count("bins", bins, 2)
    if not isinstance(by, str):
        raise FlexCodeError(f"by={by!r} must be the name of a column.")
    values = column(frame, by)
    if _reading.reading_of(values) == _reading.ARRAYS:
        raise FlexCodeError(f"Column {by!r} holds arrays. Group by a number or a category.")
    return pd.qcut(values, bins, duplicates="drop") if _is_binned(values, bins) else values


def rows_by_stratum(frame: pd.DataFrame, by: str, bins: int = 4) -> dict[object, Indices]:
    """The positions of each group's rows, in the groups' order. Missing values are a group too."""
    codes, names = pd.factorize(strata(frame, by, bins), sort=True, use_na_sentinel=False)
    return {name: np.flatnonzero(codes == k) for k, name in enumerate(names)}


def _is_binned(values: pd.Series, bins: int) -> bool:
    return values.dtype.kind in "fimM" and values.nunique() > max(bins, _FEW_VALUES)


@stored("grouping")
@dataclass(frozen=True, eq=False)
class Grouping:
    """A rule that names the group of any row, old or new."""

    by: str
    edges: Floats | None = None  # between the bins of a number or a date

    @classmethod
    def learn(cls, frame: pd.DataFrame, by: str, bins: int) -> Grouping:
        strata(frame, by, bins)  # which checks the arguments
        if not _is_binned(values := column(frame, by), bins):
            return cls(by)
        numbers = _reading.as_numbers(plain(values))
        return cls(by, np.unique(np.nanquantile(numbers, np.arange(1, bins) / bins)))

    def __call__(self, frame: pd.DataFrame) -> Array:
        if self.by not in frame:
            raise FlexCodeError(
                f"The regions are calibrated by {self.by!r}, but the data has no such column. "
                "Add it."
            )
        values = plain(column(frame, self.by))
        if self.edges is None:
            codes, found = pd.factorize(values)
            names = [f"{v:.15g}" if isinstance(v, int | float) else str(v) for v in found.tolist()]
        else:
            numbers = _reading.as_numbers(values)
            codes = np.where(np.isnan(numbers), -1, np.searchsorted(self.edges, numbers))
            names = [f"bin {k + 1}" for k in range(len(self.edges) + 1)]
        return np.array([*names, "missing"])[codes]
