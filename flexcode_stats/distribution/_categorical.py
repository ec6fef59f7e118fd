"""Distributions on a finite set of levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import Pieces, integral


@dataclass(frozen=True, eq=False)
class Categorical:
    """A probability for each level.

    A response is a level's code. A value that is no level has probability zero, and a code that
    is not whole: 1.5 lies between the second and third levels.
    """

    values: Floats  # (n, levels)
    positions: Floats | None = None  # where ordered levels lie on a line

    @classmethod
    def mixture(cls, parts: Sequence[Categorical], weights: Sequence[float]) -> Categorical:
        return parts[0].holding(np.tensordot(weights, [part.values for part in parts], axes=1))

    @property
    def quadrature(self) -> Floats:
        return np.ones((1, self.values.shape[1]))

    def holding(self, values: Floats) -> Categorical:
        return replace(self, values=values / values.sum(axis=1, keepdims=True))

    @property
    def _codes(self) -> Indices:
        return np.arange(self.values.shape[1])

    def _entry(self, table: Floats, z: Floats, otherwise: float) -> Floats:
        code = np.clip(z, 0, table.shape[1] - 1).astype(int)
        return np.where(code == z, table[np.arange(len(z)), code], otherwise)

    def marginals(self) -> list[Line]:
        return []

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        return self.values

    def at(self, z: Floats) -> Floats:
        return self._entry(self.values, z, 0.0)

    def pmf(self, z: Floats) -> Floats:
        return self.at(z)

    def pit(self, z: Floats) -> Floats:
        return np.minimum(integral(self.values, self._codes <= z[:, None]), 1)

    def ppf(self, q: Floats) -> Array:
        edges = np.pad(np.cumsum(self.values, axis=1), ((0, 0), (1, 0)))
        return _kernels.locate(edges, q - 1e-12, len(edges))

    def draw(self, uniform: Floats) -> Floats:
        return self.ppf(uniform[..., 0])

    def mean(self) -> Floats:
        return self.values @ np.asarray(self.positions)

    def var(self) -> Floats:
        return integral(self.values, (np.asarray(self.positions) - self.mean()[:, None]) ** 2)

    def median(self) -> Floats:
        return self.ppf(np.array([[0.5]]))[:, 0]

    def mode(self) -> Floats:
        return self.values.argmax(axis=1)

    def n_modes(self) -> Indices:
        """Levels of at least 5% that stand above their neighbours; one if there is no order."""
        if self.positions is None:
            return np.ones(len(self.values), int)
        p = np.pad(self.values, ((0, 0), (1, 1)))
        peaks = (self.values > p[:, :-2]) & (self.values >= p[:, 2:]) & (self.values >= 0.05)
        return np.maximum(peaks.sum(axis=1), 1)

    def entropy(self) -> Floats:
        return special.entr(self.values).sum(axis=1)

    def squared_integral(self) -> Floats:
        return integral(self.values, self.values)

    def crps(self, z: Floats) -> Floats:
        """The ranked probability score; with no order, every two levels are a distance 1 apart."""
        if self.positions is None:
            return (self.squared_integral() + 1) / 2 - self.at(z)
        gaps = np.cumsum(self.values, axis=1) - (self._codes >= z[:, None])
        return gaps[:, :-1] ** 2 @ np.diff(self.positions)

    @cached_property
    def _likelier(self) -> Floats:
        """For each level, the mass of those that enter an HPD set before it."""
        order = np.argsort(-self.values, axis=1, kind="stable")
        ranked = np.take_along_axis(self.values, order, axis=1)
        before = np.empty_like(ranked)
        np.put_along_axis(before, order, np.cumsum(ranked, axis=1) - ranked, axis=1)
        return before

    def hpd_value(self, z: Floats) -> Floats:
        return self._entry(self._likelier, z, 1.0)

    def hpd(self, level: float | Floats) -> Pieces:
        """The fewest levels that hold at least `level`, the likeliest first."""
        row, code = np.nonzero(self._likelier < np.reshape(level, (-1, 1)))
        order = np.lexsort((self._likelier[row, code], row))
        row, code = row[order], code[order]
        return {"row": row, "value": code, "mass": self.values[row, code]}
