"""From the names of a basis and a transform to an expansion of the response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexcode_stats._errors import FlexCodeError
from flexcode_stats._typing import Array
from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._names import resolve
from flexcode_stats.series._expansion import AxisExpansion, Expansion, IndicatorExpansion
from flexcode_stats.series._marginal import grid_knots, sharp_marginal
from flexcode_stats.series._problem import Problem
from flexcode_stats.series._space import Axis, Levels
from flexcode_stats.series._spectral import SpectralExpansion
from flexcode_stats.series._tensor import TensorExpansion
from flexcode_stats.series._ties import typical_spread
from flexcode_stats.series._warp import Warp, log_warp, quantile_warp, range_warp


@dataclass(frozen=True, eq=False)
class Layout:
    """Lays out expansions of one problem's response. Each comes with its rows' discounts."""

    problem: Problem
    tails: bool

    def expand(self, basis: object, transform: str) -> tuple[Expansion, Array | None]:
        space = self.problem.space
        if isinstance(space, Levels):
            fitted = self.problem.splits.final
            codes, weights = self.problem.z[fitted].astype(int), self.problem.weights[fitted]
            counts = np.bincount(codes, weights, space.count) + 0.5 / space.count
            return IndicatorExpansion(space, counts / counts.sum()), None
        if isinstance(basis, str) and basis == "spectral":
            return self._spectral
        pair = basis if isinstance(basis, tuple | list) else [basis] * len(space)
        if len(pair) != len(space) or any(isinstance(b, str) and b == "spectral" for b in pair):
            raise FlexCodeError(
                f"basis={basis!r} does not fit {len(space)} "
                "response(s). Give one basis, or for two "
                "responses a pair; 'spectral' covers both at once and cannot be in a pair."
            )
        bases = [resolve(own, axis.closed) for own, axis in zip(pair, space, strict=True)]
        warps, shares = zip(
            *(self._warp(k, b, transform) for k, b in enumerate(bases)), strict=True
        )
        discount = self._spread(np.prod(shares, axis=0))
        if len(space) == 1:
            return AxisExpansion(space[0], warps[0], bases[0]), discount
        axes, knots = (space[0], space[1]), (self._knots[0], self._knots[1])
        if not self.tails:
            first, second = (
                np.union1d(k[(k > w.points[0]) & (k < w.points[-1])], w.points[[0, -1]])
                for k, w in zip(knots, warps, strict=True)
            )
            knots = (first, second)
        return TensorExpansion(axes, knots, (warps[0], warps[1]), (bases[0], bases[1])), discount

    @property
    def _axes(self) -> tuple[Axis, ...]:
        assert not isinstance(self.problem.space, Levels)
        return self.problem.space

    @cached_property
    def _columns(self) -> Array:
        """The responses of the final fit's rows: (axes, rows)."""
        return self.problem.z[self.problem.splits.final].reshape(-1, len(self._axes)).T

    def _spread(self, shares: Array) -> Array:
        """Discounts for every row: those outside the final fit had no part in the reference."""
        discount = np.ones(len(self.problem.z), np.float32)
        discount[self.problem.splits.final] = shares
        return discount

    def _warp(self, k: int, basis: Basis, transform: str) -> tuple[Warp, Array]:
        z, axis = self._columns[k], self._axes[k]
        if transform == "quantile":
            weights = self.problem.weights[self.problem.splits.final]
            return quantile_warp(z, weights, axis, tails=self.tails)
        # A periodic basis joins the two ends, so it needs room for the density to die out.
        pad = 0.05 if self.tails and not isinstance(basis, Cosine) else 0.0
        build = log_warp if transform == "log" else range_warp
        warp, shares = build(z, axis, pad=pad, tails=self.tails), np.ones(len(z))
        if self.tails:
            # Had the two outermost rows really been held out, they would have met the tails.
            ends = [z.argmin(), z.argmax()]
            inner = build(np.delete(z, ends), axis, pad=pad)
            shares[ends] = np.clip(inner.reference(z[ends]) / warp.reference(z[ends]), 1e-4, 1)
        return warp, shares

    @cached_property
    def _knots(self) -> list[Array]:
        count = int(np.clip(2.4 * np.sqrt(len(self.problem.z)), 140, 232))
        count = count if len(self._axes) == 2 else 768
        return [
            grid_knots(z, axis, count) for z, axis in zip(self._columns, self._axes, strict=True)
        ]

    @cached_property
    def _spectral(self) -> tuple[Expansion, Array]:
        problem, fitted = self.problem, self.problem.splits.final
        groups = np.unique(problem.groups[fitted], return_inverse=True)[1]
        marginal, shares = sharp_marginal(
            self._columns.T, problem.weights[fitted], groups, self._axes, self._knots, problem.seed
        )
        spreads = np.array([typical_spread(z) for z in self._columns])
        count = int(np.clip(len(fitted) // 2, 64, 1000 if problem.bivariate else 400))
        expansion = SpectralExpansion.learn(self._axes, self._knots, marginal, spreads, count)
        return expansion, self._spread(shares)


def aspects(expansion: Expansion) -> list[Expansion]:
    """The ways of sharing terms between two axes that are worth trying."""
    if not isinstance(expansion, TensorExpansion):
        return [expansion]
    return [replace(expansion, aspect=aspect) for aspect in (1.0, 2.0, 0.5, 4.0, 0.25)]
