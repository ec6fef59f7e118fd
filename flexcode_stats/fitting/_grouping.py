"""Which rows count as one draw, and which are held out together. Mostly both are the `groups`.

| table | one draw (`clusters`) | held out together (`held_together`) |
|---|---|---|
| with copies of rows | a group, joined to any that holds its copies | the same |
| with fixed effects | a group | a row and its copies |
| in time | a series if there are many, or else a stretch of time | a stretch of time |

Fixed effects are a category in the formula whose levels are the groups, or lie within them. Such a
fit is asked about the units that it knows, so it is tuned on single rows.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._splits import LEAST_GROUPS
from flexcode_stats.common._typing import Indices
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._repeats import copies, is_one_row_each, joined_groups
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.timeline._timeline import Timeline

_R = TypeVar("_R", bound=Rows)


def grouped(rows: Observed, timeline: Timeline | None) -> tuple[Observed, int]:
    """From rows whose clusters are the user's groups. It also counts the undeclared copies."""
    if timeline is not None:
        clusters, stretches = timeline.clusters(rows.frame), timeline.blocks(rows.frame)
        return replace(rows, clusters=clusters, held_together=stretches), 0
    if unit_terms(rows.x, rows.clusters):
        return with_copies(rows, np.arange(len(rows)))
    return with_copies(rows, rows.clusters)


def with_copies(rows: _R, together: Indices) -> tuple[_R, int]:
    """The rows, held `together` and with their copies, and how many copy an earlier one unsaid."""
    copy_of, repeats = None, 0
    if is_one_row_each(rows, together):
        copy_of = together
    elif (found := copies(rows.x, rows.z)) is not None:
        joined = joined_groups(together, found)
        if joined.max() + 1 >= LEAST_GROUPS:
            together, copy_of, repeats = joined, found, len(rows) - int(found.max()) - 1
    if copy_of is not None and copy_of.max() + 1 < LEAST_ROWS:  # too few to be fitted as one each
        copy_of = None
    clusters = joined_groups(together, rows.clusters)
    return replace(rows, clusters=clusters, held_together=together, copy_of=copy_of), repeats


def unit_terms(x: Covariates, clusters: Indices) -> list[int]:
    """The blocks of covariates that are fixed effects."""
    clusters = np.unique(clusters, return_inverse=True)[1]
    count = clusters.max() + 1

    def is_nested(codes: Indices | None) -> bool:
        if codes is None:
            return False
        return len(np.unique(codes * count + clusters)) == len(np.unique(codes))

    blocks = enumerate(x.blocks) if count < len(x) else ()
    return [k for k, block in blocks if is_nested(block.codes())]
