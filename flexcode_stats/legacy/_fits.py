"""What a whole fit from an earlier format needs, once its records have been read."""

from __future__ import annotations

from dataclasses import replace

from flexcode_stats.common._work import working
from flexcode_stats.ensemble._space import Continuum
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import Draft, cap_tails
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.postprocessing._tails import TailCeiling
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._scoring import rows_to_score
from flexcode_stats.legacy._discounts import DiscountedFit, has_discounts
from flexcode_stats.legacy._records import DiscountedSeries
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._shaping import Sharpening

_TAIL_ROWS = 2_000  # enough to show a tail, and few enough for a file to open at once


def up_to_date(fit: Fit) -> Fit:
    model = _with_sane_tails(fit)
    if model is not fit.model:
        fit = replace(fit, model=model, null=model if fit.null is fit.model else fit.null)
    return DiscountedFit(**fit.parts()) if has_discounts(model) else fit


def _with_sane_tails(fit: Fit) -> Stack:
    """Format 1 had no ceiling on tails, and on the log scale they could swamp the variance."""
    model = fit.model
    if not _is_logged_without_ceiling(model):
        return model
    with working(fit.call.n_jobs) as work:
        rows = replace(rows_to_score(fit, None).at_most(_TAIL_ROWS).bare(), work=work)
        return cap_tails(
            Draft(model, [], rows, Continuum(fit.response.axes), Candidate.of(model, rows).density)
        ).stack


def _is_logged_without_ceiling(model: DensityModel) -> bool:
    if not isinstance(model, Stack) or any(
        isinstance(f, TailCeiling) for f in model.postprocessing
    ):
        return False
    if model.locator is not None and model.locator.standardiser.log:
        return any(
            isinstance(m, DiscountedSeries) and isinstance(m.shaping, Sharpening)
            for m in model.members
        )
    return any(map(_is_logged_without_ceiling, model.members))
