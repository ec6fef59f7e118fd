"""The file: a zip archive of a manifest, the state as JSON, and arrays in NumPy's format."""

from __future__ import annotations

import json
import os
import shutil
import uuid
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flexcode_stats._errors import FlexCodeError
from flexcode_stats._typing import Array
from flexcode_stats.storage._codec import Decoder, Encoder, needs_trust

FORMAT, VERSION = "flexcode_stats", 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    NotImplementedError,
)


def write(path: str | os.PathLike[str], value: object, description: dict[str, Any]) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    target, encoder = Path(path).expanduser().resolve(), Encoder()
    if target.is_dir() or not target.parent.is_dir():
        cause = "is a folder" if target.is_dir() else "is in a folder that does not exist"
        raise FlexCodeError(
            f"Cannot save: {str(path)!r} {cause}. Name a file in an existing folder."
        )
    state = {"root": encoder.encode(value), "records": encoder.records}
    manifest = {"format": FORMAT, "format_version": VERSION, **description}
    manifest["pickled"] = sorted(set(encoder.pickled))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr("manifest.json", json.dumps(manifest, indent=2))
                archive.writestr("state.json", json.dumps(state, allow_nan=False))
                for number, array in enumerate(encoder.arrays):
                    with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], trusted: bool) -> Any:
    if not Path(path).expanduser().is_file():
        raise FlexCodeError(f"There is no file {str(path)!r}. Check the path.")
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            _check(manifest, path, trusted)

            @cache
            def array(number: int) -> Array:
                with archive.open(f"arrays/{number}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            state = json.loads(archive.read("state.json"))
            return Decoder(array, state["records"], trusted).decode(state["root"])
    except FlexCodeError:
        raise
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, PermissionError):
            raise
        raise unreadable(path, f"{type(error).__name__}: {error}") from error


def unreadable(path: object, detail: str) -> FlexCodeError:
    return FlexCodeError(
        f"{str(path)!r} is not a saved flexcode_stats fit, or is truncated or damaged ({detail}). "
        "Copy it again, or save the fit again with fit.save(path)."
    )


def _check(manifest: dict[str, Any], path: object, trusted: bool) -> None:
    if manifest["format"] != FORMAT:
        raise unreadable(path, f"its format is {manifest['format']!r}")
    if manifest["format_version"] > VERSION:
        raise FlexCodeError(
            f"{str(path)!r} has format version {manifest['format_version']}, which is newer than "
            f"the version {VERSION} that this release reads. Upgrade flexcode_stats."
        )
    if manifest["pickled"] and not trusted:
        raise needs_trust(f"a pickled {' and '.join(manifest['pickled'])}")
