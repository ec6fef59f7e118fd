"""`freq_weights=`: a row that stands for several cases."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._options import per_row

_MOST_CASES = 20_000  # as many as a fit holds out; past this, rows are weighted instead of copied
_LEAST_COPIES = 5  # so that a rare row is still in every fold


def cases(given: str | ArrayLike, frame: pd.DataFrame) -> Floats:
    """How many cases each row stands for."""
    try:
        counts = per_row("freq_weights", given, frame).to_numpy(float)
    except (TypeError, ValueError) as error:
        if isinstance(error, FlexCodeError):
            raise
        raise FlexCodeError("freq_weights must be numbers of cases. Convert them.") from error
    if (bad := ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))).any():
        raise FlexCodeError(
            f"freq_weights must be whole numbers of cases, and {bad.sum():,} are not, such as "
            f"{counts[bad][0]:g}. For sampling or importance weights, use weights=."
        )
    return counts


def copied(counts: Floats) -> tuple[Indices, Floats]:
    """The row of each copy, and the cases that the copy stands for.

    A small table is written out in full, so that its fit is exactly that of the expanded table.
    """
    thinned = np.ceil(counts * _MOST_CASES / max(counts.sum(), 1))
    least = np.clip(_MOST_CASES // max(len(counts), 1), 1, _LEAST_COPIES)
    copies = np.minimum(counts, np.maximum(thinned, least)).astype(int)
    source = np.repeat(np.arange(len(counts)), copies)
    return source, counts[source] / copies[source]
