"""The decorator of every Numba kernel, and where the compiled code is kept.

By default Numba writes beside the source. pip does not remove those files, and the folder that
they leave in site-packages is still imported, in place of any later editable install.
"""

from __future__ import annotations

import hashlib
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import platformdirs

from flexcode_stats.common._errors import is_watched

_NOTICE = "flexcode_stats is compiling its fast loops, which it does once after installing."


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, free of the GIL, and cached if a folder can be written.

    A kernel cannot allocate, and should call no array function: its caller gives it room. Numba's
    memory management and its versions of NumPy would more than double the time to compile.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        config: Any = numba.config
        usual = config.CACHE_DIR
        folder = _cache_folder(usual)
        # Numba reads this setting as it decorates, so other packages' kernels never see ours.
        config.CACHE_DIR = folder or usual
        lean: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
        try:
            kernel = numba.njit(cache=folder is not None, nogil=True, **lean, **options)(function)
        finally:
            config.CACHE_DIR = usual
        if hasattr(kernel, "_cache"):  # which it has not if compiling is turned off
            kernel._cache = _ForgivingCache(kernel._cache)
        return kernel

    return decorate


def intrinsic_or_plain(name: str, module: dict[str, Any]) -> Any:
    """`name` from the module's sibling `*_intrinsics` if that works here, or else `plain_name`.

    Intrinsics use parts of Numba that any release may change, so they are tried on an example
    first. Numba asks for a module's attribute only as it compiles, so a later run pays nothing.
    """
    plain = module.get(f"plain_{name}")
    if plain is None:
        raise AttributeError(name)
    return getattr(_if_right(f"{module['__name__']}_intrinsics"), name, plain)


@cache
def _if_right(name: str) -> ModuleType | None:
    try:
        intrinsics = import_module(name)
        return intrinsics if intrinsics.are_right() else None
    except Exception:  # a changed interface can raise anything
        return None


class _ForgivingCache:
    """Numba's cache, except that a full disk or a damaged file costs only time."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: object) -> object:
        try:
            found = self._inner.load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with suppress(OSError):
                self._inner.flush()
        if found is None:
            _say_so()
        return found

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):  # it reads the index too, which may still be damaged
            self._inner.save_overload(*arguments)


@cache
def _say_so() -> None:
    if is_watched():
        print(_NOTICE, file=sys.stderr, flush=True)


@cache
def _cache_folder(chosen: str) -> str | None:
    """A folder under NUMBA_CACHE_DIR or else the user's cache, or None if it cannot be written."""
    try:
        root = chosen or platformdirs.user_cache_dir("flexcode_stats", appauthor=False)
        folder = Path(root, f"kernels-{_fingerprint()}")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # the second, for a user who has no home
        return None
    return str(folder)


def _fingerprint() -> str:
    """Of all the compiled source. Numba watches a kernel's own file, but not those it draws on."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    kernels = (text for text in sources if b"import compiled" in text or b"from numba" in text)
    return hashlib.sha256(b"".join(kernels)).hexdigest()[:12]
