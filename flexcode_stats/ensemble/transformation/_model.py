"""The fitted transformation model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._additive import NOT_CONVERGED
from flexcode_stats.ensemble._outlier_law import outlier_cdf, outlier_density
from flexcode_stats.ensemble.transformation._errors import ERROR_LAWS, ErrorLawName
from flexcode_stats.regression._protocol import Predictor
from flexcode_stats.series._model import DensityModel

# A row's knots, on the scale of G: close together in the bulk, and far out into the tails.
_LATENT_KNOTS = np.r_[
    -np.geomspace(400, 5.5, 16), np.linspace(-5, 5, 81), np.geomspace(5.5, 400, 16)
]
_COMMON_KNOTS = 64  # that all rows share, for where g is so flat that a row's own are far apart


@stored("transformation-model")
@dataclass(frozen=True, eq=False)
class TransformationModel(DensityModel):
    points: Floats  # a table of z, from one end of its range to the other
    latent: Floats  # g(z)
    log_slope: Floats  # of g
    law: ErrorLawName
    eta: Predictor
    outlier_share: float  # of responses that do not follow the law, so that none is impossible
    # Where the probability below and above the table goes, or NaN if it is cut off.
    ends: tuple[float, float]
    converged: bool = True

    method = "transformation model"
    nodes = len(_LATENT_KNOTS) + _COMMON_KNOTS

    @property
    def importance(self) -> Array | None:
        return self.eta.importance

    @property
    def remarks(self) -> list[str]:
        return [] if self.converged else [NOT_CONVERGED]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        eta = self.eta.predict(x, leave_out)
        line = self._line(eta)
        kept = ~np.isnan(self.ends)
        if not kept.any():
            return line
        below, above = (self.latent[[0, -1]] - eta).T
        law = ERROR_LAWS[self.law]
        beyond = (1 - self.outlier_share) * np.column_stack([law.cdf(below), law.sf(above)])
        beyond += self.outlier_share * outlier_cdf(np.c_[below, -above])
        total = 1 - beyond[:, ~kept].sum(axis=1, keepdims=True)
        return Mixed(line, np.array(self.ends)[kept], beyond[:, kept] / total)

    def _line(self, eta: Floats) -> Line:
        common = self.latent[np.linspace(0, len(self.latent) - 1, _COMMON_KNOTS).astype(int)]
        about_eta = np.clip(eta + _LATENT_KNOTS, self.latent[0], self.latent[-1])
        latent = np.sort(np.hstack([about_eta, np.tile(common, (len(eta), 1))]), axis=1)
        u = latent - eta
        heights = (1 - self.outlier_share) * np.exp(ERROR_LAWS[self.law].logpdf(u))
        heights += self.outlier_share * outlier_density(u)
        heights *= np.exp(np.interp(latent, self.latent, self.log_slope))
        return Line(np.interp(latent, self.latent, self.points), heights).holding(heights)
