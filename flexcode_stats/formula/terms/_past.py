"""past(z) as a term: the columns that the timeline has added for it, as one block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Block
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.formula.terms._encoders import Cells


@stored("past-encoder")
@dataclass(frozen=True, eq=False)
class PastEncoder:
    """The first two columns may be a point forecast and its scale, on the `scale` g."""

    typical: Floats
    forecast_columns: int = 0  # how many such columns there are
    scale: tuple[
        float, ...
    ] = ()  # its power and its shift, if the model is to use the point forecast

    @classmethod
    def learn(cls, cells: Cells) -> PastEncoder:
        return cls(np.median(cells.numbers(), axis=0))

    def encode(self, cells: Cells) -> Block:
        values = cells.filled(
            cells.numbers() if cells.present.any() else self.typical[:0], self.typical
        )
        points = np.c_[values[:, :2], np.tile(self.scale, (len(values), 1))] if self.scale else None
        return Block("past", values[:, self.forecast_columns :], points)
