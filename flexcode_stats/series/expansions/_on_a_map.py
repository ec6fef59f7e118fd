"""A tensor series that starts from a sharp map of all the responses.

On a flat reference, a series spends thousands of terms on the streets and coasts that every row
shares, and its search for a cutoff never ends. Here the density is

    f(z | x) = m(z) (1 + sum of beta_i(x) psi_i(z))

where m is the responses' own density. The psi are the tensor basis, made orthonormal under m by
Gram and Schmidt's process, in order of frequency. So the terms say only how a row differs from the
others, and a few hundred will do (Efron and Tibshirani, 1996, have the same idea for one density).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.series._taper import Falloff
from flexcode_stats.series.expansions._base import Binning, Expansion
from flexcode_stats.series.expansions._marginal import nearest_knot
from flexcode_stats.series.expansions._tensor import TensorExpansion

# So much of a flat density is added to m for the process, or a term would be vast where m is empty.
_FLAT_SHARE = 0.05


@stored("tensor-on-a-map")
@dataclass(frozen=True, eq=False)
class TensorOnAMap(Expansion):
    flat: TensorExpansion  # the basis, before the process
    marginal: Floats  # at the nodes
    n_terms: int = 1

    dimensions = 2
    capacity = 1024  # the process costs their cube
    # The filters are Gaussian, which cannot ring.
    falloff = Falloff(2, steepness=2, reach=1.0)

    @property
    def name(self) -> str:
        return self.flat.name

    @property
    def unit_bases(self) -> tuple[Basis, ...]:
        return self.flat.bases

    @cached_property
    def reference(self) -> Surface:
        return replace(self.flat.reference, values=self.marginal[None])

    @cached_property
    def _flat(self) -> TensorExpansion:
        return self.flat.sized(self.n_terms)

    @cached_property
    def _terms(self) -> Floats:
        """Row i has psi_i in the flat basis, whose constant is the first column."""
        first, second = self._flat.tables
        masses = (self.marginal * self.reference.quadrature[0]).reshape(len(first), len(second))
        # With the products of two functions along each axis, the integral is an axis at a time.
        products = [(t[:, :, None] * t[:, None]).reshape(len(t), -1) for t in (first, second)]
        integrals = products[0].T @ (masses / masses.sum()) @ products[1]
        across, up = (np.r_[0, terms] for terms in self._flat.pairs)
        gram = integrals[
            across[:, None] * first.shape[1] + across, up[:, None] * second.shape[1] + up
        ]
        gram[1:, 1:] += _FLAT_SHARE * np.eye(len(gram) - 1)
        inverse, _ = linalg.lapack.dtrtri(linalg.cholesky(gram, lower=True), lower=True)
        return np.ascontiguousarray(inverse[1:], np.float32)

    def targets(self, z: Floats) -> Floats:
        flat = self._flat.targets(z).astype(np.float32)
        return (flat @ self._terms[:, 1:].T + self._terms[:, 0]).astype(float)

    def binning(self, z: Floats) -> Binning:
        """Only the nodes that hold a response are cells."""
        knots = self.flat.knots
        nodes = np.column_stack([own[nearest_knot(own, z[:, k])] for k, own in enumerate(knots)])
        occupied, cells = np.unique(nodes, axis=0, return_inverse=True)
        table = self.targets(occupied).astype(np.float32)
        return Binning(cells.ravel().astype(np.uint32), len(occupied), lambda h: h @ table)

    def series(self, coefficients: Floats) -> Floats:
        flat = coefficients.astype(np.float32) @ self._terms
        return self._flat.series(flat[:, 1:], 1 + flat[:, 0])
