"""Pooling the members on the scale of the log hazard, against the held-out rows at risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from flexcode_stats.common._newton import Objective, maximise, with_normal_prior
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.ensemble.lifetimes._likelihood import hazard_likelihood
from flexcode_stats.ensemble.lifetimes._periods import Spells

# Normal priors, about weights that the favoured members share and that add up to 1. Favouring the
# additive model cuts the error by 5% where it holds, and costs up to 3% where it does not.
_WEIGHT_SD, _TOTAL_SD = 0.3, 0.3
# The pooled hazard need not agree with Kaplan and Meier's, so a few cosines in time correct it.
_CORRECTION_SDS = np.array([1.0, 0.1, 0.05, 0.05])


def event_ranks(baseline: Floats, spells: Spells, weights: Floats) -> Floats:
    """For each period, the share of the expected events that come before its middle."""
    events, lasted = spells.totals(weights, len(baseline))
    expected = (events + lasted) * -np.expm1(-np.exp(baseline))
    return (expected.cumsum() - expected / 2) / expected.sum()


def corrections(ranks: Floats) -> Floats:
    return np.cos(np.pi * np.arange(len(_CORRECTION_SDS))[:, None] * ranks)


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


def fit_pool(
    design: Floats, favoured: Mask, at_risk: AtRisk, entries: Indices | slice, start: Floats | None
) -> Floats:
    """The weights, and then the corrections. `design` has a row for each, over all the entries."""
    count, share = len(favoured), favoured if favoured.any() else ~favoured
    usual = np.r_[share / share.sum(), np.zeros(len(_CORRECTION_SDS))]
    of_weights = (np.eye(count) - 1 / count) / _WEIGHT_SD**2 + 1 / _TOTAL_SD**2
    precision = linalg.block_diag(of_weights, np.diag(1 / _CORRECTION_SDS**2))
    posterior = with_normal_prior(at_risk.likelihood(design, entries), usual, precision)
    return maximise(posterior, usual if start is None else start).checked("the hazards' pool").theta
