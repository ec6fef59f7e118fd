"""The file: a zip archive of a manifest, the state as JSON, and arrays in NumPy's format."""

from __future__ import annotations

import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import IO, TypeVar

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Array
from flexcode_stats.storage._codec import (
    RecordReader,
    RecordWriter,
    Upgrade,
    needs_trust,
)
from flexcode_stats.storage._frames import State
from flexcode_stats.storage._pickles import PYTHON, RefusalError

T = TypeVar("T")

FORMAT, VERSION = "flexcode_stats", 5


def write(
    path: str | os.PathLike[str],
    value: object,
    description: State,
    check: Callable[[object], object],
) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole.

    The new file takes its place only once it has been read back and has passed `check`.
    """
    target = _target(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    # The old file may be private, so the draft is private until it takes the old one's mode.
    opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
    try:
        with open(draft, "x+b", opener=opener) as file:
            try:
                _pack(file, value, description)
                check(_unpack(file, trusted=True))
            except (OSError, MemoryError):
                raise
            except Exception as error:
                raise FlexCodeError(
                    f"Cannot save this fit so that it opens again ({_cause(error)}). Refit with "
                    "plainer columns, row labels or options, or keep it with pickle."
                ) from error
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        cause = "is a folder"
    elif not target.parent.is_dir():
        cause = "is in a folder that does not exist"
    elif target.exists() and not target.is_file():
        cause = "is a device, a pipe or a socket"
    else:
        return target
    raise FlexCodeError(f"Cannot save: {str(path)!r} {cause}. Name a file in an existing folder.")


def _pack(file: IO[bytes], value: object, description: State) -> None:
    writer = RecordWriter()
    state = {"root": writer.encode(value), "records": writer.records}
    manifest = {"format": FORMAT, "format_version": VERSION, **description}
    manifest |= {"pickled": sorted(set(writer.pickled)), "python": PYTHON}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, indent=2))
        archive.writestr("state.json", json.dumps(state, allow_nan=False))
        for number, array in enumerate(writer.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(
    path: str | os.PathLike[str], trusted: bool, check: Callable[[object], T], upgrade: Upgrade
) -> T:
    """What the file holds, passed through `check`, which raises if that is of no use."""
    if not Path(path).expanduser().is_file():
        raise FlexCodeError(f"There is no file {str(path)!r}. Check the path.")
    with open(Path(path).expanduser(), "rb") as file:
        try:
            return check(_unpack(file, trusted, upgrade))
        except RefusalError as refusal:
            raise FlexCodeError(str(refusal)) from None
        except (ImportError, MemoryError) as error:
            raise FlexCodeError(
                f"{str(path)!r} is damaged, or needs a library or more memory than there is here "
                f"({_cause(error)}). Copy it again, or open it on a computer that has them."
            ) from error
        except Exception as error:  # on damaged input, the libraries raise errors of every kind
            raise FlexCodeError(
                f"{str(path)!r} is not a saved flexcode_stats fit, or is truncated or damaged "
                f"({_cause(error)}). Copy it again, or save the fit again with fit.save(path)."
            ) from error


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, FlexCodeError) else f"{type(error).__name__}: {error}"


def _unpack(file: IO[bytes], trusted: bool, upgrade: Upgrade = lambda _, *same: same) -> object:
    with zipfile.ZipFile(file) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        _check_manifest(manifest, trusted)
        # A member's checksum is tested only when it is read to its end.
        members = {member.filename: archive.read(member) for member in archive.infolist()}

    @cache
    def array(number: int) -> Array:
        content = io.BytesIO(members.pop(f"arrays/{number}.npy"))
        values = np.lib.format.read_array(content, allow_pickle=False)
        if content.read(1):
            raise ValueError(f"array {number} is longer than its header says")
        return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))

    state = json.loads(members["state.json"])
    of_record = partial(upgrade, manifest["format_version"])
    reader = RecordReader(array, state["records"], trusted, of_record, manifest.get("python"))
    return reader.decode(state["root"])


def _check_manifest(manifest: State, trusted: bool) -> None:
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["format_version"] > VERSION:
        raise RefusalError(
            f"This file has format version {manifest['format_version']}, which is newer than "
            f"the version {VERSION} that this release reads. Upgrade flexcode_stats."
        )
    if manifest["pickled"] and not trusted:
        raise needs_trust(f"a pickled {' and '.join(manifest['pickled'])}")
