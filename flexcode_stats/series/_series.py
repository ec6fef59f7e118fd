"""One fitted FlexCode series: f(z | x) = r(z) sum of beta_i(x) phi_i(z), made into a density.

r is the expansion's reference density, which does not depend on x.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings, TransformName
from flexcode_stats.distribution._base import Density
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Averager, Predictor, Smoother
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._shaping import Shaping, with_values
from flexcode_stats.series._taper import Taper
from flexcode_stats.series.expansions._base import LEADING_TERMS, Expansion


@stored("split-references")
@dataclass(frozen=True, eq=False)
class SplitReferences:
    """A series multiplies a reference density that is estimated from all the training responses.

    A held-out row gets the reference of its split's training rows instead, which has not seen it.
    """

    ratios: Floats  # (splits + 1, nodes): each one's reference over the final one, which is last
    fold: Indices  # for each training row, the split that holds it out, or -1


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
    references: SplitReferences | None = None
    sees_location: bool = False
    settings: Settings = field(default_factory=dict)  # tuned, besides the regression's
    was_chosen: bool = False  # whether the fit chose the transform, for a named regression

    @property
    def of_residuals(self) -> bool:
        return self.transform in RESIDUAL_TRANSFORMS

    @property
    def shows_its_coefficients(self) -> bool:
        """Whether they are on a scale that the user knows of. If not, the density is projected."""
        return self.transform == "range" or not self.was_chosen

    @property
    def terms_shown(self) -> int:
        """A residual may need just one term, though the response's own density needs many."""
        least = 1 if self.shows_its_coefficients else min(LEADING_TERMS, len(self.curve))
        return max(self.expansion.n_terms, least)

    @property
    def uses_covariates(self) -> bool:
        return self.method != Constant.name or self.of_residuals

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
    def _averager(self) -> Averager:
        if not isinstance(self.regression, Smoother):
            return self.regression.predict
        return self.regression.averager(*self.expansion.binning(self.responses))

    def coefficients(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        """The tapered coefficients of every term but the constant."""
        if not len(self.taper):
            return np.empty((len(x), 0))
        return self.taper(self._averager(x, leave_out))

    def unshaped(self, coefficients: Floats, leave_out: Indices | None) -> tuple[Floats, Density]:
        """The series at the nodes, and the reference that it multiplies."""
        series, reference = self.expansion.series(coefficients), self.expansion.reference
        if leave_out is None or self.references is None:
            return series, reference
        ratios = self.references.ratios[self.references.fold[leave_out]]
        if not self.expansion.has_cutoff:  # a level's coefficient is already its probability
            series /= ratios
        return series, with_values(reference, reference.values * ratios)

    def density_from(self, coefficients: Floats, leave_out: Indices | None) -> Density:
        return self.shaping(*self.unshaped(coefficients, leave_out))

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.density_from(self.coefficients(x, leave_out), leave_out)
