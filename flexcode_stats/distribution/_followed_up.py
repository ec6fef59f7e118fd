"""Distributions that are known only up to the last follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import Pieces


@dataclass(frozen=True, eq=False)
class FollowedUp(Mixed):
    """Its last atom stands for all that lies past the last follow-up, which has no known shape.

    The atom sits just after that time, so the mean and the variance are the restricted ones.
    """

    @property
    def beyond(self) -> float:
        return float(self.atoms[-1])

    def on_grid(self, points: Floats) -> Floats:
        known = Mixed(self.line, self.atoms[:-1], self.masses[:, :-1])
        past = self.masses[:, -1:] * self.line.on_grid(points)  # which `known` gives to the line
        heights = np.maximum(known.on_grid(points) - past, 0)
        return np.where(points < self.beyond, heights, np.nan)

    def cdf(self, points: Floats) -> Floats:
        return np.where(points < self.beyond, super().cdf(points), np.nan)

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        return np.diff(super().cdf(edges[0][None]), prepend=0, append=1)

    def pmf(self, z: Floats) -> Floats:
        return np.where(z < self.beyond, super().pmf(z), 0)

    def at(self, z: Floats) -> Floats:
        return np.where(z < self.beyond, super().at(z), np.nan)

    def continuous_at(self, z: Floats) -> Floats:
        return np.where(z < self.beyond, super().continuous_at(z), np.nan)

    def ppf(self, q: Floats) -> Floats:
        found = super().ppf(q)
        return np.where(found < self.beyond, found, np.nan)

    def draw(self, uniform: Floats) -> Floats:
        return np.nan_to_num(super().draw(uniform), nan=np.inf)

    def mode(self) -> Floats:
        return self._before().mode()

    def n_modes(self) -> Indices:
        return self._before().n_modes()

    def _before(self) -> Mixed:
        """Given that the event comes within the follow-up."""
        masses = self.masses[:, :-1]
        total = (self.rest + masses.sum(axis=1))[:, None]
        return Mixed(self.line, self.atoms[:-1], masses / total)

    @property
    def atom_widths(self) -> Floats:
        """The last is as if it were spread over as long again as the follow-up."""
        length = self.beyond - np.minimum(self.line.knots[:, :1], self.beyond - 1e-9)
        return np.where(self.atoms < self.beyond, super().atom_widths, length)

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        return super().hpd_value(np.minimum(z, self.beyond), discount)

    def hpd(self, level: float | Floats) -> Pieces:
        pieces = super().hpd(level)
        pieces["upper"][pieces["upper"] >= self.beyond] = np.inf
        return pieces


@dataclass(frozen=True, eq=False)
class FollowedUpLattice(Lattice):
    """The same for whole numbers. The first one past the follow-up stands for all later ones."""

    @property
    def beyond(self) -> float:
        return float(self.latent.atoms[-1])

    def _known(self, values: Floats, points: Floats) -> Floats:
        return np.where(points < self.beyond, values, np.nan)

    def on_grid(self, points: Floats) -> Floats:
        heights = self.latent.rest[:, None] * self.latent.line.on_grid(points)
        return self._known(heights, points + 0.5)

    def cdf(self, points: Floats) -> Floats:
        return self._known(super().cdf(points), points)

    def pmf(self, z: Floats) -> Floats:
        return self._known(super().pmf(z), z)

    def continuous_at(self, z: Floats) -> Floats:
        return self._known(self.latent.continuous_at(z), z + 0.5)

    def ppf(self, q: Floats) -> Floats:
        return self._known(found := super().ppf(q), found)

    def draw(self, uniform: Floats) -> Floats:
        return np.nan_to_num(super().draw(uniform), nan=np.inf)

    def mode(self) -> Floats:
        return Lattice(Mixed.of(self.latent.line)).mode()

    def n_modes(self) -> Indices:
        return Lattice(Mixed.of(self.latent.line)).n_modes()

    @cached_property
    def _spread(self) -> Lattice:
        """With the last value spread over as long again as the follow-up, for its regions."""
        latent, end = self.latent, self.beyond - 0.5
        knots = np.broadcast_to(latent.line.knots, latent.values.shape)
        length = np.ceil(np.maximum(end - knots[:, :1], 1))
        heights = np.tile(latent.masses[:, -1:] / length, 2)
        values = np.hstack([latent.rest[:, None] * latent.values, 0 * length, heights])
        ends = end + length * np.array([0, 0, 1])
        return Lattice(Mixed.of(Line(np.hstack([knots, ends]), values).holding(values)))

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        return self._spread.hpd_value(np.minimum(z, self.beyond))

    def hpd(self, level: float | Floats) -> Pieces:
        pieces = self._spread.hpd(level)
        pieces["upper"][pieces["upper"] >= self.beyond] = np.inf
        return pieces
