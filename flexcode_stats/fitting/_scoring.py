"""The rows on which a fit is judged, with the weights and groups that it named."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._frequencies import cases, copied
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import checked_weights
from flexcode_stats.fitting._outside import Findings, out_of_bounds, report
from flexcode_stats.fitting._strata import By, Subgroups
from flexcode_stats.formula._table import TableLike, column


def score_findings(fit: Fit, observed: Observed) -> Findings:
    """What is amiss in some rows: far covariates, codes, and responses outside the bounds."""
    beyond = out_of_bounds(fit.response, observed.z)
    return fit.findings(observed.frame, observed.x, observed.z) + beyond


def most_scored(fit: Fit) -> int:
    """How many of the held-out rows are scored, at most."""
    return budget.FEW if fit.model.is_chained else fit.response.scoring.most_rows


def rows_to_score(fit: Fit, data: TableLike | None) -> Observed:
    """The complete rows of `data`, or with None the held-out training rows."""
    if data is None:
        return fit.seen.take(subsample(fit.training.held, most_scored(fit), 0, "scored"))
    observed = complete_rows(fit, fit.frame_of(data))
    report(score_findings(fit, observed))
    return observed


def complete_rows(fit: Fit, frame: pd.DataFrame) -> Observed:
    """With the weights and groups of the columns that the fit named, if the frame has them."""
    rows = cases_in(fit, frame)
    weights, groups = (named_column(fit, rows.frame, name) for name in ("weights", "groups"))
    codes = rows.clusters if groups is None else pd.factorize(groups, use_na_sentinel=False)[0]
    if fit.timeline is not None and fit.timeline.clock.name in frame:
        codes = fit.timeline.clusters(rows.frame)
    return replace(rows, weights=checked_weights(weights, len(rows)) * rows.weights, clusters=codes)


def cases_in(fit: Fit, frame: pd.DataFrame, *, may_be_empty: bool = False) -> Observed:
    """The complete rows, each on its own, and as often as `freq_weights` says."""
    positions: Indices = np.arange(len(frame))
    cases_each: Floats = np.ones(len(frame))
    counts = named_column(fit, frame, "freq_weights")
    if counts is not None:
        positions, cases_each = copied(cases(counts, frame))
        frame = frame.iloc[positions]
    (x, usable), z = fit.encoded_rows(frame), fit.design.response(frame)
    complete = usable & ~np.isnan(z).any(axis=tuple(range(1, z.ndim)))
    if not complete.any() and not may_be_empty:
        raise FlexCodeError(
            "The data has no row with a response and covariates. Pass complete rows."
        )
    if not complete.all():
        warn(f"Left out {np.sum(~complete):,} of {len(frame):,} rows with missing values.")
        frame = frame.iloc[np.flatnonzero(complete)]
        x = x.take(np.flatnonzero(complete[usable]))
    return Observed(
        frame=frame,
        x=x,
        z=z[complete],
        weights=cases_each[complete],
        clusters=np.arange(len(frame)),
        positions=positions[complete],
    )


def weights_in(fit: Fit, frame: pd.DataFrame, *, may_be_zero: bool = False) -> Floats:
    """From the columns that the fit named as its weights and counts, if the frame has them.

    In a part of a table they `may_be_zero` in every row, which is refused of a whole one.
    """
    given = named_column(fit, frame, "weights")
    if may_be_zero and given is not None and (given == 0).all():
        return np.zeros(len(frame))
    weights = checked_weights(given, len(frame))
    counts = named_column(fit, frame, "freq_weights")
    return weights if counts is None else weights * cases(counts, frame)


def subgroups_in(fit: Fit, frame: pd.DataFrame, by: By, weights: Floats) -> Subgroups:
    categories = [name for name in fit.columns.plain if fit.columns.is_discrete(name)]
    return Subgroups.of(frame, by, weights, categories)


def named_column(fit: Fit, frame: pd.DataFrame, option: str) -> pd.Series | None:
    name = fit.call.options.get(option)
    return column(frame, name) if isinstance(name, str) and name in frame.columns else None


def scored_rows(fit: Fit, data: TableLike | None) -> tuple[Observed, RowScores]:
    """Those rows and their scores. The held-out ones are worked out once."""
    if data is not None:
        rows = rows_to_score(fit, data)
        return rows, fit.scores(rows)
    if "held-out scores" not in fit.derived:
        rows = rows_to_score(fit, None)
        fit.derived["held-out scores"] = rows, fit.scores(rows)
    return fit.derived["held-out scores"]
