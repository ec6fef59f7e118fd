"""Weighted least squares in three blocks: absorbed factors, the other covariates, and one's own.

Each block is taken out of the next (Frisch and Waugh, 1933). Every row is times the root of its
weight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats

ROUNDING = 1e-7  # of a column's size: what is left of one that the others make up
_RIDGE = 1e-11  # which lets factors that overlap, as any two do in the constant, be solved


class Span(NamedTuple):
    """The columns that a matrix can make."""

    basis: Floats  # orthonormal
    inverse: Floats  # from the matrix's coefficients to those of the basis

    @classmethod
    def of(cls, matrix: Floats, size: float | None = None) -> Span:
        """Directions that are only rounding beside `size` are left out."""
        basis, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
        kept = sizes > ROUNDING * (size or sizes.max(initial=0))
        return cls(basis[:, kept], directions[kept] / sizes[kept, None])

    def without(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)

    def coefficients(self, y: Floats) -> Floats:
        return (y @ self.basis) @ self.inverse

    def representer(self, combination: Floats) -> Floats:
        """The weights on the rows that give a combination of the coefficients."""
        return self.basis @ (self.inverse @ combination)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """Fixed effects, by sparse normal equations, so that there may be thousands of levels."""

    indicators: Any  # sparse, (rows, the levels of all factors), with columns of length 1
    lengths: Floats  # which those columns had
    solve: Callable[[Floats], Floats]

    @classmethod
    def of(cls, indicators: Any, roots: Floats) -> Absorbed:
        weighted = indicators.multiply(roots[:, None]).tocsr()
        lengths = np.sqrt(np.asarray(weighted.power(2).sum(axis=0)).ravel()) + 1e-150
        if not len(lengths):
            return cls(weighted, lengths, np.zeros_like)
        scaled = weighted.multiply(1 / lengths).tocsr()
        gram = (scaled.T @ scaled + _RIDGE * sparse.eye(len(lengths))).tocsc()
        return cls(scaled, lengths, splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve)

    def without(self, values: Floats) -> Floats:
        if not len(self.lengths):
            return values
        return values - self.indicators @ self.solve(self.indicators.T @ values)

    def coefficients(self, y: Floats) -> Floats:
        return self.solve(self.indicators.T @ y) / self.lengths

    def representer(self, combination: Floats) -> Floats:
        return self.indicators @ self.solve(combination / self.lengths)


class Blocks(NamedTuple):
    """Of the three blocks, for some rows. Or one number for each column, such as a coefficient."""

    factors: Any
    others: Floats
    own: Floats

    def times(self, coefficients: Blocks) -> Floats:
        return np.sum(
            [block @ part for block, part in zip(self, coefficients, strict=True)], axis=0
        )

    def summed(self, weights: Floats) -> Blocks:
        return Blocks(*(block.T @ weights for block in self))


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The first two blocks, which all the shapes of a covariate share."""

    roots: Floats
    absorbed: Absorbed
    others: Floats
    span: Span

    @classmethod
    def of(cls, factors: Any, others: Floats, roots: Floats) -> Nuisance:
        absorbed, others = Absorbed.of(factors, roots), others * roots[:, None]
        size = float(np.linalg.norm(others, axis=0).max())
        return cls(roots, absorbed, others, Span.of(absorbed.without(others), size))

    def without(self, values: Floats) -> Floats:
        return self.span.without(self.absorbed.without(values))


@dataclass(frozen=True, eq=False)
class Regressors:
    nuisance: Nuisance
    own: Floats
    span: Span  # of the covariate's own columns, once the others are taken out

    @classmethod
    def of(cls, nuisance: Nuisance, own: Floats) -> Regressors:
        own = own * nuisance.roots[:, None]
        return cls(nuisance, own, Span.of(nuisance.without(own), float(np.linalg.norm(own))))

    @cached_property
    def basis(self) -> Floats:
        """Of all but the absorbed factors."""
        return np.hstack([self.nuisance.span.basis, self.span.basis])

    @property
    def residual_degrees(self) -> int:
        levels = np.count_nonzero(self.nuisance.absorbed.lengths > 1e-100)
        return max(len(self.own) - self.basis.shape[1] - int(levels), 0)

    def residuals(self, y: Floats) -> Floats:
        return self.span.without(self.nuisance.without(y))

    def coefficients(self, y: Floats) -> Blocks:
        own = self.span.coefficients(y)
        others = self.nuisance.span.coefficients(y := y - self.own @ own)
        return Blocks(
            self.nuisance.absorbed.coefficients(y - self.nuisance.others @ others), others, own
        )

    def representer(self, combination: Blocks) -> Floats:
        """The weights on the rows' outcomes that give a combination of the coefficients."""
        nuisance = self.nuisance
        weights = nuisance.absorbed.representer(combination.factors)
        weights = weights + nuisance.span.representer(
            combination.others - weights @ nuisance.others
        )
        return weights + self.span.representer(combination.own - weights @ self.own)
