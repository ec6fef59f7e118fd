"""Rows with some covariates set to chosen values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Mask
from flexcode_stats.fitting._fit import Fit

At: TypeAlias = Mapping[str, object] | None


def checked_covariate(fit: Fit, x: str | None, purpose: str) -> str:
    """`x`, or the only covariate."""
    plain = fit.columns.plain
    if not plain:
        raise FlexCodeError(
            f"{purpose} needs a covariate that is a number, a date or a category. Refit with one."
        )
    if x is None and len(plain) > 1:
        raise FlexCodeError(f"{purpose} needs the covariate to run along, as in x={plain[0]!r}.")
    check_choice("x", plain[0] if x is None else x, plain)
    return plain[0] if x is None else x


def read_values(fit: Fit, name: str, values: object) -> pd.Series:
    """One value of a covariate or several, read as its column is."""
    given = list(values) if pd.api.types.is_list_like(values) else [values]  # type: ignore[call-overload]
    if not given or pd.isna(pd.Series(given)).any():
        raise FlexCodeError(
            f"{name} cannot be set to {values!r}. Give values that are not missing."
        )
    return fit.columns.read(pd.DataFrame({name: given}), name)


def fixed_values(fit: Fit, at: At, x: str | None = None) -> dict[str, object]:
    """The value of each covariate in `at`, other than `x`."""
    if not isinstance(at, Mapping | None):
        raise FlexCodeError(f'at={at!r} must be a dict of covariates, such as {{"sex": "F"}}.')
    fixed = {}
    for name, value in (at or {}).items():
        check_choice("at", name, fit.columns.plain)
        if name != x and pd.api.types.is_list_like(value):
            raise FlexCodeError(f"at= takes one value of {name}. Call once for each, or use by=.")
        if name != x:
            fixed[name] = read_values(fit, name, value).iloc[0]
    return fixed


def values_along(fit: Fit, x: str, at: At, count: int, trim: float = 0.0) -> pd.Series:
    """The values of `x` that `at` lists, or else its levels or even steps over its range."""
    if at is not None and x in at:
        return read_values(fit, x, at[x])
    return fit.columns.steps(x, count, trim).reset_index(drop=True)


def crossed(rows: pd.DataFrame, x: str, values: pd.Series) -> pd.DataFrame:
    """All the rows with `x` set to its first value, then all with its second, and so on."""
    frame = rows.iloc[np.tile(np.arange(len(rows)), len(values))].reset_index(drop=True)
    frame[x] = values.array.repeat(len(rows))
    return frame


def typical_row(fit: Fit, x: str, fixed: Mapping[str, object]) -> dict[str, object]:
    """Every covariate but `x`: as it is fixed, or else at its median or commonest level."""
    names = (name for name in fit.columns.readings if name != x)
    return {name: fixed[name] if name in fixed else fit.columns.typical(name) for name in names}


def along(x: str, values: pd.Series, held: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({x: values.array} | {name: [v] * len(values) for name, v in held.items()})


def matching(fit: Fit, frame: pd.DataFrame, fixed: Mapping[str, object]) -> Mask:
    """The rows that have the fixed level of every category. A fixed number picks out no rows."""
    found = np.ones(len(frame), bool)
    for name in filter(fit.columns.is_discrete, fixed):
        found &= (fit.columns.read(frame, name) == fixed[name]).to_numpy(bool, na_value=False)
    return found
