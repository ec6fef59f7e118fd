"""How far responses scatter about their means, beside what Poisson or binomial ones would."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._typing import Floats

# For whole numbers, so many more rows have the Poisson or binomial variance. They decide when a
# table has no degrees of freedom left, as the usual GLM assumes.
_PRIOR_ROWS = 1.0
# In fitting a mean, no Pearson residual counts for over so many times the third largest.
_HUBER_LIMIT, _RANK, _EVENTS_PER_RANK = 3.0, 3, 10


@dataclass(frozen=True)
class Dispersion:
    """The variance is the GLM's times (constant + growing * m), where m is the mean.

    For trials, m is their number less one. The first part is quasi-likelihood's, and the second
    that of the negative binomial or the beta-binomial (McCullagh and Nelder, 1989).
    """

    constant: float
    growing: float = 0.0

    def __call__(self, sizes: Sizes, eta: Floats) -> Floats:
        return self.constant + self.growing * _growth(sizes, eta)

    @classmethod
    def estimate(cls, z: Floats, sizes: Sizes, eta: Floats, weights: Floats, free: Floats) -> Self:
        """By normal pseudo-likelihood. A row has `free` = 1 - leverage degrees of freedom."""
        squares, growth = (z - sizes.mean(eta)) ** 2 / sizes.variance(eta), _growth(sizes, eta)
        prior = 0.0 if np.any(z % 1) else _PRIOR_ROWS
        pooled = (weights @ squares + prior + 1e-300) / (weights @ free + prior + 1e-9)
        start = pooled / 2 / np.array([1, np.average(growth, weights=weights) + 1e-9])

        def loss(logs: Floats) -> float:
            dispersions = np.exp(logs) @ (start[:, None] * [np.ones(len(z)), growth])
            misfit = weights @ (free * np.log(dispersions) + squares / dispersions)
            return (misfit + prior * np.mean(np.log(dispersions) + 1 / dispersions)) / weights.sum()

        logs = optimize.minimize(loss, np.zeros(2), bounds=[(-12, 4)] * 2).x
        return cls(*(start * np.exp(logs)).tolist())

    def huberised(self, z: Floats, sizes: Sizes, eta: Floats) -> Floats:
        """Huber's (1973) pseudo-responses. A heavy tail has no such gap, and keeps its mean."""
        mean, sd = sizes.mean(eta), np.sqrt(sizes.variance(eta) * self(sizes, eta))
        residuals = (z - mean) / sd
        rank = min(_RANK, 1 + int(np.sum(z > 0)) // _EVENTS_PER_RANK)  # a few events are all large
        limit = _HUBER_LIMIT * np.sort(np.abs(residuals))[-rank]
        return np.where(np.abs(residuals) > limit, mean + sd * np.clip(residuals, -limit, limit), z)


def _growth(sizes: Sizes, eta: Floats) -> Floats:
    return np.maximum(sizes.values - 1, 0) if sizes.are_trials else sizes.mean(eta)
