"""`freq_weights=`: a row that stands for several cases."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import DRAWS_FOR_AN_ERROR
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._options import per_row

_BUNDLES = DRAWS_FOR_AN_ERROR


def cases(given: str | ArrayLike, frame: pd.DataFrame) -> Floats:
    """How many cases each row stands for."""
    try:
        counts = per_row("freq_weights", given, frame).to_numpy(float)
    except (TypeError, ValueError) as error:
        if isinstance(error, FlexCodeError):
            raise
        raise FlexCodeError("freq_weights must be numbers of cases. Convert them.") from error
    bad = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
    if bad.any():
        raise FlexCodeError(
            f"freq_weights must be whole numbers of cases, and {bad.sum():,} are not, such as "
            f"{counts[bad][0]:g}. For sampling or importance weights, use weights=."
        )
    return counts


def copied(counts: Floats) -> tuple[Indices, Floats]:
    """The row of each copy, and the cases that the copy stands for.

    A small table is written out in full, so that its fit is exactly that of the expanded table.
    """
    most = budget.AMPLE
    if counts.sum() > budget.AMPLE:
        most = int(np.clip(_BUNDLES * len(counts), budget.LARGE, budget.AMPLE))
    thinned = np.ceil(counts * most / max(counts.sum(), 1))
    least = np.clip(budget.AMPLE // max(len(counts), 1), 1, _BUNDLES)
    copies = np.minimum(counts, np.maximum(thinned, least)).astype(int)
    source = np.repeat(np.arange(len(counts)), copies)
    return source, counts[source] / copies[source]


def in_bundles(source: Indices, cases_each: Floats, seed: int) -> tuple[Indices, Floats]:
    """A bundle for each copy, and the cases that the copy then stands for.

    Each row's cases are dealt at random into bundles, so that these differ by just as much as
    separate samples would. With bundles as groups, a standard error then counts every case. A row
    with too few copies to fill them all has its copies dealt instead.
    """
    rng = stream(seed, "bundles")
    _, first, row, copies = np.unique(
        source, return_index=True, return_inverse=True, return_counts=True
    )
    is_dealt = (copies[row] >= _BUNDLES) & (cases_each > 1)
    in_turn = (np.arange(len(row)) - first[row]) % _BUNDLES
    bundle = np.where(is_dealt, in_turn, rng.integers(_BUNDLES, size=len(row)))
    totals = np.round(np.bincount(row, cases_each)).astype(np.int64)
    # Each bundle starts with one case, so that no copy is left with no weight.
    dealt = 1 + rng.multinomial(np.maximum(totals - _BUNDLES, 0), np.full(_BUNDLES, 1 / _BUNDLES))
    cell = row * _BUNDLES + bundle
    return bundle, np.where(is_dealt, dealt[row, bundle] / np.bincount(cell)[cell], cases_each)
