"""Random streams, each spawned from the fit's seed under a key of its own.

People simulate data with `default_rng(0)` and then fit it with the default seed, 0. A stream of
ours that began at that seed would replay theirs, and our noise would be a copy of a covariate.
"""

from __future__ import annotations

import zlib

import numpy as np

from flexcode_stats.common._typing import Floats, Indices

# Leads every key, so that none is among those that a user's own `rng.spawn()` gives.
_PACKAGE_KEY = zlib.crc32(b"flexcode_stats")
_BLOCK = 2**15  # rows, whose numbers take a quarter of a millisecond to draw


def stream(seed: int, *key: str | int) -> np.random.Generator:
    """The generator for one purpose, such as `stream(seed, "ties", axis)`."""
    words = (zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in key)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PACKAGE_KEY, *words)))


def child_seed(seed: int, *key: str | int) -> int:
    """A seed for a part of the fit, or for a library, that draws its own numbers."""
    return int(stream(seed, *key).integers(2**31))


def subsample(rows: Indices, most: int, seed: int, *key: str | int) -> Indices:
    """At most so many of the rows, in their order."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(stream(seed, "sample", *key).choice(len(rows), most, replace=False))]


def uniform_by_position(positions: Indices, *key: str | int) -> Floats:
    """A number in [0, 1) for each row, whichever other rows are drawn with it.

    Each block of a table's rows has a stream of its own, so a part need not draw those before it.
    """
    blocks, places = np.divmod(positions, _BLOCK)
    numbers = np.empty(len(positions))
    for block in np.unique(blocks):
        own = blocks == block
        numbers[own] = stream(0, *key, block).random(_BLOCK)[places[own]]
    return numbers
