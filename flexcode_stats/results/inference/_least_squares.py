"""Weighted least squares with absorbed factors, which are taken out first (Frisch and Waugh, 1933).

Every row of a column, an outcome or a residual is times the root of its weight.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
    sizes: Floats  # the singular values

    @classmethod
    def of(cls, matrix: Floats, size: float | None = None) -> Span:
        """Directions that are only rounding beside `size` are left out."""
        basis, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
        kept = sizes > ROUNDING * (size or sizes.max(initial=0))
        return cls(basis[:, kept], directions[kept] / sizes[kept, None], sizes[kept])

    def without(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)


class Terms(NamedTuple):
    """Of some rows. Or one number for each column, such as its coefficient."""

    factors: Any  # sparse: the indicators of all the absorbed levels
    dense: Floats

    @classmethod
    def of(cls, factors: Sequence[Any], dense: Floats) -> Terms:
        return cls(sparse.hstack([sparse.csr_array((len(dense), 0)), *factors], "csr"), dense)

    def beside(self, more: Floats) -> Terms:
        return Terms(self.factors, np.hstack([self.dense, more]))

    def times(self, coefficients: Terms) -> Floats:
        return self.factors @ coefficients.factors + self.dense @ coefficients.dense

    def summed(self, weights: Floats) -> Terms:
        return Terms(self.factors.T @ weights, weights @ self.dense)


@dataclass(frozen=True, eq=False)
class Regressors:
    roots: Floats  # of the weights
    factors: Any  # with columns of length 1
    lengths: Floats  # which those columns had
    solve: Callable[[Floats], Floats]  # their normal equations
    dense: Floats

    @classmethod
    def of(cls, columns: Terms, roots: Floats) -> Regressors:
        weighted = columns.factors * roots[:, None]
        lengths = np.sqrt(weighted.power(2).sum(axis=0)) + 1e-150
        factors, solve = sparse.csr_array(weighted * (1 / lengths)), np.zeros_like
        if len(lengths):
            gram = sparse.csc_matrix(factors.T @ factors + _RIDGE * sparse.eye(len(lengths)))
            solve = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        return cls(roots, factors, lengths, solve, columns.dense * roots[:, None])

    def _within(self, values: Floats) -> Floats:
        if not len(self.lengths):
            return values
        return values - self.factors @ self.solve(self.factors.T @ values)

    @cached_property
    def span(self) -> Span:
        """Of the dense columns, within the factors' levels."""
        return Span.of(self._within(self.dense), float(np.linalg.norm(self.dense, axis=0).max()))

    @cached_property
    def largest_factor(self) -> Any:
        """The first factor's columns, which with those of `span` give the leverages."""
        if not len(self.lengths):
            return self.factors
        factors = self.factors.sorted_indices()
        return factors[:, : factors.indices[factors.indptr[:-1]].max() + 1]

    @property
    def further_levels(self) -> int:
        """Of any other absorbed factors, whose leverages are not worked out."""
        return int(self.factors.shape[1] - self.largest_factor.shape[1])

    @property
    def leverages(self) -> Floats:
        return np.sum(self.span.basis**2, axis=1) + self.largest_factor.power(2).sum(axis=1)

    @property
    def residual_degrees(self) -> int:
        return max(len(self.roots) - self.span.basis.shape[1] - len(self.lengths), 0)

    def residuals(self, y: Floats) -> Floats:
        return self.span.without(self._within(y))

    def coefficients(self, y: Floats) -> Terms:
        dense = (y @ self.span.basis) @ self.span.inverse
        return Terms(self.solve(self.factors.T @ (y - self.dense @ dense)) / self.lengths, dense)

    def weights_for(self, combination: Terms) -> Floats:
        """The least weights on the rows' outcomes that give a combination of the coefficients."""
        weights = self.factors @ self.solve(combination.factors / self.lengths)
        left = combination.dense - weights @ self.dense
        return weights + self.span.basis @ (self.span.inverse @ left)
