"""Split-conformal calibration, with weights and groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._strata import Grouping


@stored("calibration-draws")
@dataclass(frozen=True, eq=False)
class Draws:
    """How the calibration rows count, when it is not simply once each."""

    levels: Floats  # for each score in ascending order, the level that regions of that mass earn
    weighted: bool
    groups: int | None  # how many

    @classmethod
    def of(cls, weights: Floats, groups: Indices | None) -> Draws:
        """From the rows' weights and group codes, in the order of their scores.

        A group is one draw, which its rows share (Lee, Barber and Willett, 2023). Weights tilt the
        draws (Tibshirani, Barber, Candes and Ramdas, 2019).
        """
        codes = np.arange(len(weights)) if groups is None else groups
        shares = weights / weights.max() / np.bincount(codes)[codes]
        totals = np.bincount(codes, shares)
        # The new draw counts too, as if it scored worst. Its weight is not known, since that may
        # depend on its response, so it is given the largest.
        levels = np.cumsum(shares) / (totals.sum() + totals.max())
        return cls(levels, bool(np.ptp(weights)), None if groups is None else len(totals))


@stored("calibration-strata")
@dataclass(frozen=True, eq=False)
class Strata:
    """A calibration within each group of a column (Vovk's Mondrian conformal prediction)."""

    grouping: Grouping
    groups: dict[str, tuple[Floats, Draws | None]]  # each one's sorted scores, and how they count
