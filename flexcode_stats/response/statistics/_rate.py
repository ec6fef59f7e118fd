"""The statistics of a count or an amount that has an exposure or a number of trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._link import Canonical, Link, ScaledIdentity
from flexcode_stats.response.statistics._statistic import Statistic, StatisticName


@dataclass(frozen=True, eq=False)
class RateStatistics(Statistics):
    are_trials: bool

    usual_scale = "ratio"
    has_two_values = False  # whatever its values, since its spread also follows its size

    @property
    def usual_kind(self) -> StatisticName:
        """The median of a rate is mostly 0."""
        return "mean"

    def sizes(self, x: Covariates) -> Sizes:
        return Sizes.of(x, self.are_trials)

    def link(
        self,
        statistic: Statistic,
        x: Covariates,
        densities_at: Callable[[Covariates], RowDensities],
        changes_the_size: bool,
    ) -> Link:
        """A mean has the GLM's. A quantile or a spread changes in units of the row's own sd."""
        if statistic.is_plain_mean and not changes_the_size:
            return Canonical(self.sizes(x))
        if statistic.kind in ("probability", "mean"):
            return ScaledIdentity(np.ones(len(x)))
        return ScaledIdentity(np.sqrt(densities_at(x).map(lambda law: law.var())) + 1e-150)
