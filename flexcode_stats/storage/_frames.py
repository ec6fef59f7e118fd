"""pandas objects as arrays and lists, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.formula._table import label, plain


def series_state(series: pd.Series) -> dict[str, Any]:
    """A column's values, in the plain type that the package reads it as."""
    series = plain(series)
    state: dict[str, Any] = {"name": None if series.name is None else label(series.name)}
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = {"levels": series.cat.categories.tolist(), "ordered": bool(series.cat.ordered)}
        return state | levels | {"codes": series.cat.codes.to_numpy()}
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return state | {"zone": str(series.dt.tz), "values": series.dt.tz_convert(None).to_numpy()}
    if series.dtype != object:
        return state | {"values": series.to_numpy()}
    if not pd.api.types.is_list_like(series.dropna().iloc[0]):
        codes, levels = pd.factorize(series)
        return state | {"labels": list(map(label, levels)), "codes": codes}
    cells = [np.array(list(cell), float) for cell in series.dropna()]
    cells = (
        [cell.reshape(len(cell), -1) for cell in cells] if any(c.ndim > 1 for c in cells) else cells
    )
    ends = np.cumsum([len(cell) for cell in cells])
    return state | {
        "present": series.notna().to_numpy(),
        "ends": ends,
        "values": np.concatenate(cells),
    }


def series_from(state: dict[str, Any]) -> pd.Series:
    name = state["name"]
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
    return series.dt.tz_localize("UTC").dt.tz_convert(state["zone"]) if "zone" in state else series


def frame_state(frame: pd.DataFrame) -> dict[str, Any]:
    index = frame.index
    state: dict[str, Any] = {"columns": [series_state(values) for _, values in frame.items()]}
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return state | {"range": [index.start, index.stop, index.step]}
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    periods = [level.freqstr if isinstance(level, pd.PeriodIndex) else None for level in levels]
    levels = [level.map(str) if level.inferred_type == "mixed" else level for level in levels]
    return state | {
        "index": [series_state(pd.Series(level)) for level in levels],
        "periods": periods,
    }


def frame_from(state: dict[str, Any]) -> pd.DataFrame:
    frame = pd.concat(map(series_from, state["columns"]), axis=1)
    if "range" in state:
        return frame.set_axis(pd.RangeIndex(*state["range"]))
    levels = [pd.Index(series_from(level).infer_objects()) for level in state["index"]]
    levels = [lv.to_period(p) if p else lv for lv, p in zip(levels, state["periods"], strict=True)]
    return frame.set_axis(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))
