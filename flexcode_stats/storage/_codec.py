"""Objects to JSON with numbered arrays and records, and back. docs/saved-format.md is the key."""

from __future__ import annotations

import dataclasses
import inspect
import math
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import model_selection

from flexcode_stats._errors import FlexCodeError
from flexcode_stats._stored import CLASSES, TAGS
from flexcode_stats._typing import Array
from flexcode_stats.storage import _frames

_SPLITTERS = {
    name: cls
    for name, cls in vars(model_selection).items()
    if isinstance(cls, type) and hasattr(cls, "get_n_splits") and not inspect.isabstract(cls)
}


def _splitter_state(splitter: Any) -> dict[str, Any]:
    known = getattr(splitter, "cvargs", {}) | vars(splitter)
    names = inspect.signature(type(splitter)).parameters
    return {"name": type(splitter).__name__, "options": {name: known[name] for name in names}}


def _sparse_state(matrix: Any) -> list[Any]:
    matrix = matrix.tocsr()
    return [matrix.data, matrix.indices, matrix.indptr, matrix.shape]


def _sparse_from(state: list[Any]) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(tuple(state[:3]), shape=state[3])
    matrix.check_format()
    return matrix


# For each tag: which values it takes, their state, and the way back.
_COMPOUNDS: dict[str, tuple[Callable[[Any], bool], Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (lambda value: type(value) is tuple, list, tuple),
    "range": (
        lambda value: type(value) is range,
        lambda r: [r.start, r.stop, r.step],
        lambda s: range(*s),
    ),
    "frame": (
        lambda value: isinstance(value, pd.DataFrame),
        _frames.frame_state,
        _frames.frame_from,
    ),
    "series": (
        lambda value: isinstance(value, pd.Series),
        _frames.series_state,
        _frames.series_from,
    ),
    "sparse": (sparse.issparse, _sparse_state, _sparse_from),
    "splitter": (
        lambda value: type(value) in _SPLITTERS.values(),
        _splitter_state,
        lambda state: _SPLITTERS[state["name"]](**state["options"]),
    ),
}


class Encoder:
    """An array or a record that is reached twice is written once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.records: list[dict[str, Any]] = []
        self.pickled: list[str] = []  # the types of what could not be made plain
        self._seen: dict[int, tuple[Any, dict[str, Any]]] = {}

    def encode(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        if type(value) is float and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is list:
            return [self.encode(item) for item in value]
        if type(value) is dict:
            return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        for tag, (takes, state, _) in _COMPOUNDS.items():
            if takes(value):
                return {tag: self.encode(state(value))}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._encode_once(value)
        return self._seen[id(value)][1]

    def _encode_once(self, value: Any) -> dict[str, Any]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if type(value) in TAGS:
            names = (f.name for f in dataclasses.fields(value) if f.metadata.get("stored", True))
            fields = {name: self.encode(getattr(value, name)) for name in names}
            self.records.append({"tag": TAGS[type(value)], "fields": fields})
            return {"record": len(self.records) - 1}
        try:
            data = cloudpickle.dumps(value)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise FlexCodeError(
                f"The fit holds a {type(value).__name__} that cannot be saved ({error}). Refit "
                "with one that can be pickled."
            ) from error
        self.pickled.append(type(value).__name__)
        return {"pickle": self.encode(np.frombuffer(data, np.uint8))}


class Decoder:
    """Records refer only to earlier ones, so they are built in order."""

    def __init__(self, array: Callable[[int], Array], records: list[Any], trusted: bool) -> None:
        self.array, self.trusted = array, trusted
        self.records: list[Any] = []
        for record in records:
            fields = {name: self.decode(value) for name, value in record["fields"].items()}
            self.records.append(built := CLASSES[record["tag"]](**fields))
            if hasattr(built, "is_sound") and not built.is_sound():
                raise IndexError(f"a {record['tag']} record points outside its arrays")

    def decode(self, state: Any) -> Any:
        if isinstance(state, list):
            return [self.decode(item) for item in state]
        if not isinstance(state, dict):
            return state
        ((tag, content),) = state.items()
        if tag == "pickle" and not self.trusted:
            raise needs_trust("a pickled object")
        readers: dict[str, Callable[[Any], Any]] = {
            "float": float,
            "dict": dict,
            "array": self.array,
            "record": self.records.__getitem__,
            "pickle": lambda data: pickle.loads(data.tobytes()),
        }
        return (readers.get(tag) or _COMPOUNDS[tag][2])(self.decode(content))


def needs_trust(what: str) -> FlexCodeError:
    return FlexCodeError(
        f"This file holds {what}, which could run any code on this computer. If you trust whoever "
        "made it, open it with load(path, trusted=True)."
    )
