"""How the densities of each kind of response are judged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed, interval_likelihood
from flexcode_stats.distribution._scores import LOG_FLOOR, RowScores, cde_loss, log_loss, row_scores


class Scoring:
    """Of one response that is known exactly."""

    main_loss = "cde_loss"  # by which fits are ranked, and covariates too
    distance_name = "CRPS"
    most_rows = 20_000  # that a held-out score uses: its error is then under 1% of one row's spread

    def loss(self, density: Density, z: Floats) -> Floats:
        """Each row's `main_loss`."""
        return cde_loss(density, z)

    def scores(self, density: Density, z: Floats, discount: Floats) -> RowScores:
        return row_scores(density, z, discount)

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        """The PIT and the HPD value, each uniform if the fit is right.

        A count or an atom takes up a stretch of probability, and `jitter` picks a point in it.
        """
        pit = scores["pit"] - jitter * scores["probability"]
        return pit, scores["hpd_value"] + jitter * scores["hpd_jump"]

    def check_calibration(self) -> None:
        """Refuse calibrate() if its guarantee cannot hold."""


class UnorderedScoring(Scoring):
    """Of a response that has no cdf, for which the HPD value takes the PIT's place."""

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        hpd_value = scores["hpd_value"] + jitter * scores["hpd_jump"]
        return hpd_value, hpd_value


class PairScoring(UnorderedScoring):
    distance_name = "energy"
    most_rows = 3_000  # a surface has a hundred times the nodes of a line

    def scores(self, density: Density, z: Floats, discount: Floats) -> RowScores:
        """A region of counts is drawn on a smooth surface, where the HPD value does not jump."""
        return row_scores(density, z, discount) | {"hpd_jump": np.zeros(len(z))}


class SeveralScoring(UnorderedScoring):
    distance_name = "energy"
    main_loss = "log_loss"  # which is exact, where the CDE loss needs draws

    def loss(self, density: Density, z: Floats) -> Floats:
        return log_loss(density, z)


@dataclass(frozen=True)
class CensoredScoring(Scoring):
    last: float  # the last follow-up

    main_loss = "log_loss"

    def loss(self, density: Density, z: Floats) -> Floats:
        return -np.log(self._likelihood(density, z))

    def _likelihood(self, density: Density, z: Floats) -> Floats:
        floor = LOG_FLOOR * np.where(
            z[:, 0] == z[:, 1], density.marginals()[0].squared_integral(), 1
        )
        return np.maximum(interval_likelihood(density, followed_up(z, self.last)), floor)

    def scores(self, density: Density, z: Floats, discount: Floats) -> RowScores:
        """The CDE loss and the CRPS need the response itself, so they are NaN."""
        law, limits = Mixed.of(density), followed_up(z, self.last)
        below = Mixed.cdf(law, limits)
        exact = limits[:, 0] == limits[:, 1]
        height = self._likelihood(law, z) * np.where(exact, discount, 1)
        # Coverage is judged at a point drawn from the interval, by a hash of its ends.
        drawn = pd.util.hash_array(below[:, 0] + below[:, 1]) / 2**64
        point = Mixed.ppf(law, (below[:, 0] + drawn * np.diff(below)[:, 0])[:, None])[:, 0]
        point = np.where(exact, limits[:, 0], point)
        return {
            "cde_loss": np.full(len(z), np.nan),
            "log_loss": -np.log(height),
            "crps": np.full(len(z), np.nan),
            "probability": np.diff(below)[:, 0],
            "hpd_value": law.hpd_value(point),
            "hpd_jump": Mixed.pmf(law, point),
            "pit": below[:, 1],
        }

    def check_calibration(self) -> None:
        raise FlexCodeError(
            "calibrate() cannot keep its guarantee for a censored response, since a censored row "
            "does not say whether its region covers it. Check the fit with diagnostics() instead."
        )


def followed_up(z: Floats, last: float) -> Floats:
    """Intervals in which what was seen past the last follow-up counts as censored there."""
    return np.c_[np.minimum(z[:, 0], last), np.where(z[:, 1] > last, np.inf, z[:, 1])]
