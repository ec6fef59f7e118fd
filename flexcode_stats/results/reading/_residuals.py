"""residuals(): each response's place in its distribution, as a z-score (Dunn and Smyth, 1996)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._outside import report
from flexcode_stats.fitting._scoring import complete_rows, score_findings
from flexcode_stats.formula._table import TableLike
from flexcode_stats.results._diagnostics import uniforms

_LEAST_TAIL = 1e-9  # six standard deviations, so that a response beyond a bound has a finite score
_TRUSTED = 3  # one response in 740 lies further out, which is too few to show a tail's shape


def normal_scores(fit: Fit, observed: Observed, scores: RowScores) -> Floats:
    normal = special.ndtri(
        np.clip(uniforms(fit, observed, scores)[0], _LEAST_TAIL, 1 - _LEAST_TAIL)
    )
    far, axes = np.flatnonzero(np.abs(normal) > _TRUSTED), fit.response.axes
    if len(far) and observed.z.ndim == 1 and axes and axes[0].circle is None:
        normal[far] = _extrapolated(fit, observed.take(far), normal[far])
    return normal


def _extrapolated(fit: Fit, observed: Observed, normal: Floats) -> Floats:
    """Each further unit is as far as from a score of 2 to one of 3, as in the WHO's growth charts.

    A fit's far tails are kept heavy for safety, and would make a gross error look merely extreme.
    """
    side = np.sign(normal)
    levels = special.ndtr(side[:, None] * np.array([_TRUSTED - 1, _TRUSTED]))
    inner, outer = fit.rows_for(observed).map(lambda density, q: density.ppf(q), levels).T
    beyond = (observed.z - outer) / np.where(outer != inner, outer - inner, np.inf)
    return side * np.maximum(_TRUSTED + beyond, np.abs(normal))


def residuals(fit: Fit, data: TableLike | None) -> pd.Series:
    """NaN for a row that is incomplete, or that no split held out."""
    positions: Indices
    if data is None:
        own, index = fit.training, fit.fitted_rows.frame.index
        rows, positions, _ = np.intersect1d(own.first_copies, own.held, return_indices=True)
        observed = fit.seen.take(rows)
    else:
        frame = fit.frame_of(data)
        observed = complete_rows(fit, frame)
        report(score_findings(fit, observed))
        index, positions = frame.index, observed.positions
    found = np.full(len(index), np.nan)
    if not len(positions):
        raise FlexCodeError("No fitted row was held out. Pass the validation rows as data.")
    found[positions] = normal_scores(fit, observed, fit.scores(observed))
    return pd.Series(found, index, name="residual")
