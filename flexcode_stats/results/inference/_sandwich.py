"""The CR2 sandwich, with Bell and McCaffrey's (2002) degrees of freedom.

An estimate is a'y, and its variance is estimated by the sum over clusters of (a_g' A_g e_g)^2. Here
e is the residuals, and A_g is C_g^(-1/2), where C_g is their covariance if the outcomes are
independent and equally noisy. Without weights, C_g is I - H_gg. With single rows, that is HC2.
Pustejovsky and Tipton (2018) have the weighted form, and the pseudo-inverse for fixed effects.

If the hat matrix is QQ' and the weighted outcomes have the variances V, the residuals' covariance
is V - QT' - TQ', where T = VQ - Q Q'VQ / 2. So all the work is done on thin matrices.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.results.inference._controls import indicators
from flexcode_stats.results.inference._least_squares import Regressors, Terms

_NO_VARIANCE = 1e-6  # of a residual that the regression fits exactly, but for rounding


class Adjusted(NamedTuple):
    weights: Floats  # A_g a_g
    degrees: float  # of freedom, or 0 if no residual shows the estimate's error


@dataclass(frozen=True, eq=False)
class Sandwich:
    regressors: Regressors
    clusters: Indices  # counted from 0
    variances: Floats  # of the weighted outcomes, up to a factor: their sampling weights

    @cached_property
    def _thin(self) -> tuple[Terms, Terms]:
        """Q and T. The part of T that would fill the factor's columns is moved to the others."""
        v, regressors = self.variances[:, None], self.regressors
        factor, basis = regressors.largest_factor, regressors.span.basis
        of_factor = factor.copy()
        if factor.shape[1]:  # each row then has one entry
            of_factor.data *= (
                self.variances - (self.variances @ factor.power(2))[factor.indices] / 2
            )
        of_basis = v * basis
        of_basis = of_basis - factor @ (factor.T @ of_basis) - basis @ (basis.T @ of_basis) / 2
        return Terms(factor, basis), Terms(of_factor, of_basis)

    @cached_property
    def _roots(self) -> list[tuple[Indices, Floats, Floats]]:
        """For the clusters of each size: their rows, and C's eigenvectors and inverse roots."""
        sds, found = np.sqrt(self.variances), []
        for rows in _by_size(self.clusters):
            q, t = (_blocks(part, rows) / sds[rows, None] for part in self._thin)
            space = np.linalg.qr(np.concatenate([q, t], axis=2))[0]  # outside which C is I
            product = (space.mT @ q) @ (t.mT @ space)
            values, vectors = np.linalg.eigh(np.eye(space.shape[2]) - product - product.mT)
            inverse_roots = (values > _NO_VARIANCE) / np.sqrt(np.maximum(values, _NO_VARIANCE))
            found.append((rows, space @ vectors, inverse_roots))
        return found

    def adjusted(self, a: Floats) -> Adjusted:
        """The terms b_g'e_g have a covariance M, and the degrees are tr(M)^2 / tr(M^2).

        A cluster that is fitted exactly shows no error, so the others are scaled up for it.
        """
        sds = np.sqrt(self.variances)
        b = a * sds
        for rows, vectors, inverse_roots in self._roots:
            along = np.einsum("gmc,gm->gc", vectors, b[rows]) * (inverse_roots - 1)
            b[rows] += np.einsum("gmc,gc->gm", vectors, along)
        b /= sds
        trace, trace_of_square = self._traces(b)
        variance, left = a**2 @ self.variances, self.regressors.residual_degrees
        if not (left and trace > _NO_VARIANCE * variance):
            return Adjusted(b, 0.0)
        # The leverages of any further factors are allowed for by their number.
        scale = variance / trace * (1 + self.regressors.further_levels / left)
        return Adjusted(b * np.sqrt(scale), float(np.clip(trace**2 / trace_of_square, 1, left)))

    def _traces(self, b: Floats) -> tuple[float, float]:
        """M is D - FG' - GF', where F and G are the clusters' sums of b Q and b T."""
        sums = sparse.csr_array(indicators(self.clusters, self.clusters.max() + 1).T * b)
        diagonal = sums @ (self.variances * b)
        f, g = ([sums @ block for block in part] for part in self._thin)
        paired = sum((one * other).sum(axis=1) for one, other in zip(f, g, strict=True))
        squares = sum(
            ((f[i].T @ f[j]) * (g[i].T @ g[j])).sum() + ((f[i].T @ g[j]) * (g[i].T @ f[j])).sum()
            for i in range(2)
            for j in range(2)
        )
        of_square = diagonal @ diagonal - 4 * diagonal @ paired + 2 * squares
        return float(np.sum(diagonal - 2 * paired)), max(float(of_square), 1e-300)


def _by_size(clusters: Indices) -> Iterator[Indices]:
    """For each size that a cluster has, the rows of those clusters: (clusters, size)."""
    sizes, order = np.bincount(clusters), np.argsort(clusters, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        yield order[starts[sizes == size, None] + np.arange(size)]


def _blocks(columns: Terms, rows: Indices) -> Floats:
    """(clusters, size, columns), with only those of the factor's levels that each cluster has."""
    factor: Any = columns.factors
    if not factor.shape[1]:
        return columns.dense[rows]
    levels, values = factor.indices[rows], factor.data[rows]  # each row has one entry
    order = np.argsort(levels, axis=1)
    ranks = np.cumsum(np.diff(np.take_along_axis(levels, order, 1), prepend=-1) > 0, axis=1) - 1
    own = np.take_along_axis(ranks, np.argsort(order, axis=1), 1)
    local = values[..., None] * (own[..., None] == np.arange(own.max() + 1))
    return np.concatenate([local, columns.dense[rows]], axis=2)
