"""Rows laid out by series and step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import check_size
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Array, Floats, Indices


@dataclass(frozen=True, eq=False)
class Panel:
    """Each series has a row of the tables here, which starts at its own first step."""

    series: Indices  # of each row, from 0
    steps: Indices

    @cached_property
    def starts(self) -> Indices:
        return pd.Series(self.steps).groupby(self.series).min().to_numpy()

    @cached_property
    def places(self) -> Indices:
        return self.steps - self.starts[self.series]

    @cached_property
    def rows(self) -> Indices:
        """(series, steps): the row at each place, or -1."""
        shape = (len(self.starts), int(self.places.max()) + 1)
        remedy = "If the times are irregular, resample them to even steps."
        check_size("The series, with their gaps,", (*shape, 32), remedy)
        table = np.full(shape, -1)
        table[self.series, self.places] = np.arange(len(self.steps))
        return table

    def laid_out(self, values: Floats) -> Floats:
        """(series, steps, ...), with NaN in the gaps."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[self.rows]

    def earlier(self, table: Array, steps: int, otherwise: float = np.nan) -> Array:
        """For each row, the table's entry so many steps before its own."""
        found = table[self.series, np.maximum(self.places - steps, 0)]
        return np.where(
            (self.places >= steps).reshape(-1, *[1] * (found.ndim - 1)), found, otherwise
        )
