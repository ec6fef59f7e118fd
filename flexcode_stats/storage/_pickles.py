"""Opening a pickle, unless it holds code that another Python compiled.

A function of the user's own is pickled as bytecode, and foreign bytecode crashes the interpreter.
"""

from __future__ import annotations

import dis
import io
import pickle
import sys
import types
from typing import Any

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class RefusalError(Exception):
    """A file is not damaged, and is not opened for the reason given."""


class Unpickler(pickle.Unpickler):
    """`python` is the version that wrote the data, which formats 1 to 3 did not record."""

    def __init__(self, data: bytes, python: str | None) -> None:
        super().__init__(io.BytesIO(data))
        self._python = python

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_builtin_type":  # through which cloudpickle asks for the type of code
            return found
        return lambda kind: self._code if kind == "CodeType" else found(kind)

    def _code(self, *fields: Any) -> types.CodeType:
        # Every function has a RESUME instruction, whose number most versions have changed.
        opcodes = next(field for field in fields if isinstance(field, bytes))[::2]
        if self._python not in (PYTHON, None) or dis.opmap["RESUME"] not in opcodes:
            theirs = f"Python {self._python}" if self._python else "another version of Python"
            raise RefusalError(
                f"This file holds a function or a class that {theirs} compiled, and Python "
                f"{PYTHON} cannot run it. Open the file under that version, or refit. Code that is "
                "imported from a module is saved by its name, and opens under any version."
            )
        return types.CodeType(*fields)
