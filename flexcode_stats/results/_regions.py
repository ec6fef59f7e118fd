"""hpd(), covers() and calibrate()."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._errors import FlexCodeError
from flexcode_stats.distribution._base import Density, Pieces
from flexcode_stats.distribution._public import checked_levels, labelled
from flexcode_stats.formula._table import as_frame
from flexcode_stats.results._fit import Fit


def mass_for(fit: Fit, level: float) -> float:
    """The mass of the regions that claim `level`: itself, or the split-conformal quantile."""
    if fit.calibration is None:
        return level
    n = len(fit.calibration)
    rank = math.ceil((n + 1) * level - 1e-9)
    if rank > n:
        raise FlexCodeError(
            f"{n} calibration rows cannot guarantee a level of {level:g}. Calibrate on at least "
            f"{math.ceil(level / (1 - level) - 1e-9)} rows, or ask for a lower level."
        )
    return float(fit.calibration[rank - 1]) + 1e-9  # a row at the quantile itself is covered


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
    frame = None if data is None else as_frame(data)
    index, rows = fit.rows(frame)
    z = fit.seen.z[: len(index)] if frame is None else fit.design.response(frame)
    values = rows.map(lambda density, own: density.hpd_value(own), np.nan_to_num(z))
    unknown = np.isnan(values) | np.isnan(z).any(axis=tuple(range(1, z.ndim)))
    inside = values < mass_for(fit, levels[0])
    return pd.Series(
        pd.arrays.BooleanArray(inside, unknown) if unknown.any() else inside, index, name="covers"
    )


def calibrate(fit: Fit, data: Any) -> Fit:
    if data is None:
        raise FlexCodeError("calibrate() needs rows that the fit has not seen. Pass them as data.")
    observed = fit.observed(data)
    observed.warn_if_among(fit.seen, "the guarantee does not hold")
    rows = fit.rows_for(observed)
    return replace(fit, calibration=np.sort(rows.map(lambda d, z: d.hpd_value(z), observed.z)))
