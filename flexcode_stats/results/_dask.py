"""predict(), hpd() and score() on a Dask DataFrame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Probabilities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import checked_weights
from flexcode_stats.fitting._outside import Findings, report, warning_once
from flexcode_stats.fitting._scoring import cases_in, named_column, score_findings
from flexcode_stats.formula._table import as_frame
from flexcode_stats.results._diagnostics import LOSSES, pinball_losses, score_series

Prediction: TypeAlias = pd.DataFrame | pd.Series
Predict: TypeAlias = Callable[[Fit, pd.DataFrame], Prediction]
DaskFrame: TypeAlias = Any  # Dask is optional, so its types cannot be named


class Lazy(Protocol):
    """A Dask DataFrame."""

    map_partitions: Callable[..., object]


@dataclass(frozen=True, eq=False)
class _Shipment:
    fit: Fit
    said: dict[str, object]  # shared by the partitions in one process, so that they warn once


def shipped(fit: Fit) -> object:
    """The fit as one task of the graph, which a worker fetches once and keeps.

    Unlike scattered data, it can be sent again if the worker that held it is lost. It runs on one
    thread, because Dask has a partition on every core already.
    """
    import dask

    if fit.timeline is not None and fit.timeline.looks_back:
        raise FlexCodeError("A row's lags may lie in another partition. Pass a pandas DataFrame.")
    return dask.delayed(
        _Shipment(replace(fit, call=replace(fit.call, n_jobs=1), encoded=None), {}), traverse=False
    )


def lazily(fit: Fit, data: DaskFrame, function: Predict) -> DaskFrame:
    # Running on no rows checks the arguments and the columns now, and gives the result's layout.
    layout = fit.response.tables.with_fixed_types(function(fit, data._meta))
    apply = partial(_apply, function, layout.columns if layout.ndim == 2 else None)
    return data.map_partitions(apply, shipped(fit), meta=layout, enforce_metadata=False)


def _apply(
    function: Predict,
    columns: pd.Index | None,
    frame: pd.DataFrame,
    shipment: _Shipment,
) -> Prediction:
    with warning_once(shipment.said):
        result = shipment.fit.response.tables.with_fixed_types(function(shipment.fit, frame))
    # Each worker finds the default grid for itself, and processors differ in the last digit.
    return result if columns is None else result.set_axis(columns, axis=1)


def _scored(
    frame: pd.DataFrame, shipment: _Shipment, q: Probabilities | None
) -> tuple[pd.DataFrame, Findings, list[Floats]]:
    fit = shipment.fit
    # A partition may have no weight at all, which is refused of a table, so _sums reads them.
    observed = cases_in(fit, as_frame(frame), may_be_empty=True)
    kept = []  # what the scores of a whole table need of each row
    scoring = fit.response.scoring.for_whole_table(fit.seen.z)
    if scoring is not None:
        weights = _weights(fit, observed.frame) * observed.weights
        kept = [fit.rows_for(observed).map(scoring.of_rows, observed.z), observed.z, weights]
    return _sums(observed, fit, q), score_findings(fit, observed), kept


def _sums(observed: Observed, fit: Fit, q: Probabilities | None) -> pd.DataFrame:
    """What the means and the standard error need, for each group, or for all rows as one line."""
    scores, w = fit.scores(observed), _weights(fit, observed.frame) * observed.weights
    losses = {name: scores[name] for name in LOSSES} | pinball_losses(fit, observed, q)
    sums = pd.DataFrame({"n": np.ones(len(w)), "w": w, **{k: w * v for k, v in losses.items()}})
    timeline = fit.timeline
    if timeline is not None and timeline.clock.name in observed.frame:
        # Its draws are stretches of time, which no partition can work out alone.
        keys = observed.frame.columns.intersection([timeline.clock.name, timeline.groups])
        return sums.set_axis(pd.MultiIndex.from_frame(observed.frame[keys]))
    groups = named_column(fit, observed.frame, "groups")
    if groups is not None:
        return sums.groupby(groups.to_numpy(), dropna=False).sum(min_count=1)
    return _with_squares(sums).sum(min_count=1).to_frame().T


def _weights(fit: Fit, frame: pd.DataFrame) -> Floats:
    given = named_column(fit, frame, "weights")
    if given is None:
        return np.ones(len(frame))
    return np.zeros(len(frame)) if (given == 0).all() else checked_weights(given, len(frame))


def _with_squares(sums: pd.DataFrame) -> pd.DataFrame:
    return sums.assign(draws=1, ww=sums.w**2, wl=sums.w * sums.cde_loss, ll=sums.cde_loss**2)


def score(fit: Fit, data: DaskFrame, q: Probabilities | None) -> pd.Series:
    import dask

    shipment = shipped(fit)
    parts = dask.compute(*(dask.delayed(_scored)(part, shipment, q) for part in data.to_delayed()))
    report(sum((findings for _, findings, _ in parts), Counter()))
    sums = pd.concat([own for own, _, _ in parts])
    timeline = fit.timeline
    if timeline is not None and timeline.clock.name in sums.index.names:
        sums = sums.set_axis(timeline.clusters(sums.index.to_frame(index=False)))
    total = (
        sums
        if "draws" in sums
        else _with_squares(sums.groupby(level=0, dropna=False).sum(min_count=1))
    ).sum(min_count=1)
    if not total.n > 0:
        raise FlexCodeError(
            "The data has no row with a response and covariates. Pass complete rows."
        )
    if not total.w:
        raise FlexCodeError("The weights are all zero. Give some rows a positive weight.")
    mean = total.cde_loss / total.w
    squares = max(total.ll - 2 * mean * total.wl + mean**2 * total.ww, 0) / total.w**2
    error = np.sqrt(squares * total.draws / (total.draws - 1)) if total.draws > 1 else np.nan
    usual = score_series(mean, error, total.log_loss / total.w, total.crps / total.w, total.n)
    usual = pd.concat([usual, total.filter(like="pinball_") / total.w])
    scoring = fit.response.scoring.for_whole_table(fit.seen.z)
    if scoring is None:
        return usual
    columns = map(np.concatenate, zip(*(kept for _, _, kept in parts), strict=True))
    return pd.concat([usual, pd.Series(scoring.of_table(*columns))])
