"""The fitted hazards, as a model of the time to the first event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble.lifetimes._likelihood import LOG_LIMITS
from flexcode_stats.ensemble.lifetimes._periods import Periods
from flexcode_stats.ensemble.lifetimes._scores import log_hazard_ratios
from flexcode_stats.series._model import DensityModel


@stored("cause-hazard")
@dataclass(frozen=True, eq=False)
class CauseHazard(DensityModel):
    """The weights and the offsets have a row for each split, and last one for new rows."""

    baseline: Floats  # the log hazards that define the members' scale
    members: tuple[DensityModel, ...]  # of the normal score
    weights: Floats  # of the members' log hazard ratios
    offsets: Floats  # the log hazards that those are added to
    enters_late: bool = False  # whether most training rows did

    @classmethod
    def of_baselines(cls, baselines: Floats) -> CauseHazard:
        return cls(baselines[-1], (), np.empty((len(baselines), 0)), baselines)

    @property
    def nodes(self) -> int:
        return 4 * len(self.baseline) + sum(member.nodes for member in self.members)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        raise NotImplementedError("A cause has a distribution only beside its rivals.")

    def hazards(self, x: Covariates, leave_out: Indices | None, split: Indices) -> Floats:
        logs = self.offsets[split]
        for member, weights in zip(self.members, self.weights[split].T, strict=True):
            density = member.density(x, leave_out)
            logs += weights[:, None] * log_hazard_ratios(density, self.baseline, self.enters_late)
        return np.exp(np.clip(logs, *LOG_LIMITS))


@stored("hazards")
@dataclass(frozen=True, eq=False)
class Hazards(DensityModel):
    periods: Periods
    causes: tuple[CauseHazard, ...]
    fold: Indices  # for each training row, the split that holds it out, or -1

    method = "constant"  # which it is called only if it has no members

    @property
    def nodes(self) -> int:
        return sum(cause.nodes for cause in self.causes)

    @property
    def uses_covariates(self) -> bool:
        return bool(self.parts())

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [
            (member, float(weight / cause.weights[-1].sum() / len(self.causes)))
            for cause in self.causes
            for member, weight in zip(cause.members, cause.weights[-1], strict=True)
        ]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        split = np.full(len(x), -1) if leave_out is None else self.fold[leave_out]
        hazards = [cause.hazards(x, leave_out, split) for cause in self.causes]
        return self.periods.distribution(np.array(hazards))
