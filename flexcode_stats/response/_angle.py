"""A number on a circle, such as a direction or a time of day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, TransformName
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._plan import Recipe, series_of_the_response
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._axes import axes_of, by_name
from flexcode_stats.response.shared._changes import angle_changes
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._expanders import is_spectral


@stored("angle-response")
@dataclass(frozen=True)
class Angle(Number):
    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        (period,) = by_name("period", left.period, left.names)
        if period is None:
            return None
        refuse_support(left, "an angle")
        return cls(left.names, axes_of(left)[0])

    def members(self, choices: Choices, suited: SuitedRegressions) -> list[Recipe]:
        usual: TransformName = "range" if is_spectral(choices.basis) else "quantile"
        return series_of_the_response(suited, choices.basis, choices.transform or usual)

    def other_models(self, sample: Sample, choices: Choices) -> list[DensityModel]:
        return []  # they are models of a line

    def changes(self, before: Density, after: Density) -> dict[str, Floats]:
        assert self.axes[0].circle is not None
        return angle_changes(before, after, self.axes[0].circle)
