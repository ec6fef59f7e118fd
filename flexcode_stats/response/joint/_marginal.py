"""One or two of a fit's responses, as a model of their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.series._model import DensityModel


@dataclass(frozen=True, eq=False)
class MarginalModel(DensityModel):
    joint: DensityModel
    which: tuple[int, ...]

    @property
    def nodes(self) -> int:
        return self.joint.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.joint, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        joint: Any = self.joint.density(x, leave_out)
        return joint.of_responses(self.which)
