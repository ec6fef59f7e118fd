"""The spectral basis: eigenfunctions of a diffusion over the response's own distribution.

A step of the diffusion goes from a point to one of its nearest landmarks and back to a point. With
P the (points, landmarks) matrix of the first half-step and M the points' probabilities, solve
(P'MP) v = lambda diag(P'M1) v. The functions P v / sqrt(lambda) are then orthonormal under M.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats

_NEIGHBOURS = 8  # landmarks that a point links to: more smooth the basis, and may bridge gaps
_LEAST_EIGENVALUE = 0.02  # extending to new points divides by it, which magnifies noise
_LEAST_WEIGHT = 1e-12  # so that landmarks all at one distance keep some weight


@stored("spectral-basis")
@dataclass(frozen=True, eq=False)
class SpectralBasis:
    """Functions of points in any dimension, from smooth to rough, without the constant."""

    landmarks: Floats
    vectors: Floats  # (landmarks, functions)

    @classmethod
    def learn(cls, points: Floats, mass: Floats, count: int) -> SpectralBasis:
        """Build the basis that is orthonormal under probabilities `mass` at `points`."""
        basis = cls(_landmarks(points, mass, count), np.empty((0, 0)))
        steps = basis.steps(points)
        root = np.sqrt(steps.T @ mass)
        operator = (steps.T @ steps.multiply(mass[:, None])).toarray() / np.outer(root, root)
        # Remove the constant by hand: with separate islands it is not the only top eigenvector.
        values, vectors = np.linalg.eigh(operator - np.outer(root, root))
        kept = np.flatnonzero(values > _LEAST_EIGENVALUE)[::-1]
        return replace(basis, vectors=vectors[:, kept] / np.outer(root, np.sqrt(values[kept])))

    def steps(self, points: Floats) -> sparse.csr_matrix:
        """P. A weight falls smoothly to zero as its landmark ceases to be among the nearest."""
        k = min(_NEIGHBOURS, len(self.landmarks) - 1)
        distance, nearest = KDTree(self.landmarks).query(points, k + 1)
        weight = (1 - (distance[:, :k] / distance[:, k:]) ** 2) ** 2 + _LEAST_WEIGHT
        weight /= weight.sum(axis=1, keepdims=True)
        layout = (weight.ravel(), nearest[:, :k].ravel(), np.arange(0, weight.size + 1, k))
        steps = sparse.csr_matrix(layout, shape=(len(points), len(self.landmarks)))
        steps.check_format()  # at an infinite distance, KDTree names a landmark past the last
        return steps

    def evaluate(self, points: Floats) -> Floats:
        return self.steps(points) @ self.vectors


def _landmarks(points: Floats, mass: Floats, count: int) -> Floats:
    """Spread landmarks as the mass is: evenly spaced quantiles of the points, then k-means."""
    chosen = np.searchsorted(np.cumsum(mass), (np.arange(count) + 0.5) / count * mass.sum())
    centres = points[np.unique(chosen)]
    for _ in range(4):
        owner = KDTree(centres).query(points)[1]
        totals = np.bincount(owner, mass, len(centres))
        sums = np.stack([np.bincount(owner, mass * axis, len(centres)) for axis in points.T], 1)
        centres = sums[totals > 0] / totals[totals > 0, None]
    return centres
