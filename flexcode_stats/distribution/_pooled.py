"""The mean of several laws for each row, packed as one row of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed

_OWN_LEVELS = special.ndtr(np.linspace(-2.4, 2.4, 7))[None]  # that show where each law lies
_LEVELS = np.linspace(0, 1, 80)  # of all those points, at which the mean has knots
_EVEN, _TAIL = np.linspace(0, 1, 100), np.geomspace(0.01, 1, 30)
_KNOTS = len(_LEVELS) + len(_EVEN) + 2 * len(_TAIL)
_ENDS = np.array([[1e-6, 1 - 1e-6]])


def pooled_laws(parts: Sequence[tuple[Indices, Any]], rows: int, count: int) -> Floats:
    """`parts` has some positions with their densities. Each row has `count` positions in a run."""

    def gathered(function: Any) -> Floats:
        found = [(positions, function(density, positions // count)) for positions, density in parts]
        table = np.zeros((rows * count, found[0][1].shape[1]))
        for positions, values in found:
            table[positions] = values
        return table.reshape(rows, count, -1)

    if isinstance(parts[0][1], Categorical):
        return gathered(lambda density, _: density.values).mean(axis=1)
    points = gathered(lambda law, _: law.line.ppf(np.hstack([_ENDS, _OWN_LEVELS])))
    knots = _knots(points, parts[0][1].is_whole)
    cdf = gathered(lambda law, row: law.rest[:, None] * law.line.cdf(knots[row])).mean(axis=1)
    with np.errstate(all="ignore"):  # a row that could not be predicted has no mass
        line = Line.from_cdf(knots, cdf)
    return np.hstack([knots, line.values, gathered(lambda law, _: law.masses).mean(axis=1)])


def _knots(points: Floats, is_whole: bool) -> Floats:
    """Where a count has few values, its latent density is level over each of them."""
    first, last = points[..., 0].min(axis=1)[:, None], points[..., 1].max(axis=1)[:, None]
    inner = np.quantile(points[..., 2:].reshape(len(points), -1), _LEVELS, axis=1).T
    low, high = inner[:, :1], inner[:, -1:]
    tails = [low + (first - low) * _TAIL**2, high + (last - high) * _TAIL**2]
    knots = np.sort(np.hstack([inner, low + (high - low) * _EVEN, *tails]), axis=1)
    if not is_whole:
        return knots
    halves = np.floor(first + 0.5) - 0.5 + np.arange(_KNOTS) // 2
    steps = halves + 1e-6 * (np.arange(_KNOTS) % 2 - 0.5)
    return np.where(halves[:, -1:] > np.minimum(last, 3 * high - 2 * low), steps, knots)


def unpacked(laws: Floats, like: Any) -> Any:
    """Before any rounding. `like` is a density of the same response."""
    if isinstance(like, Categorical):
        return replace(like, values=laws)
    knots, values, masses = np.hsplit(laws, [_KNOTS, 2 * _KNOTS])
    return Mixed(Line(knots, values), like.atoms, masses) if masses.size else Line(knots, values)
