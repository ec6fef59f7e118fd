"""calibrate(), and the mass that it gives to the regions of each level."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.fitting._conformal import Draws, Pits, Strata
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import PerRow, checked_weights, group_codes, per_row
from flexcode_stats.fitting._outside import report
from flexcode_stats.fitting._scoring import cases_in, score_findings
from flexcode_stats.fitting._strata import Grouping
from flexcode_stats.formula._table import TableLike


class Calibration(NamedTuple):
    """Of all the rows, or of one group."""

    scores: Floats  # sorted
    draws: Draws | None

    @property
    def earned(self) -> Floats:
        """For each score, the level that is guaranteed to regions of that mass."""
        if self.draws is not None:
            return self.draws.levels
        return np.arange(1, len(self.scores) + 1) / (len(self.scores) + 1)

    @property
    def size(self) -> str:
        draws, n = self.draws, len(self.scores)
        rows = f"{n:,} weighted rows" if draws and draws.weighted else f"{n:,} rows"
        return f"{rows} in {draws.groups:,} groups" if draws and draws.groups else rows

    def mass(self, level: float, where: str = "") -> float:
        draws, earned = self.draws, self.earned
        rank = np.searchsorted(earned, level - 1e-12)  # rounding must not cost a rank
        if rank >= len(self.scores):
            needed = f"{math.ceil(level / (1 - level) - 1e-9)} "
            needed += "groups" if draws and draws.groups else "rows"
            needed += " (more if their weights differ)" if draws and draws.weighted else ""
            raise FlexCodeError(
                f"Calibration on {self.size}{where} cannot guarantee a level of {level:g}. "
                f"Calibrate on at least {needed}, or ask for a level of at most "
                f"{int(1e3 * earned[-1]) / 1e3:g}."
            )
        return float(self.scores[rank]) + 1e-9  # a row at the quantile itself is covered


def calibrated_on(fit: Fit) -> str:
    assert fit.calibration is not None
    size, strata = Calibration(fit.calibration, fit.calibration_draws).size, fit.calibration_by
    if strata is None:
        return size
    return f"{size}, within each of {len(strata.groups)} groups of {strata.grouping.by}"


def highest_level(fit: Fit) -> float:
    """That every row's region can claim."""
    if fit.calibration is None:
        return 1.0
    whole, strata = (fit.calibration, fit.calibration_draws), fit.calibration_by
    parts = [whole] if strata is None else strata.groups.values()
    return min(float(Calibration(*part).earned[-1]) for part in parts)


def pooled_unless_in(fit: Fit, frame: pd.DataFrame) -> Fit:
    """For rows of our own making, which may lack the column that the groups are read from."""
    strata = fit.calibration_by
    return (
        fit if strata is None or strata.grouping.by in frame else replace(fit, calibration_by=None)
    )


def masses_for(fit: Fit, frame: pd.DataFrame, levels: Floats, usable: Mask | None = None) -> Floats:
    """(rows, levels): the mass of the regions that claim each level.

    That is the level itself, or the split-conformal quantile. Rows that are not `usable` get any.
    """
    masses = np.tile(levels, (len(frame), 1))
    if fit.calibration is None:
        return masses
    strata = fit.calibration_by
    if strata is None:
        masses[:] = list(map(Calibration(fit.calibration, fit.calibration_draws).mass, levels))
        return masses
    names, by = strata.grouping(frame), strata.grouping.by
    for name in np.unique(names if usable is None else names[usable]).tolist():
        if name not in strata.groups:
            raise FlexCodeError(
                f"No calibration row has {by} = {name}, so its regions have no guarantee. "
                "Calibrate on data with every group, or without by=."
            )
        own = Calibration(*strata.groups[name])
        masses[names == name] = [own.mass(level, f" with {by} = {name}") for level in levels]
    return masses


def calibrate(
    fit: Fit, data: TableLike, weights: PerRow, groups: PerRow, by: str | None, bins: int
) -> Fit:
    fit.response.scoring.check_calibration()
    if data is None:
        raise FlexCodeError("calibrate() needs rows that the fit has not seen. Pass them as data.")
    frame = fit.frame_of(data)
    weights = _per_row(fit, frame, "weights", weights)
    if fit.timeline is None or groups is not None:
        groups = _per_row(fit, frame, "groups", groups)
    if fit.timeline is not None:
        warn(
            "Rows in time are not exchangeable, so nothing is guaranteed. The regions will cover "
            "as they did on these rows for as long as the errors behave as they did there."
        )
    observed = cases_in(fit, frame)
    report(score_findings(fit, observed))
    observed.warn_if_among(fit.seen, "the guarantee does not hold")
    scores, pits = _scores(fit, observed)

    def among(rows: Indices) -> tuple[Floats, Draws | None, Pits | None]:
        rows = rows[np.argsort(scores[rows])]
        places = observed.positions[rows]
        codes = None if groups is None else group_codes(groups.iloc[places])
        given = checked_weights(None if weights is None else weights.iloc[places], len(rows))
        given = given * observed.weights[rows]
        is_plain = weights is None and groups is None and np.ptp(given) == 0
        return (
            scores[rows],
            None if is_plain else Draws.of(given, codes),
            None if pits is None else Pits.of(pits[rows], given, codes),
        )

    pooled, draws, of_all = among(np.arange(len(observed)))
    fit = replace(fit, calibration=pooled, calibration_draws=draws, calibration_pits=of_all)
    if by is None:
        return replace(fit, calibration_by=None)
    # Bins that the calibration rows had no say in keep the guarantee exact.
    is_known = isinstance(by, str) and by in fit.seen.frame and fit.seen.frame[by].notna().any()
    grouping = Grouping.learn(fit.seen.frame if is_known else frame, by, bins)
    names = grouping(frame)[observed.positions]
    found = {name: among(np.flatnonzero(names == name)) for name in np.unique(names).tolist()}
    regions = {name: own[:2] for name, own in found.items()}
    quantiles = {name: own[2] for name, own in found.items() if own[2] is not None}
    return replace(fit, calibration_by=Strata(grouping, regions, quantiles))


def _scores(fit: Fit, observed: Observed) -> tuple[Floats, Floats | None]:
    """Each row's HPD value, and its place in its own cdf if it has one."""
    rows = fit.rows_for(observed).remembering()
    scores = rows.map(lambda density, z: density.hpd_value(z), observed.z)
    if not fit.response.scoring.has_a_cdf:
        return scores, None
    # A value with a probability of its own is put at random within that.
    jitter = stream(0, "calibration").random(len(observed))
    pits = rows.map(lambda law, z, share: law.pit(z) - share * law.pmf(z), observed.z, jitter)
    return scores, pits.clip(0, 1)


def _per_row(fit: Fit, frame: pd.DataFrame, option: str, given: PerRow) -> pd.Series | None:
    """The calibration rows' weights or groups: as given, or else from the fit's own column."""
    if given is None:
        given = fit.call.options.get(option)
        if given is None:
            return None
        if not (isinstance(given, str) and given in frame.columns):
            source = f"has no column {given!r}" if isinstance(given, str) else "comes with none"
            warn(
                f"The fit has {option}, but the calibration data {source}. Its rows are calibrated "
                f"without {option}, so the guarantee may not hold. Pass {option}= to calibrate()."
            )
            return None
    return per_row(option, given, frame)
