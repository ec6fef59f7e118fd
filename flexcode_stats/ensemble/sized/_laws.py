"""The law of a count, given its size and a linear predictor eta."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats

# Where a row's probabilities are worked out, in standard deviations. Between these they are linear.
_BULK = np.linspace(-6, 8, 141)
_FAR = np.linspace(0, 1, 32)  # and so many more over all that an outlier might reach
_FURTHEST = 30  # means, past which a geometric law has under 1e-13
_SURE = 1 - 1e-9  # the largest chance of success, so that a failure is never impossible


@dataclass(frozen=True)
class CountLaw(ABC):
    """The fields that `PARAMETERS` names are 0 for the plainest law, and add spread to it."""

    zeros: float = 0.0  # the share of rows that are 0 whatever their size. It leaves the mean.
    outliers: float = 0.0  # the share that follow a far wider law, so that none is impossible

    # Each with a value from which to search, and its largest.
    PARAMETERS: ClassVar[dict[str, tuple[float, float]]]

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def link(self, mean: Floats, size: Floats) -> Floats: ...

    @abstractmethod
    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, its derivative in eta, and the variance were there no extra zeros."""

    @abstractmethod
    def nodes(self, eta: Floats, size: Floats) -> Floats:
        """(rows, nodes): counts that outline each row's probabilities, given columns."""

    @abstractmethod
    def _usual(self, k: Floats, eta: Floats, size: Floats) -> Floats: ...

    @abstractmethod
    def _wide(self, k: Floats, eta: Floats, size: Floats) -> Floats: ...

    def pmf(self, k: Floats, eta: Floats, size: Floats) -> Floats:
        usual = self.zeros * (k == 0) + (1 - self.zeros) * self._usual(k, eta, size)
        return (1 - self.outliers) * usual + self.outliers * self._wide(k, eta, size)


@stored("rate-law")
@dataclass(frozen=True)
class RateLaw(CountLaw):
    """The size is the log of an exposure. The variance is m + linear * m + quadratic * m ** 2.

    Events that come in clusters give the first excess, and rates that differ give the second.
    """

    linear: float = 0.0
    quadratic: float = 0.0

    PARAMETERS: ClassVar = {"zeros": (0.05, 0.99), "linear": (0.3, 1e9), "quadratic": (0.1, 100)}

    @property
    def name(self) -> str:
        return "negative binomial" if self.linear or self.quadratic else "Poisson"

    def link(self, mean: Floats, size: Floats) -> Floats:
        return np.log(mean) - size

    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(eta + size)
        return mean, mean, mean * (1 + self._excess(mean))

    def _excess(self, mean: Floats) -> Floats:
        return self.linear + self.quadratic * mean

    def nodes(self, eta: Floats, size: Floats) -> Floats:
        mean = np.exp(eta + size) / (1 - self.zeros)
        # The cube root of a gamma variable is nearly normal (Wilson and Hilferty, 1931).
        sd = np.sqrt((1 + self._excess(mean)) / mean) / 3
        bulk = mean * np.maximum(1 - sd**2 + sd * _BULK, 0) ** 3
        return np.hstack([bulk, (_FURTHEST * (1 + mean + self._excess(mean))) ** _FAR])

    def _usual(self, k: Floats, eta: Floats, size: Floats) -> Floats:
        mean = np.exp(eta + size) / (1 - self.zeros)
        if not (self.linear or self.quadratic):
            return scipy.stats.poisson.pmf(k, mean)
        excess = np.maximum(self._excess(mean), 1e-9)
        return scipy.stats.nbinom.pmf(k, mean / excess, 1 / (1 + excess))

    def _wide(self, k: Floats, eta: Floats, size: Floats) -> Floats:
        mean = np.exp(eta + size)
        return np.exp(-k * np.log1p(1 / mean)) / (1 + mean)  # geometric, with the same mean


@stored("trials-law")
@dataclass(frozen=True)
class TrialsLaw(CountLaw):
    """The size is a number of trials, any two of which have this `correlation`."""

    correlation: float = 0.0

    PARAMETERS: ClassVar = {"zeros": (0.05, 0.99), "correlation": (0.05, 0.99)}

    @property
    def name(self) -> str:
        return "beta-binomial" if self.correlation else "binomial"

    def link(self, mean: Floats, size: Floats) -> Floats:
        return special.logit(np.clip(mean / np.maximum(size, 1), 1 - _SURE, _SURE))

    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        chance = special.expit(eta)
        slope = np.maximum(size, 1 - _SURE) * chance * (1 - chance)  # no trials say next to nothing
        return size * chance, slope, slope * self._inflation(size)

    def _inflation(self, size: Floats) -> Floats:
        return 1 + np.maximum(size - 1, 0) * self.correlation

    def _chance(self, eta: Floats) -> Floats:
        return np.minimum(special.expit(eta) / (1 - self.zeros), _SURE)

    def nodes(self, eta: Floats, size: Floats) -> Floats:
        # On the scale of the arcsine, the spread does not depend on the chance.
        sd = np.sqrt(self._inflation(size) / np.maximum(size, 1)) / 2
        angles = np.clip(np.arcsin(np.sqrt(self._chance(eta))) + sd * _BULK, 0, np.pi / 2)
        return np.hstack([size * np.sin(angles) ** 2, size * _FAR, size - 1, size + 1])

    def _usual(self, k: Floats, eta: Floats, size: Floats) -> Floats:
        chance = self._chance(eta)
        if not self.correlation:
            return scipy.stats.binom.pmf(k, size, chance)
        total = 1 / self.correlation - 1
        return scipy.stats.betabinom.pmf(k, size, chance * total, (1 - chance) * total)

    def _wide(self, k: Floats, eta: Floats, size: Floats) -> Floats:
        chance = self._chance(eta) * (1 - self.zeros)
        return scipy.stats.betabinom.pmf(k, size, chance, 1 - chance)  # with the same mean
