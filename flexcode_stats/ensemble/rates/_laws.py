"""Parametric laws of a count or an amount, given its size and the predictor eta."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy
from scipy import special

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.rates._tabulated import TabulatedLaw, distinct_counts

# Where a row's probabilities are worked out, in standard deviations. Between these they are linear.
_BULK = np.linspace(-6, 8, 141)
_FAR = np.linspace(0, 1, 32)  # and so many more over all that an outlier might reach
_NEAR_ZERO = np.geomspace(1e-9, 1, 40)  # of the mean, where a gamma density may be infinite
_FURTHEST = 30  # means, past which a geometric law has under 1e-13
_MOST_BLUR = 2.0  # of the squared mean: a wider gamma law would pile up at 0
_SURE = 1 - 1e-9  # the largest chance of success, so that a failure is never impossible


@dataclass(frozen=True)
class ParametricLaw(ABC):
    """The fields that `PARAMETERS` names are 0 for the plainest law, and add spread to it.

    Its methods take `eta` and `size` as columns, beside one or more values for each row.
    """

    zeros: float = 0.0  # the share of rows that are 0 whatever their size. It leaves the mean.
    outliers: float = 0.0  # the share that follow a far wider law, so that none is impossible
    outlier_variance: float = np.inf  # the most that those may add, as a share of the variance

    # Each with a value from which to search, and its largest.
    PARAMETERS: ClassVar[dict[str, tuple[float, float]]]
    are_trials: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def likelihood(self, z: Floats, eta: Floats, size: Floats) -> Floats: ...

    @abstractmethod
    def tabulated(self, eta: Floats, size: Floats, axis: Axis) -> TabulatedLaw: ...

    def blurred(self, eta: Floats, variance: Floats) -> Self:
        """For rows whose eta has so much variance, which is a column."""
        return replace(self, quadratic=self.quadratic + np.minimum(variance, _MOST_BLUR))  # type: ignore[call-arg, attr-defined]

    def _with_outliers(self, usual: Floats, wide: Floats, variance_ratio: Floats) -> Floats:
        """`variance_ratio` is that of the usual law to the wide one."""
        share = np.minimum(self.outliers, self.outlier_variance * (variance_ratio + 1e-300))
        return (1 - share) * usual + share * wide

    def _on_counts(self, points: Floats, eta: Floats, size: Floats, axis: Axis) -> TabulatedLaw:
        ends = [end for end in (max(axis.low, 0), axis.high) if np.isfinite(end)]
        around = np.tile(np.r_[ends, np.add(ends, 1)], (len(eta), 1))
        counts = distinct_counts(np.hstack([around, points.clip(ends[0])]))
        heights, no_masses = self.likelihood(counts, eta, size), np.empty((len(eta), 0))
        return TabulatedLaw(counts, heights, True, np.empty(0), no_masses).within(axis)


def _gamma_nodes(mean: Floats, variance: Floats) -> Floats:
    """The cube root of a gamma variable is nearly normal (Wilson and Hilferty, 1931)."""
    sd = np.sqrt(variance) / mean / 3
    return mean * np.maximum(1 - sd**2 + sd * _BULK, 0) ** 3


@stored("rate-law")
@dataclass(frozen=True)
class RateLaw(ParametricLaw):
    """Poisson or negative binomial, with the variance m + linear * m + quadratic * m ** 2.

    Events that come in clusters give the first excess, and rates that differ give the second.
    """

    linear: float = 0.0
    quadratic: float = 0.0

    PARAMETERS: ClassVar = {"zeros": (0.05, 0.99), "linear": (0.3, 1e9), "quadratic": (0.1, 100)}

    @property
    def name(self) -> str:
        return "negative binomial" if self.linear or self.quadratic else "Poisson"

    def likelihood(self, z: Floats, eta: Floats, size: Floats) -> Floats:
        overall = np.exp(eta + size)
        mean = overall / (1 - self.zeros)
        excess = self.linear + self.quadratic * mean
        if np.any(excess):
            excess = np.maximum(excess, 1e-9)
            usual = scipy.stats.nbinom.pmf(z, mean / excess, 1 / (1 + excess))
        else:
            usual = scipy.stats.poisson.pmf(z, mean)
        usual = self.zeros * (z == 0) + (1 - self.zeros) * usual
        geometric = np.exp(-z * np.log1p(1 / overall)) / (1 + overall)
        return self._with_outliers(usual, geometric, (1 + excess) / (1 + overall))

    def tabulated(self, eta: Floats, size: Floats, axis: Axis) -> TabulatedLaw:
        mean = np.exp(eta + size) / (1 - self.zeros)
        excess = self.linear + self.quadratic * mean
        far = (_FURTHEST * (1 + mean + excess)) ** _FAR
        points = np.hstack([_gamma_nodes(mean, mean * (1 + excess)), far])
        return self._on_counts(points, eta, size, axis)


@stored("trials-law")
@dataclass(frozen=True)
class TrialsLaw(ParametricLaw):
    """Binomial or beta-binomial, in which any two trials have this `correlation`."""

    correlation: float = 0.0
    full: float = 0.0  # the share of rows in which every trial succeeds, however many there are

    PARAMETERS: ClassVar = dict.fromkeys(("zeros", "full", "correlation"), (0.05, 0.99))
    are_trials = True

    @property
    def name(self) -> str:
        return "beta-binomial" if self.correlation else "binomial"

    def blurred(self, eta: Floats, variance: Floats) -> Self:
        odds = variance * special.expit(eta) * special.expit(-eta) + 1e-9
        return replace(self, correlation=1 - (1 - self.correlation) / (1 + np.minimum(odds, 1)))  # type: ignore[arg-type]

    def _chance(self, eta: Floats) -> Floats:
        """In the rows that are not bound to be 0 or full."""
        ordinary = max(1 - self.zeros - self.full, 1 - _SURE)
        return np.clip((special.expit(eta) - self.full) / ordinary, 1 - _SURE, _SURE)

    def _inflation(self, size: Floats) -> Floats:
        return 1 + np.maximum(size - 1, 0) * self.correlation

    def likelihood(self, z: Floats, eta: Floats, size: Floats) -> Floats:
        chance, ordinary = self._chance(eta), max(1 - self.zeros - self.full, 1 - _SURE)
        if np.any(self.correlation):
            total = 1 / self.correlation - 1
            usual = scipy.stats.betabinom.pmf(z, size, chance * total, (1 - chance) * total)
        else:
            usual = scipy.stats.binom.pmf(z, size, chance)
        usual = self.zeros * (z == 0) + self.full * (z == size) + ordinary * usual
        total = self.zeros + self.full + ordinary
        overall = (self.full + ordinary * chance) / total
        wide = scipy.stats.betabinom.pmf(z, size, overall, 1 - overall)
        return self._with_outliers(usual / total, wide, 2 * self._inflation(size) / (1 + size))

    def tabulated(self, eta: Floats, size: Floats, axis: Axis) -> TabulatedLaw:
        # On the scale of the arcsine, the spread does not depend on the chance.
        sd = np.sqrt(self._inflation(size) / np.maximum(size, 1)) / 2
        angles = np.clip(np.arcsin(np.sqrt(self._chance(eta))) + sd * _BULK, 0, np.pi / 2)
        points = np.hstack([size * np.sin(angles) ** 2, size * _FAR, size - 1, size + 1])
        return self._on_counts(points, eta, size, axis)


@stored("amount-law")
@dataclass(frozen=True)
class AmountLaw(ParametricLaw):
    """A total of claims whose number is Poisson, as in Tweedie's law (Jørgensen, 1987).

    It is 0 with the chance exp(-m / claim). Otherwise it is gamma, with the variance that the
    number of claims gives, plus linear * m + quadratic * m ** 2. With no `claim` it is never 0, and
    may be far steadier than a Poisson count.
    """

    claim: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    unit: float = 1.0  # in which `claim` and `linear` are measured
    is_whole: bool = False

    PARAMETERS: ClassVar = {
        "linear": (0.5, 1e6),
        "quadratic": (0.5, 100),
        "claim": (0.5, 1e9),
        "zeros": (0.05, 0.99),
    }

    @property
    def name(self) -> str:
        law = "compound Poisson and gamma" if self.claim else "gamma"
        return f"rounded {law}" if self.is_whole else law

    def _positive_part(self, eta: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        """Its chance, its mean and its variance."""
        overall = np.exp(eta + size) / self.unit / (1 - self.zeros)
        chance = -np.expm1(-overall / self.claim) if self.claim else np.ones(overall.shape)
        mean = overall / chance
        of_number = np.maximum(self.claim + overall - mean, 0)
        variance = mean * (of_number + self.linear + (self.quadratic + 1e-12) * mean)
        return (1 - self.zeros) * chance, mean * self.unit, variance * self.unit**2

    def _cdf(self, z: Floats, mean: Floats, variance: Floats) -> Floats:
        """Of the positive part. Its outliers are exponential."""
        z = np.maximum(z, 0)
        usual = special.gammainc(mean**2 / variance, z * mean / variance)
        return self._with_outliers(usual, -np.expm1(-z / mean), variance / mean**2)

    def likelihood(self, z: Floats, eta: Floats, size: Floats) -> Floats:
        chance, mean, variance = self._positive_part(eta, size)
        if self.is_whole:
            cells = self._cdf(z + 0.5, mean, variance) - self._cdf(z - 0.5, mean, variance)
            return chance * cells.clip(0) + (1 - chance) * (z == 0)
        usual = scipy.stats.gamma.pdf(z + (z == 0), mean**2 / variance, scale=variance / mean)
        density = self._with_outliers(usual, np.exp(-z / mean) / mean, variance / mean**2)
        return np.where(z == 0, 1 - chance, chance * density)

    def tabulated(self, eta: Floats, size: Floats, axis: Axis) -> TabulatedLaw:
        chance, mean, variance = self._positive_part(eta, size)
        far = mean * (_FURTHEST * (1 + variance / mean**2)) ** _FAR
        points = np.hstack([_gamma_nodes(mean, variance), far, mean * _NEAR_ZERO, mean * _FAR])
        if self.is_whole:
            counts = self._on_counts(points, eta, size, Axis(0.0))
            points, heights, at_zero = counts.points, counts.heights, counts.heights[:, :1].copy()
            heights[:, 0] = 0
        else:
            points, at_zero = np.sort(points, axis=1), 1 - chance
            heights = chance * Line.from_cdf(points, self._cdf(points, mean, variance)).values
        tabulated = TabulatedLaw(points, heights, self.is_whole, np.zeros(1), at_zero)
        # Rounding, and the coarse points of the tails, have moved the mean a little.
        return tabulated.tilted(np.exp(eta + size)[:, 0])[0].within(axis)
