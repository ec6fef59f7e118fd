"""The forests of formats 1 to 3, whose very large leaves were read one stretch at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

# These are part of what those files mean, so they stay as they are whatever today's become.
_STRETCH, _STRIDE = 256, 7_919


def with_leaves_as_read(fields: dict[str, Any]) -> dict[str, Any]:
    """A forest's fields, with each leaf cut down to the rows that its release read."""
    trees, spans = fields["trees"], fields["spans"]
    starts, sizes = spans[:, 0].astype(int), np.diff(spans)[:, 0]
    sizes = np.where(np.isinf(trees.threshold), sizes, 0)  # nothing reads a branch's span
    if sizes.max() <= _STRETCH:
        return fields
    tree = np.searchsorted(trees.roots, np.arange(len(spans)), "right") - 1
    kept = np.minimum(sizes, _STRETCH)
    starts += tree * _STRIDE % (sizes - kept + 1)
    stops = np.cumsum(kept)
    read = np.arange(stops[-1]) + np.repeat(starts - (stops - kept), kept)
    new_spans = np.column_stack([stops - kept, stops]).astype(spans.dtype)
    return fields | {"spans": new_spans, "members": fields["members"][read]}
