"""Finding rows that are copies of each other, as in a doubled table, a resample or a bad join.

A held-out row whose copy was fitted is not held out, so copies must share a group. But rows of
rounded numbers or categories also agree by chance, and then a new row will agree with them too.

Here a *cell* is the rows with equal covariates, and a *set* the rows of a cell with equal
responses. The table has copies if far more sets hold several rows than chance explains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates, Matrix
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._scales import spread
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.regression.distance._distance import squared_distances

_NEARBY_CELLS = 10  # whose responses show how likely a response is in a cell
_ROUNDING_WINDOW = 21  # neighbouring values whose smallest gap is taken as the rounding step
_UNCOMMON = 0.5  # agreeing rows that a set would expect if the covariates did not matter
_LEAST_COPIES = 3  # one or two pairs are a coincidence, and do no harm
_LARGEST_SET = 0.05  # of the rows: more than this is a point mass, not a copied row


def copies(x: Covariates, z: Floats) -> Indices | None:
    """A code for each row that its copies share, or None if rows agree only by chance."""
    cell = _codes(_fingerprints(x))
    value = np.unique(z, axis=0 if z.ndim > 1 else None, return_inverse=True)[1].ravel()
    sets = _Sets.of(cell, value)
    if np.count_nonzero(sets.size > 1) < _LEAST_COPIES or not _beyond_chance(sets, x, z):
        return None
    # Even among copies, a cell's zeros may be many different rows.
    strangers = (sets.cell_size - sets.size + 1) * sets.share_elsewhere
    copied = (strangers < 1) & (sets.size <= max(_LARGEST_SET * len(z), 2))
    codes = _codes(np.where(copied[sets.of_row], sets.of_row, -1 - np.arange(len(z))))
    return codes if codes.max() < len(z) - 1 else None


def is_one_row_each(rows: Rows, groups: Indices) -> bool:
    """Whether the groups declare copies: some have several rows, and in each all rows are alike."""
    first = np.unique(groups, return_index=True)[1][groups]
    if np.array_equal(first, np.arange(len(rows))) or not np.array_equal(rows.z[first], rows.z):
        return False
    cells = _fingerprints(rows.x)
    return np.array_equal(cells[first], cells)


def joined_groups(first: Indices, second: Indices) -> Indices:
    """Codes that rows share if either grouping links them, however indirectly."""
    count = first.max() + 1
    size = count + second.max() + 1
    links = sparse.coo_matrix((np.ones(len(first)), (first, count + second)), (size, size))
    return _codes(sparse.csgraph.connected_components(links, directed=False)[1][first])


def _codes(values: Indices) -> Indices:
    return pd.factorize(values)[0]


def _fingerprints(x: Covariates) -> Indices:
    """A hash of each row. Not by a matrix product, whose rounding can differ from row to row."""
    rng, total = stream(0, "fingerprints"), np.zeros(len(x), np.uint64)
    for block in x.blocks:
        factors = rng.uniform(1, 2, block.width)
        text = sparse.issparse(block.values)
        sums = block.values @ factors if text else (block.values * factors).sum(axis=1)
        total = pd.util.hash_array(total ^ pd.util.hash_array(sums + 0.0))
    return total


@dataclass(frozen=True, eq=False)
class _Sets:
    of_row: Indices
    first_row: Indices  # this and the rest have an entry for each set
    cell: Indices
    value: Indices  # the rank of its response among the distinct ones
    size: Indices

    @classmethod
    def of(cls, cell: Indices, value: Indices) -> _Sets:
        _, first, of_row, size = np.unique(
            cell * (value.max() + 1) + value,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        return cls(of_row, first, cell[first], value[first], size)

    @property
    def cell_size(self) -> Array:
        return np.bincount(self.cell, self.size)[self.cell]

    @property
    def share_elsewhere(self) -> Floats:
        """The share of the rows of other cells that have the set's response."""
        with_value = np.bincount(self.value, self.size)[self.value]
        return (with_value - self.size) / np.maximum(len(self.of_row) - self.cell_size, 1)

    def count(self, cell: Indices, value: Indices) -> Indices:
        """How many rows of each cell have each value."""
        base = self.value.max() + 1
        keys, wanted = self.cell * base + self.value, cell * base + value
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, self.size[found], 0)


def _beyond_chance(sets: _Sets, x: Covariates, z: Floats) -> bool:
    if not sets.cell.any():  # with no covariates, only a whole table's copy differs from heaping
        return bool(np.gcd.reduce(sets.size) > 1)
    judged = subsample(np.flatnonzero(sets.cell_size > 1), budget.MEDIUM, 0, "repeats")
    share = np.maximum(sets.share_elsewhere[judged], _share_nearby(sets, judged, x))
    chance = 1 - (1 - share) ** (sets.cell_size[judged] - 1)
    chance = np.maximum(chance, _chance_from_rounding(sets, z)[judged])
    fills_cell = sets.size[judged] == sets.cell_size[judged]
    if _fills_its_categories(x, sets.cell.max() + 1):
        chance[fills_cell] = share[fills_cell] = 1  # the response follows from them
    repeated = sets.size[judged] > 1
    # The chances are rough, so only a large factor counts. Uncommon responses show it best.
    uncommon = (sets.cell_size[judged] - 1) * sets.share_elsewhere[judged] < _UNCOMMON
    too_many = repeated[uncommon].sum() >= 2 * chance[uncommon].sum() + _LEAST_COPIES
    # With two or three possible responses none is uncommon, and copies leave no cell mixed.
    expected_mixed = np.sum(1 - share ** (sets.cell_size[judged] - 1))
    return bool(too_many or 10 * (np.sum(~fills_cell) + 1) <= expected_mixed)


def _share_nearby(sets: _Sets, judged: Indices, x: Covariates) -> Floats:
    """The share of the rows of the nearest other cells that have each judged set's response."""
    cells, first_set = np.unique(sets.cell, return_index=True)
    searched = subsample(cells, budget.LARGE, 0, "repeats, cells")
    rows = sets.first_row[np.r_[first_set[searched], judged]]
    points, count = _scaled(x.take(rows).matrix), min(_NEARBY_CELLS + 1, len(searched))
    distances = squared_distances(points[len(searched) :], points[: len(searched)])
    near = searched[np.argpartition(distances, count - 1, axis=1)[:, :count]]
    other = near != sets.cell[judged, None]
    agreeing = sets.count(near, sets.value[judged, None]) * other
    return agreeing.sum(axis=1) / (sets.cell_size[first_set][near] * other).sum(axis=1)


def _scaled(matrix: Matrix) -> Matrix:
    if not sparse.issparse(matrix):
        return (matrix - matrix.mean(axis=0)) / spread(matrix)
    mean, square = (np.asarray(m.mean(axis=0)).ravel() for m in (matrix, matrix.multiply(matrix)))
    variance = square - mean**2
    return matrix.multiply(1 / np.sqrt(np.where(variance > 1e-12, variance, np.inf))).tocsr()


def _chance_from_rounding(sets: _Sets, z: Floats) -> Floats:
    """A rounded response repeats about as often as the cell holds the next value up or down."""
    values = np.unique(z, axis=0).reshape(sets.value.max() + 1, -1)[:, -1]
    gaps = np.abs(np.diff(np.clip(values, -1e300, 1e300)))  # an open end is infinite
    is_step = np.pad(gaps <= 1.5 * ndimage.minimum_filter1d(gaps, _ROUNDING_WINDOW), 1)
    below = is_step[sets.value] & (sets.count(sets.cell, sets.value - 1) > 0)
    above = is_step[sets.value + 1] & (sets.count(sets.cell, sets.value + 1) > 0)
    return (1.0 * below + above) / 2


def _fills_its_categories(x: Covariates, cells: int) -> bool:
    """Whether the covariates are all categories, and a good part of their combinations occur."""
    combinations = np.prod([float(block.width) for block in x.blocks])
    return x.kinds == {"category"} and bool(combinations <= 4 * cells)
