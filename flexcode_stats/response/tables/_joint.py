"""The tables of several responses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._public_kinds import BivariateDistribution, JointDistribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution.joint._islands import Polygon
from flexcode_stats.response.shared._axes import longitude_among
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._grid import Grid
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection


@dataclass(frozen=True, eq=False)
class JointTables(Tables):
    reported: Sequence[Callable[[Density], Density]]  # from each response's model to its own law

    @property
    def _angles(self) -> list[str]:
        return [name for name, axis in zip(self.names, self.axes, strict=True) if axis.circle]

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        return self.distribution(rows).ppf(levels)  # which refuses, and says what to use

    def by_row(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, list(self.names))


class PairTables(JointTables):
    grid_rows, grid_points = 32, 151  # a surface has a hundred times the nodes of a line

    def distribution(self, rows: RowDensities) -> Distribution:
        return BivariateDistribution(rows, self.names, self.reported, self._angles)

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        axes = grid.axes(2, rows)
        values = rows.map(lambda d: d.cdf_on_grid(*axes) if cumulative else d.on_grid(*axes))
        return values, pd.MultiIndex.from_product(axes, names=self.names)

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        across = longitude_among(self.names)
        if across is None:
            return pieces
        polygons, circle = pieces["polygon"].copy(), self.axes[across].circle
        polygons[:] = [
            replace(p, _latitude_first=across == 1, _longitudes=circle)
            if isinstance(p, Polygon)
            else p
            for p in polygons
        ]
        return pieces | {"polygon": polygons}


class SeveralTables(JointTables):
    def distribution(self, rows: RowDensities) -> Distribution:
        return JointDistribution(rows, self.names, self.reported, self._angles)

    def _needs_fewer(self, what: str) -> FlexCodeError:
        return FlexCodeError(
            f"{what} of {len(self.names)} responses cannot be shown at once. Name one or two, as "
            f"in responses={list(self.names[:2])!r}."
        )

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        raise self._needs_fewer("The density")

    def check_regions(self) -> None:
        raise self._needs_fewer("The regions")

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        raise FlexCodeError(
            "Three responses or more are a chain of series, with no one set of coefficients. Fit "
            "one or two of them apart."
        )
