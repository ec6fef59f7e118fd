"""Split-conformal calibration, with weights and groups."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import warn
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.fitting._strata import Grouping

_ROUNDING = 1e-12  # of a level, which must not cost a rank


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


@stored("calibration-pit")
@dataclass(frozen=True, eq=False)
class Pits:
    """Where the calibration rows' responses fell in their own cdfs.

    A quantile at level q is read at the conformal q-quantile of these (Chernozhukov, Wuthrich and
    Zhu, 2021). It errs outwards, so both ends of an interval keep their levels.
    """

    values: Floats  # ascending
    under: Floats  # the chance, at least, that a new row's is no greater than each
    over: Floats  # and that it is no less

    @classmethod
    def of(cls, values: Floats, weights: Floats, groups: Indices | None) -> Pits:
        def earned(order: Indices) -> Floats:
            return Draws.of(weights[order], None if groups is None else groups[order]).levels

        order = np.argsort(values, kind="stable")
        return cls(values[order], earned(order), earned(order[::-1])[::-1].copy())

    def __call__(self, q: Floats) -> tuple[Floats, Mask]:
        """The levels at which to read a law, and which of those lack the guarantee."""
        last, is_upper = len(self.values) - 1, q >= 0.5
        rising = np.searchsorted(self.under, q - _ROUNDING)
        falling = last - np.searchsorted(self.over[::-1], 1 - q - _ROUNDING)
        rank = np.where(is_upper, rising, falling)
        found = self.values[rank.clip(0, last)]
        # Past the outermost row, the tail that is left shrinks in proportion to the level's.
        found = np.where(rank < 0, found * q / (1 - self.over[0]), found)
        found = np.where(rank > last, 1 - (1 - found) * (1 - q) / (1 - self.under[-1]), found)
        # Responses beyond all of their laws' probability cannot be reached by any level.
        is_unsure = (rank < 0) | (rank > last) | (found <= 0) | (found >= 1)
        return np.where(np.isnan(q), q, found), is_unsure & (q > 0) & (q < 1)


@stored("calibration-strata")
@dataclass(frozen=True, eq=False)
class Strata:
    """A calibration within each group of a column (Vovk's Mondrian conformal prediction)."""

    grouping: Grouping
    groups: dict[str, tuple[Floats, Draws | None]]  # each one's sorted scores, and how they count
    pits: dict[str, Pits] = field(default_factory=dict)


def recalibrated(whole: Pits, strata: Strata | None, frame: pd.DataFrame, q: Floats) -> Floats:
    """The levels at which to read the laws of the frame's rows. `q` is (rows, levels)."""
    found, is_unsure = whole(q)
    if strata is not None:
        by = strata.grouping.by
        names = strata.grouping(frame) if by in frame else np.full(len(frame), None)
        is_pooled = np.ones(len(frame), bool)
        for name, own in strata.pits.items():
            rows = names == name
            is_pooled[rows] = False
            found[rows], is_unsure[rows] = own(q[rows])
        if is_pooled.any():
            warn(
                f"{is_pooled.sum():,} row(s) are in no group of {by} that was calibrated, so their "
                f"quantiles hold their levels only over all groups. Give each row its {by}."
            )
    if is_unsure.any():
        warn(
            f"The calibration rows cannot guarantee the quantile at {q[is_unsure][0]:g}: they are "
            "too few, or lie where the fit has no probability. Calibrate on more rows, or refit."
        )
    return found


def not_recalibrated(q: Floats) -> Floats:
    warn("calibrate() covers the responses together, so these quantiles are not calibrated.")
    return q
