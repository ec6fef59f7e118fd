"""From a factor's values to a block of numbers: numbers, categories and angles.

An encoder is given the values of the rows that have one, and fills in the others.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import (
    FlexCodeError,
    check_positive,
    check_size,
    suggestion,
    warn,
)
from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._scales import SafeScale, without_underflow
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.formula._expression import Values
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.formula._table import label


@dataclass(frozen=True, eq=False)
class Cells:
    """A factor's values, with what an error message needs to say where one is."""

    name: str
    values: Values
    present: Mask
    index: pd.Index

    def row(self, position: int) -> object:
        """The label of the row that holds the value at a position."""
        return label(self.index[np.flatnonzero(self.present)[position]])

    def numbers(self, log_of_zero: float | None = None) -> Floats:
        """(values, columns), all finite. Minus infinity is refused, unless it has a stand-in."""
        try:
            values = (
                self.values
                if isinstance(self.values, np.ndarray)
                else as_numbers(self.values)[:, None]
            )
        except (TypeError, ValueError) as error:
            raise FlexCodeError(f"{self.name} must be numbers, but is not. Convert it.") from error
        if log_of_zero is not None:
            values = np.where(np.isneginf(values), log_of_zero, values)
        return self.finite(values)

    @property
    def are_arrays(self) -> bool:
        values = self.values
        return isinstance(values, pd.Series) and any(map(pd.api.types.is_list_like, values[:1]))

    def arrays(self, size: int | None, remedy: str) -> Floats:
        """(values, size), from a matrix or from a column that has an array in each row."""
        if not len(self.values):
            return np.empty((0, size or 0))
        try:
            given = self.values
            values = given if isinstance(given, np.ndarray) else np.array(given.tolist(), float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 2 or values.shape[1] != (size or values.shape[1]):
            raise FlexCodeError(
                f"{self.name} needs an array of {size or 'equally many'} numbers in each row. "
                f"{remedy}"
            )
        gaps = np.isnan(values).any(axis=1)
        if gaps.any():
            raise FlexCodeError(
                f"{self.name} has NaN inside the array of row {self.row(int(gaps.argmax()))!r}. "
                "Interpolate it, or set the whole cell to None."
            )
        return self.finite(values)

    def finite(self, values: Floats) -> Floats:
        bad = ~np.isfinite(values).all(axis=1)
        if bad.any():
            raise FlexCodeError(
                f"{self.name} is infinite in {bad.sum()} row(s), the first being row "
                f"{self.row(int(bad.argmax()))!r}. Mend those values or set them to NaN; for "
                "logarithms of zero, use log1p()."
            )
        return values

    def filled(self, values: Floats, fill: Floats) -> Floats:
        """A row for every row of the data."""
        if self.present.all() and len(values):
            return values
        out = np.tile(fill, (len(self.present), 1))
        if len(values):
            out[self.present] = values
        return out


class Encoder(Protocol):
    def encode(self, cells: Cells) -> Block: ...


@stored("number")
@dataclass(frozen=True, eq=False)
class NumberEncoder:
    median: Floats
    scale: SafeScale | None = None  # if its numbers are extreme

    @classmethod
    def learn(cls, cells: Cells) -> NumberEncoder:
        values = _numbers(cells, None)
        return cls(np.median(values, axis=0), SafeScale.of(values))

    def encode(self, cells: Cells) -> Block:
        values = cells.filled(_numbers(cells, len(self.median)), self.median)
        scaled = values if self.scale is None else self.scale(values)
        return Block("numeric", without_underflow(scaled))


def _numbers(cells: Cells, size: int | None) -> Floats:
    if not cells.are_arrays and size in (None, 1):
        return cells.numbers()
    return cells.arrays(size, "For sets of values that differ in number, use samples().")


@stored("absence")
@dataclass(frozen=True)
class Absence:
    """The indicator that goes beside an imputed factor."""

    def encode(self, cells: Cells) -> Block:
        return Block("category", 1.0 * ~cells.present[:, None])


@stored("angle")
@dataclass(frozen=True)
class CyclicEncoder:
    period: float

    @classmethod
    def learn(cls, cells: Cells, period: float | None = None) -> CyclicEncoder:
        if period is None:
            raise FlexCodeError(f"{cells.name} needs its period, as in cyclic(hour, period=24).")
        check_positive("period", period)
        return cls(float(period))

    def encode(self, cells: Cells) -> Block:
        angle = 2 * np.pi * np.mod(cells.numbers()[:, :1], self.period) / self.period
        return Block("cyclic", cells.filled(np.hstack([np.cos(angle), np.sin(angle)]), np.zeros(2)))


@stored("category")
@dataclass(frozen=True, eq=False)
class Category:
    """An indicator for every level: trees and distances want no baseline."""

    levels: tuple[Any, ...]
    ordered: bool
    lenient: bool = False  # an unknown level counts as missing, and has no indicator if none was
    has_gaps: bool = False  # missing is one more level
    is_coded: bool = False  # as one column of numbers, since indicators would not fit in memory

    @classmethod
    def learn(cls, cells: Cells, levels: Sequence[object] | None = None) -> Category:
        if not isinstance(cells.values, pd.Series) or pd.api.types.is_list_like(
            cells.values.iloc[0]
        ):
            raise FlexCodeError(f"{cells.name} must have one label in each row. Check that term.")
        seen = [label(value) for value in cells.values.unique()]
        ordered = are_numbers(seen)
        if levels is not None:
            if not pd.api.types.is_list_like(levels):
                raise FlexCodeError(f"levels={levels!r} in {cells.name} must be a list.")
            seen, ordered = list(dict.fromkeys(map(label, levels))), True
        elif isinstance(dtype := cells.values.dtype, pd.CategoricalDtype):
            used = set(seen)
            ordered = ordered or bool(dtype.ordered)
            seen = [level for level in dtype.categories if level in used]
            seen = sorted(seen) if ordered and not dtype.ordered else seen
        else:
            seen = sorted(seen, key=None if ordered else str)
        return cls(tuple(seen), ordered, has_gaps=not cells.present.all())

    def look_alikes(self) -> list[list[str]]:
        """Each set of levels that differ only in case, in spaces or in how an accent is encoded."""
        sets: dict[str, list[str]] = {}
        for level in self.levels:
            # In a short code such as "a" or "Aa", case may be all that tells two levels apart.
            if isinstance(level, str):
                text = " ".join(unicodedata.normalize("NFKC", level).split())
                sets.setdefault(text.casefold() if len(text) > 2 else text, []).append(level)
        return [alike for alike in sets.values() if len(alike) > 1]

    def codes(self, cells: Cells) -> tuple[Indices, list[Any]]:
        """Each value's level, or -1; and the values that are no level."""
        which, distinct = pd.factorize(cells.values)
        known = {level: code for code, level in enumerate(self.levels)}
        # Dask turns a column of objects into text, so that the level 1 comes as "1" or "1.0".
        for level, code in list(known.items()):
            if not isinstance(level, str):
                known.setdefault(str(level), code)
                known.setdefault(f"{level}.0", code)
        names = [label(value) for value in distinct]
        codes = np.array([known.get(name, -1) for name in names], int)
        return codes[which], [name for name in names if name not in known]

    def response_codes(self, cells: Cells) -> Floats:
        """As `codes`, but a number that is no level falls between two, and a label warns."""
        codes, unknown = self.codes(cells)
        if unknown and are_numbers([*self.levels, *unknown]):
            between = np.searchsorted(np.sort(self.levels), np.asarray(cells.values, float)) - 0.5
            return np.where(codes < 0, between, codes)
        if unknown:
            warn(f"{self.describe_unknown(cells.name, unknown)} It has probability zero.")
        return codes.astype(float)

    def describe_unknown(self, name: str, unknown: list[Any]) -> str:
        more = f" and {len(unknown) - 1} other(s)" if len(unknown) > 1 else ""
        listed = ", ".join(map(repr, self.levels[:8])) + (", ..." if len(self.levels) > 8 else "")
        hint = suggestion(unknown[0], self.levels) or f" Its levels are {listed}."
        return f"{name} has the level {unknown[0]!r}{more}, which the fit has not seen.{hint}"

    def encode(self, cells: Cells) -> Block:
        shape = (len(cells.present), len(self.levels) + self.has_gaps)
        remedy = "Merge its rare levels, or leave it out."
        check_size(f"The indicators of {cells.name}", () if self.is_coded else shape, remedy)
        found, unknown = self.codes(cells)
        if unknown and not self.lenient:
            remedy = 'Mend it, or fit with missing="keep" to take it as a random new level.'
            raise FlexCodeError(f"{self.describe_unknown(cells.name, unknown)} {remedy}")
        if unknown:
            taken = "treated as missing" if self.has_gaps else "taken as a random new level"
            warn(f"{self.describe_unknown(cells.name, unknown)} It is {taken}.")
        codes = np.full(shape[0], -1)
        codes[cells.present] = found
        codes[codes < 0] = len(self.levels)
        if self.is_coded:
            return Block("codes", 1.0 * codes[:, None])
        return Block("category", 1.0 * (codes[:, None] == np.arange(shape[1])))
