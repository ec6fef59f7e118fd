"""How the densities of a censored response are judged, row by row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import Law
from flexcode_stats.distribution._scores import LOG_FLOOR, RowScores
from flexcode_stats.response.shared._follow_up_scores import TableScoring
from flexcode_stats.response.shared._scoring import Scoring


@dataclass(frozen=True)
class CensoredScoring(Scoring):
    last: float  # the last follow-up
    whole: bool

    main_loss = "log_loss"
    is_exact = False

    def as_modelled(self, z: Floats) -> Outcomes:
        """What was seen past the last follow-up is censored there. A whole number is its unit."""
        low, high, entry, cause = Outcomes.of(z)
        is_past = high > self.last
        low, high = np.minimum(low, self.last), np.where(is_past, np.inf, high)
        if self.whole:
            low = np.where(low == high, np.floor(high) - 0.5, np.floor(low) + 0.5)
            high, entry = np.floor(high) + 0.5, np.floor(entry) + 0.5
        return Outcomes(low, high, np.minimum(entry, low), cause * ~is_past)

    def loss(self, density: Density, z: Floats) -> Floats:
        outcomes = self.as_modelled(z)
        return -np.log(_likelihood(_once_entered(density, outcomes).latent, outcomes))

    def scores(self, density: Density, z: Floats) -> RowScores:
        """The CDE loss and the CRPS need the response itself, so they are NaN."""
        outcomes = self.as_modelled(z)
        reported = _once_entered(density, outcomes)
        law, exact = reported.latent, outcomes.low == outcomes.high
        below = law.cdf(np.c_[outcomes.low, outcomes.high])
        height = _likelihood(law, outcomes)
        # Coverage is judged at a point drawn from the interval, by a hash of its ends.
        drawn = pd.util.hash_array(below[:, 0] + below[:, 1]) / 2**64
        point = law.ppf((below[:, 0] + drawn * np.diff(below)[:, 0])[:, None])[:, 0]
        point = point.round() if self.whole else np.where(exact, outcomes.low, point)
        jump = law.pmf(point)
        return {
            "cde_loss": np.full(len(z), np.nan),
            "log_loss": -np.log(height),
            "crps": np.full(len(z), np.nan),
            "probability": np.where(exact, jump, np.diff(below)[:, 0]),
            "hpd_value": reported.hpd_value(point),
            "hpd_jump": np.where(point > self.last, jump, reported.pmf(point)),
            "pit": below[:, 1],
        }

    def for_whole_table(self, training: Floats) -> TableScoring | None:
        outcomes = Outcomes.of(training)
        return TableScoring.suited_to(outcomes.low) if outcomes.are_followed else None

    def check_calibration(self) -> None:
        raise FlexCodeError(
            "calibrate() cannot keep its guarantee for a censored response, since a censored row "
            "does not say whether its region covers it. Check the fit with diagnostics() instead."
        )


def _once_entered(density: Any, outcomes: Outcomes) -> Any:
    return density.above(outcomes.entry)[0] if outcomes.enter_late else density


def _likelihood(law: Law, outcomes: Outcomes) -> Floats:
    """Of each row's interval or point, and of its cause if several compete."""
    limits, is_exact = np.c_[outcomes.low, outcomes.high], outcomes.low == outcomes.high
    found = law.between(limits)
    if law.causes:
        each = (c * (outcomes.cause == k) * one.between(limits) for k, c, one in law.causes)
        found = np.where(outcomes.ended, sum(each), found)
    return np.maximum(found, LOG_FLOOR * np.where(is_exact, law.line.squared_integral(), 1))
