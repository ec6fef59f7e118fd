"""One distance between rows, whatever kinds of covariate they hold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from flexcode_stats.common._covariates import Block, Covariates, Matrix, side_by_side
from flexcode_stats.common._scales import spread
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work, chunks
from flexcode_stats.regression.distance._divergence import Divergence
from flexcode_stats.regression.linear._least_squares import dense

_TREE_DIMENSIONS = 12  # in more, a k-d tree prunes too little to beat a matrix product
# In standard deviations. Beyond it the neighbours stay the same, and squares would overflow.
_FARTHEST = 1e6
BLOCK_ENTRIES = 2**22  # distances held at once: 32 MB
TINY = 1e-300  # keeps zero from dividing, and changes nothing else
_TYPICAL_SETS = 50  # a mean distance only sets a scale, so a few will do


@stored("coordinates")
@dataclass(frozen=True, eq=False)
class Coordinates:
    """Turns one block into points whose Euclidean distance is the block's distance."""

    block: int
    centre: Floats
    scale: Floats
    relevance: float = 1.0

    @classmethod
    def learn(cls, position: int, block: Block) -> Coordinates:
        if block.kind == "text":
            rarity = np.log((1 + block.values.shape[0]) / (1 + block.values.getnnz(axis=0))) + 1
            return cls(position, np.zeros(1), 1 / rarity)
        if block.points is not None:
            total = np.sqrt(block.points.var(axis=0).sum())
            return cls(position, block.points.mean(axis=0), np.array([total or np.inf]))
        scale = spread(block.values) if block.kind == "numeric" else np.ones(1)
        return cls(position, block.values.mean(axis=0), scale)

    def of(self, x: Covariates) -> Matrix:
        block = x.blocks[self.block]
        if block.kind == "text":
            weighted = block.values.multiply(1 / self.scale).tocsr()
            from sklearn.preprocessing import normalize

            return self.relevance * (normalize(weighted) if len(x) else weighted)
        values = block.values if block.points is None else block.points
        with np.errstate(over="ignore"):
            scaled = (values - self.centre) * (self.relevance / self.scale)
        return np.clip(scaled, -_FARTHEST, _FARTHEST, out=scaled)


@stored("divergent")
@dataclass(frozen=True, eq=False)
class SetDistance:
    """The squared distance of a block of sample sets: their divergence, scaled to mean 2."""

    block: int
    divergence: Divergence
    scale: float

    def squared(self, x: Covariates) -> Floats:
        sets = x.blocks[self.block].sets
        assert sets is not None
        return self.divergence.to_reference(sets) / self.scale


@dataclass(frozen=True, eq=False)
class Precomputed:
    """The squared distance in a block of distances, or of inner products if `lengths` is given."""

    block: int
    columns: Indices
    lengths: Floats | None

    def squared(self, x: Covariates) -> Floats:
        values = x.blocks[self.block].values[:, self.columns]
        if self.lengths is None:
            return values**2
        # A new row's own squared length is not given. It is at least the square of each projection.
        length = (values**2 / np.maximum(self.lengths, TINY)).max(axis=1, keepdims=True)
        length = np.maximum(length, self.lengths.min())
        return np.maximum(length + self.lengths - 2 * values, 0)


@stored("metric")
@dataclass(frozen=True, eq=False)
class Metric:
    """Distances to reference rows. Each term counts about as much as one standardised number."""

    coordinates: tuple[Coordinates, ...]
    points: Matrix  # the reference rows' coordinates
    others: tuple[SetDistance | Precomputed, ...]

    @classmethod
    def learn(cls, x: Covariates, work: Work) -> Metric:
        coordinates: list[Coordinates] = []
        others: list[SetDistance | Precomputed] = []
        for position, block in enumerate(x.blocks):
            if block.sets is not None:
                divergence = Divergence.learn(block.sets, work)
                typical = divergence.to_reference(block.sets.take(slice(_TYPICAL_SETS))).mean()
                others.append(SetDistance(position, divergence, float(typical / 2 or 1)))
            elif block.kind in ("distances", "gram"):
                columns = np.asarray(block.points)
                lengths = block.values[np.arange(len(x)), columns]
                others.append(
                    Precomputed(position, columns, lengths if block.kind == "gram" else None)
                )
            else:
                coordinates.append(Coordinates.learn(position, block))
        metric = cls(tuple(coordinates), None, tuple(others))
        return replace(metric, points=metric.embed(x))

    def __len__(self) -> int:
        return int(self.points.shape[0])

    def embed(self, x: Covariates) -> Matrix:
        return side_by_side([coordinates.of(x) for coordinates in self.coordinates], len(x))

    def batches(self, n: int) -> list[slice]:
        """Slices of rows whose distances to the reference fit comfortably in memory."""
        return chunks(n, BLOCK_ENTRIES // len(self))

    def squared(self, x: Covariates) -> Floats:
        """(len(x), reference rows)."""
        total = squared_distances(self.embed(x), self.points)
        for other in self.others:
            total += other.squared(x)
        return total

    @cached_property
    def _tree(self) -> KDTree | None:
        plain = not self.others and not sparse.issparse(self.points)
        return KDTree(self.points) if plain and self.points.shape[1] <= _TREE_DIMENSIONS else None

    def nearest(self, x: Covariates, k: int) -> tuple[Floats, Indices]:
        """The squared distances and positions of the k nearest reference rows, nearest first."""
        if self._tree is not None:
            distance, rows = self._tree.query(self.embed(x), np.arange(1, k + 1))
            return distance**2, rows
        found = [_smallest(self.squared(x.take(part)), k) for part in self.batches(len(x))]
        return np.concatenate([d for d, _ in found]), np.concatenate([rows for _, rows in found])


def squared_distances(a: Matrix, b: Matrix) -> Floats:
    def lengths(points: Matrix) -> Floats:
        return (
            np.asarray(points.power(2).sum(axis=1)).ravel()
            if sparse.issparse(points)
            else np.vecdot(points, points)
        )

    total = dense((-2 * a) @ b.T)
    total += lengths(a)[:, None]
    total += lengths(b)
    return np.maximum(total, 0, out=total)


def _smallest(squared: Floats, k: int) -> tuple[Floats, Indices]:
    # Rounding lets rows at one distance tie exactly, whatever other rows are in the batch.
    squared = squared.astype(np.float32)
    rows = np.argpartition(squared, k - 1, axis=1)[:, :k]
    rows = np.take_along_axis(rows, np.take_along_axis(squared, rows, 1).argsort(axis=1), 1)
    return np.take_along_axis(squared, rows, 1).astype(float), rows
