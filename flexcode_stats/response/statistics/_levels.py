"""The statistics of a category. If its levels are numbers, it has those of a number too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._bins import LevelBins, ResponseBins
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response.statistics._base import Statistics, Tested
from flexcode_stats.response.statistics._statistic import Statistic, StatisticName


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

    def bins(self, laws: Sequence[RowDensities]) -> ResponseBins:
        like: Any = laws[0].build(np.zeros(1, int))
        return LevelBins(like)

    def _bin_of(self, bins: Any, z: Floats) -> Indices:
        return z.astype(int)

    @property
    def summarised(self) -> list[tuple[Statistic, list[str]]]:
        shares = (Statistic("probability"), [f"share of {one}" for one in self.category.levels])
        return [*super().summarised[:2], shares] if self.has_a_mean else [shares]

    def limits(self, statistic: Statistic) -> tuple[float, float]:
        if statistic.kind not in ("mean", "median", "quantile") or not self.has_a_mean:
            return super().limits(statistic)
        numbers = self._averageable(np.array(self.category.levels))
        return float(numbers.min()), float(numbers.max())

    @property
    def tested(self) -> Tested:
        if self.has_a_mean:
            return super().tested
        each_level = [Statistic("probability")]
        if not self.category.ordered:
            return Tested([], [], each_level)
        middle = min(int(np.median(self.z)), len(self.category.levels) - 2)
        return Tested(
            [Statistic("probability", above=self.category.levels[middle])], [], each_level
        )
