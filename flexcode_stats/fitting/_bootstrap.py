"""Refits on random halves of the rows, whose scatter measures the fit's own uncertainty.

An estimate from half of the groups differs from the whole table's by about as much as that one
differs from the truth. Unlike a resample with replacement, a half has no copies of a row that could
fall on both sides of a split, and it is quicker to fit.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count, quietly
from flexcode_stats.common._random import child_seed, stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._typing import Indices, Progress, Seed
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import Options, seed_from
from flexcode_stats.fitting._panels import held_out_singly
from flexcode_stats.fitting._training import plan_of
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
    rows = fit.seen.take(np.flatnonzero(fit.training.rows < len(fit.training.data)))
    groups: Indices = np.unique(rows.groups, return_inverse=True)[1]
    if fit.timeline is not None and groups.max() + 1 < _LEAST_GROUPS:
        groups = fit.timeline.blocks(rows.frame)
    if groups.max() + 1 < _LEAST_GROUPS and (fit.timeline is None or len(rows) < _LEAST_GROUPS):
        raise FlexCodeError(
            f"bootstrap() needs at least {_LEAST_GROUPS} independent rows or groups, and the fit "
            f"has {groups.max() + 1}. Fit more data, or finer groups."
        )
    plan = plan_of(fit.call.function, Options(**fit.call.options)).for_refit(fit.model)
    whole = replace(fit.as_fitted(rows), groups=groups, splits=Splits.usual(groups, 0))
    if fit.model.leave_out_map is not None:  # the fit took the copies of a row as one
        whole = whole.merged(fit.model.leave_out_map[: len(rows)])
    refit = partial(_refit_on_half, fit.response, plan, whole)
    seed = seed_from(random_state)
    seeds = [child_seed(seed, "bootstrap", k) for k in range(n)]
    with working(fit.call.n_jobs, progress) as work:
        return replace(fit, replicates=tuple(work.map(refit, seeds, "refitting", holds_gil=True)))


def half_of(groups: Indices, seed: int) -> Indices:
    """The rows of a random half of the groups."""
    count = groups.max() + 1
    return np.flatnonzero((stream(seed, "half").permutation(count) < count // 2)[groups])


def _refit_on_half(response: Response, plan: Plan, whole: Rows, seed: int) -> Stack:
    """A half gets the usual splits. The user's own were made for the whole table's rows."""
    half = whole.take(half_of(whole.groups, seed)).renumbered()
    groups = held_out_singly(half)
    half = replace(half, seed=seed, groups=groups, splits=Splits.usual(groups, seed))
    with quietly():  # whatever is amiss with the rows was said when they were first fitted
        return response.fit(half, plan)
