"""The likelihood of the model: G(g(high) - eta) - G(g(low) - eta), or its density at a point.

The parameters are the weights of g's splines, which must be positive, and then the slopes of eta.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from flexcode_stats.common._newton import Evaluation, unconstrained
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.ensemble.transformation._errors import ErrorLaw

_FAR = 60.0  # on the scale of G, this stands for an open end
_LEAST_PROBABILITY = 1e-200  # so that an impossible interval has a log
_LEAST_ENTERING = 1e-6  # of the chance of lasting until entry, so that shrinking it gains nothing


@dataclass(frozen=True, eq=False)
class IntervalRows:
    """Each row's ends as linear functions of the parameters. Exact rows come first."""

    high: Floats  # (n, parameters)
    low: Floats  # of the rows that are intervals
    slopes: Floats  # of g's splines, at the exact rows
    is_open: Mask  # (intervals, 2)
    weights: Floats  # negative for the interval that a row had to reach in order to be seen
    law: ErrorLaw

    @property
    def _floors(self) -> Floats:
        return np.where(self.weights[len(self.slopes) :] < 0, _LEAST_ENTERING, _LEAST_PROBABILITY)

    def _ends(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        high, exact = self.high @ theta, len(self.slopes)
        return (
            high[:exact],
            np.where(self.is_open[:, 0], -_FAR, np.clip(self.low @ theta, -_FAR, _FAR)),
            np.where(self.is_open[:, 1], _FAR, np.clip(high[exact:], -_FAR, _FAR)),
        )

    def log_likelihood(self, theta: Floats) -> float:
        u, low, high = self._ends(theta)
        exact = self.law.logpdf(u) + np.log(self.slopes @ theta[: self.slopes.shape[1]])
        intervals = np.log(np.maximum(self.law.between(low, high), self._floors))
        return float(self.weights @ np.r_[exact, intervals])

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the information: minus the second derivatives."""
        (u, low, high), law, (exact, k) = self._ends(theta), self.law, self.slopes.shape
        on_exact, on_intervals = self.weights[:exact], self.weights[exact:, None]
        points, upper = self.high[:exact], self.high[exact:]
        gradient = -(on_exact * law.score(u)) @ points
        information = (points.T * (on_exact * law.curvature(u))) @ points
        relative = self.slopes / (self.slopes @ theta[:k])[:, None]
        gradient[:k] += on_exact @ relative
        information[:k, :k] += (relative.T * on_exact) @ relative

        # A row whose probability is at the floor has no pull, as it has none on the likelihood.
        mass = law.between(low, high)
        counted = ~self.is_open.T & (mass > self._floors)
        heights = np.exp(law.logpdf(np.array([low, high]))) * counted
        at_low, at_high = (heights / np.maximum(mass, _LEAST_PROBABILITY))[..., None]
        pulls = at_high * upper - at_low * self.low
        gradient += on_intervals[:, 0] @ pulls
        information += pulls.T @ (on_intervals * pulls)
        information += upper.T @ (on_intervals * at_high * law.score(high)[:, None] * upper)
        information -= self.low.T @ (on_intervals * at_low * law.score(low)[:, None] * self.low)
        if self.weights.min() < 0:  # with late entry the likelihood need not be concave
            sizes, directions = np.linalg.eigh(information)
            information = (directions * np.abs(sizes)) @ directions.T
        return gradient, information

    def __call__(self, theta: Floats) -> Evaluation:
        return Evaluation(self.log_likelihood(theta), partial(self.derivatives, theta))

    def step(self, theta: Floats, gradient: Floats, information: Floats) -> Floats:
        """Newton's, shortened until no weight of g falls by over two thirds. All stay positive."""
        step, k = unconstrained(theta, gradient, information), self.slopes.shape[1]
        return step / max(1, 1.5 * np.max(-step[:k] / theta[:k]))

    def step_in_slopes(self, theta: Floats, gradient: Floats, information: Floats) -> Floats:
        """Newton's, with g held as it is."""
        k = self.slopes.shape[1]
        return np.r_[np.zeros(k), unconstrained(theta, gradient[k:], information[k:, k:])]
