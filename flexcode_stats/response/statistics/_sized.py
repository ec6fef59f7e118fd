"""The statistics of a count or an amount that has an exposure or a number of trials."""

from __future__ import annotations

from dataclasses import dataclass

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._statistic import StatisticName


@dataclass(frozen=True, eq=False)
class SizedStatistics(Statistics):
    are_trials: bool

    usual_scale = "ratio"
    has_two_values = False  # whatever its values, since its spread also follows its size

    @property
    def usual_kind(self) -> StatisticName:
        """The median of a rate is mostly 0."""
        return "mean"

    def sizes(self, x: Covariates) -> Sizes:
        return Sizes.of(x, self.are_trials)
