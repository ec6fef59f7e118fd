"""The errors of a lifetime, which add up over the short periods in which a row was at risk.

In each, the error is how far the fit's expectation moves on learning whether the row lasted. It is
divided by the share of the living who were still being followed then. So the error is the sum of
(E_after - E_before) / G(t), the augmented estimator of Robins and Rotnitzky (1992).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Level
from flexcode_stats.distribution._bins import Bins, CauseBins, ResponseBins
from flexcode_stats.distribution._public_kinds import cause_number
from flexcode_stats.distribution._rows import Reader, RowDensities
from flexcode_stats.response.statistics._base import (
    TESTED_QUANTILES,
    USUAL_QUANTILES,
    Statistics,
    Tested,
)
from flexcode_stats.response.statistics._statistic import Statistic

_PERIODS = 32  # that are even in time, and as many again that are even in the rows' exits
_LEAST_FOLLOWED = 0.02  # so that no one row stands for more than fifty
_LEAST_LASTING = 1e-8  # a chance, by which a difference of two cdfs can still be divided


@dataclass(frozen=True, eq=False)
class CensoredStatistics(Statistics):
    causes: tuple[Level, ...]
    read: Reader  # from a user's time to a number
    last: float  # the last follow-up, which is infinite if it outlasted every row

    usual_curve = "survival"
    are_exact = False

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
        if not len(rows):
            return 0.0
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

    def bins(self, laws: Sequence[RowDensities]) -> ResponseBins:
        bins = Bins.around(laws, self._event_times, self.tables.axes[0])
        bins = bins.upto_the_last_atom() if np.isfinite(self.last) else bins
        return CauseBins(bins, len(self.causes)) if self.causes else bins

    @property
    def _event_times(self) -> Floats:
        outcomes = Outcomes.of(self.z)
        return outcomes.high[outcomes.ended]

    def shown_in(self, bins: Any, rows: Rows, densities: RowDensities) -> tuple[Any, Floats]:
        densities = densities.remembering()
        if self.causes:
            each = [self._cdf_errors(bins.each.cuts, one, densities, rows) for one in self.causes]
            errors = bins.joined(each, 0.0)
        else:
            errors = np.diff(
                self._cdf_errors(bins.cuts, None, densities, rows), prepend=0, append=0
            )
        predicted = densities.map(bins.chances)
        return predicted + errors, predicted

    def check_for_a_population(self, statistic: Statistic) -> None:
        if statistic.kind in ("sd", "gini") and np.isfinite(self.last):
            raise FlexCodeError(
                f'"{statistic.kind}" needs the whole distribution, and nothing is known past the '
                'last follow-up. Ask for quantiles, or for the "mean" with upto=.'
            )
        super().check_for_a_population(statistic)

    @property
    def _lowest(self) -> float:
        return float(self._event_times.min())

    @property
    def summarised(self) -> list[tuple[Statistic, list[str]]]:
        if np.isinf(self.last):
            return super().summarised
        restricted = Statistic("mean", upto=self.last)
        return [(restricted, [f"mean, restricted to {self.last:.6g}"]), USUAL_QUANTILES]

    def influence(self, statistic: Statistic, law: RowDensities, bins: ResponseBins) -> Floats:
        found = super().influence(statistic, law, bins)
        if statistic.cause is None:
            return found
        of_each_bin = np.arange(len(found)) * len(self.causes) // len(found) + 1
        return found * (of_each_bin == cause_number(self.causes, statistic.cause))[:, None]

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
        outcomes = Outcomes.of(rows.z)
        times = outcomes.low[outcomes.low <= end]
        if not len(times):
            return np.zeros(len(rows))
        steps = np.linspace(0, 1, _PERIODS + 1)
        ends = np.r_[
            np.quantile(times, steps, method="lower"), times.min() + steps * (end - times.min())
        ]
        ends = np.unique(np.floor(ends) if not np.any(outcomes.low % 1) else ends.clip(max=end))
        errors = self._cdf_errors(ends, None if event is None else event.cause, densities, rows)
        if event is not None:
            return errors[:, -1]
        # An event is worth the average time of those in its period, and a survivor the end.
        period = np.searchsorted(ends, outcomes.low)
        counts = np.bincount(period, outcomes.ended, len(ends) + 1)[:-1]
        sums = np.bincount(period, outcomes.ended * outcomes.low, len(ends) + 1)[:-1]
        worth = np.where(counts > 0, sums / np.maximum(counts, 1), ends)
        return np.diff(errors, prepend=0) @ (worth - end)

    def _cdf_errors(
        self, ends: Floats, cause: Level | None, densities: RowDensities, rows: Rows
    ) -> Floats:
        """(rows, ends): in the chance C of an event, or of one cause, by the end of each period.

        For a row that has lasted to t, which has the chance S(t), the fit expects an event by T
        with the chance (C(T) - C(t)) / S(t). That is linear in C(T), so one sum serves every T.
        """
        outcomes = Outcomes.of(rows.z)
        any_event = densities.map(lambda law: law.cdf(ends[None]))
        chances, counts = any_event, outcomes.ended
        if cause is not None:
            chances = self.tables.of_cause(densities, cause).map(lambda law: law.cdf(ends[None]))
            counts = outcomes.cause == cause_number(self.causes, cause)
        lasting = np.maximum(1 - any_event, _LEAST_LASTING)
        lasting_before = np.pad(lasting[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        chances_before = np.pad(chances[:, :-1], ((0, 0), (1, 0)))

        # A row that joins or leaves counts in a period if it was there for its middle.
        middles, number = (np.r_[ends[0], ends[:-1]] + ends) / 2, np.arange(len(ends))
        period = np.searchsorted(ends, outcomes.low)[:, None]  # of each exit
        ended = outcomes.ended[:, None]
        has_event = ended & (period == number)
        stays = np.where(ended, period > number, outcomes.low[:, None] >= middles)
        at_risk = (has_event | stays) & (outcomes.entry[:, None] < middles)
        followed = rows.mean(1.0 * at_risk) / rows.mean(lasting_before)
        weights = at_risk / np.maximum(followed, _LEAST_FOLLOWED)

        slopes = stays / lasting - 1 / lasting_before
        constants = has_event * counts[:, None] + chances_before / lasting_before
        constants -= stays * chances / lasting
        return np.cumsum(weights * constants, axis=1) + chances * np.cumsum(
            weights * slopes, axis=1
        )
