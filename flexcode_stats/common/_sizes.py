"""The sizes of some rows, and the canonical link between a predictor and their means."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._newton import Evaluation, Objective
from flexcode_stats.common._typing import Floats, Indices

NO_EXPOSURE = -50.0  # stands for the log of 0: no exposure is e ** -50 in any unit
_SURE = 1 - 1e-9  # the largest chance of success, so that a failure is never impossible
_LARGEST_LOG_MEAN = 200.0  # short of overflow, even when it is squared


def without_size(x: Covariates) -> Covariates:
    return Covariates(tuple(block for block in x.blocks if block.kind != "size"), len(x))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The mean is exp(offset + eta), or trials * expit(eta)."""

    values: Floats  # offsets, which are logs of exposures, or numbers of trials
    are_trials: bool

    @classmethod
    def of(cls, x: Covariates, are_trials: bool) -> Sizes:
        """Several offsets add up."""
        columns = [block.values[:, 0] for block in x.blocks if block.kind == "size"]
        return cls(np.sum(columns, axis=0), are_trials)

    def take(self, rows: Indices | slice) -> Sizes:
        return replace(self, values=self.values[rows])

    @property
    def logs(self) -> Floats:
        return np.log(np.maximum(self.values, 1)) if self.are_trials else self.values

    def mean(self, eta: Floats) -> Floats:
        if self.are_trials:
            return self.values * special.expit(eta)
        return np.exp(np.minimum(self.values + eta, _LARGEST_LOG_MEAN))

    def cumulant(self, eta: Floats) -> Floats:
        """b(eta), whose slope is the mean."""
        return self.values * np.logaddexp(0, eta) if self.are_trials else self.mean(eta)

    def variance(self, eta: Floats) -> Floats:
        """Poisson's or the binomial's, which is also the slope of the mean in eta."""
        return self.mean(eta) * (special.expit(-eta) if self.are_trials else 1) + 1e-300

    def pooled_eta(self, z: Floats, weights: Floats) -> float:
        """The one eta at which the weighted means add up to the weighted responses."""
        rate = weights @ z / (weights @ (self.values if self.are_trials else np.exp(self.values)))
        if self.are_trials:
            return float(special.logit(np.clip(rate, 1 - _SURE, _SURE)))
        return float(np.log(rate + 1e-300))

    def likelihood(self, z: Floats, weights: Floats, design: Floats, known: Floats) -> Objective:
        """The sum of w (z eta - b(eta)), where eta = known + design @ theta and b' is the mean.

        That is the Poisson or binomial log likelihood. With w = 1 / dispersion it is a
        quasi-likelihood, which assumes only the mean (Wedderburn, 1974).
        """

        def log_likelihood(theta: Floats) -> Evaluation:
            eta = known + design @ theta

            def derivatives() -> tuple[Floats, Floats]:
                curvatures = weights * self.variance(eta)
                return (weights * (z - self.mean(eta))) @ design, (design.T * curvatures) @ design

            return Evaluation(float(weights @ (z * eta - self.cumulant(eta))), derivatives)

        return log_likelihood
