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

_QUANTILES = np.array([[0.05, 0.5, 0.95]])  # far enough in that far mass does not move them
_HEADROOM = 2.0  # over the most extreme held-out response, for those that are yet to come
_LOWEST = 1.0  # four times what a normal density needs, for tables too small to show their tails


@stored("tail-ceiling")
@dataclass(frozen=True, eq=False)
class TailCeiling:
    """At t times the distance D from the median to an outer quantile, density <= height / (D t^5).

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
    """Whether each point is above the median, and D t^5 there, which is 0 outside the tails."""
    low, median, high = line.ppf(_QUANTILES).T[:, :, None]
    above = points > median
    reach = np.maximum(np.where(above, high - median, median - low), 1e-300)
    t = np.minimum(np.abs(points - median) / reach, 1e30)
    return above, reach * (t > 1) * t * np.square(t * t)


def _kept_share(line: Line, heights: Floats) -> Floats:
    if line.circle is not None:  # a circle has no tails
        return np.ones(line.values.shape)
    knots, capped = checked_lines(line.knots, line.values.copy())
    _hold_all_under(knots, capped, *heights.tolist())
    return np.divide(capped, line.values, out=np.ones(capped.shape), where=line.values > 0)


@compiled()
def _hold_all_under(knots: Floats, values: Floats, below: float, above: float) -> None:
    for i in range(len(values)):
        hold_under(knots[min(i, len(knots) - 1)], values[i], below, above)


@compiled()
def hold_under(x: Floats, y: Floats, below: float, above: float) -> float:
    """Lower one density of mass 1 to its ceiling, and return the mass that is left."""
    low = median = high = x[-1]
    passed, found = 0.0, 0
    for k in range(len(x) - 1):
        mass = (x[k + 1] - x[k]) * (y[k] + y[k + 1]) / 2
        while found < 3 and passed + mass > _QUANTILES[0, found]:
            left, slope = _QUANTILES[0, found] - passed, (y[k + 1] - y[k]) / (x[k + 1] - x[k])
            at = x[k] + 2 * left / (y[k] + max(y[k] ** 2 + 2 * slope * left, 0) ** 0.5 + 1e-300)
            low, median, high = (
                (at, at, at) if found == 0 else (low, at if found == 1 else median, at)
            )
            found += 1
        passed += mass
    for k in range(len(x)):
        if not low <= x[k] <= high:
            ceiling, reach = (above, high - median) if x[k] > median else (below, median - low)
            t = min(abs(x[k] - median) / max(reach, 1e-300), 1e30)
            lower = min(y[k], ceiling / max(reach * t * (t * t) * (t * t), 1e-300))
            passed -= (y[k] - lower) * (x[min(k + 1, len(x) - 1)] - x[max(k - 1, 0)]) / 2
            y[k] = lower
    return passed
