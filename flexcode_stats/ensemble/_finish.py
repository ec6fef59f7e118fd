"""Tuning the last steps of a stack, on rows that its members did not see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats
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

_POLISH_ROWS = 2_500  # enough to settle four numbers
# A ceiling touches only responses in the outer 5%. This leaves room for the polish to move them.
_OUTER_SHARE = 0.1


def finished(
    stack: Stack,
    candidates: Sequence[Candidate],
    validation: Validation,
    x: Covariates | None = None,
) -> Stack:
    """A surface gets one power, and a line is pooled and polished. Both get a tail ceiling.

    `x` holds the validation rows' covariates, if the polish may vary with them.
    """
    if validation.z.ndim > 1:
        stack = recalibrated(stack, candidates, validation)
        return with_tail_ceiling(stack, as_candidate(stack, candidates), validation)
    z, weights = validation.z, validation.weights
    members = [next(c for c in candidates if c.model is member) for member in stack.members]
    discounts = np.maximum(np.column_stack([member.discount for member in members]), LEAST_DISCOUNT)
    circle = members[0].density(np.arange(1)).marginals()[0].circle
    on_grid = _on_common_knots(members, stack.weights, validation)
    if validation.limits is not None:
        z = _latent(on_grid.factors(stack.weights, circle).base, z, validation.limits)
    if len(members) > 1:
        pool, line = fit_pool(on_grid, stack.weights, circle, z, discounts, weights)
    else:
        pool, line = None, on_grid.factors([1.0], circle).base
    few, discount = (
        subsample(np.arange(len(z)), _POLISH_ROWS, 0, "polish"),
        discounts @ stack.weights,
    )
    # Neither a fit without covariates nor a count, which is rounded, has ripples to spare.
    alone = stack.sole is not None and x is not None and validation.limits is None
    polish = fit_polish(line.take(few), z[few], discount[few], weights[few], validation.work, alone)
    tilt = None
    if x is not None:
        derivatives = validation.map(
            lambda rows: polish.derivatives(line.take(rows), z[rows], discount[rows]), stack.chunk
        )
        tilt = fit_tilt(x, *derivatives.T * weights)
    factors = np.ones(len(z)) if tilt is None or x is None else tilt(x)
    from_middle = np.abs(
        validation.map(lambda rows: line.take(rows).pit(z[rows]), stack.chunk) - 0.5
    )
    needed = validation.map(
        lambda rows: needed_heights(polish(line.take(rows), factors[rows]), z[rows]),
        stack.chunk,
        np.flatnonzero(from_middle >= min(0.5 - _OUTER_SHARE, from_middle.max())),
    )
    return replace(stack, pool=pool, polish=polish, tilt=tilt, tails=TailCeiling.over(needed))


def _latent(line: Line, z: Floats, limits: Floats) -> Floats:
    """Each count's place within its unit, as the density itself would spread it.

    An even spread would add its own variance, and the density would be widened to match. A count
    that stands for a whole heap stays evenly spread, since nothing is known within the heap.
    """
    low, high = limits.T
    start, stop = line.cdf(limits).T
    drawn = line.ppf((start + (stop - start) * (z - low) / (high - low))[:, None])[:, 0]
    return np.where(high - low <= 1, np.clip(drawn, low, high), z)


def _on_common_knots(
    members: Sequence[Candidate], weights: Sequence[float], validation: Validation
) -> Members:
    def of_rows(part: slice) -> Members:
        rows = np.arange(len(validation.z))[part]
        return Members.of([member.density(rows).marginals()[0] for member in members], weights)

    parts = chunks(len(validation.z), min(member.model.chunk for member in members))
    found = validation.work.map(of_rows, parts, "pooling")
    knots = [np.broadcast_to(f.knots, (len(f.values), f.knots.shape[1])) for f in found]
    values, peaks = [f.values for f in found], [f.peaks for f in found]
    return Members(np.concatenate(knots), np.concatenate(values), np.concatenate(peaks))
