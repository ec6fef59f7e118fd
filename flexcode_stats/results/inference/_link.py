"""The scale on which the correcting regression is linear: a statistic is h(eta)."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.response.statistics._statistic import Statistic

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


def is_canonical(fit: Fit, statistic: Statistic, name: str) -> bool:
    """For the effect of that covariate. One that changes the size itself has no such link."""
    sizes = (f for f in fit.design.factors if isinstance(f.encoder, Size))
    columns = {column for factor in sizes for column in factor.expression.columns}
    has_sizes = fit.statistics.sizes(fit.seen.x) is not None
    return statistic.is_plain_mean and has_sizes and name not in columns


def link_at(fit: Fit, rows: Rows, statistic: Statistic, name: str) -> Link:
    size = fit.statistics.sizes(rows.x)
    if size is not None and is_canonical(fit, statistic, name):
        return Canonical(size)
    if size is None or statistic.kind in ("probability", "mean"):
        return ScaledIdentity(np.ones(len(rows)))
    return ScaledIdentity(np.sqrt(fit.rows_at(rows.x).map(lambda law: law.var())) + 1e-150)
