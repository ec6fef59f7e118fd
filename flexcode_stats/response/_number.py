"""A number on a line, perhaps between bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._fit import FittedModels
from flexcode_stats.ensemble._plan import Recipe, series_of_the_response
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.ensemble.transformation._fit import (
    fit_transformation_model,
    wants_transformation_model,
)
from flexcode_stats.kernel_density._fit import fit_kernel_density
from flexcode_stats.kernel_density._weights import BASELINES
from flexcode_stats.regression._constant import Constant
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response.shared._changes import line_changes
from flexcode_stats.response.shared._continuous import Continuous
from flexcode_stats.response.shared._support import support_of
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._expanders import is_spectral

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


_ROWS_FOR_A_SIMPLE_MODEL = 4_000  # with more exact responses, the series learn all that it would


@stored("number-response")
@dataclass(frozen=True)
class Number(Continuous):
    names: tuple[str, ...]
    axis: Axis

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        return cls(left.names, support_of(left).axis)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.axis,)

    def members(self, choices: Choices, suited: SuitedRegressions) -> list[Recipe]:
        basis, transform = choices.basis, choices.transform
        if transform in RESIDUAL_TRANSFORMS:
            return [
                Recipe(suited.smoother, basis, transform, suited.hinted),
                Recipe(Constant(), basis, transform),
            ]
        if transform or is_spectral(basis):
            return series_of_the_response(suited, basis, transform or "range")
        if suited.quick:
            return [
                Recipe(suited.smoother, basis, "quantile", suited.hinted),
                Recipe(suited.residual, basis, "location-scale", suited.hinted),
                Recipe(Constant(), basis, "location-scale"),
            ]
        return [
            Recipe(suited.smoother, basis, "quantile", suited.hinted),
            Recipe(suited.smoother, basis, "range"),
            Recipe(suited.residual, basis, "location-scale", suited.hinted),
            Recipe(Constant(), basis, "location-scale"),
            Recipe(Constant(), basis, "center"),
            *(Recipe(regression, basis, "quantile") for regression in suited.learners),
        ]

    def other_models(self, sample: Sample, choices: Choices) -> list[DensityModel]:
        most = _ROWS_FOR_A_SIMPLE_MODEL // (4 if sample.quick else 1)
        is_small = sample.limits is not None or len(sample) <= most
        if not (is_small and wants_transformation_model(sample, choices)):
            return []
        limits = np.c_[sample.z, sample.z] if sample.limits is None else sample.limits
        return [fit_transformation_model(sample, limits, self.axis)]

    def changes(self, before: Density, after: Density) -> dict[str, Floats]:
        return line_changes(before.marginals()[0], after.marginals()[0])

    def fit_baseline(self, sample: Sample, name: str) -> FittedModels:
        return fit_kernel_density(name, BASELINES[name], sample, self.axis)

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._curves import CurvePainter

        return CurvePainter(self.names[0], self.axis)
