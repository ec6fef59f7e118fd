"""The coefficients of any model's density, in one basis on the response's range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._names import resolve
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._line import AxisExpansion
from flexcode_stats.series.expansions._tensor import TensorExpansion
from flexcode_stats.series.expansions._warp import range_warp


@dataclass(frozen=True, eq=False)
class Projection:
    expansion: Expansion  # with a flat reference
    edges: tuple[Floats, ...] = ()  # between its cells, along each axis

    @classmethod
    def on_axes(cls, axes: Sequence[Axis], z: Floats, like: Expansion, n_terms: int) -> Projection:
        """In the basis of `like`, if that is a basis on [0, 1]."""
        usual = [resolve("auto", axis.closed) for axis in axes]
        bases = like.unit_bases if len(like.unit_bases) == len(axes) else usual
        columns = zip(z.reshape(len(z), -1).T, axes, strict=True)
        warps = [range_warp(axis.inward(column), axis, tails=False) for column, axis in columns]
        flat: AxisExpansion | TensorExpansion
        if len(axes) == 1:
            flat = AxisExpansion(axes[0], warps[0], bases[0], n_terms)
        else:
            ends = (warps[0].points, warps[1].points)
            flat = TensorExpansion(
                (axes[0], axes[1]), ends, (warps[0], warps[1]), (bases[0], bases[1]), 1.0, n_terms
            )
        cells = zip(warps, flat.cells, strict=True)
        return cls(flat, tuple(w.from_unit(np.linspace(0, 1, n + 1))[1:-1] for w, n in cells))

    def __call__(self, density: Density) -> Floats:
        """Mass beyond the range counts as lying at its ends."""
        return self.expansion.analyse(density.cell_masses(self.edges))
