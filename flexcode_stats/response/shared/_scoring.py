"""How the densities of each kind of response are judged."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._scores import RowScores, cde_loss, log_loss, row_scores
from flexcode_stats.response.shared._follow_up_scores import TableScoring


class Scoring:
    """Of one response that is known exactly."""

    main_loss = "cde_loss"  # by which fits are ranked, and covariates too
    distance_name = "CRPS"
    has_a_cdf = True
    is_exact = True  # whether each row shows the response itself
    most_rows = 20_000  # that a held-out score uses: its error is then under 1% of one row's spread

    def loss(self, density: Density, z: Floats) -> Floats:
        """Each row's `main_loss`."""
        return cde_loss(density, z)

    def scores(self, density: Density, z: Floats) -> RowScores:
        return row_scores(density, z)

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        """The PIT and the HPD value, each uniform if the fit is right.

        A count or an atom takes up a stretch of probability, and `jitter` picks a point in it.
        """
        pit = scores["pit"] - jitter * scores["probability"]
        return pit, scores["hpd_value"] + jitter * scores["hpd_jump"]

    def for_whole_table(self, training: Floats) -> TableScoring | None:
        """The scores that are no mean over rows, if there are any for these training responses."""
        return None

    def check_calibration(self) -> None:
        """Refuse calibrate() if its guarantee cannot hold."""


class UnorderedScoring(Scoring):
    """Of a response that has no cdf, for which the HPD value takes the PIT's place."""

    has_a_cdf = False

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        hpd_value = scores["hpd_value"] + jitter * scores["hpd_jump"]
        return hpd_value, hpd_value


class PairScoring(UnorderedScoring):
    distance_name = "energy"
    most_rows = budget.SMALL  # a surface has a hundred times the nodes of a line

    def scores(self, density: Density, z: Floats) -> RowScores:
        """A region of counts is drawn on a smooth surface, where the HPD value does not jump."""
        return row_scores(density, z) | {"hpd_jump": np.zeros(len(z))}


class SeveralScoring(UnorderedScoring):
    distance_name = "energy"
    main_loss = "log_loss"  # which is exact, where the CDE loss needs draws

    def loss(self, density: Density, z: Floats) -> Floats:
        return log_loss(density, z)
