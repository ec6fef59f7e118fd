"""The law of the few responses that a parametric member does not explain.

It is Student's t with four degrees of freedom, twice as wide as the member's own law: heavy enough
that no response is impossible, and light enough to have a variance.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats


def outlier_density(u: Floats) -> Floats:
    """`u` is in units of the member's own spread, from its centre."""
    inverse = 1 / (1 + u**2 / 16)
    return 3 / 16 * inverse**2 * np.sqrt(inverse)


def outlier_cdf(u: Floats) -> Floats:
    return special.stdtr(4, u / 2)
