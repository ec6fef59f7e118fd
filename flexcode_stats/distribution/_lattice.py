"""Distributions on the whole numbers, however many of those they reach.

The probabilities are held as a broken line through whole-number knots, so a run of a million values
costs no more than one. That line is also the density of the count plus triangular noise on (-1, 1),
which gives sums over all whole numbers in closed form.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._law import Law, LawAround
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import Pieces, integral

_NOISE_VARIANCE, _NOISE_DISTANCE = 1 / 6, 1 / 3  # E T^2 and E |T|, for that noise T
# What two such noises add to the mean distance between counts that are equal, and that are 1 apart.
_ADDED_IF_EQUAL, _ADDED_IF_ADJACENT = 7 / 15, 1 / 60
_ROUNDING = 1e-7  # a difference of cdfs below this has lost its digits, and the density is exact
_BISECTIONS, _LOWEST_HEIGHT = 40, 1e-14  # which find a region's height to ten digits
_MOST_SUMMED = 10_000  # whole numbers for each row, which bounds the memory of an expectation
_TIE = 1e-9  # probabilities this near are equal


@dataclass(frozen=True, eq=False)
class Lattice(LawAround):
    """A latent number, rounded to the nearest whole one."""

    inner: Any  # a `Line` or a `Mixed`

    is_whole = True

    @cached_property
    def _probabilities(self) -> Line:
        latent, knots = self.inner, _whole_knots(self.inner)
        mass = latent.line.cdf(knots + 0.5) - latent.line.cdf(knots - 0.5)
        inner = (knots > latent.line.knots[:, :1]) & (knots < latent.line.knots[:, -1:])
        mass = np.where((mass < _ROUNDING) & inner, latent.line.pdf(knots, ascending=True), mass)
        line = Line(knots, np.maximum(mass, 0))
        total = integral(line.values, line.quadrature)
        values = line.values * (latent.rest / np.maximum(total, 1e-300))[:, None]
        for atom, probability in zip(latent.atoms, latent.masses.T, strict=True):
            values += probability[:, None] * (knots == atom)
        return line.holding(values)

    def marginals(self) -> list[Line]:
        return [self._probabilities]

    def pmf(self, z: Floats) -> Floats:
        return self._probabilities.at(z) * (z % 1 == 0)

    def at(self, z: Floats) -> Floats:
        return self.pmf(z)

    def continuous_at(self, z: Floats) -> Floats:
        """The latent density, in which an atom is a bump one unit wide."""
        offset = np.clip(z[:, None] - self.inner.atoms, -0.5, 0.5)
        bumps = integral(self.inner.masses, 1 + np.cos(2 * np.pi * offset))
        return self.inner.continuous_at(z) + bumps

    def on_grid(self, points: Floats) -> Floats:
        return self.inner.on_grid(points)

    def cdf(self, points: Floats) -> Floats:
        whole = np.floor(points)
        return np.minimum(self._probabilities.cdf(whole) + self._probabilities.pdf(whole) / 2, 1)

    def ppf(self, q: Floats) -> Floats:
        q = np.clip(q, 1e-15, 1 - 1e-15)
        below = np.floor(self._probabilities.ppf(q))
        # Rounding in the cdf must not carry a quantile past the last count that is possible.
        last = np.where(self._probabilities.values > 0, self._probabilities.knots, -np.inf).max(
            axis=1, keepdims=True
        )
        return np.minimum(below + (self.cdf(below) < q * (1 - 1e-12)), last) + 0.0

    def above(self, z: Floats) -> tuple[Law, Floats]:
        return super().above(np.floor(z) + 0.5)

    def given_cause(self, law: Law) -> Law:
        return Lattice(law)

    def without_last_atom(self) -> Lattice:
        return Lattice(self.inner.without_last_atom())

    def with_last_atom_spread(self) -> Lattice:
        """For its regions: with that atom spread over as many values as lie before it."""
        end, knots = self.atoms[-1] - 0.5, np.broadcast_to(self.line.knots, self.line.values.shape)
        length = np.ceil(np.maximum(end - knots[:, :1], 1))
        heights = np.tile(self.masses[:, -1:] / length, 2)
        values = np.hstack([self.rest[:, None] * self.line.values, 0 * length, heights])
        line = Line(np.hstack([knots, end + length * np.array([0, 0, 1])]), values)
        return Lattice(Mixed(line.holding(values), self.atoms[:-1], self.masses[:, :-1]))

    def shortfall(self, z: Floats) -> Floats:
        below, share = np.divmod(z, 1)
        at_whole = self._probabilities.shortfall(
            below
        ) - _NOISE_DISTANCE / 2 * self._probabilities.at(below)
        return at_whole + share * self.cdf(below[:, None])[:, 0]

    def weighted_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each whole number is a point, unless they are so many that rounding hardly matters."""
        low, high, knots = np.ceil(low), np.floor(high), self._probabilities.knots
        first, last = np.maximum(low, knots[:, 0]), np.minimum(high, knots[:, -1])
        count = (last - first).max(initial=0) + 1
        if count > _MOST_SUMMED:
            points, weights = self.inner.weighted_points(low - 0.5, high + 0.5)
            return points.round(), weights
        points = np.minimum(first, knots[:, -1])[:, None] + np.arange(count)
        return points, self._probabilities.pdf(points, ascending=True) * (points <= last[:, None])

    def mean(self) -> Floats:
        return self._probabilities.mean()

    def var(self) -> Floats:
        return np.maximum(self._probabilities.var() - _NOISE_VARIANCE, 0)

    def entropy(self) -> Floats:
        everywhere = np.full(len(self.masses), np.inf)
        points, chances = self.weighted_points(-everywhere, everywhere)
        return -np.vecdot(chances, np.log(self._probabilities.pdf(points) + 1e-300))

    def mode(self) -> Floats:
        return self._probabilities.mode()

    @cached_property
    def _squared_steps(self) -> Floats:
        """The sum of (p(k + 1) - p(k))^2."""
        rises, runs = np.diff(self._probabilities.values), np.diff(self._probabilities.knots)
        return (rises**2 / np.maximum(runs, 1)).sum(axis=1)

    def squared_integral(self) -> Floats:
        return self._probabilities.squared_integral() + self._squared_steps / 6

    def crps(self, z: Floats) -> Floats:
        equal = self.squared_integral()
        adjacent = 2 * equal - self._squared_steps
        added = _ADDED_IF_EQUAL * equal + _ADDED_IF_ADJACENT * adjacent
        below, share = np.divmod(z, 1)

        def at_whole(k: Floats) -> Floats:
            return (
                self._probabilities.crps(k)
                - _NOISE_DISTANCE * self._probabilities.at(k)
                + added / 2
            )

        score = at_whole(below)
        return score + share * (at_whole(below + 1) - score) if share.any() else score

    def _mass_above(self, height: Floats) -> Floats:
        return _kernels.lattice_mass_above(
            self._probabilities.knots, self._probabilities.values, height
        )

    def hpd_value(self, z: Floats) -> Floats:
        """The mass of the likelier values."""
        return np.minimum(self._mass_above(self.pmf(z) * (1 + _TIE)), 1)

    def hpd(self, level: float | Floats) -> Pieces:
        """The fewest values that hold at least `level`, in runs whose ends are inclusive."""
        too_high = self._probabilities.values.max(axis=1) * (1 + _TIE)
        enough = too_high * _LOWEST_HEIGHT
        for _ in range(_BISECTIONS):
            middle = np.sqrt(enough * too_high)
            holds = self._mass_above(middle) >= level
            enough, too_high = np.where(holds, middle, enough), np.where(holds, too_high, middle)
        runs = self._probabilities.pieces_above(enough * (1 - _TIE))
        row, lower, upper = runs["row"], np.floor(runs["lower"]) + 1, np.ceil(runs["upper"]) - 1
        line = self._probabilities.take(row)
        ends = np.column_stack([lower - 1, upper])
        mass = np.diff(line.cdf(ends) + line.pdf(ends) / 2)[:, 0]
        return {"row": row, "lower": lower + 0.0, "upper": upper + 0.0, "mass": mass}


def _whole_knots(latent: Law) -> Floats:
    """The whole numbers around its knots and atoms. Between these the probabilities are linear."""
    nearest = np.floor(latent.line.knots + 0.5)
    atoms = np.broadcast_to(latent.atoms, (len(nearest), len(latent.atoms)))
    bends = np.hstack([nearest, atoms])
    knots = np.sort(np.hstack([bends - 1, bends, bends + 1]), axis=1)
    # Close up each row's repeats, and pad it with its last knot.
    place = np.cumsum(np.diff(knots, prepend=knots[:, :1]) > 0, axis=1, dtype=int)
    distinct = np.repeat(knots[:, -1:], place.max(initial=1) + 1, axis=1)
    np.put_along_axis(distinct, place, knots, axis=1)
    return distinct
