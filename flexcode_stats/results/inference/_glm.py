"""A Poisson or binomial GLM, for the mean of a response with a size."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from flexcode_stats.common._newton import Evaluation, maximise
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._typing import Floats
from flexcode_stats.results.inference._least_squares import Regressors, Terms

_TOLERANCE = 1e-8  # in log likelihood, which leaves a ten-thousandth of a standard error


def starting_means(z: Floats, sizes: Sizes, weights: Floats) -> Floats:
    """Means halfway between each row's own and the pooled one, from which a search can start."""
    return (z + sizes.mean(np.full(len(z), sizes.pooled_eta(z, weights)))) / 2


def fit_glm(
    columns: Terms, z: Floats, sizes: Sizes, cases: Floats, offset: Floats, start: Floats
) -> Floats:
    """The eta, `offset` plus a sum of the columns, that maximises the quasi-likelihood.

    For counts, half the log determinant of the information is added (Firth, 1993), so that a level
    with no events has a finite rate. That adds h (1/2 - p) to the score of a row whose leverage is
    h and whose chance is p, or h / 2 for a rate. Each row is worth so many `cases`.
    """

    def regressors_at(eta: Floats) -> Regressors:
        return Regressors.of(columns, np.sqrt(cases * sizes.variance(eta)))

    first = regressors_at(start)
    is_firths = not np.any(z % 1) and not first.further_levels

    def log_likelihood(eta: Floats) -> Evaluation:
        value, scores = cases @ (z * eta - sizes.cumulant(eta)), cases * (z - sizes.mean(eta))
        if is_firths:
            regressors = regressors_at(eta)
            value += np.log(regressors.span.sizes).sum() + np.log(regressors.lengths).sum()
            scores += regressors.leverages * (0.5 - sizes.are_trials * special.expit(eta))
        return Evaluation(float(value), lambda: (scores, sparse.diags(cases * sizes.variance(eta))))

    def scoring_step(eta: Floats, scores: Floats, information: Floats) -> Floats:
        regressors = regressors_at(eta)
        working = scores / regressors.roots
        return (working - regressors.residuals(working)) / regressors.roots

    start = start - first.residuals(first.roots * (start - offset)) / first.roots
    tolerance = _TOLERANCE * (float(cases @ z) if np.any(z % 1) else 1)  # an amount has any unit
    return maximise(log_likelihood, start, tolerance, scoring_step).checked("the rates").theta
