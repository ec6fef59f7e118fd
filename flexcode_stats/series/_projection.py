"""The coefficients of any model's density, in one basis on the response's range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats._typing import Array
from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._names import resolve
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._surface import Surface
from flexcode_stats.series._expansion import AxisExpansion, Expansion
from flexcode_stats.series._space import Levels, Space
from flexcode_stats.series._stack import Stack
from flexcode_stats.series._tensor import TensorExpansion
from flexcode_stats.series._warp import range_warp


@dataclass(frozen=True, eq=False)
class Projection:
    expansion: Expansion  # with a flat reference
    edges: tuple[Array, ...]  # of its cells, along each axis

    @classmethod
    def of(cls, model: Stack, space: Space, z: Array, n_terms: int) -> Projection:
        own = model.heaviest.expansion
        if isinstance(space, Levels):
            return cls(own, ())
        named: list[Basis] = list(getattr(own, "bases", ())) or [
            b for b in [getattr(own, "basis", None)] if isinstance(b, Basis)
        ]
        bases = named or [resolve("auto", axis.closed) for axis in space]
        columns = z.reshape(len(z), -1).T
        warps = [
            range_warp(a.inward(c), a, tails=False) for c, a in zip(columns, space, strict=True)
        ]
        if len(space) == 1:
            flat: AxisExpansion | TensorExpansion = AxisExpansion(
                space[0], warps[0], bases[0], n_terms
            )
        else:
            ends = (warps[0].points, warps[1].points)
            flat = TensorExpansion(
                (space[0], space[1]), ends, (warps[0], warps[1]), (bases[0], bases[1]), 1.0, n_terms
            )
        edges = (
            w.from_unit(np.linspace(0, 1, count + 1))
            for w, count in zip(warps, flat.cells, strict=True)
        )
        return cls(flat, tuple(edges))

    def __call__(self, density: Density) -> Array:
        """Mass beyond the range counts as lying at its ends."""
        if isinstance(density, Line):
            below = np.pad(
                density.cdf(self.edges[0][None, 1:-1]), ((0, 0), (1, 1)), constant_values=(0, 1)
            )
            masses = np.diff(below)
        elif isinstance(density, Surface):
            first, second = (
                np.r_[e[1:-1], k[-1]] for e, k in zip(self.edges, density.knots, strict=True)
            )
            below = density.cdf_on_grid(first, second).reshape(-1, len(first), len(second))
            masses = np.diff(np.diff(below, axis=1, prepend=0), axis=2, prepend=0)
            masses = masses.reshape(len(masses), len(first) * len(second))
        else:
            return density.values
        nowhere = np.empty((0, 2) if isinstance(density, Surface) else 0)
        return self.expansion.binning(nowhere).project(masses)
