"""Matching a fit's means to those of a table whose rows stand for very many cases.

Members are weighed and finished to about 0.001 in log loss, which is all that the usual table can
show. A million cases show a difference of means that is worth far less, and a fit would shrink it.
So each law is multiplied by exp(t(x) u), where u is the standardised response, and t is a ridge
regression of u. That is one step of exponential tilting, which moves a mean by t sds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import integral
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.location._blend import cross_fit
from flexcode_stats.regression._protocol import Predictor, Task

_CASES_PER_ROW = 2  # of evidence, short of which the usual fit has seen all that there is
_FURTHEST, _MOST_TILT = 4.0, 0.5  # in sds: one step is exact only for small tilts of the bulk


@stored("mean-tilt")
@dataclass(frozen=True, eq=False)
class MeanTilt:
    tilt: Predictor

    def apply(self, density: Any, x: Covariates) -> Density:
        tilt = self.tilt.predict(x).clip(-_MOST_TILT, _MOST_TILT)
        mean, sd = density.mean()[:, None], np.sqrt(density.var())[:, None] + 1e-300

        def factors(z: Floats) -> Floats:
            return np.exp(tilt * np.clip((z - mean) / sd, -_FURTHEST, _FURTHEST))

        heights, masses = density.line.values * factors(density.line.knots), density.masses
        line = density.line.holding(heights)
        if not len(density.atoms):
            return line
        masses, rest = masses * factors(density.atoms), integral(heights, line.quadrature)
        total = density.rest * rest + masses.sum(axis=1)
        return Mixed(line, density.atoms, masses / total[:, None])


def with_case_means(model: Stack, rows: Rows, reported: Callable[[Density], Density]) -> Stack:
    """For a plain number, count or amount. `reported` rounds a count."""
    if not rows.x.width or rows.evidence(rows.z) < _CASES_PER_ROW * len(rows):
        return model

    def residuals(part: Indices) -> Floats:
        law = reported(model.density(rows.x.take(part)))
        return (rows.z[part] - law.mean()) / (np.sqrt(law.var()) + 1e-300)

    standardised = rows.map(residuals, model.chunk, "matching means")
    tilt = cross_fit(use.ridge(rows.x), Task.of(rows, "case means"), standardised).model
    return replace(model, postprocessing=(*model.postprocessing, MeanTilt(cast(Predictor, tilt))))
