"""What a whole fit from an earlier format needs, once its records have been read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._space import Continuum
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import Draft, cap_tails
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.finishing._tails import TailCeiling
from flexcode_stats.ensemble.masses._two_part import Hurdle
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.legacy._finishing import Smoothing
from flexcode_stats.legacy._records import DiscountedSeries, OnePower, OnRows
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._shaping import Sharpening

_TAIL_ROWS = 2_000  # enough to show a tail, and few enough for a file to open at once
_LEAST_DISCOUNT = 0.05  # of a smoothed density, as it was when those fits were tuned


def up_to_date(fit: Fit) -> Fit:
    model = _with_discounts(_with_sane_tails(fit), len(fit.seen))
    null = (
        model if fit.null is fit.model else _with_discounts(fit.without_covariates, len(fit.seen))
    )
    return fit if model is fit.model and null is fit.null else replace(fit, model=model, null=null)


def _with_discounts(model: Stack, n: int) -> Stack:
    """Those formats scored a held-out row by a reference that had seen it, less the row's share."""
    if not any(isinstance(part, DiscountedSeries) for part, _ in model.components()):
        return model
    return replace(model, discounts=_discounts(model, np.arange(n)))


def _discounts(model: DensityModel, rows: Indices) -> Floats:
    if isinstance(model, DiscountedSeries) and model.discount is not None:
        return model.discount[rows]
    if isinstance(model, OnRows):
        return np.where(model.is_own[rows], _discounts(model.model, model.stand_in[rows]), 1)
    if isinstance(model, Hurdle):
        return _discounts(model.rest, rows)
    if not isinstance(model, Stack):  # it is simple, or else the product of its parts
        return np.prod([np.ones(len(rows)), *(_discounts(p, rows) for p, _ in model.parts())], 0)
    own = rows if model.leave_out_map is None else model.leave_out_map[rows]
    mixed = np.dot(model.weights, [_discounts(member, own) for member in model.members])
    for finish in model.finishing:
        if isinstance(finish, OnePower):
            mixed = mixed**finish.power
        elif isinstance(finish, Smoothing):
            mixed = np.maximum(mixed, _LEAST_DISCOUNT)
    return mixed


def _with_sane_tails(fit: Fit) -> Stack:
    """Format 1 had no ceiling on tails, and on the log scale they could swamp the variance."""
    model = fit.model
    if not _is_logged_without_ceiling(model):
        return model
    with working(fit.call.n_jobs) as work:
        rows = replace(fit.observed(None).at_most(_TAIL_ROWS).bare(), work=work)
        return cap_tails(
            Draft(model, [], rows, Continuum(fit.response.axes), Candidate.of(model, rows).density)
        ).stack


def _is_logged_without_ceiling(model: DensityModel) -> bool:
    if not isinstance(model, Stack) or any(isinstance(f, TailCeiling) for f in model.finishing):
        return False
    if model.locator is not None and model.locator.standardiser.log:
        return any(
            isinstance(m, DiscountedSeries) and isinstance(m.shaping, Sharpening)
            for m in model.members
        )
    return any(map(_is_logged_without_ceiling, model.members))
