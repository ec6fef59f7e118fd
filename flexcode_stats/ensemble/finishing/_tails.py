"""A ceiling on each row's tails, so that its moments come from the data.

A series keeps a little mass everywhere: its floor, its ripples, and the tails of its reference.
That costs nothing in log loss, but for a narrow density on a wide range it is most of the variance.
So past its 5% and 95% quantiles a density is held under a power law, on that row's own scale. The
ceiling is set above every held-out response, so tails are never lighter than the data's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._kernels import checked_lines
from flexcode_stats.distribution._line import Line

_ANCHORS = np.array([[0.05, 0.5, 0.95]])  # far enough in that far mass does not move them
_HEADROOM = 2.0  # over the most extreme held-out response, for those that are yet to come
_LOWEST = 1.0  # four times what a normal density needs, for tables too small to show their tails


@stored("tail-ceiling")
@dataclass(frozen=True, eq=False)
class TailCeiling:
    """At t times the distance D from the median to an anchor, density <= height / (D t^5).

    The fifth power is the lowest under which the variance is not set by where the tail ends.
    """

    heights: Floats  # (axes, 2): below and above the median

    @classmethod
    def over(cls, needed: Floats) -> TailCeiling:
        """From `needed_heights` of held-out rows."""
        return cls(np.maximum(_HEADROOM * needed.max(axis=0), _LOWEST))

    def apply(self, density: Density, x: Covariates) -> Density:
        kept = [
            _kept_share(line, heights)
            for line, heights in zip(density.marginals(), self.heights, strict=True)
        ]
        if len(kept) == 2:
            kept = [(kept[0][:, :, None] * kept[1][:, None]).reshape(density.values.shape)]
        return density.holding(density.values * kept[0])


def needed_heights(density: Density, z: Floats) -> Floats:
    """The lowest ceilings that leave each row's density at its response alone: (n, axes, 2)."""
    needed = []
    for line, column in zip(density.marginals(), z.reshape(len(z), -1).T, strict=True):
        above, drop = _drop(line, column[:, None])
        needed.append(np.hstack([~above, above]) * drop * line.at(column)[:, None])
    return np.stack(needed, axis=1)


def _drop(line: Line, points: Floats) -> tuple[Mask, Floats]:
    """Whether each point is above the median, and D t^5 there, which is 0 between the anchors."""
    low, median, high = line.ppf(_ANCHORS).T[:, :, None]
    above = points > median
    reach = np.maximum(np.where(above, high - median, median - low), 1e-300)
    t = np.minimum(np.abs(points - median) / reach, 1e30)
    return above, reach * (t > 1) * t * np.square(t * t)


def _kept_share(line: Line, heights: Floats) -> Floats:
    if line.circle is not None:  # a circle has no tails
        return np.ones(line.values.shape)
    out = np.ones(line.values.shape)
    _share_under(
        *checked_lines(line.knots, line.values, line.ppf(_ANCHORS)), *heights.tolist(), out
    )
    return out


@compiled()
def _share_under(
    knots: Floats, values: Floats, anchors: Floats, below: float, above: float, out: Floats
) -> None:
    """The ceiling over the density at each knot, where that is under 1. `_drop`, in one pass."""
    for i in range(len(values)):
        x, low, median, high = (
            knots[min(i, len(knots) - 1)],
            anchors[i, 0],
            anchors[i, 1],
            anchors[i, 2],
        )
        for k in range(len(x)):
            if not low <= x[k] <= high:
                ceiling, anchor = (above, high) if x[k] > median else (below, low)
                reach = max(abs(anchor - median), 1e-300)
                t = min(abs(x[k] - median) / reach, 1e30)
                out[i, k] = ceiling / max(values[i, k] * reach * t * (t * t) * (t * t), ceiling)
