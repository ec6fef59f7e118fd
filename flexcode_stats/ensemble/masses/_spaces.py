"""The spaces of a number with point masses, and of one that is known only within intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._space import LatentNumber, Shape, Space
from flexcode_stats.ensemble.extrapolation._location_scale import OfANumber, OfATime
from flexcode_stats.ensemble.extrapolation._ranges import LocationScale
from flexcode_stats.series._model import DensityModel


@dataclass(frozen=True, eq=False)
class WithMasses(Space):
    atoms: Floats
    rest: Axis  # where the response lies when it is not an atom, which may have no room at all
    whole_range: Axis  # with the atoms

    shape = Shape.MASSES

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        return OfANumber(self.rest, (float(rows.z.min()), float(rows.z.max())))

    def latent(self, rows: Rows) -> LatentNumber | None:
        """An atom at a bound stands for all that an unseen number would have had beyond it."""
        bounds = (self.whole_range.low, self.whole_range.high)
        if not (set(self.atoms) <= set(bounds) and self.rest.low < self.rest.high):
            return None
        low, high = (bound if bound in self.atoms else np.nan for bound in bounds)
        intervals = np.c_[rows.z, rows.z] if rows.intervals is None else rows.intervals.copy()
        intervals[rows.z == low] = -np.inf, self.rest.low
        intervals[rows.z == high] = self.rest.high, np.inf
        return LatentNumber(replace(rows, intervals=intervals), self.rest, (low, high))


@dataclass(frozen=True, eq=False)
class InIntervals(Space):
    atoms: Floats  # the point that stands for all past the last follow-up, if there is one
    rest: Axis

    shape = Shape.INTERVALS

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        assert rows.intervals is not None
        ends = rows.intervals[np.isfinite(rows.intervals)]
        return OfATime(float(np.median(ends)))

    def latent(self, rows: Rows) -> LatentNumber:
        """An event at time 0 is one before the first time after it, which has a log."""
        limits, low = rows.intervals, self.rest.low
        assert limits is not None
        later = limits[np.isfinite(limits) & (limits > low)].min()
        rows = replace(rows, intervals=np.where(limits[:, 1:] <= low, [low, later], limits))
        return LatentNumber(rows, self.rest, (np.nan, self.atoms[0] if len(self.atoms) else np.nan))
