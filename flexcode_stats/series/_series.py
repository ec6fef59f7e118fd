"""One fitted FlexCode series: f(z | x) = sum of beta_i(x) phi_i(z), made into a density."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings, TransformName
from flexcode_stats.distribution._base import Density
from flexcode_stats.regression._protocol import Predictor, Smoother
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._shaping import Shaping
from flexcode_stats.series._taper import Taper
from flexcode_stats.series.expansions._base import Binning, Expansion


@stored("member")
@dataclass(frozen=True, eq=False)
class Series(DensityModel):
    method: str  # the regression's name
    transform: TransformName
    expansion: Expansion
    regression: Smoother | Predictor
    responses: Floats  # of the training rows, on the scale that is expanded
    taper: Taper
    shaping: Shaping
    curve: Floats  # the held-out loss with 1, 2, ... terms
    capped: bool = False  # whether the loss was still falling where the search had to stop
    discount: Floats | None = None  # for each training row: the reference without it, over with it
    hinted: bool = False  # whether the last covariate is the location, which a stack supplies
    settings: Settings = field(default_factory=dict)  # tuned, besides the regression's

    @property
    def of_residuals(self) -> bool:
        return self.transform in RESIDUAL_TRANSFORMS

    @property
    def nodes(self) -> int:
        return self.expansion.reference.values.shape[1]

    @property
    def importance(self) -> Array | None:
        return self.regression.importance

    @cached_property
    def response_range(self) -> tuple[float, float]:
        return float(self.responses.min()), float(self.responses.max())

    @cached_property
    def _binning(self) -> Binning:
        return self.expansion.binning(self.responses)

    def coefficients(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        """The tapered coefficients of every term but the constant."""
        if not len(self.taper):
            return np.empty((len(x), 0))
        if isinstance(self.regression, Smoother):
            cells, count, project = self._binning
            return self.taper(project(self.regression.histogram(x, cells, count, leave_out)))
        return self.taper(self.regression.predict(x, leave_out))

    def density_from(self, coefficients: Floats) -> Density:
        return self.shaping(self.expansion.series(coefficients), self.expansion.reference)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.density_from(self.coefficients(x, leave_out))

    def discounts(self, rows: Indices) -> Floats:
        return np.ones(len(rows)) if self.discount is None else self.discount[rows]
