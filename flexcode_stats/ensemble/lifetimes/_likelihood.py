"""The likelihood of hazards whose logs are linear in some parameters."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._newton import Evaluation, Objective
from flexcode_stats.common._typing import Floats

LOG_LIMITS = (-40.0, 5.0)  # of a hazard: from never, to certain


def hazard_likelihood(design: Floats, offsets: Floats, events: Floats, lasted: Floats) -> Objective:
    """The sum of events * log(1 - exp(-h)) - lasted * h, where log h = offsets + theta @ design.

    That is the likelihood of grouped times (Prentice and Gloeckler, 1978). Each entry is a period,
    with the weight of those who had the event in it and of those who lasted through it.
    """
    has_events = np.flatnonzero(events)
    counts = events[has_events]

    def log_likelihood(theta: Floats) -> Evaluation:
        logs = offsets + theta @ design
        within_limits = np.clip(logs, *LOG_LIMITS)
        hazards = np.exp(within_limits)
        expected, at_events = lasted * hazards, hazards[has_events]

        def derivatives() -> tuple[Floats, Floats]:
            scores, curvatures, slopes = -expected, expected.copy(), at_events / np.expm1(at_events)
            scores[has_events] += counts * slopes
            curvatures[has_events] += counts * slopes * np.maximum(slopes + at_events - 1, 0)
            scores[within_limits != logs] = 0  # the likelihood is level there
            return design @ scores, (design * curvatures) @ design.T

        value = counts @ np.log(-np.expm1(-at_events)) - expected.sum()
        return Evaluation(float(value), derivatives)

    return log_likelihood
