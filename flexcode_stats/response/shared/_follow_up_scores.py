"""Harrell's concordance and the integrated Brier score, which need all the rows at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.common._typing import Floats, Indices

# Of the training rows' times, between which the Brier score is averaged. Later, so few are still
# followed that their weights would be most of its noise.
_SPAN, _TIMES = (0.05, 0.9), 25
_TIED = 1e-5  # of the range of the times: two means that are closer differ only by rounding


@dataclass(frozen=True, eq=False)
class TableScoring:
    times: Floats

    @classmethod
    def suited_to(cls, times: Floats) -> TableScoring:
        first, last = np.quantile(times, _SPAN)
        return cls(np.linspace(first, last, _TIMES))

    def of_rows(self, density: Any, z: Floats) -> Floats:
        """Each row's restricted mean, and its chance of lasting to each time once entered."""
        outcomes = Outcomes.of(z)
        entered = density.above(outcomes.entry)[0] if outcomes.enter_late else density
        return np.column_stack([density.latent.mean(), 1 - entered.cdf(self.times[None])])

    def of_table(self, found: Floats, z: Floats, weights: Floats) -> dict[str, float]:
        """From `of_rows`. Neither is defined for rows that are left or interval censored."""
        outcomes = Outcomes.of(z)
        if not outcomes.are_followed:
            return {"concordance": np.nan, "brier": np.nan}
        means = np.round(found[:, 0] / (_TIED * (np.ptp(outcomes.low) or self.times[-1] or 1)))
        return {
            "concordance": concordance(means, outcomes, weights),
            "brier": integrated_brier(found[:, 1:], self.times, outcomes, weights),
        }


def concordance(means: Floats, outcomes: Outcomes, weights: Floats) -> float:
    """Of the pairs of an event and a row that was at risk and outlasted it, the share in order."""
    ranks, ended, count = np.unique(-means, return_inverse=True)[1], outcomes.ended, len(means)
    # A row counts until it leaves, and is taken away again before it enters. One that was
    # censored at the time of an event outlasted it.
    when = np.unique(np.r_[outcomes.low, outcomes.entry], return_inverse=True)[1]
    keys = 2 * when + np.r_[~ended, np.ones(count, int)]
    items, events = (keys, np.tile(ranks, 2), np.r_[weights, -weights]), keys[:count][ended]
    lower, tied_or_lower, every = (
        weights[ended] @ _weight_later_and_lower(*items, events, limit)
        for limit in (ranks[ended], ranks[ended] + 1, np.full(len(events), count))
    )
    return float((lower + tied_or_lower) / 2 / every) if every > 0 else np.nan


def _weight_later_and_lower(
    keys: Indices, ranks: Indices, weights: Floats, after: Indices, under: Indices
) -> Floats:
    """For each pair of limits, the weight of the items with a greater key and a lower rank.

    A lower rank agrees with the limit down to some bit, where it has a 0 and the limit a 1.
    """
    found, size = np.zeros(len(after)), keys.max() + 1
    for bit in range(int(under.max(initial=0)).bit_length()):
        places = (ranks >> bit) * size + keys
        order = np.argsort(places)
        totals, block = np.r_[0, weights[order].cumsum()], ((under >> bit) - 1) * size
        first, last = np.searchsorted(places[order], [block + after + 1, block + size])
        found += ((under >> bit) & 1) * (totals[last] - totals[first])
    return found


def integrated_brier(lasting: Floats, times: Floats, outcomes: Outcomes, weights: Floats) -> float:
    """Each row is weighted by one over its chance of staying uncensored (Graf et al., 1999)."""
    sets = RiskSets.of(outcomes, weights)
    staying, exits = sets.staying(), outcomes.low[:, None]
    at_times, at_exit = sets.read(staying, times), sets.read(staying, exits, just_before=True)
    has_entered = outcomes.entry[:, None] <= times
    errors = np.where(
        exits > times,
        (1 - lasting) ** 2 / np.maximum(at_times, 1e-300),
        outcomes.ended[:, None] * lasting**2 / np.maximum(at_exit, 1e-300),
    )
    totals = (weights * sets.read(staying, outcomes.entry)) @ (errors * has_entered)
    known = (at_times > 0) & has_entered.any(axis=0)
    scores = totals[known] / (weights @ has_entered)[known]
    if len(scores) < 2:
        return np.nan
    return float(np.trapezoid(scores) / (len(scores) - 1))
