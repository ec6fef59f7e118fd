"""A censored response as it is held, and the curves that need no model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexcode_stats.common._typing import Floats, Indices, Mask


class Outcomes(NamedTuple):
    """Each response is above `low` and at most `high`, or exactly that if the two are equal."""

    low: Floats
    high: Floats
    entry: Floats  # the row was seen only because it lasted past this, which may be -inf
    cause: Indices  # of its event, from 1, or 0 if it is still to come

    @classmethod
    def of(cls, z: Floats) -> Outcomes:
        """`z` has all four columns only if there is late entry or there are several causes."""
        if z.shape[1] == 2:
            return cls(z[:, 0], z[:, 1], np.full(len(z), -np.inf), 1 * np.isfinite(z[:, 1]))
        return cls(z[:, 0], z[:, 1], z[:, 2], np.nan_to_num(z[:, 3]).astype(int))

    @property
    def are_followed(self) -> bool:
        """Whether each row was followed until its event or until it left, which was at `low`."""
        return bool(np.all((self.low == self.high) | np.isinf(self.high)))

    @property
    def ended(self) -> Mask:
        return self.cause > 0

    @property
    def enter_late(self) -> bool:
        return bool(np.isfinite(self.entry).any())

    def take(self, rows: Indices) -> Outcomes:
        return Outcomes(self.low[rows], self.high[rows], self.entry[rows], self.cause[rows])


class RiskSets(NamedTuple):
    """At each time when a followed row ends or leaves, the weight of those at risk and of each."""

    times: Floats
    at_risk: Floats
    exits: Floats  # (1 + causes, times): first those that are censored

    @classmethod
    def of(cls, outcomes: Outcomes, weights: Floats) -> RiskSets:
        times, when = np.unique(outcomes.low, return_inverse=True)
        kinds, count = max(outcomes.cause.max(), 1) + 1, len(times)
        exits = 1.0 * np.bincount(outcomes.cause * count + when, weights, kinds * count)
        entries = np.bincount(np.searchsorted(times, outcomes.entry, "right"), weights, count + 1)
        change = exits.reshape(kinds, count).sum(axis=0) - entries[1:]
        return cls(times, np.cumsum(change[::-1])[::-1], exits.reshape(kinds, count))

    def survival(self) -> Floats:
        """Kaplan and Meier's curve, before the first time and after each."""
        return _product_limit(self.exits[1:].sum(axis=0), self.at_risk)

    def staying(self) -> Floats:
        """The same for not being censored. At one time, the events come first."""
        return _product_limit(self.exits[0], self.at_risk - self.exits[1:].sum(axis=0))

    def incidence(self, cause: int) -> Floats:
        """The same for Aalen and Johansen's cumulative incidence."""
        events = self.exits[cause : cause + 1].sum(axis=0)
        return np.r_[0, np.cumsum(self.survival()[:-1] * _share(events, self.at_risk))]

    def read(self, curve: Floats, times: Floats, just_before: bool = False) -> Floats:
        return curve[np.searchsorted(self.times, times, "left" if just_before else "right")]


def _share(part: Floats, whole: Floats) -> Floats:
    return np.minimum(part / np.maximum(whole, 1e-300), 1)


def _product_limit(exits: Floats, at_risk: Floats) -> Floats:
    return np.r_[1, np.cumprod(1 - _share(exits, at_risk))]
