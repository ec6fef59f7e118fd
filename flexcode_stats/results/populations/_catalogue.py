"""A user's rows, read a chunk at a time so that memory does not grow with their number."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._random import uniform_by_position
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._outside import Findings
from flexcode_stats.fitting._scoring import subgroups_in, weights_in
from flexcode_stats.fitting._strata import By, Subgroups, columns_of
from flexcode_stats.formula._table import TableLike, as_frame, check_columns, column, is_dask
from flexcode_stats.results._dask import Lazy, shipped

_CHUNK = 20_000  # rows, whose probabilities in 500 bins take 80 MB
_CHUNK_CELLS = 2_000_000  # of a wide table's chunk


class Chunk(NamedTuple):
    frame: pd.DataFrame
    positions: Indices  # in the whole table
    groups: Indices
    weights: Floats

    def take(self, rows: Indices) -> Chunk:
        return Chunk(
            self.frame.iloc[rows], self.positions[rows], self.groups[rows], self.weights[rows]
        )


# It gives a tuple, whose parts are added over the chunks.
Tally = Callable[[Fit, Chunk], tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Catalogue:
    fit: Fit
    labels: pd.DataFrame  # of the groups
    sizes: Floats  # their numbers of rows
    total: Callable[[Tally], tuple[Any, ...]]

    @classmethod
    def of(cls, fit: Fit, data: TableLike | Lazy, by: By) -> Catalogue:
        if is_dask(data):
            return _of_partitions(fit, data, by)
        frame = fit.frame_of(data)  # type: ignore[arg-type]
        _check_rows(len(frame))
        groups = subgroups_in(fit, frame, by, weights_in(fit, frame))
        sizes = np.array(list(map(len, groups.rows)), float)
        return cls(fit, groups.labels, sizes, partial(_tallied, fit, frame, 0, groups.rows))

    def sample(self, most: int, setting: Mapping[str, object]) -> Chunk:
        """About so many of each group's rows, with some covariates set."""
        (parts,) = self.total(partial(_sampled, most / self.sizes, setting))
        frames, *arrays = zip(*parts, strict=True)
        return Chunk(pd.concat(frames), *map(np.concatenate, arrays))


def _check_rows(count: int) -> None:
    if not count:
        raise FlexCodeError("The data has no rows, so it is no population. Pass some.")


def usable_rows(fit: Fit, chunk: Chunk, setting: Mapping[str, object]) -> Chunk:
    """Those that have a weight and every covariate, with some of those set."""
    frame = chunk.frame.assign(**setting)
    check_columns(frame, fit.columns.readings)
    usable = fit.design.covariates(frame)[1]
    return chunk._replace(frame=frame).take(np.flatnonzero(usable & (chunk.weights > 0)))


def _sampled(
    chances: Floats, setting: Mapping[str, object], fit: Fit, chunk: Chunk
) -> tuple[list[Chunk]]:
    """A row's place in the table decides, so the sample does not depend on any partitions."""
    is_drawn = uniform_by_position(chunk.positions, "sample") < chances[chunk.groups]
    with quietly():  # the pass over all the rows says what is amiss with them
        return ([usable_rows(fit, chunk.take(np.flatnonzero(is_drawn)), setting)],)


def findings_in(fit: Fit, chunk: Chunk) -> Findings:
    return fit.extent.findings(chunk.frame) if len(chunk.frame) else Counter()


def _added(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(operator.add, first, second))


def _tallied(
    fit: Fit, frame: pd.DataFrame, start: int, groups: list[Indices], tally: Tally
) -> tuple[Any, ...]:
    codes = np.full(len(frame), -1, np.int32)
    for code, rows in enumerate(groups):
        codes[rows] = code

    def each() -> Iterator[Chunk]:
        size = min(_CHUNK, _CHUNK_CELLS // max(fit.seen.x.width, 1) + 1)
        for part in chunks(len(frame), size):
            own, positions = frame.iloc[part], start + np.arange(part.start, part.stop)
            chunk = Chunk(own, positions, codes[part], weights_in(fit, own, may_be_zero=True))
            yield chunk.take(np.flatnonzero(chunk.groups >= 0))

    return reduce(_added, (tally(fit, chunk) for chunk in each()))


def _of_partitions(fit: Fit, data: Any, by: By) -> Catalogue:
    """A first pass counts each partition's rows in each group."""
    import dask

    shipment, partitions, names = shipped(fit), data.to_delayed(), columns_of(by)
    counted = dask.compute(*(dask.delayed(_counted)(part, shipment, names) for part in partitions))
    lengths = [int(sizes.sum()) for _, sizes, _ in counted]
    _check_rows(sum(lengths))
    keys, sizes, weights = zip(*counted, strict=True)
    distinct = pd.concat(keys, ignore_index=True)
    groups = subgroups_in(fit, distinct, by, np.concatenate(weights))
    if not groups.rows:
        raise FlexCodeError("The weights are all zero. Give some rows a positive weight.")
    for name in names:
        if distinct[name].dtype.kind in "fimM" and isinstance(groups.labels[name][0], pd.Interval):
            raise FlexCodeError(
                f"The quarters of {name} cannot be found a partition at a time. Cut it into bins "
                "in a column of its own, and name that."
            )
    starts = np.cumsum([0, *lengths])

    def total(tally: Tally) -> tuple[Any, ...]:
        tasks = (
            dask.delayed(_of_partition)(part, shipment, int(start), groups.labels, tally)
            for part, start, length in zip(partitions, starts, lengths, strict=False)
            if length
        )
        return reduce(_added, dask.compute(*tasks))

    all_sizes = np.concatenate(sizes)
    return Catalogue(fit, groups.labels, np.array([all_sizes[r].sum() for r in groups.rows]), total)


def _counted(
    partition: pd.DataFrame, shipment: Any, names: list[str]
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The combinations of those columns that occur, with their rows and their weight."""
    frame = as_frame(partition)
    keys = pd.DataFrame({name: column(frame, name).array for name in names}, range(len(frame)))
    weights = weights_in(shipment.fit, frame, may_be_zero=True)
    codes = np.zeros(len(frame), int)
    if names:
        codes = keys.groupby(names, dropna=False, observed=True, sort=False).ngroup().to_numpy()
    first = np.unique(codes, return_index=True)[1]
    return keys.iloc[first], 1.0 * np.bincount(codes), 1.0 * np.bincount(codes, weights)


def _of_partition(
    partition: pd.DataFrame, shipment: Any, start: int, labels: pd.DataFrame, tally: Tally
) -> tuple[Any, ...]:
    frame = shipment.fit.frame_of(partition)
    return _tallied(shipment.fit, frame, start, Subgroups(labels, []).among(frame), tally)
