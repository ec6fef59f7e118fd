"""A response cut into fine bins, so that many rows' distributions add up as rows of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._law import CausePart
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._projection import Projected, monotone, projected
from flexcode_stats.distribution._rows import RowDensities

_OWN_LEVELS = special.ndtr(np.linspace(-2.4, 2.4, 7))[None]  # that show where a row's law lies
_ENDS = np.array([[1e-6, 1 - 1e-6]])
# Bins of equal probability: at least so many, and so many for each population, which may lie apart.
_LEAST_BINS, _BINS_EACH, _MOST_BINS = 128, 24, 768
_EVEN_BINS = 64  # for the gaps between modes
# Of the way to each end, in steps of a quarter. It goes on past that, for rows not yet seen.
_TAIL = 1.25 ** np.arange(-24, 11)
# Values that get a bin of their own: the commonest, and at each end those that weigh most in an sd.
_MOST_REPEATED, _OUTERMOST = 100, 10
_NEGLIGIBLE = 1e-9  # a probability


class ResponseBins(Protocol):
    """A table of probabilities has a column for each bin."""

    @property
    def values(self) -> Floats:
        """The response that stands for each bin."""

    def chances(self, density: Any) -> Floats:
        """(rows, bins)."""

    def proper(self, estimated: Floats, pooled: Floats, rows: float) -> Floats:
        """Probabilities, from estimates that are as precise as the shares of so many rows."""

    def law(self, masses: Floats) -> Any:
        """The distribution of each row of probabilities, before any rounding."""


@dataclass(frozen=True, eq=False)
class LevelBins:
    like: Categorical

    @property
    def values(self) -> Floats:
        return np.arange(self.like.values.shape[1], dtype=float)

    def chances(self, density: Categorical) -> Floats:
        return density.values

    def proper(self, estimated: Floats, pooled: Floats, rows: float) -> Floats:
        return estimated.clip(0) / estimated.clip(0).sum()

    def law(self, masses: Floats) -> Categorical:
        return replace(self.like, values=masses)


@dataclass(frozen=True, eq=False)
class Bins:
    """Each holds its upper edge. A point mass has one to itself, as has a value that recurs."""

    edges: Floats
    atoms: Floats  # the fit's own point masses
    axis: Axis
    is_whole: bool
    ends_unknown: bool = False  # the last bin is all that lies past a lifetime's follow-up

    @classmethod
    def around(cls, laws: Sequence[RowDensities], z: Floats, axis: Axis) -> Bins:
        """For some populations, from a few rows of each, and the responses that are known."""
        like: Any = laws[0].build(np.zeros(1, int))
        levels, z = np.hstack([_ENDS, _OWN_LEVELS]), axis.unrolled(z)
        points = np.vstack([one.map(lambda law: _unwrapped(law).ppf(levels)) for one in laws])
        count = int(np.clip(_BINS_EACH * len(laws), _LEAST_BINS, _MOST_BINS))
        seen = np.quantile(z, np.linspace(0, 1, points[:, 2:].size // len(laws)))
        inner = np.quantile(np.r_[points[:, 2:].ravel(), seen], np.linspace(0, 1, count))[1:-1]
        first, last = min(points[:, 0].min(), z.min()), max(points[:, 1].max(), z.max())
        low, high, margin = inner[0], inner[-1], like.is_whole / 2
        tails = np.r_[low + (first - low) * _TAIL, high + (last - high) * _TAIL]
        edges = np.r_[inner, np.linspace(low, high, _EVEN_BINS), tails]
        if axis.circle is not None:
            edges = np.r_[edges, np.linspace(axis.low, axis.high, _EVEN_BINS)]
        edges = edges.clip(axis.low - margin, axis.high + margin)
        alone = np.r_[like.atoms, _notable(z)] if axis.circle is None else like.atoms
        if like.is_whole:
            each = np.floor(first) + np.arange(_EVEN_BINS) - 0.5  # small counts get a bin each
            edges = np.r_[np.floor(edges) + 0.5, alone - 0.5, alone + 0.5, each]
            edges = edges.clip(axis.low - margin, axis.high + margin)
        else:
            edges = np.r_[edges, alone, np.nextafter(alone, -np.inf)]
        return cls(np.unique(edges), like.atoms, axis, like.is_whole)

    def upto_the_last_atom(self) -> Bins:
        """For a lifetime, where that stands for all that lies past the last follow-up."""
        edges = self.edges[self.edges <= self.atoms[-1] + self.is_whole / 2]
        return replace(self, edges=edges, ends_unknown=True)

    @property
    def cuts(self) -> Floats:
        return self.edges[1:-1]

    @cached_property
    def is_point(self) -> Mask:
        """Whether each holds only one value."""
        if self.is_whole:
            return np.diff(self.edges) == 1
        return np.nextafter(self.edges[:-1], np.inf) == self.edges[1:]

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges) * (self.is_whole | ~self.is_point)

    @cached_property
    def values(self) -> Floats:
        return self.edges[1:] - self.widths / 2

    @property
    def tops(self) -> Floats:
        """The greatest value in each."""
        return self.edges[1:] - self.is_whole / 2

    @cached_property
    def is_atom(self) -> Mask:
        return self.is_point & np.isin(self.values, self.atoms)

    def of(self, z: Floats) -> Indices:
        return np.searchsorted(self.cuts, self.axis.unrolled(z))

    def chances(self, density: Any) -> Floats:
        return density.cell_masses([self.cuts])

    def proper(self, estimated: Floats, pooled: Floats, rows: float) -> Floats:
        """A value stays a point mass if its probability is over the standard error of a cdf."""
        y = monotone(estimated, self.widths)
        is_heap = self.is_point & (y > 0.5 / np.sqrt(rows))
        return self.smoothed(y, pooled, rows, self.is_atom | is_heap).masses

    def smoothed(self, y: Floats, pooled: Floats, rows: float, is_kept: Mask) -> Projected:
        """All but the bins that are kept. No probability goes where y has none further out."""
        has_any = ~is_kept & (y > _NEGLIGIBLE)
        is_inside = (np.cumsum(has_any) > 0) & (np.cumsum(has_any[::-1])[::-1] > 0)
        free = ~is_kept & (is_inside | self.axis.closed)
        if np.count_nonzero(self.widths[free]) < 2:
            return Projected(y, np.empty((len(y), 0)))
        period = self.axis.circle.period if self.axis.circle and self.axis.closed else None
        found = projected(y[free], pooled[free], self.values[free], self.widths[free], rows, period)
        masses, basis = y * is_kept, np.zeros((len(y), found.basis.shape[1]))
        masses[free], basis[free] = found
        return Projected(masses / masses.sum(), basis)

    def law(self, masses: Floats) -> Line | Mixed:
        is_mass = self.is_atom | ((self.widths == 0) & masses.any(axis=0))
        line = self._line(masses * ~is_mass)
        return Mixed(line, self.values[is_mass], masses[:, is_mass]) if is_mass.any() else line

    def _line(self, masses: Floats) -> Line:
        is_wide = self.widths > 0
        edges = np.r_[self.edges[:-1][is_wide], self.edges[1:][is_wide][-1]]
        masses = masses[:, is_wide] + ~masses[:, is_wide].any(axis=1, keepdims=True)
        if self.axis.circle is None:
            first, last = np.flatnonzero(masses.any(axis=0))[[0, -1]]
            first = max(first - 1, 0)  # with an empty bin at each end, as any other row has
            edges, masses = edges[first : last + 3], masses[:, first : last + 2]
        if self.is_whole:  # level in each bin, so that rounding gives its probability back
            heights = (masses / np.diff(edges)).repeat(2, axis=1)
            return Line(edges.repeat(2)[None, 1:-1], heights).holding(heights)
        line = Line.from_cdf(edges[None], np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1))
        return line_on(self.axis.circle, line.knots, line.values)


@dataclass(frozen=True, eq=False)
class CauseBins:
    """The same bins for each of several competing causes, one set after another.

    The chance that none has happened by the last bin is shared equally among their last bins.
    """

    each: Bins
    causes: int

    @property
    def values(self) -> Floats:
        return np.tile(self.each.values, self.causes)

    def joined(self, incidences: Sequence[Floats], total: float) -> Floats:
        """From each cause's cumulative incidence at the cuts, and what all the bins add up to."""
        left = (total - sum(one[:, -1:] for one in incidences)) / self.causes
        return np.hstack([part for one in incidences for part in (np.diff(one, prepend=0), left)])

    def chances(self, density: Any) -> Floats:
        cuts = self.each.cuts[None]
        return self.joined([density.of_cause(k + 1).cdf(cuts) for k in range(self.causes)], 1.0)

    def proper(self, estimated: Floats, pooled: Floats, rows: float) -> Floats:
        parts = []
        for own, base in zip(*(np.split(a, self.causes) for a in (estimated, pooled)), strict=True):
            chance = max(own.sum(), _NEGLIGIBLE)
            parts.append(chance * self.each.proper(own / chance, base, max(rows * chance, 1)))
        return np.concatenate(parts) / np.sum(parts)

    def law(self, masses: Floats) -> Mixed:
        each, parts = np.split(masses, self.causes, axis=1), []
        whole = self.each.law(np.sum(each, axis=0))
        for k, own in enumerate(each):
            own = own.copy()
            own[:, -1] = 0
            chance = own.sum(axis=1)
            parts.append(CausePart(k + 1, chance, self.each.law(own / (chance[:, None] + 1e-300))))
        return Mixed(whole.line, whole.atoms, whole.masses, tuple(parts))


def _unwrapped(law: Any) -> Line:
    return Line(law.line.knots, law.line.values)


def _notable(z: Floats) -> Floats:
    values, counts = np.unique(z, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_REPEATED]
    repeated = values[commonest[counts[commonest] > 1]]
    return np.r_[repeated, values[:_OUTERMOST], values[-_OUTERMOST:]]
