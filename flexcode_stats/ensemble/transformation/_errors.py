"""The laws G that a transformed response may follow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats

ErrorLawName: TypeAlias = Literal["normal", "logistic", "extreme value"]
_Function: TypeAlias = Callable[[Floats], Floats]


class ErrorLaw(NamedTuple):
    """All have concave log densities, so Newton's method finds the one best fit."""

    cdf: _Function
    sf: _Function
    logpdf: _Function
    score: _Function  # minus the slope of the log density
    curvature: _Function  # the slope of the score

    def between(self, low: Floats, high: Floats) -> Floats:
        """From whichever tail keeps its digits."""
        return np.where(low > 0, self.sf(low) - self.sf(high), self.cdf(high) - self.cdf(low))


def _exp(u: Floats) -> Floats:
    return np.exp(np.minimum(u, 300))


ERROR_LAWS: dict[ErrorLawName, ErrorLaw] = {
    "normal": ErrorLaw(
        special.ndtr,
        lambda u: special.ndtr(-u),
        lambda u: -(u**2 + np.log(2 * np.pi)) / 2,
        np.positive,
        np.ones_like,
    ),
    "logistic": ErrorLaw(
        special.expit,
        lambda u: special.expit(-u),
        lambda u: -np.abs(u) - 2 * np.log1p(np.exp(-np.abs(u))),
        lambda u: np.tanh(u / 2),
        lambda u: (1 - np.tanh(u / 2) ** 2) / 2,
    ),
    # Of the minimum, which makes hazards proportional.
    "extreme value": ErrorLaw(
        lambda u: -np.expm1(-_exp(u)),
        lambda u: np.exp(-_exp(u)),
        lambda u: u - _exp(u),
        lambda u: _exp(u) - 1,
        _exp,
    ),
}
