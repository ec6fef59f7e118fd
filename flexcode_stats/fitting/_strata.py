"""A column's own groups if they are few, or else its quantile bins."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Mask
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column, plain

By: TypeAlias = str | Sequence[str] | None  # the columns whose groups are taken apart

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


def columns_of(by: By) -> list[str]:
    names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if (by is not None and not names) or len(set(map(str, names))) < len(names):
        raise FlexCodeError(f"by={by!r} must name a column, or list different ones.")
    return names


class Subgroups(NamedTuple):
    """The combinations of some columns' groups that occur. With no columns, there is one."""

    labels: pd.DataFrame  # a row for each, in order
    rows: list[Indices]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, by: By, weights: Floats, categories: Collection[str] = ()
    ) -> Subgroups:
        """Missing values are a group too. One that has no weight is left out.

        The columns that are `categories` are never binned, even if their levels are numbers.
        """
        key, table = np.zeros(len(frame), int), pd.DataFrame(index=range(len(frame)))
        for name in columns_of(by):
            groups = column(frame, name) if name in list(categories) else strata(frame, name)
            codes, names = pd.factorize(groups, sort=True, use_na_sentinel=False)
            key, table[name] = key * len(names) + codes, groups.array
        rows: list[Indices] = [np.flatnonzero(key == code) for code in np.unique(key[weights > 0])]
        return cls(table.iloc[[own[0] for own in rows]].reset_index(drop=True).apply(_plain), rows)

    def among(self, frame: pd.DataFrame) -> list[Indices]:
        """The rows of another frame that lie in each."""

        def has(name: str, label: Any) -> Mask:
            values = column(frame, name)
            if isinstance(label, pd.Interval):
                return values.between(label.left, label.right, "right").to_numpy(
                    bool, na_value=False
                )
            return (values.isna() if pd.isna(label) else values == label).to_numpy(
                bool, na_value=False
            )

        everyone = np.ones(len(frame), bool)
        return [
            np.flatnonzero(
                np.all([everyone, *(has(n, self.labels[n][k]) for n in self.labels)], axis=0)
            )
            for k in self.labels.index
        ]


def _plain(labels: pd.Series) -> pd.Series:
    return pd.Series(labels.tolist(), labels.index)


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
        values = column(frame, by)
        if not _is_binned(values, bins):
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
