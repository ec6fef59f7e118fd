"""Parts that fits in formats 1 and 2 hold, and that no fit is given today."""

from __future__ import annotations

from dataclasses import dataclass

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.series._model import DensityModel, Wrapper
from flexcode_stats.series._series import Series


@stored("discounted-series")
@dataclass(frozen=True, eq=False)
class DiscountedSeries(Series):
    """Its held-out densities have the final reference, which saw every training response."""

    discount: Floats | None = None  # for each training row: the reference without it, over with it


@stored("on-rows")
@dataclass(frozen=True, eq=False)
class OnRows(Wrapper):
    """A model that was fitted to some of the training rows, or to several copies of some."""

    model: DensityModel
    stand_in: Indices  # for each training row, the model's row to leave out in its place
    is_own: Mask  # whether that is the row itself

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.model.density(x, None if leave_out is None else self.stand_in[leave_out])


@stored("one-power")
@dataclass(frozen=True)
class OnePower:
    """Raises every row's density to the same power."""

    power: float

    def apply(self, density: Density, x: Covariates) -> Density:
        peak = density.values.max(axis=1, keepdims=True)
        return density.holding((density.values / peak) ** self.power)
