"""Covariates as arrays: what a formula produces and a regression consumes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from flexcode_stats.common._errors import check_size
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Array, Floats, Indices

Kind = Literal[
    "numeric",
    "category",
    "cyclic",
    "curve",
    "samples",
    "text",
    "distances",
    "gram",
    "size",
    "codes",
    "past",
]
Selection = Array | slice
if TYPE_CHECKING:
    Matrix = Any  # mypy cannot tell the two apart by sparse.issparse()
else:
    Matrix = Array | sparse.csr_matrix


def side_by_side(parts: list[Matrix], n: int) -> Matrix:
    """The columns of matrices with n rows: a CSR matrix if any is sparse, else an array."""
    if any(map(sparse.issparse, parts)):
        return sparse.hstack([sparse.csr_matrix(part) for part in parts], format="csr")
    return np.hstack([np.empty((n, 0)), *parts])


@stored("sample-sets")
@dataclass(frozen=True, eq=False)
class SampleSets:
    """A selection from a pool of sample sets: set j is `values[offsets[j]:offsets[j + 1]]`.

    Selections share the pool and its `cache`, so divergences within a pool are computed once.
    """

    values: Floats  # (points, dimensions)
    offsets: Indices
    selected: Indices
    k: int  # the neighbour that the divergence estimate uses
    cache: dict[str, Floats] = field(default_factory=dict, repr=False, metadata={"stored": False})

    def __len__(self) -> int:
        return len(self.selected)

    def __getitem__(self, position: int) -> Floats:
        j = self.selected[position]
        return self.values[self.offsets[j] : self.offsets[j + 1]]

    def take(self, rows: Selection) -> SampleSets:
        return replace(self, selected=self.selected[rows])


@stored("block")
@dataclass(frozen=True, eq=False)
class Block:
    """The columns of one term of a formula. Every value is finite.

    `values` holds features for any regression: a category's indicators (all levels), an angle's
    cosine and sine, a curve's principal components, a sample set's quantiles, a text's word counts
    (sparse). For "distances" and "gram" it holds each row's entries against the training rows.
    A "size" is a count's offset or its number of trials, which no regression sees. "codes" number
    the levels of a category that has too many for indicators. A "past" has the features of past().
    """

    kind: Kind
    values: Matrix  # (n, width): float64, and sparse for text
    # Of a curve: rows whose Euclidean distance is the L2 distance. Of a precomputed matrix's
    # training rows: each one's own column. Of a past: its `PointForecasts`, if it has them.
    points: Array | None = None
    sets: SampleSets | None = None

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def codes(self) -> Indices | None:
        """Each row's level, if it is a category."""
        if self.kind == "codes":
            return self.values[:, 0].astype(int)
        return self.values.argmax(axis=1) if self.kind == "category" else None

    def take(self, rows: Selection) -> Block:
        points = None if self.points is None else self.points[rows]
        sets = None if self.sets is None else self.sets.take(rows)
        return Block(self.kind, self.values[rows], points, sets)


@stored("covariates")
@dataclass(frozen=True, eq=False)
class Covariates:
    """Blocks side by side. A "feature" is one column of their values, counted across blocks."""

    blocks: tuple[Block, ...]
    n: int
    # (n, numbers): the law of a row whose covariates are uncertain, and NaN for the other rows.
    laws: Floats | None = None

    @classmethod
    def of(cls, matrix: Floats) -> Covariates:
        """Wrap a plain matrix of numbers."""
        return cls((Block("numeric", np.asarray(matrix, float)),), len(matrix))

    def __len__(self) -> int:
        return self.n

    @property
    def width(self) -> int:
        return sum(block.width for block in self.blocks)

    @property
    def starts(self) -> list[int]:
        """The first feature of each block."""
        return np.cumsum([0, *(block.width for block in self.blocks)])[:-1].tolist()

    @property
    def kinds(self) -> set[Kind]:
        return {block.kind for block in self.blocks}

    def take(self, rows: Selection) -> Covariates:
        n = len(range(self.n)[rows]) if isinstance(rows, slice) else len(rows)
        if isinstance(rows, slice) and rows.step is None and n == self.n:
            return self  # with its matrix, which for a thousand blocks is slow to join
        laws = None if self.laws is None else self.laws[rows]
        return Covariates(tuple(block.take(rows) for block in self.blocks), n, laws)

    def beside(self, columns: Floats) -> Covariates:
        """These covariates and then some more numeric columns."""
        return Covariates((*self.blocks, Block("numeric", columns)), self.n)

    @cached_property
    def matrix(self) -> Matrix:
        """All features: a CSR matrix if any block is sparse, else an array. Do not write to it."""
        values = [block.values for block in self.blocks]
        if len(values) == 1 and not sparse.issparse(values[0]):
            return values[0]
        return side_by_side(values, self.n)

    def dense(self) -> Floats:
        """All features as an array, for a method that cannot use a sparse matrix."""
        if not sparse.issparse(self.matrix):
            return self.matrix
        remedy = 'Lower max_features in text(), or use regression="sam", "lasso" or "knn".'
        check_size("The covariates, made dense,", self.matrix.shape, remedy)
        return self.matrix.toarray()
