"""Objects to JSON with numbered arrays and records, and back. docs/saved-format.md is the key."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import CLASSES, TAGS
from flexcode_stats.common._typing import Array
from flexcode_stats.formula._expression import Expression
from flexcode_stats.formula._safety import is_plain
from flexcode_stats.storage._annotations import conforms, stored_fields
from flexcode_stats.storage._compounds import COMPOUNDS
from flexcode_stats.storage._frames import State
from flexcode_stats.storage._pickles import RefusalError, Unpickler

# From a file's format version, a record's tag and its fields there to those that it has today.
Upgrade: TypeAlias = Callable[[int, str, State], tuple[str, State]]


class RecordWriter:
    """An array or a record that is reached twice is written once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.records: list[State] = []
        self.pickled: list[str] = []  # the types of what could not be made plain
        self._seen: dict[int, tuple[object, State]] = {}

    def encode(self, value: object) -> object:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = float(value) if isinstance(value, np.floating) else value.item()
        if type(value) is float and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is list:
            return [self.encode(item) for item in value]
        if type(value) is dict:
            return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        for tag, (takes, state, _) in COMPOUNDS.items():
            if takes(value):
                return {tag: self.encode(state(value))}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._encode_once(value)
        return self._seen[id(value)][1]

    def _encode_once(self, value: Any) -> State:
        if _is_plain_array(value):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if type(value) in TAGS:
            fields = {n: self.encode(getattr(value, n)) for n in stored_fields(value.__class__)}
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


def _is_plain_array(value: object) -> bool:
    """Whether NumPy's format holds all of it."""
    masked = isinstance(value, np.ma.MaskedArray)
    return isinstance(value, np.ndarray) and not masked and not value.dtype.hasobject


class RecordReader:
    """Records refer only to earlier ones, so they are built, and checked, in order."""

    def __init__(
        self,
        array: Callable[[int], Array],
        records: list[State],
        trusted: bool,
        upgrade: Callable[[str, State], tuple[str, State]],
        python: str | None = None,
    ) -> None:
        self.array, self.trusted, self.upgrade, self.python = array, trusted, upgrade, python
        self.unpickled: dict[int, object] = {}  # by id: the user's own, whose type is not checked
        self.records: dict[int, object] = {}
        for number, record in enumerate(records):
            self.records[number] = self._build(record["tag"], record["fields"])

    def _build(self, tag: str, state: State) -> object:
        tag, fields = self.upgrade(tag, {name: self.decode(value) for name, value in state.items()})
        hints = stored_fields(CLASSES[tag])
        for name, value in fields.items():
            if name not in hints or not conforms(value, hints[name], self.unpickled):
                raise TypeError(f"{name!r} of a {tag} record cannot be this {type(value).__name__}")
        record = CLASSES[tag](**fields)
        if hasattr(record, "is_sound") and not record.is_sound():
            raise IndexError(f"a {tag} record points outside its arrays")
        if isinstance(record, Expression) and not (self.trusted or is_plain(record.code)):
            raise needs_trust(f"a formula with {record.label!r}")
        return record

    def _unpickle(self, data: Array) -> object:
        if not self.trusted:
            raise needs_trust("a pickled object")
        value = Unpickler(data.tobytes(), self.python).load()
        self.unpickled[id(value)] = value
        return value

    def decode(self, state: object) -> Any:
        if isinstance(state, list):
            return [self.decode(item) for item in state]
        if not isinstance(state, dict):
            return state
        ((tag, content),) = state.items()
        readers: dict[str, Callable[[Any], object]] = {
            "float": float,
            "dict": dict,
            "array": self.array,
            "record": self.records.__getitem__,
            "pickle": self._unpickle,
        }
        return (readers.get(tag) or COMPOUNDS[tag].rebuild)(self.decode(content))


def needs_trust(what: str) -> RefusalError:
    return RefusalError(
        f"This file holds {what}, which could run any code on this computer. If you trust whoever "
        "made it, open it with load(path, trusted=True)."
    )
