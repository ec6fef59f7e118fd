"""The tensor-product expansion of a bivariate response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._fourier import Fourier
from flexcode_stats.basis._transforms import middles
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.series._taper import Falloff
from flexcode_stats.series.expansions._base import Binning, Expansion
from flexcode_stats.series.expansions._warp import Warp

_PER_AXIS = 96  # functions, so that the finest has two knots of a map's grid to each wave
_ASPECTS = (1.0, 2.0, 0.5, 4.0, 0.25)  # that are tried: an octave apart, and the even one first


@stored("tensor-expansion")
@dataclass(frozen=True, eq=False)
class TensorExpansion(Expansion):
    """Products of two bases, in order of frequency, so that one cutoff serves both axes."""

    axes: tuple[Axis, Axis]
    knots: tuple[Floats, Floats]
    warps: tuple[Warp, Warp]
    bases: tuple[Basis, Basis]
    aspect: float = 1.0  # how many times more terms the first axis gets than the second
    n_terms: int = 1

    dimensions = 2
    # A map is mostly empty, and any ringing shows there as a field of islands. So the filters are
    # Gaussian, which cannot ring, and have faded by the last term.
    falloff = Falloff(2, steepness=2, reach=0.52)

    @property
    def name(self) -> str:
        return " x ".join(basis.name for basis in self.bases)

    @property
    def volume(self) -> float | None:
        first, second = (warp.span for warp in self.warps)
        return first * second if first and second else None

    @property
    def unit_bases(self) -> tuple[Basis, ...]:
        return self.bases

    def variants(self) -> list[TensorExpansion]:
        return [replace(self, aspect=aspect) for aspect in _ASPECTS]

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """For each term but the constant, the function that it takes from each axis."""
        term = np.arange(_PER_AXIS)
        first, second = (term + term % 2 * isinstance(basis, Fourier) for basis in self.bases)
        frequency = first[:, None] ** 2 / self.aspect + second**2 * self.aspect
        return np.divmod(np.argsort(frequency.ravel(), kind="stable")[1 : self.n_terms], _PER_AXIS)

    @property
    def _sizes(self) -> list[int]:
        return [int(terms.max(initial=0)) + 1 for terms in self.pairs]

    @property
    def cells(self) -> list[int]:
        """How many equal cells in u resolve each axis's terms."""
        return [64 if size <= 16 else 128 if size <= 64 else 256 for size in self._sizes]

    def _functions(self, axis: int, z: Floats) -> Floats:
        return self.bases[axis].evaluate(self.warps[axis].to_unit(z), self._sizes[axis])

    @cached_property
    def reference(self) -> Surface:
        first, second = (warp.reference(k) for warp, k in zip(self.warps, self.knots, strict=True))
        circles = (self.axes[0].circle, self.axes[1].circle)
        return Surface(
            (self.knots[0][None], self.knots[1][None]),
            np.outer(first, second).reshape(1, -1),
            circles,
        )

    def at_nodes(self, other: TensorExpansion) -> Floats:
        return np.outer(*map(partial(Warp.reference, beyond=0), other.warps, self.knots)).ravel()

    @cached_property
    def tables(self) -> list[Floats]:
        """Each axis's functions at its knots."""
        return [self._functions(axis, knots) for axis, knots in enumerate(self.knots)]

    def targets(self, z: Floats) -> Floats:
        first, second = (self._functions(axis, z[:, axis])[:, self.pairs[axis]] for axis in (0, 1))
        return first * second

    def binning(self, z: Floats) -> Binning:
        counts = self.cells
        first, second = (self.bases[k].evaluate(middles(counts[k]), self._sizes[k]) for k in (0, 1))
        j, k = (
            np.minimum(self.warps[axis].to_unit(z[:, axis]) * count, count - 1).astype(np.uint32)
            for axis, count in enumerate(counts)
        )

        def project(histogram: Floats) -> Floats:
            half = (histogram.reshape(-1, counts[1]) @ second).reshape(
                -1, counts[0], second.shape[1]
            )
            return (first.T @ half)[:, self.pairs[0], self.pairs[1]]

        return Binning(j * np.uint32(counts[1]) + k, counts[0] * counts[1], project)

    def series(self, coefficients: Floats, constant: Floats | float = 1.0) -> Floats:
        first, second = self.tables
        table = np.zeros((len(coefficients), *self._sizes))
        table[:, 0, 0], table[:, self.pairs[0], self.pairs[1]] = constant, coefficients
        values = (first @ table).reshape(-1, second.shape[1]) @ second.T
        return values.reshape(len(coefficients), len(first) * len(second))
