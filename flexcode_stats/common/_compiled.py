"""The decorator of every Numba kernel, and where the compiled code is kept.

By default Numba writes beside the source. pip does not remove those files, and the folder that
they leave in site-packages is still imported, in place of any later editable install.
"""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, free of the GIL, and cached if a folder can be written."""

    def decorate(function: Callable[..., Any]) -> Any:
        config: Any = numba.config
        usual = config.CACHE_DIR
        folder = _cache_folder(usual)
        # Numba reads this setting as it decorates, so other packages' kernels never see ours.
        config.CACHE_DIR = folder or usual
        try:
            return numba.njit(cache=folder is not None, nogil=True, **options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate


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
