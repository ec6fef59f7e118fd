"""The expansion of a response that takes a few levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.series.expansions._base import Binning, Expansion, LaidOut

LEADING_LEVELS = 15  # as many targets as fill one vector of the tree grower, beside the weight


@stored("levels")
@dataclass(frozen=True, eq=False)
class LevelSet:
    """The responses are codes 0, 1, ... If the levels are ordered, they have positions."""

    count: int
    positions: Floats | None = None


@stored("indicator-expansion")
@dataclass(frozen=True, eq=False)
class IndicatorExpansion(Expansion):
    """A term for each level, whose coefficient is that level's probability."""

    levels: LevelSet
    marginal: Floats

    name = "indicator"
    has_cutoff = False

    @classmethod
    def of(cls, levels: LevelSet, codes: Floats, weights: Floats) -> IndicatorExpansion:
        # Half a row, shared out, leaves no level impossible.
        counts = np.bincount(codes.astype(int), weights, levels.count) + 0.5 / levels.count
        return cls(levels, counts / counts.sum())

    @classmethod
    def laid_out(cls, levels: LevelSet, rows: Rows) -> LaidOut:
        each = [cls.of(levels, rows.z[own], rows.weights[own]) for own in rows.splits.fitted]
        return LaidOut(each[-1], each[:-1], rows.splits.fold)

    @property
    def n_targets(self) -> int:
        return self.levels.count

    @property
    def n_terms(self) -> int:  # type: ignore[override]
        return self.levels.count

    @property
    def volume(self) -> float:
        return 1.0

    @cached_property
    def reference(self) -> Categorical:
        return Categorical(self.marginal[None], self.levels.positions)

    def sized(self, n_terms: int) -> Self:
        return self

    def targets(self, z: Floats) -> Floats:
        return 1.0 * (z[:, None] == np.arange(self.n_terms))

    def leading(self, z: Floats) -> Floats:
        if self.levels.positions is None:
            return 1.0 * (z[:, None] == np.argsort(-self.marginal, kind="stable")[:LEADING_LEVELS])
        # Neighbouring levels behave alike, so smooth functions of the rank say more than they do.
        rank = np.cumsum(self.marginal) - self.marginal / 2
        targets = Cosine().evaluate(rank[z.astype(int)], min(self.n_terms, LEADING_LEVELS + 1))[
            :, 1:
        ]
        return targets / np.hypot(1, np.arange(targets.shape[1]) / 4)

    def binning(self, z: Floats) -> Binning:
        return Binning(z.astype(np.uint32), self.n_terms, lambda histogram: histogram)

    def analyse(self, masses: Floats) -> Floats:
        return masses

    def series(self, coefficients: Floats) -> Floats:
        return coefficients / self.marginal
