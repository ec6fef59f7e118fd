"""calibrate(), and the mass that it gives to the regions of each level."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._conformal import Draws
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import PerRow, checked_weights, group_codes, per_row
from flexcode_stats.fitting._outside import report
from flexcode_stats.formula._table import TableLike, as_frame

_POSITION = "<position>"  # the name of a column that follows the rows as incomplete ones go


def earned_levels(fit: Fit) -> Floats:
    """For each calibration score, the level that is guaranteed to regions of that mass."""
    assert fit.calibration is not None
    if fit.calibration_draws is not None:
        return fit.calibration_draws.levels
    return np.arange(1, len(fit.calibration) + 1) / (len(fit.calibration) + 1)


def calibrated_on(fit: Fit) -> str:
    draws, n = fit.calibration_draws, len(earned_levels(fit))
    rows = f"{n:,} weighted rows" if draws and draws.weighted else f"{n:,} rows"
    return f"{rows} in {draws.groups:,} groups" if draws and draws.groups else rows


def mass_for(fit: Fit, level: float) -> float:
    """The mass of the regions that claim `level`: itself, or the split-conformal quantile."""
    if fit.calibration is None:
        return level
    draws, earned = fit.calibration_draws, earned_levels(fit)
    rank = np.searchsorted(earned, level - 1e-12)  # rounding must not cost a rank
    if rank >= len(fit.calibration):
        needed = f"{math.ceil(level / (1 - level) - 1e-9)} "
        needed += "groups" if draws and draws.groups else "rows"
        needed += " (more if their weights differ)" if draws and draws.weighted else ""
        raise FlexCodeError(
            f"Calibration on {calibrated_on(fit)} cannot guarantee a level of {level:g}. Calibrate "
            f"on at least {needed}, or ask for a level of at most {int(1e3 * earned[-1]) / 1e3:g}."
        )
    return float(fit.calibration[rank]) + 1e-9  # a row at the quantile itself is covered


def calibrate(fit: Fit, data: TableLike, weights: PerRow, groups: PerRow) -> Fit:
    fit.response.check_calibration()
    if data is None:
        raise FlexCodeError("calibrate() needs rows that the fit has not seen. Pass them as data.")
    frame = as_frame(data)
    weights = _per_row(fit, frame, "weights", weights)
    groups = _per_row(fit, frame, "groups", groups)
    # The fit's own columns of weights and groups are not read again: the caller may replace them.
    counted = {name: v for name, v in fit.call.options.items() if name == "freq_weights"}
    bare = replace(fit, call=replace(fit.call, options=counted))
    observed = bare.complete_rows(frame.assign(**{_POSITION: np.arange(len(frame))}))
    report(fit.score_findings(observed))
    observed.warn_if_among(fit.seen, "the guarantee does not hold")
    scores = fit.rows_for(observed).map(lambda d, z: d.hpd_value(z), observed.z)
    order = np.argsort(scores)
    rows = observed.frame[_POSITION].to_numpy()[order]
    draws = _draws(weights, groups, rows, observed.weights[order])
    return replace(fit, calibration=scores[order], calibration_draws=draws)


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
