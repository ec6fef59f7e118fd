"""The scale on which effects add up: a statistic is h(eta)."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._typing import Floats, Indices

_LEAST_SHARE = 1e-12  # of a size, so that a mean of 0 has a log


class ScaledIdentity(NamedTuple):
    """h(eta) = unit * eta. The unit is 1, or for a response with a size each row's own sd."""

    unit: Floats

    def eta(self, values: Floats) -> Floats:
        return values / self.unit

    def mean(self, eta: Floats) -> Floats:
        return eta * self.unit

    def slope(self, eta: Floats) -> Floats:
        return self.unit

    def take(self, rows: Indices) -> ScaledIdentity:
        return ScaledIdentity(self.unit[rows])


class Canonical(NamedTuple):
    """The link of a Poisson or a binomial GLM, for the mean of a response with a size."""

    sizes: Sizes

    def eta(self, values: Floats) -> Floats:
        if not self.sizes.are_trials:
            return np.log(np.maximum(values * np.exp(-self.sizes.values), _LEAST_SHARE))
        shares = values / np.maximum(self.sizes.values, 1)
        return special.logit(np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE))

    def mean(self, eta: Floats) -> Floats:
        return self.sizes.mean(eta)

    def slope(self, eta: Floats) -> Floats:
        return self.sizes.variance(eta)

    def take(self, rows: Indices) -> Canonical:
        return Canonical(self.sizes.take(rows))


Link: TypeAlias = ScaledIdentity | Canonical
