"""Time as a normal score: the scale on which it is standard normal if the covariates are ignored.

Every member is a model of that score, so none needs to know of ties, point masses or units. A shift
in log time stays nearly a shift.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble.lifetimes._periods import Spells

_FURTHEST = 5.0  # no score lies further out, since no table could show it
# The periods with this share of the events have one ratio. Apart, the first would get the whole of
# a member's lower tail, which is kept heavy for outliers, and show a spike at the start of time.
_EARLIEST = 0.03
_LEAST_MASS = 1e-9  # of a period, below which a difference of cdfs is mostly rounding


def scores_at(positions: Floats, baseline: Floats) -> Floats:
    """`baseline` holds log hazards, and the positions count periods."""
    totals = np.r_[0, np.exp(baseline).cumsum()]
    total = np.interp(positions, np.arange(len(totals)), totals)
    return np.clip(-special.ndtri_exp(-total), -_FURTHEST, _FURTHEST)


def as_scores(rows: Rows, spells: Spells, baseline: Floats) -> Rows:
    """An event's interval is its period, and its point is drawn from that."""
    earliest = np.where(spells.ended, np.maximum(spells.last_period, spells.start), spells.stop)
    drawn = stream(rows.seed, "scores").uniform(earliest, spells.stop)
    low, high = scores_at(earliest, baseline), scores_at(spells.stop, baseline)
    z, is_first = scores_at(drawn, baseline), spells.ended & (earliest == 0)
    intervals = np.c_[np.where(is_first, -np.inf, low), np.where(spells.ended, high, np.inf)]
    entries = np.where(spells.start > 0, scores_at(spells.start, baseline), -np.inf)
    return replace(rows, z=z, intervals=intervals, entries=entries if spells.start.any() else None)


def log_hazard_ratios(density: Density, baseline: Floats, enters_late: bool = False) -> Floats:
    """(rows, periods): of a member's densities of the score, over the baseline's.

    If the rows entered late, they say nothing of a member's lower tail, all of which lies in the
    earliest periods. Those then take the ratio of the next one.
    """
    edges = scores_at(1.0 + np.arange(len(baseline)), baseline)
    shares = special.ndtr(edges)
    joined = max(int(np.searchsorted(shares, _EARLIEST * shares[-1], "right")) - 1, 0)
    usual = np.diff(shares[joined:], prepend=0, append=1)[None]
    masses = density.cell_masses([edges])
    masses = np.c_[masses[:, : joined + 1].sum(axis=1), masses[:, joined + 1 :]]
    ratios = _log_hazards(masses) - _log_hazards(usual)
    unseen = int(enters_late and ratios.shape[1] > 1)
    return np.pad(ratios[:, unseen:], ((0, 0), (joined + unseen, 0)), "edge")


def _log_hazards(masses: Floats) -> Floats:
    masses = np.maximum(masses, 0) + _LEAST_MASS
    later = masses[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return np.log(np.log1p(masses[:, :-1] / later))
