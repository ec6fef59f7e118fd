"""Local averages: smoothers whose weights fall with distance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import Smoother, normalised
from flexcode_stats.regression.distance._distance import BLOCK_ENTRIES, TINY, Metric

_PAST_TIES = 1 + 1e-6  # so that neighbours all at one distance keep some weight
_PAST_NEAREST = 1.1  # an empty window widens to this multiple of the least squared distance


def _tally(mass: Floats, cells: Indices, n_cells: int) -> Floats:
    """Total (rows, k) masses by their cells, (rows, k) or (k,)."""
    flat = (np.arange(len(mass))[:, None] * n_cells + cells).ravel()
    return np.bincount(flat, mass.ravel(), len(mass) * n_cells).reshape(len(mass), n_cells) * 1.0


def neighbour_weights(squared: Floats, k: int, tapered: bool) -> Floats:
    """Weights of the k nearest: equal, or 1 - u^2 out to the next neighbour."""
    reached = np.isfinite(squared[:, :k])
    if not tapered:
        return reached * 1.0
    squared = np.where(np.isfinite(squared[:, : k + 1]), squared[:, : k + 1], 0)
    radius = squared.max(axis=1, keepdims=True) * _PAST_TIES + TINY
    return reached * (1 - squared[:, :k] / radius)


@stored("neighbourhood")
@dataclass(frozen=True, eq=False)
class Neighbourhood(Smoother):
    """The average of the k nearest training rows."""

    metric: Metric
    k: int
    tapered: bool
    weights: Floats
    groups: Indices
    importance: Array | None = None

    @property
    def settings(self) -> Settings:  # type: ignore[override]
        return {"neighbours": self.k}

    @cached_property
    def _largest_group(self) -> int:
        return int(np.bincount(self.groups).max())

    def search(self, x: Covariates, leave_out: Indices | None) -> tuple[Floats, Indices]:
        """The k + 1 nearest rows. Those of the group left out come last, infinitely far."""
        spare = 0 if leave_out is None else self._largest_group
        squared, rows = self.metric.nearest(x, min(self.k + 1 + spare, len(self.metric)))
        if leave_out is None:
            return squared, rows
        squared[self.groups[rows] == self.groups[leave_out, None]] = np.inf
        order = np.argsort(squared, axis=1, kind="stable")[:, : self.k + 1]
        return np.take_along_axis(squared, order, 1), np.take_along_axis(rows, order, 1)

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        out = np.empty((len(x), n_cells))
        for part in chunks(len(x), BLOCK_ENTRIES // (self.k + self._largest_group)):
            squared, rows = self.search(
                x.take(part), None if leave_out is None else leave_out[part]
            )
            rows = rows[:, : self.k]
            mass = neighbour_weights(squared, self.k, self.tapered) * self.weights[rows]
            out[part] = _tally(mass, cells[rows], n_cells)
        return normalised(out, cells, self.weights)


@stored("window")
@dataclass(frozen=True, eq=False)
class Window(Smoother):
    """A kernel average with one bandwidth: Gaussian, or 1 - u^2 widened to reach some row."""

    metric: Metric
    bandwidth: float
    gaussian: bool
    weights: Floats
    groups: Indices
    importance: Array | None = None

    @property
    def settings(self) -> Settings:  # type: ignore[override]
        return {"bandwidth": self.bandwidth}

    def distances(self, x: Covariates, leave_out: Indices | None) -> Floats:
        squared = self.metric.squared(x)
        if leave_out is not None:
            squared[self.groups == self.groups[leave_out, None]] = np.inf
        return squared

    def masses(self, squared: Floats) -> Floats:
        nearest = squared.min(axis=1, keepdims=True)
        if self.gaussian:
            return np.exp((nearest - squared) / (2 * self.bandwidth**2)) * self.weights
        radius = np.maximum(self.bandwidth**2, _PAST_NEAREST * nearest)
        return np.maximum(1 - squared / radius, 0) * self.weights

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        out = np.empty((len(x), n_cells))
        for part in self.metric.batches(len(x)):
            squared = self.distances(x.take(part), None if leave_out is None else leave_out[part])
            out[part] = _tally(self.masses(squared), cells, n_cells)
        return normalised(out, cells, self.weights)
