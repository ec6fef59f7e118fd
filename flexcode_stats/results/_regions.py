"""hpd(), covers() and calibrate()."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._errors import FlexCodeError, warn
from flexcode_stats._typing import Array
from flexcode_stats.distribution._base import Density, Pieces
from flexcode_stats.distribution._public import checked_levels, labelled
from flexcode_stats.formula._table import as_frame, column
from flexcode_stats.results._conformal import Draws
from flexcode_stats.results._fit import Fit, rows_of
from flexcode_stats.results._outside import report
from flexcode_stats.series._setup import checked_weights

_POSITION = "<position>"  # the name of a column that follows the rows as incomplete ones go


def earned_levels(fit: Fit) -> Array:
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


def hpd(fit: Fit, newdata: Any, level: Any) -> pd.DataFrame:
    levels = checked_levels(level)
    index, rows = fit.rows(newdata)
    masses = [mass_for(fit, own) for own in levels]

    def pieces(density: Density) -> list[Pieces]:
        return [density.hpd(mass) for mass in masses]

    parts = [
        own | {"row": positions[own["row"]], "which": np.full(len(own["row"]), k)}
        for positions, found in rows.each(pieces)
        for k, own in enumerate(found)
    ]
    if len(unusable := np.flatnonzero(~rows.usable)):
        blank = {name: np.full(len(unusable), np.nan) for name in parts[0]}
        parts += [
            blank | {"row": unusable, "which": np.full(len(unusable), k)}
            for k in range(len(levels))
        ]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    region = table["row"] * len(levels) + table["which"]
    order = np.argsort(region, kind="stable")
    table = {name: values[order] for name, values in table.items()}
    if (category := fit.design.category) is not None:
        table["value"] = labelled(category.levels, table["value"])
    piece = np.arange(len(order)) - np.searchsorted(region[order], region[order])
    labels = index[table.pop("row")]
    return pd.DataFrame({"level": levels[table.pop("which")], "piece": piece, **table}, labels)


def covers(fit: Fit, data: Any, level: Any) -> pd.Series:
    levels = checked_levels(level)
    if len(levels) != 1:
        raise FlexCodeError("covers() takes one level. For many, use diagnostics(data).coverage.")
    if data is None:
        index, rows = fit.rows(None)
        z = fit.seen.z[: len(index)]
    else:
        frame = as_frame(data)
        (x, usable), z = fit.design.covariates(frame), fit.design.response(frame)
        report(fit.findings(frame, x, z))
        index, rows = frame.index, rows_of(fit.model, x, fit.call.n_jobs, usable)
    values = rows.map(lambda density, own: density.hpd_value(own), np.nan_to_num(z))
    unknown = np.isnan(values) | np.isnan(z).any(axis=tuple(range(1, z.ndim)))
    inside = values < mass_for(fit, levels[0])
    return pd.Series(
        pd.arrays.BooleanArray(inside, unknown) if unknown.any() else inside, index, name="covers"
    )


def calibrate(fit: Fit, data: Any, weights: Any, groups: Any) -> Fit:
    if data is None:
        raise FlexCodeError("calibrate() needs rows that the fit has not seen. Pass them as data.")
    frame = as_frame(data)
    weights = _per_row(fit, frame, "weights", weights)
    groups = _per_row(fit, frame, "groups", groups)
    # The fit's own columns of weights and groups are not read again: the caller may replace them.
    bare = replace(fit, call=replace(fit.call, options={}))
    observed = bare.complete_rows(frame.assign(**{_POSITION: np.arange(len(frame))}))
    report(fit.score_findings(observed))
    observed.warn_if_among(fit.seen, "the guarantee does not hold")
    scores = fit.rows_for(observed).map(lambda d, z: d.hpd_value(z), observed.z)
    order = np.argsort(scores)
    draws = _draws(weights, groups, observed.frame[_POSITION].to_numpy()[order])
    return replace(fit, calibration=scores[order], calibration_draws=draws)


def _draws(weights: Array | None, groups: Array | None, rows: Array) -> Draws | None:
    if weights is None and groups is None:
        return None
    codes = None if groups is None else pd.factorize(groups[rows])[0]
    if codes is not None and codes.min() < 0:
        raise FlexCodeError("groups has missing values. Give every row a group.")
    return Draws.of(checked_weights(None if weights is None else weights[rows], len(rows)), codes)


def _per_row(fit: Fit, frame: pd.DataFrame, option: str, given: Any) -> Array | None:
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
    if isinstance(given, str):
        return column(frame, given).to_numpy()
    if np.shape(given) != (len(frame),):
        raise FlexCodeError(
            f"{option} must name a column or have one value for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(given)}."
        )
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        if not (given.index.is_unique and frame.index.isin(given.index).all()):
            raise FlexCodeError(
                f"{option} is a Series with another index than the data's. Pass its .to_numpy()."
            )
        given = given.loc[frame.index]
    return pd.Series(given).to_numpy()
