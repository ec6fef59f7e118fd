"""The tables of numbers that have point masses, are whole, or are censored."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._typing import Array, Floats, Indices, Level
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._public_kinds import (
    CensoredDistribution,
    of_cause,
    warn_if_unknown,
)
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._grid import Grid
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection

_LEAST_GRID = 1001  # points, since the trapezoid rule is rough where a density jumps


class MassTables(Tables):
    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        (points,) = super().default_grid(z, densities)
        count = max(len(points), _LEAST_GRID)
        return [np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(points)), points)]


class CountTables(MassTables):
    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        """The table is of the density before it is rounded, which reaches half a unit further."""
        (points,) = super().default_grid(z, densities)
        low = max(min(points[0], z.min() - 0.5), self.axes[0].low - 0.5)
        high = min(max(points[-1], z.max() + 0.5), self.axes[0].high + 0.5)
        return [np.interp(points, points[[0, -1]], [low, high])]


@dataclass(frozen=True, eq=False)
class CensoredTables(Tables):
    last: float  # the last follow-up
    causes: tuple[Level, ...]
    margin: float  # by which a density reaches past that: half a unit, if it is then rounded

    def distribution(self, rows: RowDensities) -> Distribution:
        return CensoredDistribution(rows, self.names, self.last, self.causes)

    def of_cause(self, rows: RowDensities, cause: Level | None) -> RowDensities:
        return rows if cause is None else of_cause(rows, self.causes, cause)

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        values, points = super().table(rows, grid, cumulative)
        warn_if_unknown(np.isnan(values[rows.usable]) & cumulative, self.last)
        return values, points

    def quantiles(self, rows: RowDensities, levels: Floats) -> Array:
        values = super().quantiles(rows, levels)
        warn_if_unknown(np.isnan(values[rows.usable]), self.last)
        return values

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        (points,) = super().default_grid(finite_ends(z), densities)
        low, high = points[0], min(points[-1], self.last + self.margin * (1 - 1e-9))
        return [
            np.interp(points, points[[0, -1]], [max(low, self.axes[0].low - self.margin), high])
        ]

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        return super().projection(finite_ends(z), like, n_terms)


def finite_ends(z: Floats) -> Floats:
    """The upper end of each interval, or the lower if it has none."""
    return np.where(np.isfinite(z[:, 1]), z[:, 1], z[:, 0])
