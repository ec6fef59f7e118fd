"""predict() and coefficients()."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, check_size
from flexcode_stats.common._typing import Level, Probabilities
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._arguments import quantile_levels
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.tables._grid import Grid, GridOption

PredictionKind: TypeAlias = Literal["density", "cdf", "mean", "median", "mode", "sd", "quantile"]


def predict(
    fit: Fit,
    newdata: TableLike | None,
    kind: PredictionKind,
    grid: GridOption,
    q: Probabilities | None,
    cause: Level | None = None,
) -> pd.DataFrame | pd.Series:
    check_choice("kind", kind, get_args(PredictionKind))
    if grid is not None and kind not in ("density", "cdf"):
        raise FlexCodeError('grid= is for kind="density" or "cdf". Leave it out.')
    if (q is not None) != (kind == "quantile"):
        raise FlexCodeError(
            'kind="quantile" and q= go together, as in kind="quantile", q=[0.1, 0.9].'
        )
    if cause is not None and kind not in ("density", "cdf"):
        raise FlexCodeError('cause= is for kind="cdf" or "density". Leave it out.')
    response, (index, rows) = fit.response, fit.rows(newdata)
    if kind in ("density", "cdf"):
        rows = response.tables.of_cause(rows, cause)
        values, columns = response.tables.table(
            rows, Grid(grid, lambda: fit.default_grid), kind == "cdf"
        )
        return pd.DataFrame(values, index, columns, copy=False)
    if q is not None:
        levels = quantile_levels(q)
        return pd.DataFrame(
            response.tables.quantiles(rows, levels), index, pd.Index(levels, name="q")
        )
    law = response.tables.distribution(rows)
    summary = {"mean": law.mean, "median": law.median, "mode": law.mode, "sd": law.std}[kind]
    return response.tables.by_row(summary(), index)


def coefficients(fit: Fit, newdata: TableLike | None) -> pd.DataFrame:
    index, x, usable = fit.covariates(newdata)
    check_size(
        "The coefficients", (len(index), terms_of(fit).n_terms), "Ask for fewer rows at a time."
    )
    sole = fit.model.sole

    rows = fit.rows_at(x, usable)
    if sole is None or not sole.shows_its_coefficients or rows.apart is not None:
        values = rows.map(terms_of(fit).projection)
    else:
        with working(fit.call.n_jobs) as work:
            parts = (x.take(part) for part in chunks(len(x), fit.model.chunk))
            found = np.concatenate(work.map(sole.coefficients, parts, local=True))
        values = np.full((len(index), found.shape[1]), np.nan)
        values[usable] = found
    table = fit.response.tables.coefficient_table(values, index, constant=1)
    table.iloc[~usable] = np.nan
    return table
