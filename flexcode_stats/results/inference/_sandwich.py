"""Standard errors: the CR2 sandwich, with Bell and McCaffrey's (2002) degrees of freedom.

An estimate is a'y, so its variance is estimated by the sum over groups of (a_g'e_g)^2 / c_g, where
e is the residuals. Each c_g makes its term unbiased if the outcomes are independent and equally
noisy, whatever their weights (Pustejovsky and Tipton, 2018). With single rows that is HC2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.results.inference._least_squares import ROUNDING, Regressors

# The sandwich is believed down to this share of the variance that the model itself expects.
_LEAST_VARIANCE = 0.7
_LEADING_GROUPS = (
    300  # past so many, the rest change the degrees of freedom by too little to matter
)
# For a rate, Pearson's dispersion counts as so many degrees of freedom beside the sandwich's own.
PEARSON_DEGREES = 12


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, and what each row adds to its error. All of it is linear, so estimates add up."""

    value: float
    representer: Floats  # the weight of each regression row's outcome
    influence: Floats  # that, times the row's residual
    least_influence: Floats  # that, times the sd that the model gives the residual
    spread: Floats  # of the rows that are averaged over, each times its share
    unmet: float = (
        0.0  # how far the rows fall short of showing the covariate at the value asked for
    )
    unseen: float = 0.0  # the most that could lie past the follow-up of the rows at that value

    @classmethod
    def sum(cls, factors: Sequence[float], parts: Sequence[Estimate]) -> Estimate:
        def total(name: str) -> Any:
            return sum(f * getattr(part, name) for f, part in zip(factors, parts, strict=True))

        linear = map(total, ("value", "representer", "influence", "least_influence", "spread"))
        unseen = np.abs(factors) @ [part.unseen for part in parts]
        return cls(*linear, max(part.unmet for part in parts), unseen)  # type: ignore[call-arg]


class Uncertainty(NamedTuple):
    error: float
    degrees: float  # of freedom

    def margin(self, level: float) -> float:
        return float(special.stdtrit(self.degrees, (1 + level) / 2) * self.error)

    def p(self, value: float) -> float:
        return float(2 * special.stdtr(self.degrees, -abs(value) / max(self.error, 1e-300)))


def group_sums(groups: Indices, count: int = 0) -> Any:
    """The sparse matrix that adds up each group's rows."""
    shape = (max(count, groups.max() + 1), len(groups))
    return sparse.csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape)


@dataclass(frozen=True, eq=False)
class Sandwich:
    regressors: Regressors
    groups: Indices  # of the regression's rows
    variances: Floats  # of their weighted outcomes, up to a factor: their sampling weights
    pearson_degrees: float = 0.0  # those of a rate's dispersion, if its rows are independent

    @cached_property
    def _basis_variance(self) -> Floats:
        return (self.regressors.basis.T * self.variances) @ self.regressors.basis

    def __call__(self, estimate: Estimate, averaged_groups: Indices) -> Uncertainty:
        a, count = estimate.representer, max(self.groups.max(), averaged_groups.max()) + 1
        sums = group_sums(self.groups, count)
        sizes, unbiasing, degrees = self._moments(sums.multiply(a).tocsr(), a)
        # A group that the regression fits exactly shows no error, so it is given a typical one.
        is_shown, influence = unbiasing > 0, sums @ estimate.influence * unbiasing
        hidden = (
            sizes[~is_shown].sum() * (influence @ influence) / max(sizes[is_shown].sum(), 1e-300)
        )
        totals = influence + group_sums(averaged_groups, count) @ estimate.spread
        variance, modelled = (
            totals @ totals + hidden,
            estimate.least_influence @ estimate.least_influence,
        )
        if self.pearson_degrees:
            share = PEARSON_DEGREES / (PEARSON_DEGREES + degrees * is_shown.any())
            variance += share * (modelled - variance)
            degrees = min(degrees + PEARSON_DEGREES, self.pearson_degrees)
        return Uncertainty(float(np.sqrt(max(variance, _LEAST_VARIANCE * modelled))), degrees)

    def _moments(self, by_group: Any, a: Floats) -> tuple[Floats, Floats, float]:
        """Each group's true variance, 1 / sqrt(c_g) or else 0, and the degrees of freedom.

        With A = `by_group`, H the hat matrix and V the `variances`, the terms a_g'e_g have the
        covariance M = A (I - H) V (I - H) A'. Once scaled, its degrees are tr(M)^2 / tr(M^2).
        """
        basis, factors = self.regressors.basis, self.regressors.nuisance.absorbed.indicators
        sizes = by_group @ (self.variances * a)
        fitted, crossed = by_group @ basis, by_group.multiply(self.variances).tocsr() @ basis
        crossed -= fitted @ self._basis_variance / 2
        absorbed = np.asarray((by_group @ factors).power(2).sum(axis=1)).ravel()
        left = sizes * (1 - absorbed / np.maximum(by_group @ a, 1e-300)) - 2 * np.vecdot(
            fitted, crossed
        )
        is_shown = left > ROUNDING * sizes
        unbiasing = np.sqrt(is_shown * sizes / np.where(is_shown, left, 1))
        leading = np.argsort(-sizes)[:_LEADING_GROUPS]
        products = (fitted[leading] * unbiasing[leading, None]) @ (
            crossed[leading].T * unbiasing[leading]
        )
        np.fill_diagonal(products, 0)
        squares = sizes @ sizes + np.sum((products + products.T) ** 2)
        degrees = min(sizes.sum() ** 2 / max(squares, 1e-300), self.regressors.residual_degrees)
        return sizes, unbiasing, max(float(degrees), 1.0)
