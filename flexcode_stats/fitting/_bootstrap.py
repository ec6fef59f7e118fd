"""Refits on random halves of the rows, whose scatter measures the fit's own uncertainty.

An estimate from half of the groups differs from the whole table's by about as much as that one
differs from the truth. Unlike a resample with replacement, a half has no copies of a row that could
fall on both sides of a split, and it is quicker to fit.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count
from flexcode_stats.common._random import child_seed, stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Indices, Progress, Seed
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import seed_from
from flexcode_stats.fitting._training import refit
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.response._base import Response

_LEAST_GROUPS = 2 * LEAST_ROWS  # so that a half can be fitted, and held out in turn


def bootstrap(fit: Fit, n: int, random_state: Seed, progress: Progress) -> Fit:
    check_count("n", n, 2)
    check_choice("progress", progress, ("auto", True, False))
    if fit.call.function == "combine":
        raise FlexCodeError(
            "A combined fit cannot be refitted. Bootstrap its parts, or list them in regression=."
        )
    rows = fit.training_rows.take(np.flatnonzero(fit.training.rows < len(fit.training.data)))
    draws: Indices = np.unique(rows.clusters, return_inverse=True)[1]
    if fit.timeline is not None and draws.max() + 1 < _LEAST_GROUPS:
        draws = np.unique(rows.held_together, return_inverse=True)[1]
    if draws.max() + 1 < _LEAST_GROUPS and (fit.timeline is None or len(rows) < _LEAST_GROUPS):
        raise FlexCodeError(
            f"bootstrap() needs at least {_LEAST_GROUPS} independent rows or groups, and the fit "
            f"has {draws.max() + 1}. Fit more data, or finer groups."
        )
    plan = fit.call.plan.for_refit(fit.model)
    on_half = partial(_refit_on_half, fit.response, plan, replace(rows, clusters=draws))
    seed = seed_from(random_state)
    seeds = [child_seed(seed, "bootstrap", k) for k in range(n)]
    with working(fit.call.n_jobs, progress) as work:
        return replace(fit, replicates=tuple(work.map(on_half, seeds, "refitting", holds_gil=True)))


def half_of(groups: Indices, seed: int) -> Indices:
    """The rows of a random half of the groups."""
    count = groups.max() + 1
    return np.flatnonzero((stream(seed, "half").permutation(count) < count // 2)[groups])


def _refit_on_half(response: Response, plan: Plan, whole: Rows, seed: int) -> Stack:
    """A half gets the usual splits. The user's own were made for the whole table's rows."""
    return refit(replace(whole.take(half_of(whole.clusters, seed)), seed=seed), response, plan)
