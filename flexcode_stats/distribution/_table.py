"""Distributions on a finite set of levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexcode_stats._typing import Array
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._base import Pieces, integral


@dataclass(frozen=True, eq=False)
class Table:
    """A probability for each level.

    A response is a level's code. A value that is no level has probability zero, and a code that
    is not whole: 1.5 lies between the second and third levels.
    """

    values: Array  # (n, levels)
    positions: Array | None = None  # where ordered levels lie on a line

    @classmethod
    def mixture(cls, parts: Sequence[Table], weights: Sequence[float]) -> Table:
        return parts[0].holding(np.tensordot(weights, [part.values for part in parts], axes=1))

    @property
    def quadrature(self) -> Array:
        return np.ones((1, self.values.shape[1]))

    def holding(self, values: Array) -> Table:
        return replace(self, values=values / values.sum(axis=1, keepdims=True))

    @property
    def _codes(self) -> Array:
        return np.arange(self.values.shape[1])

    def _entry(self, table: Array, z: Array, otherwise: float) -> Array:
        code = np.clip(z, 0, table.shape[1] - 1).astype(int)
        return np.where(code == z, table[np.arange(len(z)), code], otherwise)

    def at(self, z: Array) -> Array:
        return self._entry(self.values, z, 0.0)

    def pit(self, z: Array) -> Array:
        return np.minimum(integral(self.values, self._codes <= z[:, None]), 1)

    def ppf(self, q: Array) -> Array:
        edges = np.pad(np.cumsum(self.values, axis=1), ((0, 0), (1, 0)))
        return _kernels.locate(edges, _kernels.rows(q - 1e-12), len(edges))

    def draw(self, uniform: Array) -> Array:
        return self.ppf(uniform[..., 0])

    def mean(self) -> Array:
        return self.values @ np.asarray(self.positions)

    def var(self) -> Array:
        return integral(self.values, (self.positions - self.mean()[:, None]) ** 2)

    def median(self) -> Array:
        return self.ppf(np.array([[0.5]]))[:, 0]

    def mode(self) -> Array:
        return self.values.argmax(axis=1)

    def n_modes(self) -> Array:
        """Levels of at least 5% that stand above their neighbours; one if there is no order."""
        if self.positions is None:
            return np.ones(len(self.values), int)
        p = np.pad(self.values, ((0, 0), (1, 1)))
        peaks = (self.values > p[:, :-2]) & (self.values >= p[:, 2:]) & (self.values >= 0.05)
        return np.maximum(peaks.sum(axis=1), 1)

    def squared_integral(self) -> Array:
        return integral(self.values, self.values)

    def crps(self, z: Array) -> Array:
        """The ranked probability score; with no order, every two levels are a distance 1 apart."""
        if self.positions is None:
            return (self.squared_integral() + 1) / 2 - self.at(z)
        gaps = np.cumsum(self.values, axis=1) - (self._codes >= z[:, None])
        return gaps[:, :-1] ** 2 @ np.diff(self.positions)

    @cached_property
    def _likelier(self) -> Array:
        """For each level, the mass of those that enter an HPD set before it."""
        order = np.argsort(-self.values, axis=1, kind="stable")
        ranked = np.take_along_axis(self.values, order, axis=1)
        before = np.empty_like(ranked)
        np.put_along_axis(before, order, np.cumsum(ranked, axis=1) - ranked, axis=1)
        return before

    def hpd_value(self, z: Array, discount: Array | float = 1.0) -> Array:
        return self._entry(self._likelier, z, 1.0)

    def hpd(self, level: float) -> Pieces:
        """The fewest levels that hold at least `level`, the likeliest first."""
        row, code = np.nonzero(self._likelier < level)
        order = np.lexsort((self._likelier[row, code], row))
        row, code = row[order], code[order]
        return {"row": row, "value": code, "mass": self.values[row, code]}
