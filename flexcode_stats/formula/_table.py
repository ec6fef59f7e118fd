"""Where data enters: any table becomes a DataFrame, and any column one of a few plain types."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from flexcode_stats.common._errors import FlexCodeError, suggestion


class Convertible(Protocol):
    """A Polars or Arrow table."""

    def to_pandas(self) -> pd.DataFrame: ...


TableLike: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | np.ndarray | Convertible

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def is_dask(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "map_partitions")


def as_frame(data: object, argument: str = "data") -> pd.DataFrame:
    """A DataFrame with text for column names. It may be `data` itself: do not write to it."""
    if is_dask(data):
        raise FlexCodeError(
            f"{argument} is a Dask DataFrame, which only predict(), hpd() and score() take. "
            "Call .compute() on it, or on a sample of it."
        )
    if isinstance(data, pd.Series):
        cells = {name: [value] for name, value in data.items()}
        frame = pd.DataFrame(cells, [0 if data.name is None else data.name])
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, Mapping):
        frame = _from_mapping(data, argument)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_mapping({name: data[name] for name in data.dtype.names}, argument)
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    else:
        raise FlexCodeError(
            f"{argument} must be a table with named columns (a DataFrame, a dict of arrays, a "
            f"structured array, or a Polars or Arrow table), not {type(data).__name__}. "
            "For a plain matrix, use FlexCodeEstimator."
        )
    if not frame.flags.allows_duplicate_labels:  # our copies of its rows would inherit the ban
        frame = frame.set_flags(allows_duplicate_labels=True)
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    return frame


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    columns = {
        name: list(values)
        if isinstance(values, np.ndarray) and values.ndim > 1
        else _native(values)
        for name, values in data.items()
    }
    scalars = not any(types.is_list_like(values) for values in columns.values())
    try:
        return pd.DataFrame(columns, index=[0] if scalars else None)
    except ValueError as error:
        raise FlexCodeError(f"The columns of {argument} must all have one length.") from error


def _native(values: object) -> object:
    """Arrays read from FITS files are big-endian, which pandas cannot index."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        return values.astype(values.dtype.newbyteorder("="))
    return values


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column, in its plain type."""
    if name not in frame.columns:
        raise no_such_column(name, frame.columns)
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise FlexCodeError(
            f"The data has {values.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return plain(values)


def check_columns(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Name all that are absent at once. Where one is read, it gets advice of its own."""
    absent = [name for name in names if name not in frame.columns]
    if len(absent) > 1 and not suggestion(absent[0], frame.columns):
        others = ", ".join(map(repr, absent[1:8])) + (", ..." if len(absent) > 8 else "")
        raise FlexCodeError(
            f"The data has no column {absent[0]!r}, nor {others}. Add every covariate."
        )


def no_such_column(name: str, columns: Sequence[str] | pd.Index) -> FlexCodeError:
    listed = ", ".join(map(repr, columns[:8])) + (", ..." if len(columns) > 8 else "")
    remedy = suggestion(name, columns) or f" Add it, or use one of {listed}."
    if len(columns) == 1 and (mark := next((m for m in ";\t|" if m in columns[0]), None)):
        remedy = f" Its only column is {listed}: read the file with pd.read_csv(..., sep={mark!r})."
    elif sum(label.startswith("Unnamed: ") for label in columns) > len(columns) / 3:
        remedy += (
            " If the file has lines above its header, read it with pd.read_csv(..., skiprows=)."
        )
    return FlexCodeError(f"The data has no column {name!r}.{remedy}")


def plain(values: pd.Series) -> pd.Series:
    """The same values as float64, integers, bool, times, durations, a categorical, or objects.

    Objects are text, booleans with gaps, or arrays, with None where one is missing.
    """
    dtype = values.dtype
    if dtype in (np.float64, np.int64, np.bool_) and isinstance(dtype, np.dtype):
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        return values.cat.rename_categories(
            pd.Index([label(c) for c in dtype.categories], dtype=object)
        )
    if isinstance(dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith(("dictionary", "timestamp")):
        return plain(_like(values, values.array.__arrow_array__().to_pandas()))
    if dtype.kind == "c":
        raise FlexCodeError(f"Column {values.name!r} is complex. Use its real part or its modulus.")
    if dtype.kind in "iuf":
        if dtype.kind == "f" or values.hasnans:
            return _like(values, values.to_numpy(float, na_value=np.nan))
        return _like(values, _integers(values.to_numpy()))
    if dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype):
        return values
    return _plain_objects(values)


def _integers(whole: np.ndarray) -> np.ndarray:
    """As int64 if they fit, or else as uint64 (hashes and identifiers), or else as floats."""
    low, high = (int(whole.min()), int(whole.max())) if len(whole) else (0, 0)
    if low >= -(2**63) and high < 2**63:
        return whole.astype(np.int64)
    return whole.astype(np.uint64 if low >= 0 and high < 2**64 else float)


def _times(cells: np.ndarray, present: np.ndarray) -> pd.DatetimeIndex:
    """Times keep a zone that they all share. Those of several zones go to UTC."""
    zones = {str(zone): zone for zone in (getattr(cell, "tzinfo", None) for cell in cells[present])}
    first = next(iter(zones.values()))
    times = pd.to_datetime(cells, utc=first is not None)
    return times.tz_convert(first) if first is not None and len(zones) == 1 else times


def _like(values: pd.Series, data: object, dtype: type | None = None) -> pd.Series:
    return pd.Series(getattr(data, "array", data), values.index, dtype, values.name)


def _plain_objects(values: pd.Series) -> pd.Series:
    absent = values.isna().to_numpy()
    cells = values.astype(object).to_numpy(copy=True)
    cells[absent] = None
    kind = types.infer_dtype(cells, skipna=True)
    if kind in (*_NUMBERS, "empty"):
        whole = kind == "integer" and not absent.any()
        return _like(values, _integers(cells) if whole else cells.astype(float))
    if kind == "boolean":
        return _like(values, cells, object if absent.any() else bool)
    if kind in ("datetime", "datetime64", "date"):
        return _like(values, _times(cells, ~absent))
    if kind in ("timedelta", "timedelta64", "time"):
        return _like(values, pd.to_timedelta([None if c is None else str(c) for c in cells]))
    if kind != "string" and not types.is_list_like(cells[~absent][0]):
        cells[~absent] = [c.decode() if isinstance(c, bytes) else str(c) for c in cells[~absent]]
    return _like(values, cells, object)


def label(value: object) -> str | int | float | bool:
    """A level as a plain Python value; 4.0 is the level 4."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)
