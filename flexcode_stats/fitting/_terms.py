"""Which of a fit's series describes it, in `n_terms`, `tuning` and `coefficients()`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.lifetimes._series import HazardSeries
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._training import plan_of, refit
from flexcode_stats.response._kinds import plain_number
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._projection import Projection


@dataclass(frozen=True, eq=False)
class SeriesTerms:
    fit: Fit

    @property
    def _series(self) -> list[Series]:
        """The model's series, heaviest first, or the null's if the default kept none."""
        return (
            self.fit.model.series()
            or self.fit.without_covariates.series()
            or self._of_the_response_alone.series()
        )

    @cached_property
    def _of_the_response_alone(self) -> Stack:
        """A lifetime or a count with a size has no series of its density, so this lends a basis."""
        rows = self.fit.training_rows
        rows = replace(rows, x=Covariates((), len(rows)), z=rows.z.reshape(len(rows), -1)[:, 0])
        plan = plan_of("flexcode", Options(basis=self.fit.options.basis))
        return refit(rows, plain_number(self.fit.response.names[0]), plan)

    @property
    def _hazard_series(self) -> list[HazardSeries]:
        heaviest_first = sorted(self.fit.model.components(), key=lambda pair: -pair[1])
        return [model for model, _ in heaviest_first if isinstance(model, HazardSeries)]

    @property
    def main_series(self) -> Series:
        return self._series[0]

    @property
    def tuning(self) -> pd.DataFrame:
        if self._hazard_series:
            loss = self._hazard_series[0].curve
        else:
            loss = self.main_series.curve / (self.main_series.expansion.volume or 1)
        return pd.DataFrame({"n_terms": np.arange(1, len(loss) + 1), "loss": loss})

    @property
    def terms_kept(self) -> int:
        """By the series that `tuning` describes."""
        of_hazards = self._hazard_series
        return of_hazards[0].n_terms if of_hazards else self.main_series.expansion.n_terms

    @property
    def n_terms(self) -> int:
        of_hazards = [series.n_terms for series in self._hazard_series]
        return max(of_hazards or [series.terms_shown for series in self._series])

    @cached_property
    def projection(self) -> Projection:
        return self.fit.response.tables.projection(
            self.fit.seen.z, self.main_series.expansion, self.n_terms
        )


def terms_of(fit: Fit) -> SeriesTerms:
    return fit.derived.setdefault("terms", SeriesTerms(fit))
