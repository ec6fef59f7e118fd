"""hpd() and covers()."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Probabilities
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._outside import report
from flexcode_stats.formula._table import TableLike, as_frame
from flexcode_stats.results._calibration import masses_for


def hpd(fit: Fit, newdata: TableLike | None, level: Probabilities) -> pd.DataFrame:
    fit.response.tables.check_regions()
    levels = checked_levels(level)
    index, rows = fit.rows(newdata)
    frame = fit.fitted_rows.frame if newdata is None else as_frame(newdata, "newdata")
    return regions(fit, index, rows, levels, masses_for(fit, frame, levels, rows.usable))


def regions(
    fit: Fit, index: pd.Index, rows: RowDensities, levels: Floats, masses: Floats
) -> pd.DataFrame:
    """The table of their pieces. `masses` has what each row's region holds at each level."""

    def pieces(density: Density, masses: Floats) -> list[Pieces]:
        return [density.hpd(mass) for mass in masses.T]

    # `masses` are what whole regions must hold, and the column "mass" is what one piece holds.
    # "row" goes from a position in the chunk to one in the table, and "which" indexes `levels`.
    parts = [
        own | {"row": positions[own["row"]], "which": np.full(len(own["row"]), k)}
        for positions, found in rows.each(pieces, masses)
        for k, own in enumerate(found)
    ]
    unusable = np.flatnonzero(~rows.usable)
    if len(unusable):
        blank = {name: np.full(len(unusable), np.nan) for name in parts[0]}
        parts += [
            blank | {"row": unusable, "which": np.full(len(unusable), k)}
            for k in range(len(levels))
        ]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    region = table["row"] * len(levels) + table["which"]
    order = np.argsort(region, kind="stable")
    table = {name: values[order] for name, values in table.items()}
    table = fit.response.tables.labelled_pieces(table)
    first_of_region = np.searchsorted(region[order], region[order])
    piece = np.arange(len(order)) - first_of_region  # 0, 1, ... within each region
    labels = index[table.pop("row")]
    return pd.DataFrame({"level": levels[table.pop("which")], "piece": piece, **table}, labels)


def covers(fit: Fit, data: TableLike | None, level: float) -> pd.Series:
    levels = checked_levels(level)
    if len(levels) != 1:
        raise FlexCodeError("covers() takes one level. For many, use diagnostics(data).coverage.")
    if data is None:
        index, rows = fit.rows(None)
        frame, z = fit.fitted_rows.frame, fit.fitted_rows.z
    else:
        frame = fit.frame_of(data)
        (x, usable), z = fit.encoded_rows(frame), fit.design.response(frame)
        report(fit.findings(frame, x, z))
        index, rows = frame.index, fit.rows_at(x, usable)
    z = fit.response.values(z)
    values = rows.map(lambda density, own: density.hpd_value(own), np.nan_to_num(z))
    unknown = np.isnan(values) | np.isnan(z).any(axis=tuple(range(1, z.ndim)))
    inside = values < masses_for(fit, frame, levels, rows.usable)[:, 0]
    return pd.Series(
        pd.arrays.BooleanArray(inside, unknown) if unknown.any() else inside, index, name="covers"
    )
