"""Tuning the last steps of a stack, on rows that its members did not see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import (
    Candidate,
    Validation,
    as_candidate,
    recalibrated,
    with_tail_ceiling,
)
from flexcode_stats.ensemble.finishing._polish import LEAST_DISCOUNT, fit_polish
from flexcode_stats.ensemble.finishing._pool import Members, fit_pool
from flexcode_stats.ensemble.finishing._tails import TailCeiling, needed_heights
from flexcode_stats.ensemble.finishing._tilt import fit_tilt

# Enough rows to settle a polish's four numbers. A lone model is quick, and so is its finish.
_POLISH_ROWS, _POLISH_ROWS_IF_ALONE = 2_500, 1_000
_EXTREMES = 50  # at each end. Without covariates, these are the responses that set the tails.
# A ceiling touches only responses in the outer 5%. This leaves room for the polish to move them.
_OUTER_SHARE = 0.1

Lines: TypeAlias = Callable[[Indices], Line]  # the densities of some validation rows


def finished(
    stack: Stack,
    candidates: Sequence[Candidate],
    validation: Validation,
    x: Covariates | None = None,
) -> Stack:
    """A surface gets one power, and a line is pooled and polished. Both get a tail ceiling.

    `x` holds the validation rows' covariates, unless the stack has none.
    """
    if validation.z.ndim > 1:
        stack = recalibrated(stack, candidates, validation)
        return with_tail_ceiling(stack, as_candidate(stack, candidates), validation)
    members = [next(c for c in candidates if c.model is member) for member in stack.members]
    discounts = np.maximum(np.column_stack([member.discount for member in members]), LEAST_DISCOUNT)
    everyone, weights = np.arange(len(validation.z)), validation.weights
    count = _POLISH_ROWS if len(members) > 1 and x is not None else _POLISH_ROWS_IF_ALONE
    few, mixture = subsample(everyone, count, 0, "polish"), as_candidate(stack, candidates)
    z = validation.z
    if validation.limits is not None:
        z = validation.map(partial(_latent, mixture, validation), stack.chunk)

    pool, lines = None, _lines_of(mixture)
    if len(members) > 1:
        rows = few if x is None else everyone
        circle, on_grid = lines(few[:1]).circle, _on_common_knots(stack, members, rows, validation)
        pool, line = fit_pool(
            on_grid, stack.weights, circle, z[rows], discounts[rows], weights[rows]
        )
        if x is None:  # only a few rows were pooled, so the others are worked out when asked for
            lines = _lines_of(as_candidate(replace(stack, pool=pool), candidates))
        else:
            lines = line.take

    # Neither a fit without covariates nor a count, which is rounded, has ripples to spare.
    alone = stack.sole is not None and x is not None and validation.limits is None
    discount = discounts @ stack.weights
    polish = fit_polish(lines(few), z[few], discount[few], weights[few], validation.work, alone)

    def measured(rows: Indices) -> Floats:
        line = lines(rows)
        return np.c_[polish.derivatives(line, z[rows], discount[rows]), line.pit(z[rows])]

    if x is None:
        order = np.argsort(z)
        tilt, outer = None, np.union1d(order[:_EXTREMES], order[-_EXTREMES:])
    else:
        slopes, curvatures, pit = validation.map(measured, stack.chunk).T
        tilt, off = fit_tilt(x, slopes * weights, curvatures * weights), np.abs(pit - 0.5)
        outer = np.flatnonzero(off >= min(0.5 - _OUTER_SHARE, off.max()))
    factors = np.ones(len(z)) if tilt is None or x is None else tilt(x)
    needed = validation.map(
        lambda rows: needed_heights(polish(lines(rows), factors[rows]), z[rows]), stack.chunk, outer
    )
    return replace(stack, pool=pool, polish=polish, tilt=tilt, tails=TailCeiling.over(needed))


def _lines_of(candidate: Candidate) -> Lines:
    return lambda rows: candidate.density(rows).marginals()[0]


def _latent(mixture: Candidate, validation: Validation, rows: Indices) -> Floats:
    """Each count's place within its unit, as the density itself would spread it.

    An even spread would add its own variance, and the density would be widened to match. A count
    that stands for a whole heap stays evenly spread, since nothing is known within the heap.
    """
    assert validation.limits is not None
    line, z, limits = _lines_of(mixture)(rows), validation.z[rows], validation.limits[rows]
    low, high = limits.T
    start, stop = line.cdf(limits).T
    drawn = line.ppf((start + (stop - start) * (z - low) / (high - low))[:, None])[:, 0]
    return np.where(high - low <= 1, np.clip(drawn, low, high), z)


def _on_common_knots(
    stack: Stack, members: Sequence[Candidate], rows: Indices, validation: Validation
) -> Members:
    def of_rows(part: slice) -> Members:
        return Members.of([_lines_of(member)(rows[part]) for member in members], stack.weights)

    parts = chunks(len(rows), min(member.model.chunk for member in members))
    found = validation.work.map(of_rows, parts, "pooling")
    knots = [np.broadcast_to(f.knots, (len(f.values), f.knots.shape[1])) for f in found]
    values, peaks = [f.values for f in found], [f.peaks for f in found]
    return Members(np.concatenate(knots), np.concatenate(values), np.concatenate(peaks))
