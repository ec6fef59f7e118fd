"""From the names of a basis and a transform to an expansion of one or two numeric axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._names import resolve
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.series._choices import BasisOption, is_spectral
from flexcode_stats.series._ties import typical_spread
from flexcode_stats.series.expansions._base import Expansion, LaidOut
from flexcode_stats.series.expansions._line import AxisExpansion
from flexcode_stats.series.expansions._marginal import grid_knots, sharp_marginals
from flexcode_stats.series.expansions._on_a_map import TensorOnAMap
from flexcode_stats.series.expansions._spectral import SpectralExpansion
from flexcode_stats.series.expansions._tensor import TensorExpansion
from flexcode_stats.series.expansions._warp import Warp, log_warp, quantile_warp, range_warp

_PERIODIC_PAD = 0.05  # of the range: a periodic basis joins the ends, so the density must die out
_LINE_KNOTS = 768  # for the spectral basis, which has no grid of its own
# A map's knots on each side grow as the root of the rows, from just smooth to still quick.
_MAP_KNOTS_PER_ROOT_ROW, _MAP_KNOTS = 2.4, (140, 232)
_LEAST_LANDMARKS, _MOST_LANDMARKS = 64, {1: 400, 2: 1000}  # their eigenvectors cost the cube
_SPECTRAL_FOLDS = 10  # so that each fold's reference is nearly as sharp as that of all the rows


@dataclass(frozen=True, eq=False)
class AxesExpander:
    """Lays out expansions of the rows' response, and keeps what they share."""

    rows: Rows
    axes: tuple[Axis, ...]
    tails: bool

    def __call__(self, basis: BasisOption, transforms: Sequence[TransformName]) -> LaidOut:
        """There is a transform for each axis."""
        if is_spectral(basis):
            return self._spectral
        bases = self._bases(basis)
        each = [self._on(fitted, bases, transforms) for fitted in self.rows.splits.fitted]
        return LaidOut(each[-1], each[:-1], self.rows.splits.fold)

    def _on(
        self, fitted: Indices, bases: Sequence[Basis], transforms: Sequence[TransformName]
    ) -> Expansion:
        if not np.all(np.ptp(self.rows.z[fitted], axis=0)):  # a constant has no range to lay out
            fitted = self.rows.splits.final
        warps = [self._warp(fitted, k, basis, transforms[k]) for k, basis in enumerate(bases)]
        if len(self.axes) == 1:
            return AxisExpansion(self.axes[0], warps[0], bases[0])
        knots = self._knots if self.tails else list(map(_within_data, self._knots, warps))
        return TensorExpansion(
            (self.axes[0], self.axes[1]),
            (knots[0], knots[1]),
            (warps[0], warps[1]),
            (bases[0], bases[1]),
        )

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
        return self.rows.z[self.rows.splits.final].reshape(-1, len(self.axes)).T

    def _warp(self, fitted: Indices, k: int, basis: Basis, transform: TransformName) -> Warp:
        z, axis = self.rows.z.reshape(len(self.rows), -1)[fitted, k], self.axes[k]
        if transform == "quantile":
            return quantile_warp(z, self.rows.weights[fitted], axis, tails=self.tails)
        pad = _PERIODIC_PAD if self.tails and not isinstance(basis, Cosine) else 0.0
        return (log_warp if transform == "log" else range_warp)(z, axis, pad=pad, tails=self.tails)

    @cached_property
    def _knots(self) -> list[Floats]:
        per_side = int(np.clip(_MAP_KNOTS_PER_ROOT_ROW * np.sqrt(len(self.rows)), *_MAP_KNOTS))
        count = per_side if len(self.axes) == 2 else _LINE_KNOTS
        return [grid_knots(z, a, count) for z, a in zip(self._columns, self.axes, strict=True)]

    @cached_property
    def _marginals(self) -> tuple[Rows, Floats]:
        """Rows that are all held out, and the density from each of their splits and from all."""
        rows = self.rows.all_held_out(_SPECTRAL_FOLDS, child_seed(self.rows.seed, "marginal"))
        return rows, sharp_marginals(rows, self.axes, self._knots)

    def on_a_map(self, basis: BasisOption) -> LaidOut:
        """Of two axes. The basis is laid over their ranks, and so is finest where the rows are."""
        rows, (*by_split, marginal) = self._marginals
        flat = self._on(rows.splits.final, self._bases(basis), ("quantile", "quantile"))
        assert isinstance(flat, TensorExpansion)
        final = TensorOnAMap(flat, marginal)
        return LaidOut(final, [replace(final, marginal=m) for m in by_split], rows.splits.fold)

    @cached_property
    def _spectral(self) -> LaidOut:
        rows, (*by_split, marginal) = self._marginals
        spreads = np.array([typical_spread(z) for z in self._columns])
        most = _MOST_LANDMARKS[len(self.axes)]
        count = int(np.clip(len(rows.splits.final) // 2, _LEAST_LANDMARKS, most))
        final = SpectralExpansion.learn(self.axes, self._knots, marginal, spreads, count)
        return LaidOut(final, [replace(final, marginal=m) for m in by_split], rows.splits.fold)


def _within_data(knots: Floats, warp: Warp) -> Floats:
    low, high = warp.points[[0, -1]]
    return np.union1d(knots[(knots > low) & (knots < high)], [low, high])
