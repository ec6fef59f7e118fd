"""anova(by=): whether a covariate's effect differs between some groups of rows.

The correcting regression is fitted with one curve for all the groups. The test is of whether its
residuals follow the covariate differently in each, on the scale of `slopes(by=)`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._strata import By, Subgroups
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._covariate import Covariate, Study
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._rao import combined_p, p_of_columns


@dataclass(frozen=True, eq=False)
class SubgroupTests:
    by: By
    centre: Study
    spread: Study | None

    @classmethod
    def of(cls, fit: Fit, by: By) -> SubgroupTests:
        """The centre of a lifetime is its restricted mean, and that of levels their chances."""
        centre = Statistic(fit.statistics.centre)
        if reason := fit.statistics.obstacle(centre):
            raise FlexCodeError(f"{reason} Leave out by=.")
        if len(Subgroups.of(fit.seen.frame, by, fit.seen.weights).rows) < 2:
            raise FlexCodeError(f"by={by!r} has only one group. Name a column that varies.")
        has_spread = fit.statistics.has_a_mean and not fit.statistics.has_two_values
        return cls(by, Study(fit, centre), Study(fit, Statistic("sd")) if has_spread else None)

    def of_covariate(self, name: str) -> list[float]:
        centre, fit = self._p(self.centre.covariate(name)), self.centre.fit
        if self.spread is None or np.isnan(centre):
            is_mean = self.centre.statistic.kind == "mean"
            return [
                centre if is_mean else np.nan,
                centre if is_mean and fit.statistics.has_two_values else np.nan,
                centre,
            ]
        spread = self._p(self.spread.covariate(name))
        return [centre, spread, combined_p([centre, spread])]

    def _p(self, covariate: Covariate) -> float:
        over, line = Population.of(covariate, {}, self.by), covariate.shapes[0](covariate.values)
        products = line[:, :, None] * over.indicators(of_the_regression=True)[:, None]
        return p_of_columns(covariate, over, [products.reshape(len(line), -1)], has_own=True)
