"""The densities of many rows, worked out a chunk at a time so that memory stays bounded."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from flexcode_stats.common._covariates import Selection
from flexcode_stats.common._typing import Array, Floats, Indices, Mask
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._arguments import as_floats
from flexcode_stats.distribution._base import Density

T = TypeVar("T")

Reader: TypeAlias = Callable[[str, Any], Floats]
_ROUND = 64  # chunks whose results are held at once


@dataclass(frozen=True, eq=False)
class RowDensities:
    """`build` gives the densities of some of the usable rows. The other rows get NaN."""

    build: Callable[[Any], Density]
    usable: Mask
    chunk: int
    n_jobs: int = 1
    kept: dict[int, Density] | None = field(default=None, repr=False)
    apart: Indices | None = None  # for each usable row: only rows with one code share a chunk
    # For each response, if any is a date or a duration: from an argument's name and value to days.
    readers: tuple[Reader, ...] = ()
    # After calibrate(): from quantiles' levels (rows, k) to where each row's law is read.
    recalibration: Callable[[Floats], Floats] | None = None

    def __len__(self) -> int:
        return len(self.usable)

    def read(self, argument: str, given: Any) -> Floats:
        """Values of the one response, as numbers."""
        (reader,) = self.readers or (as_floats,)
        return reader(argument, given)

    def remembering(self) -> RowDensities:
        """The same rows, keeping their densities between calls if they are few enough."""
        return replace(self, kept={}) if len(self) <= 16 * self.chunk else self

    def changed(self, change: Callable[..., Any], *per_row: Array) -> RowDensities:
        """The rows of `change(density, *those rows of the arrays)`."""
        usable = [array[self.usable] for array in per_row]

        def build(part: Selection) -> Density:
            return change(self.build(part), *(array[part] for array in usable))

        kept: dict[int, Density] | None = None if self.kept is None else {}
        return replace(self, build=build, kept=kept, recalibration=None)

    def between(self, start: int, stop: int) -> RowDensities:
        """Some of the rows, which follow each other."""
        first, usable = np.count_nonzero(self.usable[:start]), self.usable[start:stop]
        own = first + np.arange(np.count_nonzero(usable))
        apart = None if self.apart is None else self.apart[own]
        return replace(
            self, build=lambda p: self.build(own[p]), usable=usable, kept=None, apart=apart
        )

    def repeated(self, count: int) -> RowDensities:
        """The one row, so many times over."""
        copies = cache(lambda size: self.build(np.zeros(size, int)))
        usable = self.usable.repeat(count)

        def build(part: slice) -> Density:
            return copies(part.stop - part.start)

        return replace(self, build=build, usable=usable, kept=None, apart=None)

    def each(self, function: Callable[..., T], *per_row: Array) -> Iterator[tuple[Array, T]]:
        """Yield each chunk's rows with `function(density, *those rows of the arrays)`."""
        positions = np.flatnonzero(self.usable)

        def one(numbered: tuple[int, Selection]) -> tuple[Indices, T]:
            k, part = numbered
            density = None if self.kept is None else self.kept.get(k)
            density = density or self.build(part)
            if self.kept is not None:
                self.kept[k] = density
            rows = positions[part]
            return rows, function(density, *(array[rows] for array in per_row))

        parts = list(enumerate(self._parts(len(positions))))
        for batch in chunks(len(parts), _ROUND):
            with working(self.n_jobs) as work:
                results = work.map(one, parts[batch], local=True)
            yield from results

    def _parts(self, count: int) -> Sequence[Selection]:
        if self.apart is None:
            return chunks(count, self.chunk)
        each = (np.flatnonzero(self.apart == code) for code in np.unique(self.apart))
        return [rows[part] for rows in each for part in chunks(len(rows), self.chunk)]

    def map(self, function: Callable[..., Array], *per_row: Array) -> Floats:
        """Join the function's results, which have one row for each density."""
        return self.columns(lambda *args: {"": function(*args)}, *per_row)[""]

    def columns(self, function: Callable[..., dict[str, Array]], *per_row: Array) -> dict[str, Any]:
        """The same for a function with several named results."""
        out, lock, is_whole = dict[str, Array](), threading.Lock(), self.usable.all()

        def written(density: Density, rows: Indices, *own: Array) -> None:
            """Each thread writes its own rows, since a table of densities is slow to fill."""
            for name, values in function(density, *own).items():
                with lock:
                    if name not in out:
                        shape = (len(self), *values.shape[1:])
                        blank = (
                            np.empty(shape, values.dtype) if is_whole else np.full(shape, np.nan)
                        )
                        out[name] = blank
                out[name][rows] = values

        for _ in self.each(written, np.arange(len(self)), *per_row):
            pass
        return out
