"""The matrix product, for a network's kernels, which call `multiply` as this module's attribute.

That is SciPy's where it can be called, with which the passes are three times as fast, and otherwise
the loops below. Numba's `np.dot` allocates its result, and takes seconds to compile.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from flexcode_stats.common._compiled import compiled, intrinsic_or_plain
from flexcode_stats.common._typing import Floats

with suppress(Exception):  # importing it names the routine, for code that was compiled earlier
    import flexcode_stats.regression.neural._blas_intrinsics  # noqa: F401


@compiled(fastmath=True)
def plain_multiply(
    out: Floats,
    a: Floats,
    a_is_transposed: bool,
    b: Floats,
    b_is_transposed: bool,
    rows: int,
    inner: int,
    columns: int,
) -> None:
    """out = a @ b, of float32 matrices that lie row by row from the start of each array."""
    a_row, a_column = (1, rows) if a_is_transposed else (inner, 1)
    for i in range(rows):
        own = out[i * columns :]
        for j in range(columns):
            own[j] = np.float32(0)
        for k in range(inner):
            factor = a[i * a_row + k * a_column]
            for j in range(columns):
                own[j] += factor * (b[j * inner + k] if b_is_transposed else b[k * columns + j])


def __getattr__(name: str) -> Any:
    return intrinsic_or_plain(name, globals())
