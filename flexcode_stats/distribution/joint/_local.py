"""Densities of two responses that can be worked out anywhere, on a grid that follows each row.

One grid over a whole map cannot resolve a small region that moves with the covariates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import integral
from flexcode_stats.distribution.joint._surface import Surface

# A row's knots along an axis. Most are its marginal quantiles, which crowd where the mass is. The
# rest are even, for the gaps between modes.
_LEVELS = special.ndtr(np.r_[-4.8, -4.2, -3.6, np.linspace(-3.1, 3.1, 34), 3.6, 4.2, 4.8])[None]
_EVEN = np.linspace(0, 1, 18)[1:-1]
_BULK = 3  # the levels at each end that lie outside the even knots
KNOTS = _LEVELS.size + len(_EVEN)


class Pointwise(Protocol):
    """One density for each row."""

    def at(self, z: Floats) -> Floats: ...

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        """At every pair of each row's own points: (n, points * points)."""

    def marginals(self) -> Sequence[Line]:
        """Near enough to lay out a grid by."""


@dataclass(frozen=True, eq=False)
class LocalSurface:
    """A mixture whose height at a point is exact. All else comes from its values on the grid."""

    parts: tuple[Pointwise, ...]
    weights: tuple[float, ...]
    axes: tuple[Axis, ...]

    def mixture(self, parts: Sequence[Pointwise], weights: Sequence[float]) -> LocalSurface:
        flat = [
            (piece, weight * share)
            for part, weight in zip(parts, weights, strict=True)
            for piece, share in (
                zip(part.parts, part.weights, strict=True)
                if isinstance(part, LocalSurface)
                else [(part, 1.0)]
            )
        ]
        pieces, shares = zip(*flat, strict=True)
        return replace(self, parts=pieces, weights=shares)

    def _corners(self) -> list[Floats]:
        """Knots that each axis needs, whatever the row."""
        for part, weight in zip(self.parts, self.weights, strict=True):
            if isinstance(part, Surface) and weight > 0.5:  # a sharp map of all the data
                return [knots[:, 1::2] for knots in part.knots]
        return []

    @cached_property
    def _unscaled(self) -> Surface:
        lines = zip(*(part.marginals() for part in self.parts), strict=True)
        first, second = (
            following_knots(Line.mixture(own, self.weights), axis)
            for own, axis in zip(lines, self.axes, strict=True)
        )
        corners = self._corners()
        if corners:
            first, second = map(_with_more, (first, second), corners)
        values = np.tensordot(self.weights, [p.on_grid(first, second) for p in self.parts], 1)
        return Surface((first, second), values, (self.axes[0].circle, self.axes[1].circle))

    @cached_property
    def surface(self) -> Surface:
        return self._unscaled.holding(self._unscaled.values)

    def at(self, z: Floats) -> Floats:
        return np.dot(self.weights, [part.at(z) for part in self.parts])

    @property
    def mass(self) -> Floats:
        return integral(self._unscaled.values, self._unscaled.quadrature)

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def draw(self, uniform: Floats) -> Floats:
        """From the parts themselves if they can, since no grid follows a thin ridge."""
        draws = [getattr(part, "draw", None) for part in self.parts]
        return picked(draws, self.weights, uniform) if all(draws) else self.surface.draw(uniform)

    def __getattr__(self, name: str) -> Any:
        """The rest of a density's methods are those of its `surface`."""
        if name.startswith("_") or name in ("surface", "mass"):
            raise AttributeError(name)
        return getattr(self.surface, name)


def picked(draws: Sequence[Any], weights: Sequence[float], uniform: Floats) -> Floats:
    """Draws from a mixture. The first number picks a part, and what is left of it is used again."""
    starts = np.cumsum([0, *weights[:-1]])
    which, left = np.searchsorted(starts, uniform[..., 0], side="right") - 1, uniform.copy()
    left[..., 0] = ((uniform[..., 0] - starts[which]) / np.take(weights, which)).clip(0, 1)
    return np.take_along_axis(np.array([draw(left) for draw in draws]), which[None, ..., None], 0)[
        0
    ]


def following_knots(marginal: Line, axis: Axis) -> Floats:
    """(n, KNOTS), strictly increasing. On a circle they span the whole turn."""
    quantiles = Line(marginal.knots, marginal.values).ppf(_LEVELS)
    low, high = quantiles[:, [_BULK]], quantiles[:, [-1 - _BULK]]
    knots = np.sort(np.hstack([quantiles, low + (high - low) * _EVEN]), axis=1)
    if axis.circle is not None:
        knots[:, 0], knots[:, -1] = axis.low, axis.high
    return strictly_increasing(np.clip(knots, axis.low, axis.high))


def _with_more(knots: Floats, shared: Floats) -> Floats:
    more = np.clip(shared, knots[:, :1], knots[:, -1:])
    return strictly_increasing(np.sort(np.hstack([knots, more]), axis=1))


def strictly_increasing(knots: Floats) -> Floats:
    """Move the inner knots a hair towards even spacing."""
    even = np.linspace(knots[:, 0], knots[:, -1], knots.shape[1], axis=1)
    return knots + 1e-6 * (even - knots)
