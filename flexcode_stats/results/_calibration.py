"""calibrate(), and the mass that it gives to the regions of each level."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.fitting._conformal import Draws, Strata
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import PerRow, checked_weights, group_codes, per_row
from flexcode_stats.fitting._outside import report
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
    if (strata := fit.calibration_by) is None:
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
    observed = fit.cases_in(frame)
    report(fit.score_findings(observed))
    observed.warn_if_among(fit.seen, "the guarantee does not hold")
    scores = fit.rows_for(observed).map(lambda d, z: d.hpd_value(z), observed.z)
    order = np.argsort(scores)
    rows = observed.positions[order]
    draws = _draws(weights, groups, rows, observed.weights[order])
    fit = replace(fit, calibration=scores[order], calibration_draws=draws, calibration_by=None)
    if by is None:
        return fit
    # Bins that the calibration rows had no say in keep the guarantee exact.
    is_known = isinstance(by, str) and by in fit.seen.frame and fit.seen.frame[by].notna().any()
    grouping = Grouping.learn(fit.seen.frame if is_known else frame, by, bins)
    names, found = grouping(frame)[rows], {}
    for name in np.unique(names).tolist():
        own = order[names == name]
        found[name] = (
            scores[own],
            _draws(weights, groups, rows[names == name], observed.weights[own]),
        )
    return replace(fit, calibration_by=Strata(grouping, found))


def _draws(
    weights: pd.Series | None, groups: pd.Series | None, rows: Indices, cases_each: Floats
) -> Draws | None:
    if weights is None and groups is None and np.ptp(cases_each) == 0:
        return None
    codes = None if groups is None else group_codes(groups.iloc[rows])
    given = checked_weights(None if weights is None else weights.iloc[rows], len(rows))
    return Draws.of(given * cases_each, codes)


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
