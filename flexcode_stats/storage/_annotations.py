"""Whether what a file holds is what a record's annotations say that it is."""

from __future__ import annotations

import dataclasses
import inspect
import typing
from collections.abc import Collection, Mapping
from functools import cache
from types import UnionType
from typing import Any, Literal, Protocol, Union, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

_NUMERIC = "biuf"  # NumPy's letters for booleans, integers with and without a sign, and floats


@cache
def stored_fields(cls: type) -> dict[str, object]:
    """The annotation of each field that is saved."""
    hints = typing.get_type_hints(cls)
    return {
        field.name: hints[field.name]
        for field in dataclasses.fields(cls)
        if field.init and field.metadata.get("stored", True)
    }


def conforms(value: Any, hint: Any, exempt: Collection[int] = ()) -> bool:
    """Whether a value has the annotated type, all the way down to the next records.

    An object whose id is `exempt` passes for anything.
    """
    if hint is Any or id(value) in exempt:
        return True
    kind, arguments = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(conforms(value, option, exempt) for option in arguments)
    if kind is Literal:
        return any(type(value) is type(option) and value == option for option in arguments)
    if kind is np.ndarray or kind is NDArray:
        return isinstance(value, np.ndarray) and _holds(value.dtype, _element(hint))
    if kind is float:
        return isinstance(value, int | float)
    if Protocol in kind.__bases__:
        return _implements(value.__class__, kind)
    return isinstance(value, kind) and _items_conform(value, kind, arguments, exempt)


def _items_conform(
    value: Any, kind: type, hints: tuple[object, ...], exempt: Collection[int]
) -> bool:
    if not hints or not issubclass(kind, Collection):
        return True
    if issubclass(kind, Mapping):
        return all(_items_conform(pair, tuple, hints, exempt) for pair in value.items())
    if kind is tuple and hints[-1] is not ...:
        pairs = zip(value, hints, strict=False)
        return len(value) == len(hints) and all(conforms(*pair, exempt) for pair in pairs)
    return all(conforms(item, hints[0], exempt) for item in value)


def _element(hint: object) -> object:
    """The T of NDArray[T], which some versions of NumPy expand to ndarray[shape, dtype[T]]."""
    element = (get_args(hint) or (Any,))[-1]
    return get_args(element)[0] if get_origin(element) is np.dtype else element


def _holds(dtype: np.dtype[np.generic], element: Any) -> bool:
    if element is Any:
        return dtype.kind in _NUMERIC
    kind = get_origin(element) or element
    if kind in (Union, UnionType):
        return any(_holds(dtype, option) for option in get_args(element))
    # NumPy counts a duration as an integer.
    return np.issubdtype(dtype, kind) and (dtype.kind != "m" or kind is np.timedelta64)


@cache
def _implements(cls: type, protocol: type) -> bool:
    """Whether a record has all of a protocol's members, and its methods take the same arguments."""
    if not dataclasses.is_dataclass(cls):
        return False
    wanted = {*dir(protocol), *typing.get_type_hints(protocol)}
    present = {*dir(cls), *(field.name for field in dataclasses.fields(cls))}
    return all(
        name in present and _can_stand_for(getattr(cls, name, None), getattr(protocol, name, None))
        for name in wanted
        if not name.startswith("_")
    )


def _can_stand_for(member: Any, wanted: Any) -> bool:
    if not inspect.isroutine(wanted):
        return True
    try:
        names = [name for name in inspect.signature(wanted).parameters if name != "self"]
        taken = [p for name, p in inspect.signature(member).parameters.items() if name != "self"]
        inspect.Signature(taken).bind(**dict.fromkeys(names))
    except TypeError:
        return False
    return True
