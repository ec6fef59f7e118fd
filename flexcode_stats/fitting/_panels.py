"""Fixed effects: a category in the formula whose levels are the `groups`, or lie within them.

Such a fit is asked about the units that it knows, so it is tuned on single rows and not on whole
groups. The groups still count as the independent draws in every standard error.
"""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Indices


def unit_terms(x: Covariates, groups: Indices) -> list[int]:
    """The blocks of covariates that are such a category."""
    groups = np.unique(groups, return_inverse=True)[1]
    count = groups.max() + 1

    def is_nested(codes: Indices | None) -> bool:
        return codes is not None and len(np.unique(codes * count + groups)) == len(np.unique(codes))

    blocks = enumerate(x.blocks) if count < len(x) else ()
    return [k for k, block in blocks if is_nested(block.codes())]


def held_out_singly(rows: Rows) -> Indices:
    """The groups that are held out together."""
    return np.arange(len(rows)) if unit_terms(rows.x, rows.groups) else rows.groups
