"""The cosine basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats


def harmonics(angle: Floats, count: int) -> Array:
    """exp(i k angle) for k below `count`, by repeated products: far cheaper than sines."""
    powers = np.ones((len(angle), count), complex)
    powers[:, 1:] = np.exp(1j * angle)[:, None]
    return np.cumprod(powers, axis=1, out=powers)


@stored("cosine")
@dataclass(frozen=True)
class Cosine(Basis):
    """1, sqrt(2) cos(pi u), sqrt(2) cos(2 pi u), ...: the density may differ at its two ends.

    Examples
    --------
    >>> import numpy as np
    >>> Cosine().evaluate(np.array([1.0]), 3).round(3)
    array([[ 1.   , -1.414,  1.414]])
    """

    def evaluate(self, u: Floats, n_terms: int) -> Floats:
        values = np.sqrt(2) * harmonics(np.pi * np.asarray(u), n_terms).real
        values[:, 0] = 1
        return values
