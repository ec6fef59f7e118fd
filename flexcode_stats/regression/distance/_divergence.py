"""Kullback-Leibler divergences between sample sets, from nearest-neighbour distances.

KL(A, B) = d mean(log nu) - d mean(log rho) + log(|B| / (|A| - 1)), where nu and rho are the
distances from a point of A to its k-th nearest neighbour in B and in the rest of A.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from flexcode_stats.common._covariates import SampleSets
from flexcode_stats.common._scales import spread
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work, chunks

_POOL_LIMIT = 4_000  # sets whose divergences are all kept, in memory of its square
_LEAST_DISTANCE = 1e-9  # in standard deviations: closer points differ by rounding
_SETS_PER_JOB = 64  # larger jobs cost less to hand out, and share out less evenly


@stored("divergence")
@dataclass(frozen=True, eq=False)
class Divergence:
    """The symmetrised divergence to some reference sets."""

    reference: SampleSets
    scale: Floats
    floor: float  # the least distance: ties would otherwise give log 0

    @classmethod
    def learn(cls, sets: SampleSets, work: Work) -> Divergence:
        scale = spread(sets.values)
        gaps = [np.diff(np.unique(column)) for column in (sets.values / scale).T]
        floor = max(min(gap.min(initial=1.0) for gap in gaps) / 2, _LEAST_DISTANCE)
        divergence = cls(sets, scale, float(floor))
        size = len(sets.offsets) - 1
        if size <= _POOL_LIMIT and "divergences" not in sets.cache:
            pool = replace(sets, selected=np.arange(size))
            one_way = divergence.directed(pool, pool, work)
            sets.cache["divergences"] = _symmetrised(one_way, one_way)
        return divergence

    def to_reference(self, sets: SampleSets) -> Floats:
        """(sets, reference sets)."""
        if sets.cache is self.reference.cache and "divergences" in sets.cache:
            return sets.cache["divergences"][np.ix_(sets.selected, self.reference.selected)]
        there = self.directed(sets, self.reference, Work())
        return _symmetrised(there, self.directed(self.reference, sets, Work()))

    def directed(self, first: SampleSets, second: SampleSets, work: Work) -> Floats:
        """KL(A, B) for each A of `first` and B of `second`."""
        sources = [first[i] / self.scale for i in range(len(first))]
        targets = [second[j] / self.scale for j in range(len(second))]
        if not sources or not targets:
            return np.zeros((len(sources), len(targets)))
        sizes = np.array([len(points) for points in sources])
        points, owner = np.concatenate(sources), np.repeat(np.arange(len(sizes)), sizes)
        order = np.argsort(points[:, 0])
        towards = partial(self._log_distances, points[order], owner[order])
        batches = work.map(
            towards, (targets[part] for part in chunks(len(targets), _SETS_PER_JOB)), "divergences"
        )
        across = np.concatenate(batches).T / sizes[:, None]
        within = np.array([self._within_log_distance(source) for source in sources])
        ratio = np.array([len(target) for target in targets]) / np.maximum(sizes - 1, 1)[:, None]
        return len(self.scale) * (across - within[:, None]) + np.log(ratio)

    def _log_distances(self, points: Floats, owner: Indices, targets: list[Floats]) -> Floats:
        distances = (_kth_distance(points, target, self.reference.k) for target in targets)
        return np.array([np.bincount(owner, np.log(np.maximum(d, self.floor))) for d in distances])

    def _within_log_distance(self, points: Floats) -> float:
        if len(points) == 1:
            return 0.0  # a lone point is taken to be as spread out as the pool
        distances = _kth_distance(points[np.argsort(points[:, 0])], points, self.reference.k + 1)
        return float(np.log(np.maximum(distances, self.floor)).mean())


def _symmetrised(there: Floats, back: Floats) -> Floats:
    return np.maximum(there + back.T, 0) / 2


def _kth_distance(points: Floats, target: Floats, k: int) -> Floats:
    """From each point (sorted on its first coordinate) to its k-th nearest in `target`."""
    k = min(k, len(target))
    if points.shape[1] > 1:
        return KDTree(target).query(points, [k])[0][:, 0]
    # On a line the k nearest are k in a row, and that window moves on at known midpoints.
    x, ordered = points[:, 0], np.sort(target[:, 0])
    moves = np.searchsorted(x, (ordered[:-k] + ordered[k:]) / 2)
    counts = np.diff(moves, prepend=0, append=len(x))
    first, last = ordered[: len(counts)], ordered[k - 1 :]
    return np.maximum(x - np.repeat(first, counts), np.repeat(last, counts) - x)
