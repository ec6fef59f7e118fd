"""The periods, each row's way through them, and the way back from hazards to a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._law import CausePart
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed

# More events can show a row's density to be narrower, and each period costs time.
_EVENTS_PER_PERIOD, _PERIODS = 25, (48, 128)
# The periods follow these quantiles of the events. So few leave their lengths smooth.
_LEVELS = special.ndtr(np.r_[-np.inf, np.linspace(-1.9, 1.9, 7), np.inf])
_PLACES = np.array([0, 0.08, 0.19, 0.33, 0.5, 0.67, 0.81, 0.92, 1])  # of those, among the periods
_UNTYING = 0.02  # of the way to even spacing, so that tied quantiles leave no period empty
_DOUBLINGS = 2.0 ** np.arange(1, 10) - 1  # of the outermost period, to reach past the events


class Spells(NamedTuple):
    """When each row was at risk of one cause, counted in periods from the first edge."""

    start: Floats
    stop: Floats  # for an event, the end of its period
    ended: Mask

    def take(self, rows: Indices) -> Spells:
        return Spells(self.start[rows], self.stop[rows], self.ended[rows])

    @property
    def last_period(self) -> Indices:
        return np.maximum(np.ceil(self.stop).astype(int) - 1, 0)

    @property
    def are_mostly_late(self) -> bool:
        return bool(np.median(self.start) > 0)

    def exposures(self, count: int) -> Floats:
        """(rows, periods): the share of each for which the row was at risk."""
        period = np.arange(count)
        return np.clip(self.stop[:, None] - period, 0, 1) - np.clip(
            self.start[:, None] - period, 0, 1
        )

    def totals(self, weights: Floats, count: int) -> tuple[Floats, Floats]:
        """For each period, the events in it and the exposure of the rows that had none there."""

        def up_to(position: Floats) -> Floats:
            whole, part = position.astype(int), position % 1
            past = weights.sum() - np.bincount(whole, weights, count + 1).cumsum()
            return (past + np.bincount(whole, weights * part, count + 1))[:count]

        stop = np.where(self.ended, np.maximum(self.last_period, self.start), self.stop)
        events = 1.0 * np.bincount(self.last_period, weights * self.ended, count)
        return events, np.maximum(up_to(stop) - up_to(self.start), 0)


@stored("periods")
@dataclass(frozen=True, eq=False)
class Periods:
    """Period k runs from edge k to edge k + 1. A point mass is a period of no length."""

    edges: Floats
    stretch: Indices  # of each: those that a point mass has cut apart share one rate
    is_atom: Mask  # whether it has a hazard of its own
    beyond: float  # stands for all past the last edge, or is NaN if nothing lies there

    @classmethod
    def over(cls, events: Floats, axis: Axis, atoms: Floats, whole: bool, beyond: float) -> Periods:
        """`events` are the times of those that are not atoms. Whole ones lie mid-period."""
        edges = _edges(events, axis, atoms, whole)
        cuts = np.r_[atoms - 0.5, atoms + 0.5] if whole else atoms
        finer = np.sort(np.r_[np.union1d(edges, cuts), [] if whole else atoms])
        middles = (finer[1:] + finer[:-1]) / 2
        stretch = np.clip(np.searchsorted(edges, middles) - 1, 0, len(edges) - 2)
        is_atom = np.isin(middles, atoms) & (np.diff(finer) == whole)
        return cls(finer, stretch, is_atom, beyond)

    def __len__(self) -> int:
        return len(self.stretch)

    def _after(self, times: Floats) -> Floats:
        """The position of having lasted through each time."""
        times = np.minimum(times, self.edges[-1])
        k = np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self) - 1)
        length = np.diff(self.edges)[k]
        share = np.where(
            length > 0, (times - self.edges[k]) / (length + 1e-300), times >= self.edges[k]
        )
        return k + np.clip(share, 0, 1)

    def spells(self, outcomes: Outcomes, cause: int) -> Spells:
        """A rival cause ends a spell as censoring does. If it is tied, that is mid-period."""
        low, high, is_event = outcomes.low, outcomes.high, outcomes.ended
        time = np.where(is_event, (low + high) / 2, low)
        first, after = (np.searchsorted(self.edges, time, side) for side in ("left", "right"))
        is_tied = after - first > 1
        period = np.clip(np.where(is_tied, first, first - 1), 0, len(self) - 1)
        stop = np.where(is_event & is_tied, period + 0.5, self._after(time))
        ended = outcomes.cause == cause
        start = self._after(np.maximum(outcomes.entry, self.edges[0] - 1))
        return Spells(start, np.where(ended, period + 1, np.maximum(stop, start)), ended)

    def distribution(self, hazards: Floats) -> Mixed:
        """From those of each cause: (causes, rows, periods)."""
        total = hazards.sum(axis=0)
        reached = np.exp(total - total.cumsum(axis=1))
        masses = reached * -np.expm1(-total) * hazards / total + 1e-100
        left = reached[:, -1:] * np.exp(-total[:, -1:])
        if np.isnan(self.beyond):
            masses[..., -1:] += left * hazards[..., -1:] / total[:, -1:]
        heights = self._heights(masses)
        whole = self._law(heights.sum(axis=0), masses.sum(axis=0), left)
        if len(hazards) == 1:
            return whole
        chances = masses.sum(axis=2)
        parts = (
            CausePart(k + 1, chance, self._law(heights[k], masses[k] / chance[:, None], 0 * left))
            for k, chance in enumerate(chances)
        )
        return Mixed(whole.line, whole.atoms, whole.masses, tuple(parts))

    def _heights(self, masses: Floats) -> Floats:
        """At the edges and middles of the periods that have a length, each of which keeps its mass.

        At an edge it is the harmonic mean of the two sides, so that no middle has to be negative.
        """
        lengths = np.diff(self.edges)
        means = masses[..., lengths > 0] / lengths[lengths > 0]
        padded = np.concatenate([means[..., :1], means, means[..., -1:]], axis=2)
        heights = np.empty((*means.shape[:2], 2 * means.shape[2] + 1))
        heights[..., ::2] = at_edges = 2 / (1 / padded[..., 1:] + 1 / padded[..., :-1])
        heights[..., 1::2] = np.maximum(2 * means - (at_edges[..., 1:] + at_edges[..., :-1]) / 2, 0)
        return heights

    def _law(self, heights: Floats, masses: Floats, left: Floats) -> Mixed:
        edges, is_point = np.unique(self.edges), np.diff(self.edges) == 0
        knots = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
        atoms, masses = self.edges[1:][is_point], masses[:, is_point]
        if not np.isnan(self.beyond):
            atoms, masses = np.r_[atoms, self.beyond], np.hstack([masses, left])
        return Mixed(Line(knots[None], heights).holding(heights), atoms, masses)


def _edges(events: Floats, axis: Axis, atoms: Floats, whole: bool) -> Floats:
    """Short periods where the events are, and ever longer ones out to the ends of the axis."""
    count = int(np.clip(len(events) // _EVENTS_PER_PERIOD, *_PERIODS))
    if len(np.unique(events)) < 2:
        ends = np.r_[events, atoms, axis.low, axis.high]
        ends = ends[np.isfinite(ends)]
        events = np.linspace(ends.min(), ends.max() + (np.ptp(ends) == 0), count)
    quantiles = np.quantile(events, _LEVELS)
    if quantiles[0] - axis.low < quantiles[1] - quantiles[0]:  # or the first period is a sliver
        quantiles[0] = axis.low
    # They are interpolated on a log scale, since early times can be orders of magnitude apart.
    offsets = quantiles - quantiles[0]
    unit = offsets[offsets > 0][0]
    logs = PchipInterpolator(_PLACES, np.log1p(offsets / unit))(np.linspace(0, 1, count + 1))
    logs += _UNTYING * (np.linspace(0, logs[-1], count + 1) - logs)
    core = quantiles[0] + unit * np.expm1(logs)
    # The outermost periods can be far shorter than their neighbours, so several are averaged.
    first, last = np.maximum([core[4] - core[0], core[-1] - core[-5]], 4 * whole) / 4
    edges = np.r_[core[0] - first * _DOUBLINGS, core, core[-1] + last * _DOUBLINGS]
    if whole:
        edges = np.floor(np.r_[edges, core[0] - 1]) + 0.5
    ends = [end for end in (axis.low, axis.high) if np.isfinite(end)]
    return np.unique(np.clip(np.r_[edges, ends], axis.low, axis.high))
