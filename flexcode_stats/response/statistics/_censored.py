"""The errors of a lifetime, which add up over the short periods in which a row was at risk.

In each, the error is how far the fit's expectation moves on learning whether the row lasted. It is
divided by the share of the living who were still being followed then. So the error is the sum of
(E_after - E_before) / G(t), the augmented estimator of Robins and Rotnitzky (1992).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Level
from flexcode_stats.distribution._public_kinds import cause_number
from flexcode_stats.distribution._rows import Reader, RowDensities
from flexcode_stats.response.statistics._base import TESTED_QUANTILES, Statistics, Tested
from flexcode_stats.response.statistics._statistic import Statistic

_PERIODS = 32  # that are even in time, and as many again that are even in the rows' exits
_LEAST_FOLLOWED = 0.02  # so that no one row stands for more than fifty


@dataclass(frozen=True, eq=False)
class CensoredStatistics(Statistics):
    causes: tuple[Level, ...]
    read: Reader  # from a user's time to a number

    @property
    def has_a_mean(self) -> bool:
        return False

    def obstacle(self, statistic: Statistic) -> str | None:
        if not Outcomes.of(self.z).are_followed:
            return "Under left or interval censoring, the data cannot correct an effect."
        if statistic.kind not in ("mean", "probability"):
            return (
                f'The data cannot correct a censored {statistic.kind}. Ask for kind="probability" '
                'with above=, or kind="mean" with upto=.'
            )
        return None

    def needs_a_fit(self, statistic: Statistic) -> bool:
        return True

    def _horizon(self, statistic: Statistic) -> float:
        """The latest time that the statistic asks about."""
        times = (statistic.upto, statistic.above, statistic.below)
        asked = [float(self.read("The time", time)) for time in times if time is not None]
        return max(asked) if asked else float(self.z[:, 0].max())

    def unseen(self, statistic: Statistic, rows: Rows) -> float:
        """Kaplan and Meier's survival where their follow-up ends (Manski, 1990).

        For a mean, that is times the time that is left.
        """
        sets = RiskSets.of(Outcomes.of(rows.z), rows.weights)
        left = max(self._horizon(statistic) - sets.times[-1], 0)
        return float(sets.survival()[-1] * (left if statistic.kind == "mean" else left > 0))

    def correctable(self, statistic: Statistic, rows: RowDensities) -> Floats:
        """A mean counts any time before the first exit as that time.

        No row shows what lies there, and it would make the errors depend on where time starts.
        """
        values = self.of(statistic, rows)
        if statistic.kind != "mean":
            return values
        first = min(float(self.z[:, 0].min()), self._horizon(statistic))
        shortfalls = rows.map(lambda law: law.shortfall(np.full(len(law.masses), first)))
        return values + shortfalls[:, None]

    def _errors(
        self, statistic: Statistic, densities: RowDensities, rows: Rows, values: Floats
    ) -> tuple[Floats, Floats]:
        errors: Floats = np.zeros(len(rows))
        if statistic.kind == "mean":
            errors += self._errors_until(self._horizon(statistic), None, densities, rows)
        if statistic.below is not None:
            just_before = np.nextafter(float(self.read("below", statistic.below)), -np.inf)
            errors += self._errors_until(just_before, statistic, densities, rows)
        if statistic.above is not None:
            end = float(self.read("above", statistic.above))
            errors -= self._errors_until(end, statistic, densities, rows)
        return errors[:, None], np.zeros(values.shape)

    @property
    def tested(self) -> Tested:
        """The restricted mean, and the chances of lasting and of each cause. A spread has none."""
        outcomes = Outcomes.of(self.z)
        if not outcomes.are_followed:
            return Tested([Statistic("mean")], [], [])
        times = np.unique(np.quantile(outcomes.low[outcomes.ended], TESTED_QUANTILES)).tolist()
        lasting = [Statistic("probability", above=time) for time in times]
        causes = [Statistic("probability", below=times[-1], cause=one) for one in self.causes]
        return Tested([Statistic("mean", upto=times[-1])], [], lasting + causes)

    def _errors_until(
        self, end: float, event: Statistic | None, densities: RowDensities, rows: Rows
    ) -> Floats:
        """In the chance of the `event` by the `end`, or with None in the mean up to then."""
        outcomes, tables = Outcomes.of(rows.z), self.tables
        times = outcomes.low[outcomes.low <= end]
        if not len(times):
            return np.zeros(len(rows))
        steps = np.linspace(0, 1, _PERIODS + 1)
        ends = np.r_[
            np.quantile(times, steps, method="lower"), times.min() + steps * (end - times.min())
        ]
        ends = np.unique(np.floor(ends) if not np.any(outcomes.low % 1) else ends.clip(max=end))
        lasting = np.pad(
            1 - densities.map(lambda d: d.cdf(ends[None])), ((0, 0), (1, 0)), constant_values=1
        )
        period = np.searchsorted(ends, outcomes.low)  # of each exit; the last is all past the end
        if event is None:  # an event is worth the average time of those in its period
            counts = np.bincount(period, outcomes.ended, len(ends) + 1)
            sums = np.bincount(period, outcomes.ended * outcomes.low, len(ends) + 1)
            worth = np.where(counts > 0, sums / np.maximum(counts, 1), np.r_[ends, end]) - ends[0]
            chances, outcome, at_end = -np.diff(lasting) * worth[:-1], worth[period], end - ends[0]
        else:
            of_cause = tables.of_cause(densities, event.cause).map(lambda d: d.cdf(ends[None]))
            chances, at_end = np.diff(of_cause, prepend=0), 0.0
            outcome = 1.0 * outcomes.ended
            if event.cause is not None:
                outcome = 1.0 * (outcomes.cause == cause_number(self.causes, event.cause))
        later = np.hstack([chances, at_end * lasting[:, -1:]])[:, ::-1].cumsum(axis=1)[:, ::-1]
        expected = later / np.maximum(lasting, 1e-12)  # at the start of each period
        # A row that joins or leaves counts in a period if it was there for its middle.
        middles, number = (np.r_[ends[0], ends[:-1]] + ends) / 2, np.arange(len(ends))
        has_event = outcomes.ended[:, None] & (period[:, None] == number)
        stays = np.where(
            outcomes.ended[:, None], period[:, None] > number, outcomes.low[:, None] >= middles
        )
        at_risk = (has_event | stays) & (outcomes.entry[:, None] < middles)
        moves = np.where(has_event, outcome[:, None], expected[:, 1:]) - expected[:, :-1]
        followed = rows.mean(1.0 * at_risk) / np.maximum(rows.mean(lasting[:, :-1]), 1e-12)
        return (at_risk * moves) @ (1 / np.maximum(followed, _LEAST_FOLLOWED))
