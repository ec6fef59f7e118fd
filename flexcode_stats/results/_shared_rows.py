"""The rows on which several fits are judged together, whichever order the fits come in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import ROW_OPTIONS
from flexcode_stats.fitting._repeats import joined_groups
from flexcode_stats.fitting._scoring import most_scored


def holding_out_alike(fits: Sequence[Fit], remedy: str) -> list[Fit]:
    """The fits, each holding out only the rows that all of them do."""
    _check_alike([fit.seen for fit in fits], remedy)
    held = reduce(np.intersect1d, (fit.training.held for fit in fits))
    if len(held) < 2:
        raise FlexCodeError(
            "The fits hold out different rows. Refit them with one validation=, or pass data=."
        )
    return [_holding_out(fit, held) for fit in fits]


def scored_alike(fits: Sequence[Fit], remedy: str) -> list[Fit]:
    """The same, and no more rows than the slowest of them would score."""
    each: list[Indices]
    if all(fit.timeline for fit in fits):  # a longer lag starts later
        shared = reduce(np.intersect1d, (fit.training.rows[fit.training.held] for fit in fits))
        each = [np.flatnonzero(np.isin(fit.training.rows, shared)) for fit in fits]
        _check_alike([fit.seen.take(held) for fit, held in zip(fits, each, strict=True)], remedy)
    else:
        each = [fit.training.held for fit in holding_out_alike(fits, remedy)]
    few = subsample(np.arange(len(each[0])), min(most_scored(fit) for fit in fits), 0, "scored")
    return [_holding_out(fit, held[few]) for fit, held in zip(fits, each, strict=True)]


def _check_alike(each: Sequence[Observed], remedy: str) -> None:
    first, *others = each
    for other in others:
        if not (first.frame.index.equals(other.frame.index) and np.array_equal(first.z, other.z)):
            raise FlexCodeError(f"The fits were not made on the same rows. {remedy}")


def _holding_out(fit: Fit, held: Indices) -> Fit:
    """The fit itself if those are its rows anyway, since it may have kept their scores."""
    is_same = len(held) == len(fit.training.held)
    return fit if is_same else replace(fit, training=replace(fit.training, held=held))


def usable_by_all(fits: Sequence[Fit], frame: pd.DataFrame) -> pd.DataFrame:
    usable = np.all([fit.encoded_rows(fit.frame_of(frame))[1] for fit in fits], axis=0)
    if not usable.all():
        warn(f"Left out {np.sum(~usable):,} of {len(frame):,} rows with missing values.")
    return frame.iloc[np.flatnonzero(usable)]


def counted_alike(each: Sequence[Observed]) -> Observed:
    """From the same rows as each fit counts them, the rows with one set of weights and groups."""
    first = each[0]
    if any(len(rows) != len(first) for rows in each):
        raise FlexCodeError("The fits have different freq_weights. Refit them with the same.")
    weights = first.weights
    if not all(np.allclose(_shares(rows), _shares(first), rtol=1e-9, atol=0) for rows in each):
        weights = np.ones(len(first))
        warn(
            "The fits have different weights, so every row counts alike here. To judge them by "
            "one set of weights, give it to all of them."
        )
    codes = [pd.factorize(rows.clusters)[0] for rows in each]
    groups = reduce(joined_groups, codes)
    if first.leave_out is not None and any(own.max() > groups.max() for own in codes):
        warn(
            "The fits have different groups. One that did not hold out a group's rows together "
            "looks better here than it would on new groups. Refit them with the same groups=."
        )
    return replace(first, weights=weights, clusters=groups)


def _shares(rows: Observed) -> Floats:
    return rows.weights / rows.weights.sum()


def shared_row_options(fits: Sequence[Fit]) -> dict[str, Any]:
    """The weights and frequencies that all the fits were given, and the groups of any."""
    each = [fit.call.options for fit in fits]
    given = {name: options[name] for options in each for name in ROW_OPTIONS if name in options}
    return {
        name: value
        for name, value in given.items()
        if name == "groups" or all(np.array_equal(value, own.get(name, ())) for own in each)
    }
