"""Weighted least squares on a covariate and on the others, and the sandwich's intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from flexcode_stats.common._typing import Floats, Indices

_ROUNDING = 1e-7  # of a column's size: what is left of one that the others make up
# The sandwich is believed down to this share of the variance that the fit itself expects.
_LEAST_VARIANCE = 0.7


class Span(NamedTuple):
    """The columns that a matrix can make."""

    basis: Floats  # orthonormal
    inverse: Floats  # from the matrix's coefficients to those of the basis

    @classmethod
    def of(cls, matrix: Floats, size: float | None = None) -> Span:
        """Directions that are only rounding beside `size` are left out."""
        basis, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
        kept = sizes > _ROUNDING * (size or sizes.max(initial=0))
        return cls(basis[:, kept], directions[kept] / sizes[kept, None])

    def without(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)

    def representer(self, combination: Floats) -> Floats:
        """The weights on the rows that give a combination of the coefficients."""
        return self.basis @ (self.inverse @ combination)


@dataclass(frozen=True, eq=False)
class Regressors:
    """The others' columns and the covariate's own. Every row is times the root of its weight."""

    others: Span
    own: Floats
    left: Span  # of the covariate's columns, once the others are taken out

    @classmethod
    def of(cls, others: Span, own: Floats) -> Regressors:
        return cls(others, own, Span.of(others.without(own), float(np.linalg.norm(own))))

    def residuals(self, y: Floats) -> Floats:
        return self.left.without(self.others.without(y))

    def representer(self, of_others: Floats, of_own: Floats) -> Floats:
        first = self.others.representer(of_others)
        return first + self.left.representer(of_own - first @ self.own)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, and what each row adds to its error. All of it is linear, so estimates add up."""

    value: float
    representer: Floats  # the weight of each regression row's outcome
    pulls: Floats  # that, times the row's residual
    least_pulls: Floats  # that, times the least sd of the residual
    spread: Floats  # of the rows that are averaged over, each times its share
    unmet: float  # how far the rows fall short of showing the covariate at the value asked for

    @classmethod
    def sum(cls, factors: Sequence[float], parts: Sequence[Estimate]) -> Estimate:
        each = zip(*(vars(part).values() for part in parts), strict=True)
        totals = [sum(f * v for f, v in zip(factors, own, strict=True)) for own in each]
        return cls(*totals)  # type: ignore[arg-type]


class Uncertainty(NamedTuple):
    error: float
    degrees: float  # of freedom

    def margin(self, level: float) -> float:
        return float(special.stdtrit(self.degrees, (1 + level) / 2) * self.error)

    def p(self, value: float) -> float:
        return float(2 * special.stdtr(self.degrees, -abs(value) / max(self.error, 1e-300)))


def by_group(groups: Indices, values: Floats, count: int = 0) -> Floats:
    shape = (max(count, groups.max() + 1), len(groups))
    return (
        sparse.csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape) @ values
    )


def uncertainty(
    estimate: Estimate, regressors: Regressors, groups: Indices, averaged_groups: Indices
) -> Uncertainty:
    """A group is one draw, whose residuals are enlarged for its leverage, as in HC2.

    The degrees of freedom are Satterthwaite's, so they are few if few groups carry the estimate.
    """
    count, weights = max(groups.max(), averaged_groups.max()) + 1, estimate.representer
    sizes, pulls = by_group(groups, weights**2, count), by_group(groups, estimate.pulls, count)
    fitted = sum(
        np.sum(by_group(groups, span.basis * weights[:, None], count) ** 2, axis=1)
        for span in (regressors.others, regressors.left)
    )
    free = np.where(sizes > 0, 1 - fitted / np.maximum(sizes, 1e-300), 0)
    # A group that the regression fits exactly shows no error, so it is given a typical one.
    shown = free > _ROUNDING
    pulls = np.where(shown, pulls / np.sqrt(np.maximum(free, _ROUNDING)), 0)
    unseen = sizes[~shown].sum() * (pulls @ pulls) / max(sizes[shown].sum(), 1e-300)
    totals = pulls + by_group(averaged_groups, estimate.spread, count)
    least = _LEAST_VARIANCE * estimate.least_pulls @ estimate.least_pulls
    degrees = min(sizes.sum() ** 2 / max(sizes @ sizes, 1e-300), free.sum())
    return Uncertainty(float(np.sqrt(max(totals @ totals + unseen, least))), max(degrees, 1.0))
