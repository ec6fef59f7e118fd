"""The likelihood of hazards whose logs are linear in some parameters, and Newton's method on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._typing import Floats

_MOST_STEPS, _SETTLED = 40, 1e-3  # the last is a gain in log likelihood
_HALVINGS = 12  # of a step, after which it is given up
LOG_LIMITS = (-40.0, 5.0)  # of a hazard: from never, to certain


class Derivatives(NamedTuple):
    """A log likelihood, with its first derivatives and minus its second."""

    value: float
    gradient: Floats
    information: Floats


def in_log_hazards(logs: Floats, events: Floats, lasted: Floats) -> Derivatives:
    """Entry by entry, for the weight of the events in a period and of those who had none there."""
    hazards = np.exp(np.clip(logs, *LOG_LIMITS))
    information = lasted * hazards
    value, gradient, has_any = -information.sum(), -information, events > 0
    own, counts = hazards[has_any], events[has_any]
    pull = own / np.expm1(own)
    gradient[has_any] += counts * pull
    information[has_any] += counts * pull * np.maximum(pull + own - 1, 0)
    return Derivatives(float(value + counts @ np.log(-np.expm1(-own))), gradient, information)


class Maximum(NamedTuple):
    theta: Floats
    value: float  # with the penalty
    information: Floats


def maximised(
    slopes: Callable[[Floats], Derivatives], start: Floats, usual: Floats, precision: Floats
) -> Maximum:
    """Under a normal prior that centres on `usual`."""

    def at(theta: Floats) -> Derivatives:
        (value, gradient, information), pull = slopes(theta), precision @ (theta - usual)
        return Derivatives(
            value - float((theta - usual) @ pull) / 2, gradient - pull, information + precision
        )

    theta, found = start, at(start)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(found.information, found.gradient)
        if found.gradient @ step / 2 < _SETTLED:
            break
        tries = ((new := theta + step / 2**k, at(new)) for k in range(_HALVINGS))
        if (better := next((one for one in tries if one[1].value > found.value), None)) is None:
            break
        theta, found = better
    return Maximum(theta, found.value, found.information)
