"""pandas objects as arrays and lists, and back."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from flexcode_stats.formula._table import label, plain

# Named parts. A file may put anything in them, and rebuilding fails if they do not fit.
State: TypeAlias = dict[str, Any]

# The kinds of row label, as pandas infers them, that are saved as a column of them would be.
_READ_AS_COLUMNS = {
    *("string", "categorical", "period", "date"),
    *("datetime", "datetime64", "timedelta", "timedelta64"),
}


def _column_state(series: pd.Series) -> State:
    """A column's values, in the plain type that the package reads it as."""
    series = plain(series)
    state: State = {"name": None if series.name is None else label(series.name)}
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = {"levels": series.cat.categories.tolist(), "ordered": bool(series.cat.ordered)}
        return state | levels | {"codes": series.cat.codes.to_numpy()}
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return state | {
            "zone": _zone_state(series.dt.tz),
            "values": series.dt.tz_convert(None).to_numpy(),
        }
    if series.dtype != object:
        return state | {"values": series.to_numpy()}
    if not pd.api.types.is_list_like(series.dropna().iloc[0]):
        codes, levels = pd.factorize(series)
        return state | {"labels": list(map(label, levels)), "codes": codes}
    if not isinstance(series.dropna().iloc[0], tuple):  # a tuple may be the label of a group
        with suppress(TypeError, ValueError):
            return state | _arrays_state(series)
    return state | {"cells": series.tolist()}


def _arrays_state(series: pd.Series) -> State:
    """A column of curves or sample sets, end to end."""
    cells = [np.array(list(cell), float) for cell in series.dropna()]
    cells = (
        [cell.reshape(len(cell), -1) for cell in cells] if any(c.ndim > 1 for c in cells) else cells
    )
    ends = np.cumsum([len(cell) for cell in cells])
    return {
        "present": series.notna().to_numpy(),
        "ends": ends,
        "values": np.concatenate(cells),
    }


def _zone_state(zone: datetime.tzinfo) -> str | float | datetime.tzinfo:
    """A zone's name, or else its fixed offset in seconds, or else itself, to be pickled."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:  # zoneinfo, pytz
        return str(name)
    offset = zone.utcoffset(None)
    if offset is not None:
        return offset.total_seconds() or "UTC"
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(\w[\w/+-]*)'\)", repr(zone))
    if found:  # dateutil
        return found[1]
    return "tzlocal()" if repr(zone) == "tzlocal()" else zone


def _zone_from(state: str | float | datetime.tzinfo) -> str | datetime.tzinfo:
    if isinstance(state, int | float):
        return datetime.timezone(datetime.timedelta(seconds=state))
    if isinstance(state, str) and state.startswith("dateutil/"):
        raise ValueError(f"the time zone {state!r} could name any file")
    return state


def _column_from(state: State) -> pd.Series:
    name = state["name"]
    if "cells" in state:
        return pd.Series(np.fromiter(state["cells"], object), dtype=object, name=name)
    if "levels" in state:
        dtype = pd.CategoricalDtype(pd.Index(state["levels"], dtype=object), state["ordered"])
        return pd.Series(pd.Categorical.from_codes(state["codes"], dtype=dtype), name=name)
    if "labels" in state:
        return pd.Series(
            np.array([*state["labels"], None], object)[state["codes"]], dtype=object, name=name
        )
    if "ends" in state:
        cells = iter(np.split(state["values"], state["ends"][:-1]))
        return pd.Series(
            [next(cells) if p else None for p in state["present"]], dtype=object, name=name
        )
    series = pd.Series(state["values"], name=name)
    if "zone" in state:
        return series.dt.tz_localize("UTC").dt.tz_convert(_zone_from(state["zone"]))
    return series


def _row_label(value: object) -> object:
    """Numbers, text and tuples stay as they are, and any other label becomes its text."""
    if isinstance(value, tuple):
        return tuple(map(_row_label, value))
    if value is None or value is pd.NA:
        return None
    return value if type(value) is float else label(value)


def _level_state(level: pd.Index) -> State:
    """Row labels only name rows, so numbers keep their type and never pass through floats."""
    name = _row_label(level.name)
    if isinstance(level.dtype, np.dtype) and level.dtype != object:
        return {"name": name, "values": level.to_numpy()}
    if level.inferred_type in _READ_AS_COLUMNS:
        is_dates = level.inferred_type == "date"  # which pandas would not match with their times
        return (
            _column_state(pd.Series(level)) | {"name": name} | ({"dates": True} if is_dates else {})
        )
    return {"name": name, "cells": list(map(_row_label, level))}


def _index_state(index: pd.Index) -> State:
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return {"range": [index.start, index.stop, index.step]}
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    periods = [level.freqstr if isinstance(level, pd.PeriodIndex) else None for level in levels]
    return {"index": list(map(_level_state, levels)), "periods": periods}


def _level_from(state: State, period: str | None) -> pd.Index:
    values = _column_from(state)
    # Left to infer a type, pandas would turn whole numbers with a gap into floats.
    level = pd.Index(values if "cells" in state else values.infer_objects(), tupleize_cols=False)
    if state.get("dates"):
        return pd.Index(pd.DatetimeIndex(level).date, name=level.name)
    return level.to_period(period) if period else level


def _index_from(state: State) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"])
    levels = [_level_from(*pair) for pair in zip(state["index"], state["periods"], strict=True)]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def series_state(series: pd.Series) -> State:
    return _column_state(series) | _index_state(series.index)


def series_from(state: State) -> pd.Series:
    series = _column_from(state)
    return series.set_axis(_index_from(state)) if state.keys() & {"range", "index"} else series


def frame_state(frame: pd.DataFrame) -> State:
    columns = [_column_state(values) for _, values in frame.items()]
    return {"columns": columns} | _index_state(frame.index)


def frame_from(state: State) -> pd.DataFrame:
    return pd.concat(map(_column_from, state["columns"]), axis=1).set_axis(_index_from(state))
