"""The Fourier basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import harmonics
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats


@stored("fourier")
@dataclass(frozen=True)
class Fourier(Basis):
    """1, sqrt(2) cos(2 pi u), sqrt(2) sin(2 pi u), sqrt(2) cos(4 pi u), ...: a periodic basis.

    Examples
    --------
    >>> import numpy as np
    >>> Fourier().evaluate(np.array([0.25]), 4).round(3)
    array([[ 1.   ,  0.   ,  1.414, -1.414]])
    """

    def evaluate(self, u: Floats, n_terms: int) -> Floats:
        pairs = harmonics(2 * np.pi * np.asarray(u), n_terms // 2 + 1).view(float)
        values = np.sqrt(2) * pairs[:, 1 : n_terms + 1]
        values[:, 0] = 1
        return values
