"""The log rate or the log odds: eta(x) = an additive model + a blend of regressions.

The additive model is a penalised GLM, so its evidence is counted in events and trials, and a few
rows are enough. The regressions add what it misses, as far as held-out rows bear them out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._newton import covariance_from, maximise
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import Sizes, without_size
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble._additive import (
    PenalisedFit,
    Penalty,
    additive_terms,
    design_matrix,
    explained_variances,
    fit_penalised,
)
from flexcode_stats.ensemble._regressions import RegressionFor
from flexcode_stats.ensemble.location._blend import Blend, CrossFitted, blend, held_out_means
from flexcode_stats.ensemble.location._fit import LocationPlan, cross_fits, task_holding_out_all
from flexcode_stats.ensemble.rates._dispersion import Dispersion
from flexcode_stats.regression.linear._least_squares import linear_predictor

_ROUNDS = 4  # of the additive model and the dispersion in turn, by when both have settled
_QUICK_STEPS = 2  # of Fisher scoring with the quick regressions. One more has the slow ones too.
_REACH = 3.0  # of a new row's eta, past those of the training rows: a factor of 20
_LEAST_ROWS = 20  # from which held-out rows can tell whether a regression helps
_VAGUE = 1e-3  # the precision of the intercept
_CLEAR = 4.0  # standard errors, by which the rate must follow the size for a summary to say so


class FittedMean(NamedTuple):
    eta: Blend
    limits: tuple[float, float]
    importance: Floats | None
    size_power: float  # of the size in the mean, if the rows clearly show that it is not 1
    is_saturated: bool  # whether the additive model leaves under one degree of freedom
    # The rest have an entry for each training row.
    held_out: Floats  # eta
    z: Floats  # as the mean saw them
    weights: Floats  # the cases that a row is worth, times 1 - leverage


class _AdditiveFit(NamedTuple):
    eta: CrossFitted
    dispersion: Dispersion
    free: Floats  # 1 - leverage


def fit_sized_mean(
    rows: Rows, sizes: Sizes, regressions: LocationPlan, is_robust: bool
) -> FittedMean:
    """If it `is_robust`, a residual far beyond all the others has a bounded pull on the mean."""
    rows = replace(rows, x=without_size(rows.x))
    cases = rows.weights * rows.evidence(rows.z) / rows.weights.sum()
    additive, dispersion, free = _fit_additive(replace(rows, weights=cases), sizes, is_robust)
    eta, model = additive.held_out, Blend((), (), np.empty(0), 0.0)
    z = dispersion.huberised(rows.z, sizes, eta) if is_robust else rows.z
    importance = additive.model.importance
    steps = [regressions.first] * _QUICK_STEPS + [(*regressions.first, *regressions.means)]
    while steps and rows.x.width and len(rows) >= _LEAST_ROWS:
        weights = cases / dispersion(sizes, eta)
        model, eta, shares = _scoring_step(rows, sizes, z, weights, additive, eta, steps.pop(0))
        importance = additive.model.importance if shares is None else shares
        steps = steps if model.parts else steps[-1:] * bool(regressions.means)
    model = Blend(
        (additive.name, *model.names),
        (additive.model, *model.parts),
        np.r_[1.0, model.weights],
        model.intercept,
    )
    limits = (float(eta.min()) - _REACH, float(eta.max()) + _REACH)
    power = _size_power(z, sizes, eta, cases * free / dispersion(sizes, eta))
    return FittedMean(
        model,
        limits,
        importance,
        power,
        bool(np.maximum(cases, 1) @ free < 0.5),
        eta,
        z,
        cases * free,
    )


def _fit_additive(rows: Rows, sizes: Sizes, is_robust: bool) -> _AdditiveFit:
    task = task_holding_out_all(rows, "rate")
    # Half of the rows stay free to show the dispersion, but for a table of categories alone.
    is_wide = sum(b.width for b in rows.x.blocks if b.kind != "category") > max(len(rows) / 2, 1)
    terms = additive_terms(Covariates((), len(rows)) if is_wide else rows.x, len(rows) // 2)
    sample = subsample(task.splits.final, budget.AMPLE, rows.seed, "rate")
    design, z, cases = (
        design_matrix(terms, rows.x.take(sample)),
        rows.z[sample],
        rows.weights[sample],
    )
    sampled, penalty = sizes.take(sample), Penalty.initial(terms)
    theta = np.r_[sampled.pooled_eta(z, cases), np.zeros(design.shape[1] - 1)]
    # It starts as a plain GLM, so that a real effect is not taken for dispersion.
    dispersion = Dispersion(float(z.mean()) / 100 if np.any(z % 1) else 1.0)

    def fitted(among: Indices | slice, start: Floats) -> PenalisedFit:
        likelihood = sampled.take(among).likelihood(
            target[among], weights[among], design[among], np.zeros(1)
        )
        return fit_penalised(likelihood, penalty, start, intercept_precision=_VAGUE)

    for _ in range(_ROUNDS):
        eta = design @ theta
        target = dispersion.huberised(z, sampled, eta) if is_robust else z
        weights = cases / dispersion(sampled, eta)
        best, penalty, _ = fitted(slice(None), theta)
        theta, eta = best.theta, design @ best.theta
        variances = np.vecdot(design @ covariance_from(best.information), design)
        free = np.clip(1 - variances * weights / np.maximum(cases, 1) * sampled.variance(eta), 0, 1)
        dispersion = Dispersion.estimate(target, sampled, eta, cases, free)
    best.checked("the rates")

    def of_split(training: Indices) -> Floats:
        return fitted(np.flatnonzero(np.isin(sample, training)), theta).best.theta

    thetas = [*rows.work.map(of_split, task.splits.train, local=True), theta]
    importance = explained_variances(terms, theta[1:], rows.x.width)
    model = linear_predictor(terms, [(t[1:, None], t[:1]) for t in thetas], task, {}, importance)
    all_free = np.ones(len(rows))
    all_free[sample] = free
    return _AdditiveFit(held_out_means("additive model", model, task), dispersion, all_free)


def _scoring_step(
    rows: Rows,
    sizes: Sizes,
    z: Floats,
    weights: Floats,
    additive: CrossFitted,
    eta: Floats,
    listed: Sequence[RegressionFor],
) -> tuple[Blend, Floats, Floats | None]:
    """Regress the working response, less the additive part (Hastie and Tibshirani, 1990).

    The blend then gets its likeliest factor and intercept, so that no step overshoots. The result
    is that blend, the new held-out eta, and the importances if the blend adds to them.
    """
    slopes = sizes.variance(eta)
    working = eta - additive.held_out + (z - sizes.mean(eta)) / slopes
    precisions = weights * slopes / np.mean(weights * slopes)
    fits = cross_fits(replace(rows, weights=precisions), working, listed)
    model, added = blend(fits, working, precisions)
    if not model.parts:
        return replace(model, intercept=0.0), additive.held_out, None
    likelihood = sizes.likelihood(z, weights, np.c_[added, np.ones(len(z))], additive.held_out)
    factor, shift = maximise(likelihood, np.zeros(2)).checked("the rates").theta.tolist()
    model = replace(
        model, weights=factor * model.weights, intercept=factor * model.intercept + shift
    )
    shares = fits[0].model.importance
    if shares is not None and additive.model.importance is not None:
        shares = shares[:, :1] / (shares[:, 0].sum() or 1) * np.var(factor * added)
        shares = shares + additive.model.importance
    return model, additive.held_out + factor * added + shift, shares


def _size_power(z: Floats, sizes: Sizes, eta: Floats, weights: Floats) -> float:
    """1 + the slope of eta on the log of an exposure, or 1 unless that slope is clear."""
    if sizes.are_trials or not np.ptp(sizes.logs):
        return 1.0
    design = np.c_[sizes.logs - sizes.logs.mean(), np.ones(len(z))]
    best = maximise(sizes.likelihood(z, weights, design, eta), np.zeros(2))
    slope, variance = best.theta[0], covariance_from(best.information)[0, 0]
    return 1 + float(slope) * bool(best.converged and slope**2 > _CLEAR**2 * variance)
