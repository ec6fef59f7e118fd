"""From the names of a basis and a transform to an expansion of one or two numeric axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._names import resolve
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.series._choices import BasisOption
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._ties import typical_spread
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._line import AxisExpansion
from flexcode_stats.series.expansions._marginal import grid_knots, sharp_marginal
from flexcode_stats.series.expansions._spectral import SpectralExpansion
from flexcode_stats.series.expansions._tensor import TensorExpansion
from flexcode_stats.series.expansions._warp import Warp, log_warp, quantile_warp, range_warp

_PERIODIC_PAD = 0.05  # of the range: a periodic basis joins the ends, so the density must die out
_LINE_KNOTS = 768  # for the spectral basis, which has no grid of its own
# A map's knots on each side grow as the root of the rows, from just smooth to still quick.
_MAP_KNOTS_PER_ROOT_ROW, _MAP_KNOTS = 2.4, (140, 232)
_LEAST_LANDMARKS, _MOST_LANDMARKS = 64, {1: 400, 2: 1000}  # their eigenvectors cost the cube
_LEAST_DISCOUNT = 1e-4  # so that one wild row is not all of the held-out loss


def is_spectral(basis: object) -> bool:
    return isinstance(basis, str) and basis == "spectral"


@dataclass(frozen=True, eq=False)
class AxesExpander:
    """Lays out expansions of one sample's response, and keeps what they share."""

    sample: Sample
    axes: tuple[Axis, ...]
    tails: bool
    side_knots: int | None = None  # of a surface, if it needs fewer than a map

    def __call__(self, basis: BasisOption, transform: TransformName) -> LaidOut:
        if is_spectral(basis):
            return self._spectral
        bases = self._bases(basis)
        warps, shares = zip(
            *(self._warp(k, own, transform) for k, own in enumerate(bases)), strict=True
        )
        discount = self._for_every_row(np.prod(shares, axis=0))
        if len(self.axes) == 1:
            return LaidOut(AxisExpansion(self.axes[0], warps[0], bases[0]), discount)
        knots = self._knots if self.tails else list(map(_within_data, self._knots, warps))
        tensor = TensorExpansion(
            (self.axes[0], self.axes[1]),
            (knots[0], knots[1]),
            (warps[0], warps[1]),
            (bases[0], bases[1]),
        )
        return LaidOut(tensor, discount)

    def _bases(self, basis: BasisOption) -> list[Basis]:
        listed = basis if isinstance(basis, tuple | list) else [basis] * len(self.axes)
        if len(listed) != len(self.axes) or any(map(is_spectral, listed)):
            raise FlexCodeError(
                f"basis={basis!r} does not fit {len(self.axes)} response(s). Give one basis, or "
                "for two responses a pair; 'spectral' covers both at once and cannot be in a pair."
            )
        return [resolve(one, axis.closed) for one, axis in zip(listed, self.axes, strict=True)]

    @cached_property
    def _columns(self) -> Floats:
        """The responses of the final fit's rows: (axes, rows)."""
        return self.sample.z[self.sample.splits.final].reshape(-1, len(self.axes)).T

    def _for_every_row(self, shares: Floats) -> Floats:
        """Rows outside the final fit had no part in the reference, and need no discount."""
        discount = np.ones(len(self.sample), np.float32)
        discount[self.sample.splits.final] = shares
        return discount

    def _warp(self, k: int, basis: Basis, transform: TransformName) -> tuple[Warp, Floats]:
        z, axis = self._columns[k], self.axes[k]
        if transform == "quantile":
            weights = self.sample.weights[self.sample.splits.final]
            return quantile_warp(z, weights, axis, tails=self.tails)
        pad = _PERIODIC_PAD if self.tails and not isinstance(basis, Cosine) else 0.0
        build = log_warp if transform == "log" else range_warp
        warp, shares = build(z, axis, pad=pad, tails=self.tails), np.ones(len(z))
        if self.tails:
            # Had the two outermost rows really been held out, they would have met the tails.
            ends = [z.argmin(), z.argmax()]
            without = build(np.delete(z, ends), axis, pad=pad)
            ratio = without.reference(z[ends]) / warp.reference(z[ends])
            shares[ends] = np.clip(ratio, _LEAST_DISCOUNT, 1)
        return warp, shares

    @cached_property
    def _knots(self) -> list[Floats]:
        per_side = int(np.clip(_MAP_KNOTS_PER_ROOT_ROW * np.sqrt(len(self.sample)), *_MAP_KNOTS))
        count = (self.side_knots or per_side) if len(self.axes) == 2 else _LINE_KNOTS
        return [grid_knots(z, a, count) for z, a in zip(self._columns, self.axes, strict=True)]

    @cached_property
    def _spectral(self) -> LaidOut:
        sample, fitted = self.sample, self.sample.splits.final
        groups = np.unique(sample.groups[fitted], return_inverse=True)[1]
        marginal, shares = sharp_marginal(
            self._columns.T, sample.weights[fitted], groups, self.axes, self._knots, sample.seed
        )
        spreads = np.array([typical_spread(z) for z in self._columns])
        count = int(np.clip(len(fitted) // 2, _LEAST_LANDMARKS, _MOST_LANDMARKS[len(self.axes)]))
        expansion = SpectralExpansion.learn(self.axes, self._knots, marginal, spreads, count)
        return LaidOut(expansion, self._for_every_row(shares))


def _within_data(knots: Floats, warp: Warp) -> Floats:
    low, high = warp.points[[0, -1]]
    return np.union1d(knots[(knots > low) & (knots < high)], [low, high])
