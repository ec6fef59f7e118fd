"""The tables of a category, which have a column for each level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._levels import labelled, require_order
from flexcode_stats.common._typing import Floats, Level, Probabilities
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public_kinds import DiscreteDistribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.formula._table import plain
from flexcode_stats.formula.terms._encoders import Category, Cells
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.response.tables._grid import Grid
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection

# The type that pandas gives to text, or before version 3 its optional one.
_TEXT = "string" if pd.Series([""]).dtype == object else "str"


@dataclass(frozen=True, eq=False)
class LevelTables(Tables):
    category: Category

    @property
    def level_labels(self) -> pd.Index:
        return pd.Index(self.category.levels, name=self.names[0])

    def distribution(self, rows: RowDensities) -> DiscreteDistribution:
        levels, ordered = self.category.levels, self.category.ordered
        return DiscreteDistribution(rows, self.names[0], levels, ordered, self._codes)

    def as_held(self, rows: RowDensities, z: Level) -> Floats:
        return self._codes(z)

    def _codes(self, z: object) -> Floats:
        values = plain(pd.Series(z if pd.api.types.is_list_like(z) else [z]))
        present, codes = values.notna().to_numpy(), np.full(len(values), np.nan)
        cells = Cells(self.names[0], values[present], present, values.index)
        codes[present] = self.category.response_codes(cells)
        return codes

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        if grid.given is not None:
            raise FlexCodeError("grid= is for a numeric response, not for levels. Leave it out.")
        if cumulative:
            require_order(self.names[0], self.category.ordered, "cdf")
        values = rows.map(lambda density: density.values)
        return values.cumsum(axis=1) if cumulative else values, self.level_labels

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        require_order(self.names[0], self.category.ordered, "quantile")
        return labelled(self.category.levels, super().quantiles(rows, levels))

    def forecast(
        self, rows: RowDensities, index: pd.Index, level: float, q: Probabilities | None
    ) -> pd.DataFrame:
        if q is not None:
            raise FlexCodeError("A forecast of levels gives their chances. Leave out q=.")
        return pd.DataFrame(rows.map(lambda density: density.values), index, self.level_labels)

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        return pieces | {"value": labelled(self.category.levels, pieces["value"])}

    def with_fixed_types(self, result: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """With no rows, or only missing ones, pandas cannot tell that levels are text."""
        if not all(isinstance(level, str) for level in self.category.levels):
            return result
        if isinstance(result, pd.Series):
            return result.astype(_TEXT) if result.dtype.kind == "O" else result
        return result.astype({name: _TEXT for name, t in result.dtypes.items() if t.kind == "O"})

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        return Projection(like)

    def coefficient_table(self, values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
        return pd.DataFrame(values, index, self.level_labels)
