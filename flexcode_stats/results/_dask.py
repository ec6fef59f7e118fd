"""predict(), hpd() and score() on a Dask DataFrame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._errors import FlexCodeError
from flexcode_stats.formula._table import as_frame
from flexcode_stats.results._diagnostics import LOSSES, score_series
from flexcode_stats.results._fit import Fit, Observed
from flexcode_stats.results._outside import Findings, report, warning_once


def _shipped(fit: Fit) -> Any:
    """The fit as one task of the graph, which a worker fetches once and keeps.

    Unlike scattered data, it can be sent again if the worker that held it is lost. It runs on one
    thread, because Dask has a partition on every core already.
    """
    import dask

    return dask.delayed(replace(fit, call=replace(fit.call, n_jobs=1)), traverse=False)


def lazily(fit: Fit, data: Any, function: Callable[[Fit, pd.DataFrame], Any]) -> Any:
    # Running on no rows checks the arguments and the columns now, and gives the result's layout.
    layout = function(fit, data._meta)
    return data.map_partitions(_apply, _shipped(fit), function, meta=layout, enforce_metadata=False)


def _apply(frame: pd.DataFrame, fit: Fit, function: Callable[[Fit, pd.DataFrame], Any]) -> Any:
    # Each call ships a fit of its own, which the partitions in one process share.
    with warning_once(fit.memo.setdefault("said", {})):
        return function(fit, frame)


def _scored(frame: pd.DataFrame, fit: Fit) -> tuple[pd.DataFrame, Findings]:
    observed = fit.complete_rows(as_frame(frame), may_be_empty=True)
    return _sums(observed, fit), fit.score_findings(observed)


def _sums(observed: Observed, fit: Fit) -> pd.DataFrame:
    """What the means and the standard error need, for each group, or for all rows as one line."""
    scores, w = fit.scores(observed), observed.weights
    sums = pd.DataFrame(
        {"n": np.ones(len(w)), "w": w, **{name: w * scores[name] for name in LOSSES}}
    )
    if observed.groups is not None:
        return sums.groupby(
            observed.frame[fit.call.options["groups"]].to_numpy(), dropna=False
        ).sum()
    return _with_squares(sums).sum().to_frame().T


def _with_squares(sums: pd.DataFrame) -> pd.DataFrame:
    return sums.assign(draws=1, ww=sums.w**2, wl=sums.w * sums.cde_loss, ll=sums.cde_loss**2)


def score(fit: Fit, data: Any) -> pd.Series:
    import dask

    shipped = _shipped(fit)
    parts = dask.compute(*(dask.delayed(_scored)(part, shipped) for part in data.to_delayed()))
    report(sum((findings for _, findings in parts), Counter()))
    sums = pd.concat([own for own, _ in parts])
    total = (
        sums if "draws" in sums else _with_squares(sums.groupby(level=0, dropna=False).sum())
    ).sum()
    if not total.n:
        raise FlexCodeError(
            "The data has no row with a response and covariates. Pass complete rows."
        )
    mean = total.cde_loss / total.w
    squares = max(total.ll - 2 * mean * total.wl + mean**2 * total.ww, 0) / total.w**2
    error = np.sqrt(squares * total.draws / (total.draws - 1)) if total.draws > 1 else np.nan
    return score_series(mean, error, total.log_loss / total.w, total.crps / total.w, total.n)
