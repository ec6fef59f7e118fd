"""The register of dataclasses that a saved fit may hold, and the values that they work out.

A saved file names a record by its tag and holds its fields by name, so a class is free to move or
be renamed. Its tag and field names are part of the saved format: see docs/saved-format.md.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T", bound=type)
Record = TypeVar("Record")

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}


def stored(tag: str) -> Callable[[T], T]:
    """Register a dataclass under `tag`. It is rebuilt by calling it with its init fields."""

    def register(cls: T) -> T:
        if tag in CLASSES and CLASSES[tag].__qualname__ != cls.__qualname__:
            raise RuntimeError(f"The tag {tag!r} already belongs to {CLASSES[tag].__qualname__}.")
        CLASSES[tag], TAGS[cls] = cls, tag
        return cls

    return register


def without_caches(record: Any) -> tuple[Any, ...]:
    """A `__reduce__` that pickles a dataclass's fields, and nothing that it has worked out."""
    kept = (field for field in fields(record) if field.metadata.get("stored", True))
    return type(record), tuple(getattr(record, field.name) for field in kept)


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """As in Python 3.12. In 3.11 all instances share a lock, which makes our threads queue."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


def share_caches(source: object, target: Record, *names: str) -> Record:
    """Give `target` those cached properties that `source` has worked out, since they are equal."""
    target.__dict__.update(
        {name: source.__dict__[name] for name in names if name in source.__dict__}
    )
    return target
