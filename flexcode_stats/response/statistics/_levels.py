"""The statistics of a category. If its levels are numbers, it has those of a number too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._statistic import StatisticName

_TESTED_LEVELS = 10  # the commonest. Each more is a test of its own, with few rows behind it.


@dataclass(frozen=True, eq=False)
class LevelStatistics(Statistics):
    category: Category

    @property
    def has_a_mean(self) -> bool:
        return are_numbers(self.category.levels)

    @property
    def usual_kind(self) -> StatisticName:
        return super().usual_kind if self.has_a_mean else "probability"

    @property
    def centre(self) -> StatisticName:
        return "mean" if self.has_a_mean else "probability"

    def numbers(self, z: Floats) -> Floats:
        return self._averageable(np.take(self.category.levels, z.astype(int)))

    def errors_in_labels(self, densities: RowDensities, rows: Rows) -> list[Floats]:
        if self.category.ordered:
            return []
        chances = densities.map(lambda density: density.values)
        common = np.argsort(-np.bincount(rows.z.astype(int)), kind="stable")[:_TESTED_LEVELS]
        return [(rows.z == k) - chances[:, k] for k in common]
