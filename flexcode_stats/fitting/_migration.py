"""Bringing a fit from a file of an earlier format up to date."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from flexcode_stats.common._work import working
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation, with_tail_ceiling
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.response._kinds import from_format_1
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series._shaping import Sharpening

_TAIL_ROWS = 2_000  # enough to show a tail, and few enough for a file to open at once


def upgraded_fields(tag: str, held: dict[str, Any]) -> dict[str, Any]:
    """A record's fields as today's class takes them."""
    if tag == "matern" and "view" in held:
        return {"scaling" if name == "view" else name: value for name, value in held.items()}
    if tag != "fit" or "space" not in held:
        return held
    design, space = held["design"], held["space"]
    others = {name: value for name, value in held.items() if name != "space"}
    return others | {"response": from_format_1(tuple(design.names), space, design.category)}


def with_sane_tails(fit: Fit) -> Fit:
    """Format 1 had no ceiling on tails, and on the log scale they could swamp the variance."""
    if not _is_logged_without_ceiling(fit.model):
        return fit
    rows = fit.observed(None).at_most(_TAIL_ROWS)
    candidate = Candidate.predicting(fit.model, rows.x, rows.held)
    with working(fit.call.n_jobs) as work:
        model = with_tail_ceiling(fit.model, candidate, Validation(rows.z, rows.weights, work))
    return replace(fit, model=model)


def _is_logged_without_ceiling(model: DensityModel) -> bool:
    if not isinstance(model, Stack) or model.tails is not None:
        return False
    if model.locator is not None and model.locator.link.log:
        return any(
            isinstance(m, Series) and isinstance(m.shaping, Sharpening) for m in model.members
        )
    return any(map(_is_logged_without_ceiling, model.members))
