"""What a column means. It is decided once, from the training data, and new data is read alike."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.formula import _dates
from flexcode_stats.formula._table import plain

NUMBER, FLAG, LABEL, DURATION, ARRAYS, TIME = (
    "number",
    "flag",
    "label",
    "duration",
    "arrays",
    "time",
)

_SPELT = f"{TIME} as "
_DRESSED_NUMBER = re.compile(r"[(\s]*[-+\u2212]?[$€£¥]?\s?[-+]?[\d.,]*\d[\d.,'\s]*[%$€£]?[)\s]*")
_GAP = re.compile(
    r"[-?.*\u2013\u2014]*|n[./]?[ad]\.?|nan|null|none|missing|unknown|#.*", re.IGNORECASE
)

_MOSTLY = 0.8  # text with this share of dates or numbers is taken for a misread column
_FEW_NUMBERS = 10  # so few among other text may well be labels
_SECONDS_A_DAY = 86_400


def reading_of(values: pd.Series) -> str:
    """How to read a plain column. A time's reading also holds its zone, or its spelling."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return LABEL
    if values.dtype.kind == "M":
        return TIME if values.dt.tz is None else f"{TIME} {_dates.zone_name(values)}"
    if values.dtype.kind != "O":
        return {"b": FLAG, "m": DURATION}.get(values.dtype.kind, NUMBER)
    present = values.dropna()
    if not len(present) or types.is_list_like(present.iloc[0]):
        return ARRAYS if len(present) else NUMBER
    return _reading_of_text(present) if isinstance(present.iloc[0], str) else FLAG


def _reading_of_text(values: pd.Series) -> str:
    counts = values.str.strip().value_counts().drop("", errors="ignore")
    cells = pd.Series(counts.index, dtype=object)
    parsed = pd.to_numeric(cells, errors="coerce").notna().to_numpy()
    if parsed.all():
        return NUMBER
    name = values.name
    # Among so many dates, any other cell is a slip or a footer, and not one more category.
    if _dates.look_like_dates(cells).mean() > _MOSTLY:
        return _reading_of_dates(name, cells)
    dressed = cells.str.fullmatch(_DRESSED_NUMBER).to_numpy(bool) & ~parsed
    numeric, gap = parsed | dressed, cells.str.fullmatch(_GAP).to_numpy(bool)
    if numeric.any() and (
        (numeric | gap).all() or (numeric.sum() > _FEW_NUMBERS and numeric.mean() > _MOSTLY)
    ):
        raise _not_a_number(
            name, cells[dressed if dressed.any() else ~parsed].iloc[0], categories=True
        )
    return LABEL


def _reading_of_dates(name: object, cells: pd.Series) -> str:
    others = cells[~_dates.look_like_dates(cells)]
    if len(others):
        raise FlexCodeError(
            f"Column {name!r} holds dates, but {others.iloc[0]!r} is not one. Remove that row, or "
            f"read the file with pd.read_csv(..., na_values=[{others.iloc[0]!r}]). For "
            f"categories, write C({quoted(name)})."
        )
    spelling = _dates.spelling_of(cells)
    if spelling is None:
        raise FlexCodeError(
            f"Column {name!r} holds dates as text, such as {cells[0]!r}, which do not have one "
            "certain reading. Convert it with pd.to_datetime(..., format=), or read it with "
            f"pd.read_csv(..., parse_dates=, dayfirst=). For categories, write C({quoted(name)})."
        )
    if spelling != _dates.ISO:
        return _SPELT + spelling
    return f"{TIME} UTC" if re.search(r"(Z|:\d\d(\.\d+)?[+-]\d\d:?\d\d)$", cells[0]) else TIME


def _not_a_number(name: object, cell: object, categories: bool) -> FlexCodeError:
    text = str(cell).strip()
    if not _DRESSED_NUMBER.fullmatch(text):
        option = f"na_values=[{text!r}]) if it marks a missing value"
    elif re.fullmatch(r"[-+]?[\d.,]+", text):
        option = "decimal=',') or pd.read_csv(..., thousands=','), whichever the file means"
    else:
        option = f"converters={{{name!r}: ...}}) and a function that strips the symbols"
    other = f" If the values are categories, write C({quoted(name)})." if categories else ""
    return FlexCodeError(
        f"Column {name!r} holds numbers, but {cell!r} cannot be read as one. Read the file with "
        f"pd.read_csv(..., {option}.{other}"
    )


def quoted(name: object) -> str:
    """A column's name as it can stand in a formula."""
    return str(name) if str(name).isidentifier() else f"Q({name!r})"


def read(values: pd.Series, reading: str) -> pd.Series:
    """A plain column as that reading takes it, with its missing values still marked."""
    kind = values.dtype.kind
    if reading in (LABEL, ARRAYS) or (reading, kind) in ((FLAG, "b"), (DURATION, "m")):
        return values
    if reading.startswith(_SPELT):
        return _read_times(values, None, reading.removeprefix(_SPELT))
    if reading.startswith(TIME):
        return _read_times(values, reading.removeprefix(TIME).strip() or None)
    if reading == NUMBER and kind in "fiub":
        return values if kind == "f" else values.astype(float)
    if reading == NUMBER and kind == "O":
        text = values.astype(object).map(lambda cell: str(cell).strip() or None, na_action="ignore")
        numbers = pd.to_numeric(text.astype(object), errors="coerce").astype(float)
        bad = numbers.isna() & text.notna()
        if bad.any():
            raise _not_a_number(values.name, values[bad.to_numpy()].iloc[0], categories=False)
        return numbers
    if reading == FLAG and values.dropna().isin(["True", "False"]).all():
        return values.map({"True": True, "False": False})  # Dask turns objects into text
    if values.isna().all() or (reading == FLAG and values.dropna().isin([True, False]).all()):
        return values
    raise _other_type(
        values, {FLAG: "True or False", DURATION: "durations"}.get(reading, "numbers")
    )


def _parse_times(values: pd.Series, spelling: str, zoned: bool) -> pd.Series:
    """Text in the training data's spelling, or else in ISO's."""
    try:
        text = values.astype(object).map(lambda cell: cell.strip() or None, na_action="ignore")
        if text.dropna().astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
            spelling = _dates.ISO
        times = pd.to_datetime(text, format=spelling, utc=zoned, errors="coerce")
    except (ValueError, AttributeError, re.error) as error:
        raise _other_type(values, "dates") from error
    bad = times.isna() & text.notna()
    if bad.any():
        raise _other_type(values[bad.to_numpy()], f"dates in the format {spelling}")
    return times


def _read_times(values: pd.Series, zone: str | None, spelling: str = _dates.ISO) -> pd.Series:
    if values.dtype.kind != "M":
        if values.dtype.kind != "O" and values.notna().any():
            raise _other_type(values, "dates")
        values = _parse_times(values, spelling, zoned=zone is not None)
    if values.isna().all():
        return values
    if (values.dt.tz is None) != (zone is None):
        raise _other_type(values, f"times in the zone {zone}" if zone else "times without a zone")
    return values if zone is None else values.dt.tz_convert(zone)


def _other_type(values: pd.Series, expected: str) -> FlexCodeError:
    return FlexCodeError(
        f"Column {values.name!r} should hold {expected}, as when it was fitted, but holds values "
        f"such as {values.dropna().iloc[0]!r}. Convert it."
    )


def unit_of(values: pd.Series) -> str:
    """The unit in which times or durations are counted; nothing for other values."""
    return values.dt.unit if values.dtype.kind in "mM" else ""


def as_numbers(values: pd.Series) -> np.ndarray:
    """Numbers as they are; times as days since 1970; durations as days."""
    if values.dtype.kind == "M":
        values = values - pd.Timestamp(0, tz=values.dt.tz and "UTC").as_unit("s")
    if values.dtype.kind == "m":
        values = values.dt.total_seconds() / _SECONDS_A_DAY
    return values.to_numpy(float)


def in_days(reading: str, argument: str, given: Any) -> np.ndarray:
    """Values of a response that has this reading. A number is taken to be in days already."""
    flat = given if isinstance(given, pd.Series | pd.Index) else list(np.ravel(given))
    values = plain(pd.Series(flat, name=argument))
    numbers = as_numbers(values if values.dtype.kind in "fiu" else read(values, reading))
    return numbers.reshape(np.shape(given))
