"""The tables of one number or angle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Indices, Level, Probabilities
from flexcode_stats.distribution._arguments import checked_levels, quantile_levels
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public import Distribution, no_causes
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.response.tables._grid import (
    Grid,
    heights_that_integrate,
    points_along,
    warn_if_off_the_grid,
)
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection


@dataclass(frozen=True, eq=False)
class Tables:
    """Those of a number or an angle. The other kinds change what they must."""

    names: tuple[str, ...]
    axes: tuple[Axis, ...]

    grid_rows: ClassVar[int] = 128  # whose densities lay out the default grid
    grid_points: ClassVar[int] = 2001  # the most along each axis

    def distribution(self, rows: RowDensities) -> Distribution:
        return Distribution(rows, self.names, self.axes[0].circle is not None)

    def of_cause(self, rows: RowDensities, cause: Level | None) -> RowDensities:
        """The part of each distribution that is owed to one of several competing causes."""
        if cause is not None:
            raise no_causes()
        return rows

    def as_held(self, rows: RowDensities, z: Level) -> Floats:
        """A user's value of the response, as the training responses are held."""
        return rows.read("The response", z)

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        """Points along each axis, from the training responses and any of those rows' densities."""
        columns = z.reshape(len(z), -1).T
        # Rows from all along the responses, since the most extreme reach furthest.
        ranks = np.linspace(0, len(z) - 1, self.grid_rows).astype(int)
        lines = densities(np.argsort(columns)[:, ranks].ravel()).marginals()
        return list(map(partial(points_along, most=self.grid_points), self.axes, columns, lines))

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        """Densities or cdfs, and the labels of their columns."""
        (points,) = grid.axes(1, rows)
        if cumulative or grid.given is not None or self.axes[0].circle:
            values = rows.map(lambda d: d.cdf(points[None]) if cumulative else d.on_grid(points))
        else:
            found = rows.columns(partial(heights_that_integrate, points=points))
            warn_if_off_the_grid(found["missed"], points)
            values = found["heights"]
        return values, pd.Index(points, name=self.names[0])

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        if rows.recalibration is None:
            return rows.map(lambda density: density.ppf(levels[None]))
        each = rows.recalibration(np.tile(levels, (len(rows), 1)))
        return rows.map(lambda density, own: density.ppf(own), each)

    def forecast(
        self, rows: RowDensities, index: pd.Index, level: float, q: Probabilities | None
    ) -> pd.DataFrame:
        levels = checked_levels(level)
        if len(levels) != 1:
            raise FlexCodeError("forecast() takes one level. For more limits, pass q=.")
        extra = [] if q is None else quantile_levels(q).tolist()
        wanted = np.r_[0.5, (1 - levels) / 2, (1 + levels) / 2, extra]
        mean = self.distribution(rows).mean()
        values = np.c_[mean, self.quantiles(rows, wanted)]
        return pd.DataFrame(values, index, ["mean", "median", "lower", "upper", *extra])

    @property
    def level_labels(self) -> pd.Index:
        raise FlexCodeError(
            'kind="probability" needs above= or below=, as in kind="probability", above=0.'
        )

    def by_row(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        """A summary such as the mean, with its labels."""
        return pd.Series(values, index, name=self.names[0])

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        """The pieces of HPD regions, as the user sees them."""
        return pieces

    def with_fixed_types(self, result: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """A result whose column types do not depend on which rows it has, as Dask needs."""
        return result

    def check_regions(self) -> None:
        """Refuse hpd() if its regions cannot be listed."""

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        """The way from any density of this response to coefficients."""
        return Projection.on_axes(self.axes, z, like, n_terms)

    def coefficient_table(self, values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
        """Values for each estimated term, labelled, with `constant` for the constant term."""
        return numbered_terms(values, index, constant)


def numbered_terms(values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
    values = np.pad(values, ((0, 0), (1, 0)), constant_values=constant)
    return pd.DataFrame(values, index, [f"beta_{i + 1}" for i in range(values.shape[1])])
