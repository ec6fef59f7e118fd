"""The held-out scores of fits in formats 1 and 2.

Their series scored a held-out row by a reference density that had seen it. The height at the row's
response is multiplied by a discount, which takes the row's own share out again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._scores import LOG_FLOOR, RowScores
from flexcode_stats.distribution.joint._local import LocalSurface
from flexcode_stats.distribution.joint._sampled import Sampled
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.masses._two_part import Hurdle
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.legacy._postprocessing import Smoothing
from flexcode_stats.legacy._records import DiscountedSeries, OnePower, OnRows
from flexcode_stats.response.shared._censored_scoring import CensoredScoring
from flexcode_stats.series._model import DensityModel

_LEAST_DISCOUNT = 0.05  # of a smoothed density, as it was when those fits were tuned


def has_discounts(model: DensityModel) -> bool:
    return any(isinstance(part, DiscountedSeries) for part, _ in model.components())


class DiscountedFit(Fit):
    def scores(self, observed: Observed, model: Stack | None = None) -> RowScores:
        if observed.leave_out is None:
            return super().scores(observed, model)
        discounts = _discounts(model or self.model, observed.leave_out)
        return self.rows_for(observed, model).columns(self._discounted, observed.z, discounts)

    def _discounted(self, density: Any, z: Floats, discounts: Floats) -> RowScores:
        scoring = self.response.scoring
        scores = scoring.scores(density, z)
        if isinstance(scoring, CensoredScoring):
            low, high, *_ = scoring.as_modelled(z)
            return scores | {"log_loss": scores["log_loss"] - (low == high) * np.log(discounts)}
        square, height = density.squared_integral(), density.at(z) * discounts
        return scores | {
            "cde_loss": square - 2 * height,
            "log_loss": -np.log(np.maximum(height, LOG_FLOOR * square)),
            "hpd_value": np.minimum(_hpd_values(density, z, discounts), 1),
        }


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
    for step in model.postprocessing:
        if isinstance(step, OnePower):
            mixed = mixed**step.power
        elif isinstance(step, Smoothing):
            mixed = np.maximum(mixed, _LEAST_DISCOUNT)
    return mixed


def _hpd_values(density: Any, z: Floats, discounts: Floats) -> Floats:
    """The mass above each discounted height. A value with a probability of its own has none."""
    if isinstance(density, LocalSurface):
        density = density.surface
    if isinstance(density, Line):
        return density.untied.mass_above(density.untied.at(z) * discounts)
    if isinstance(density, Surface):
        return density.untied.mass_above(density.untied.contour_at(z) * discounts)
    if isinstance(density, Sampled):
        return density.mass_above(density.at(z) * discounts)
    if isinstance(density, Mixed):
        on_line = density.mass_above(density.line.untied.at(z) * discounts)
        return np.where(np.isin(z, density.atoms), density.hpd_value(z), on_line)
    return density.hpd_value(z)
