"""Newton's method, for every likelihood in the package."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from flexcode_stats.common._errors import warn
from flexcode_stats.common._typing import Floats

_MOST_STEPS = 50  # it takes under ten where the maximum exists
_HALVINGS = 12  # of a step, after which it is 1/4096 as long and is given up


class Evaluation(NamedTuple):
    """An objective at one point. Its derivatives are worked out only if the point is kept."""

    value: float
    derivatives: Callable[[], tuple[Floats, Floats]]  # the gradient, and minus the Hessian

    def less(self, penalty: float, gradient: Floats, hessian: Floats) -> Evaluation:
        def derivatives() -> tuple[Floats, Floats]:
            score, information = self.derivatives()
            return score - gradient, information + hessian

        return Evaluation(self.value - penalty, derivatives)


Objective: TypeAlias = Callable[[Floats], Evaluation]
# From the parameters, the gradient and the information to the step that is tried first.
Direction: TypeAlias = Callable[[Floats, Floats, Floats], Floats]


class Maximum(NamedTuple):
    theta: Floats
    value: float
    information: Floats  # where the last step began
    converged: bool

    def checked(self, what: str) -> Maximum:
        """With a warning if the search failed."""
        if not self.converged:
            warn(
                f"The search for {what} did not converge, so the fit may be poorer than it could "
                "be. Look for extreme values or weights, and check the fit with diagnostics()."
            )
        return self


def with_normal_prior(log_likelihood: Objective, mean: Floats, precision: Floats) -> Objective:
    def log_posterior(theta: Floats) -> Evaluation:
        pull = precision @ (theta - mean)
        return log_likelihood(theta).less(float((theta - mean) @ pull) / 2, pull, precision)

    return log_posterior


def covariance_from(information: Floats) -> Floats:
    """Its inverse, which a ridge the size of rounding error keeps finite."""
    return np.linalg.inv(information + np.diag(1e-10 * np.abs(np.diag(information)) + 1e-12))


def unconstrained(theta: Floats, gradient: Floats, information: Floats) -> Floats:
    return covariance_from(information) @ gradient


def maximise(
    objective: Objective,
    start: Floats,
    tolerance: float = 1e-3,
    direction: Direction = unconstrained,
    most_steps: int = _MOST_STEPS,
) -> Maximum:
    """Take steps d = H^-1 g, each halved until it gains (Nocedal and Wright, 2006, chapter 3).

    It has converged once the gain that a step promises, g'd - d'Hd / 2, is under the `tolerance`.
    It has failed if no part of a step gains, or the steps run out.
    """
    theta, current = start, objective(start)
    for _ in range(most_steps):
        gradient, information = current.derivatives()
        step = direction(theta, gradient, information)
        if (gradient - information @ step / 2) @ step < tolerance:
            return Maximum(theta, current.value, information, converged=True)
        trials = ((point := theta + step / 2**k, objective(point)) for k in range(_HALVINGS))
        better = next((trial for trial in trials if trial[1].value > current.value), None)
        if better is None:
            break
        theta, current = better
    return Maximum(theta, current.value, information, converged=False)
