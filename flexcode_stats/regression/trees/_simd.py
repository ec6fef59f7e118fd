"""Two operations on runs of 16 floats, for the kernel that grows trees.

Kernels call `combine` and `sum_of_squares` as attributes of this module. Those are single vector
instructions where that works, with which trees grow twice as fast, and otherwise the loops below.
The arrays are C-contiguous float32, positions count through them flat, and no bounds are checked.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from flexcode_stats.common._compiled import compiled, intrinsic_or_plain
from flexcode_stats.common._typing import Floats

WIDTH = 16  # the float32s in a 512-bit vector


@compiled(fastmath=True, forceinline=True)
def plain_combine(out: Floats, i: int, a: Floats, j: int, factor: float, b: Floats, k: int) -> None:
    """out[i:i + 16] = a[j:j + 16] + factor * b[k:k + 16]."""
    for t in range(WIDTH):
        scaled = np.float32(factor) * b.flat[np.uint64(k + t)]
        out.flat[np.uint64(i + t)] = a.flat[np.uint64(j + t)] + scaled


@compiled(fastmath=True, forceinline=True)
def plain_sum_of_squares(a: Floats, i: int) -> np.float32:
    """Of a[i:i + 16]."""
    total = np.float32(0)
    for t in range(WIDTH):
        total += a.flat[np.uint64(i + t)] ** 2
    return total


def __getattr__(name: str) -> Any:
    return intrinsic_or_plain(name, globals())
