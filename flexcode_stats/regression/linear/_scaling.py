"""Covariates on a common scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates, Matrix, side_by_side
from flexcode_stats.common._scales import spread
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats


@stored("scaled")
@dataclass(frozen=True, eq=False)
class Scaled:
    """Features: numbers are standardised, while indicators and counts keep their size."""

    centre: Floats
    scale: Floats
    projection: Floats | None = None

    @classmethod
    def learn(cls, x: Covariates) -> Scaled:
        centres: list[Floats] = []
        scales: list[Floats] = []
        for block in x.blocks:
            if block.kind in ("category", "cyclic", "text"):
                centres.append(np.zeros(block.width))
                scales.append(np.ones(block.width))
            else:
                centres.append(block.values.mean(axis=0))
                scales.append(spread(block.values))
        return cls(np.concatenate(centres), np.concatenate(scales))

    def transform(self, x: Covariates) -> Matrix:
        if sparse.issparse(x.matrix):
            parts, start = [], 0
            for block in x.blocks:
                columns = slice(start, start := start + block.width)
                keep = block.kind == "text"
                parts.append(
                    block.values
                    if keep
                    else (block.values - self.centre[columns]) / self.scale[columns]
                )
            scaled = side_by_side(parts, len(x))
        else:
            scaled = (x.matrix - self.centre) / self.scale
        return scaled if self.projection is None else scaled @ self.projection
