"""The hazard without covariates: events over exposure, smoothed as far as the data allows."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._newton import Maximum, maximise, with_normal_prior
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble.lifetimes._likelihood import LOG_LIMITS, hazard_likelihood
from flexcode_stats.ensemble.lifetimes._periods import Periods, Spells

# Precisions of the second differences of the log rate. Times that are not whole get only those
# from the least smooth one on, or rounding would draw a comb.
_STIFFNESSES, _LEAST_SMOOTH = 10 ** np.arange(5.5, -1, -0.5), 10.0
_SLOPE_PRECISION = 0.3  # of a first difference, which levels the rate off where nobody is at risk
_VAGUE = 1e-3  # the precision of each log rate itself, and of a point mass's own excess
_PRIOR_EVENTS = 0.5  # spread over all the exposure, so that no period is impossible


def fit_baselines(periods: Periods, spells: Spells, rows: Rows, whole: bool) -> Floats:
    """The log hazards, (splits + 1, periods): on each split's rows, and last on the final ones.

    The log rate has a normal prior on its second differences, as in a P-spline (Eilers and Marx,
    1996). The prior's precision is the one with the greatest marginal likelihood.
    """
    weights = rows.weights * rows.evidence(1.0 * spells.ended) / rows.weights.sum()
    lengths, count = np.diff(periods.edges), periods.stretch.max() + 1
    offsets = np.log(np.where(lengths > 0, lengths, np.median(lengths[lengths > 0])))
    design = np.c_[np.eye(count)[periods.stretch], np.eye(len(periods))[:, periods.is_atom]]
    shared = np.eye(count, design.shape[1])
    first, second = np.diff(shared, axis=0), np.diff(shared, 2, axis=0)

    def fitted(training: Indices, stiffness: float, start: Floats | None) -> tuple[Maximum, float]:
        """And the log of its marginal likelihood, by Laplace's approximation."""
        events, lasted = spells.take(training).totals(weights[training], len(periods))
        events = events + _PRIOR_EVENTS * (lasted + events) / (lasted + events).sum()
        prior_mean = shared.sum(axis=0) * np.log(
            events.sum() / ((lasted + events) @ np.exp(offsets))
        )
        precision = stiffness * second.T @ second + _SLOPE_PRECISION * first.T @ first
        precision += _VAGUE * np.eye(len(prior_mean))

        likelihood = hazard_likelihood(design.T, offsets, events, lasted)
        if start is None:  # each period's own rate, which no long period can carry far off
            crude = np.log((events + 1e-3) / (lasted + events + 1)) - offsets
            start = np.linalg.solve(design.T @ design + _VAGUE * precision, crude @ design)
        best = maximise(with_normal_prior(likelihood, prior_mean, precision), start)
        volumes = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(best.information)[1]
        return best, best.value + volumes / 2

    stiffnesses = _STIFFNESSES[(_STIFFNESSES >= _LEAST_SMOOTH) | whole]
    fits = [fitted(rows.splits.final, stiffness, None) for stiffness in stiffnesses]
    best = int(np.argmax([evidence for _, evidence in fits]))
    start = fits[best][0].checked("the baseline hazard").theta
    each = [fitted(training, stiffnesses[best], start)[0].theta for training in rows.splits.fitted]
    return np.clip(offsets + np.array(each) @ design.T, *LOG_LIMITS)
