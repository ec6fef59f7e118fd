"""Distributions that are known only up to the last follow-up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._law import Law, LawAround
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import Pieces


@dataclass(frozen=True, eq=False)
class FollowedUp(LawAround):
    """The last atom stands for all that lies past the last follow-up, which has no known shape.

    The atom sits just after that time, so the mean and the variance are the restricted ones.
    """

    inner: Mixed | Lattice

    is_whole = property(lambda self: self.inner.is_whole)

    def _known(self, values: Floats, points: Floats) -> Floats:
        return np.where(points < self.atoms[-1], values, np.nan)

    @cached_property
    def _before(self) -> Mixed | Lattice:
        """Given that the event comes within the follow-up."""
        return self.inner.without_last_atom()

    def marginals(self) -> list[Line]:
        return self.inner.marginals()

    def given_cause(self, law: Law) -> Law:
        return FollowedUp(self.inner.given_cause(law))  # type: ignore[arg-type]

    def on_grid(self, points: Floats) -> Floats:
        chance = (self.rest + self.masses[:, :-1].sum(axis=1))[:, None]
        return self._known(chance * self._before.on_grid(points), points + self.is_whole / 2)

    def continuous_at(self, z: Floats) -> Floats:
        return self._known(self.inner.continuous_at(z), z + self.is_whole / 2)

    def cdf(self, points: Floats) -> Floats:
        return self._known(self.inner.cdf(points), points)

    def pmf(self, z: Floats) -> Floats:
        return np.where(z < self.atoms[-1], self.inner.pmf(z), np.nan if self.is_whole else 0)

    def mean(self) -> Floats:
        return self.inner.mean()

    def var(self) -> Floats:
        return self.inner.var()

    def shortfall(self, z: Floats) -> Floats:
        return self.inner.shortfall(z)

    def weighted_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return self.inner.weighted_points(low, high)

    def at(self, z: Floats) -> Floats:
        return self._known(self.inner.at(z), z)

    def ppf(self, q: Floats) -> Floats:
        quantiles = self.inner.ppf(q)
        return self._known(quantiles, quantiles)

    def draw(self, uniform: Floats) -> Floats:
        return np.nan_to_num(super().draw(uniform), nan=np.inf)

    def mode(self) -> Floats:
        return self._before.mode()

    def n_modes(self) -> Indices:
        return self._before.n_modes()

    @cached_property
    def _for_regions(self) -> Mixed | Lattice:
        return self.inner.with_last_atom_spread()

    def hpd_value(self, z: Floats) -> Floats:
        return self._for_regions.hpd_value(np.minimum(z, self.atoms[-1]))

    def hpd(self, level: float | Floats) -> Pieces:
        pieces = self._for_regions.hpd(level)
        pieces["upper"][pieces["upper"] >= self.atoms[-1]] = np.inf
        return pieces
