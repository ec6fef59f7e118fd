"""The rows at risk of one cause, period by period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._newton import Objective
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._space import LatentNumber, Shape, Space
from flexcode_stats.ensemble.lifetimes._likelihood import LOG_LIMITS, hazard_likelihood
from flexcode_stats.ensemble.lifetimes._periods import Spells
from flexcode_stats.ensemble.lifetimes._scores import log_hazard_ratios

EXIT_CELLS, ENTRY_CELLS = 48, 8  # into which a smoother's rows are grouped


def event_ranks(baseline: Floats, spells: Spells, weights: Floats) -> Floats:
    """For each period, the share of the expected events that come before its middle."""
    events, lasted = spells.totals(weights, len(baseline))
    expected = (events + lasted) * -np.expm1(-np.exp(baseline))
    return (expected.cumsum() - expected / 2) / expected.sum()


@dataclass(frozen=True, eq=False)
class AtRisk:
    """An entry for each period in which a row was at risk."""

    row: Indices
    period: Indices
    offsets: Floats  # the log of the baseline hazard that it met there
    events: Floats  # its weight if its event came there, and else 0
    lasted: Floats

    @classmethod
    def of(cls, spells: Spells, baselines: Floats, weights: Floats) -> AtRisk:
        """`baselines` is (rows, periods)."""
        exposures = spells.exposures(baselines.shape[1])
        row, period = np.nonzero(exposures)
        is_event = spells.ended[row] & (period == spells.last_period[row])
        offsets = baselines[row, period] + np.log(exposures[row, period])
        return cls(row, period, offsets, weights[row] * is_event, weights[row] * ~is_event)

    def likelihood(self, design: Floats, entries: Indices | slice = slice(None)) -> Objective:
        """Of some entries, whose log hazard ratios are `theta @ design`."""
        parts = (self.offsets, self.events, self.lasted)
        return hazard_likelihood(design[:, entries], *(part[entries] for part in parts))


@dataclass(frozen=True, eq=False)
class HazardSpace(Space):
    """The training rows of one cause. Its members are models of the time's normal score."""

    rows: Rows
    spells: Spells
    baselines: Floats  # as `fit_baselines` gives them
    ranks: Floats  # of the periods, as `event_ranks` gives them
    places: Floats  # of the periods, on the [0, 1] that a series expands

    shape = Shape.HAZARD

    def latent(self, rows: Rows) -> LatentNumber:
        return LatentNumber(rows, Axis())

    def log_ratios(self, density: Any) -> Floats:
        return log_hazard_ratios(density, self.baselines[-1], self.spells.are_mostly_late)

    def likelihood(self, density: Any, rows: Rows, part: Indices) -> Floats:
        """Of lasting through each period at risk, and of the event in the last if it came."""
        at_risk = self.at_risk(rows.take(part))
        ratios = self.log_ratios(density)[at_risk.row, at_risk.period]
        hazards = np.exp(np.clip(at_risk.offsets + ratios, *LOG_LIMITS))
        logs = np.where(at_risk.events > 0, np.log(-np.expm1(-hazards)), -hazards)
        return np.exp(np.bincount(at_risk.row, logs, len(part)))

    def at_risk(self, held: Rows) -> AtRisk:
        assert held.leave_out is not None
        spells = self.spells.take(held.leave_out)
        weights = held.weights * held.evidence(1.0 * spells.ended) / held.weights.sum()
        return AtRisk.of(spells, self.baselines[self.rows.splits.fold[held.leave_out]], weights)

    def targets(self, functions: Floats) -> Floats:
        spells, hazards = self.spells, np.exp(self.baselines[-1])
        totals = np.pad((functions * hazards).cumsum(axis=1), ((0, 0), (1, 0)))
        # An event comes about this far into its period.
        into = np.where(hazards > 1e-4, 1 / hazards - 1 / np.expm1(hazards), 0.5)
        early = spells.ended * (1 - into[spells.last_period])
        stop, edges = np.maximum(spells.stop - early, spells.start), np.arange(len(hazards) + 1)
        each = [np.interp(stop, edges, t) - np.interp(spells.start, edges, t) for t in totals]
        expected = np.column_stack(each)
        observed = spells.ended[:, None] * functions.T[spells.last_period]
        return np.hstack([observed - expected, expected])

    def cells(self) -> Indices:
        """Rows in one cell have nearly the same targets."""
        (start, stop, ended), count = self.spells, len(self.places)
        exits = np.minimum(stop * EXIT_CELLS / count, EXIT_CELLS - 1e-9).astype(int)
        exits = np.where(ended, self.spells.last_period + EXIT_CELLS, exits)
        entries = (start * ENTRY_CELLS / (start.max() + 1e-9)).astype(int)
        return np.unique(exits * ENTRY_CELLS + entries, return_inverse=True)[1].astype(np.uint32)
