"""Distributions with point masses beside a density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import CausePart, Law, as_law
from flexcode_stats.distribution._line import Line, select
from flexcode_stats.distribution._nodes import (
    Pieces,
    height_for_mass,
    integral,
    trapezoid_weights,
)

# In an HPD region an atom counts as this share of the density's own width. With none at all, every
# region would hold every atom, however unlikely.
_ATOM_WIDTH = 0.02


@dataclass(frozen=True, eq=False)
class Mixed(Law):
    """Probabilities at a few points that all rows share, and a broken line for the rest."""

    line: Line  # of mass 1
    atoms: Floats  # ascending
    masses: Floats  # (n, atoms)
    causes: tuple[CausePart, ...] = ()
    # Over which the last atom counts as spread in an HPD region, if that is not the usual width.
    last_width: Floats | None = None

    @classmethod
    def mixture(cls, parts: Sequence[Density], weights: Sequence[Any]) -> Self:
        """A weight is one number, or one for each row."""
        mixed = list(map(as_law, parts))
        atoms = reduce(np.union1d, (part.atoms for part in mixed))
        masses = np.zeros((len(mixed[0].masses), len(atoms)))
        for part, weight in zip(mixed, weights, strict=True):
            masses[:, np.searchsorted(atoms, part.atoms)] += (
                np.reshape(weight, (-1, 1)) * part.masses
            )
        each = list(zip(mixed, weights, strict=True))
        lines = [p.line.with_values(p.line.values * (w * p.rest)[:, None]) for p, w in each]
        causes = (c._replace(chance=w * c.chance) for part, w in each for c in part.causes)
        return cls(Line.mixture(lines, [1.0] * len(lines)), atoms, masses, tuple(causes))

    @property
    def values(self) -> Floats:
        return self.line.values

    @property
    def quadrature(self) -> Floats:
        return self.line.quadrature

    def without_last_atom(self) -> Mixed:
        masses = self.masses[:, :-1]
        total = (self.rest + masses.sum(axis=1))[:, None]
        return Mixed(self.line, self.atoms[:-1], masses / total)

    def with_last_atom_spread(self) -> Mixed:
        """For its regions: as if that atom were as wide as all that lies before it."""
        last = self.atoms[-1]
        return replace(self, last_width=last - np.minimum(self.line.knots[:, :1], last - 1e-9))

    def holding(self, values: Floats) -> Self:
        return replace(self, line=self.line.holding(values))

    def pmf(self, z: Floats) -> Floats:
        return integral(self.masses, z[:, None] == self.atoms)

    def continuous_at(self, z: Floats) -> Floats:
        return self.rest * self.line.at(z)

    def on_grid(self, points: Floats) -> Floats:
        """Heights whose trapezoid rule gives 1: an atom's mass goes to its nearest point."""
        heights, order = self.rest[:, None] * self.line.on_grid(points), np.argsort(points)
        areas = trapezoid_weights(points[order])
        for atom, mass in zip(self.atoms, self.masses.T, strict=True):
            k = np.abs(points[order] - atom).argmin()
            on_the_grid = points.min() - areas[0] <= atom <= points.max() + areas[-1]
            if on_the_grid and areas[k] > 0:
                heights[:, order[k]] += mass / areas[k]
        return heights

    def cdf(self, points: Floats) -> Floats:
        total = self.rest[:, None] * self.line.cdf(points)
        for atom, mass in zip(self.atoms, self.masses.T, strict=True):
            total += mass[:, None] * (points >= atom)
        return np.minimum(total, 1)

    def ppf(self, q: Floats) -> Floats:
        line_below = self.rest[:, None] * self.line.cdf(self.atoms[None])
        starts = line_below + np.cumsum(self.masses, axis=1) - self.masses
        passed = np.clip(q[..., None] - starts[:, None], 0, self.masses[:, None]).sum(axis=2)
        found = self.line.ppf(np.clip((q - passed) / self.rest[:, None], 0, 1))
        for atom, start, mass in zip(self.atoms, starts.T, self.masses.T, strict=True):
            found[(q >= start[:, None]) & (q <= (start + mass)[:, None] + 1e-15)] = atom
        return found

    def above(self, z: Floats) -> tuple[Self, Floats]:
        line, on_line = self.line.above(z)
        masses = self.masses * (self.atoms > z[:, None])
        chance = self.rest * on_line + masses.sum(axis=1)
        total, causes = np.maximum(chance, 1e-300), []
        for part in self.causes:
            law, own = part.law.above(z)
            causes.append(CausePart(part.cause, part.chance * own / total, law))
        return replace(
            self, line=line, masses=masses / total[:, None], causes=tuple(causes)
        ), chance

    def shortfall(self, z: Floats) -> Floats:
        at_atoms = integral(self.masses, np.maximum(z[:, None] - self.atoms, 0))
        return self.rest * self.line.shortfall(z) + at_atoms

    def weighted_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        points, weights = self.line.weighted_points(low, high)
        masses = self.masses * ((self.atoms >= low[:, None]) & (self.atoms <= high[:, None]))
        atoms = np.broadcast_to(self.atoms, masses.shape)
        return np.hstack([points, atoms]), np.hstack([self.rest[:, None] * weights, masses])

    def mean(self) -> Floats:
        return self.rest * self.line.mean() + self.masses @ self.atoms

    def var(self) -> Floats:
        mean = self.mean()
        within = self.rest * (self.line.var() + (self.line.mean() - mean) ** 2)
        return within + integral(self.masses, (self.atoms - mean[:, None]) ** 2)

    def mode(self) -> Floats:
        """The first point to enter an HPD region."""
        heights = np.column_stack([self.values.max(axis=1), self._atom_heights])
        points = np.column_stack([self.line.mode(), np.broadcast_to(self.atoms, self.masses.shape)])
        return points[np.arange(len(points)), heights.argmax(axis=1)]

    def squared_integral(self) -> Floats:
        return self.rest**2 * self.line.squared_integral() + (self.masses**2).sum(axis=1)

    def crps(self, z: Floats) -> Floats:
        """The parts' mean score, less the squared distances between their cdfs."""
        score = self.rest * self.line.crps(z) + integral(
            self.masses, np.abs(z[:, None] - self.atoms)
        )
        for atom, mass in zip(self.atoms, self.masses.T, strict=True):
            to_line = self.line.crps(np.full(len(z), atom))
            score -= mass * (self.rest * to_line + self.masses @ np.abs(self.atoms - atom) / 2)
        return score

    @property
    def atom_widths(self) -> Floats:
        usual = _ATOM_WIDTH / self.line.squared_integral()[:, None]
        if self.last_width is None:
            return usual
        return np.where(self.atoms < self.atoms[-1], usual, self.last_width)

    @cached_property
    def _atom_heights(self) -> Floats:
        """On the scale of `line`. An atom enters a region no later than the line around it."""
        own = self.masses / (self.rest[:, None] * self.atom_widths)
        return np.maximum(own, self.line.pdf(self.atoms[None]) * (1 - 1e-6))

    def mass_above(self, height: Floats) -> Floats:
        """For a height on the scale of `line`."""
        atoms = integral(self.masses, self._atom_heights > height[:, None])
        return self.rest * self.line.untied.mass_above(height) + atoms

    def hpd_value(self, z: Floats) -> Floats:
        is_atom = z[:, None] == self.atoms
        on_line = self.line.untied.at(z)
        height = np.where(is_atom.any(axis=1), integral(self._atom_heights, is_atom), on_line)
        return np.minimum(self.mass_above(height), 1)

    def hpd(self, level: float | Floats) -> Pieces:
        line, heights = self.line.untied, self._atom_heights
        inside = np.zeros(heights.shape, bool)
        for k, height in enumerate(heights.T):
            inside[:, k] = self.mass_above(height) < level
        wanted = np.maximum(level - integral(self.masses, inside), 0) / self.rest
        height = height_for_mass(line.mass_above, line.values, np.minimum(wanted, 1 - 1e-12))
        height = np.minimum(height, np.where(inside, heights, np.inf).min(axis=1, initial=np.inf))
        pieces = line.pieces_above(height)
        if not wanted.all():  # where the atoms are enough, the line's very peak is no piece
            pieces = select(
                pieces, np.flatnonzero((wanted[pieces["row"]] > 0) | (pieces["mass"] > 1e-9))
            )
        return self._with_atoms(pieces, inside)

    def _with_atoms(self, pieces: Pieces, inside: Mask) -> Pieces:
        """An atom adds to the interval that it lies in, or else is a piece of its own."""
        row, lower, upper = pieces["row"], pieces["lower"], pieces["upper"]
        holds = (lower[:, None] <= self.atoms) & (self.atoms <= upper[:, None])
        mass = pieces["mass"] * self.rest[row] + integral(self.masses[row], holds)
        alone = inside.copy()
        piece, atom = np.nonzero(holds)
        alone[row[piece], atom] = False
        owner, atom = np.nonzero(alone)
        joined = {
            "row": np.r_[row, owner],
            "lower": np.r_[lower, self.atoms[atom]],
            "upper": np.r_[upper, self.atoms[atom]],
            "mass": np.r_[mass, self.masses[owner, atom]],
        }
        return select(joined, np.lexsort((joined["lower"], joined["row"])))
