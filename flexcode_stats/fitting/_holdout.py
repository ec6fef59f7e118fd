"""From `validation=` and `groups=` to the rows that are held out."""

from __future__ import annotations

import copy
import numbers
from typing import Any

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._random import child_seed, stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._splits import LEAST_FITTED, LEAST_GROUPS, Splits
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import ValidationOption
from flexcode_stats.timeline._timeline import Timeline


def make_splits(
    validation: ValidationOption, groups: Indices, z: Floats, seed: int, named: Indices | None
) -> Splits:
    """From None, a fraction or a scikit-learn splitter. `named` are the user's own groups."""
    n, n_groups = len(groups), groups.max() + 1
    if n_groups < min(LEAST_GROUPS, n):
        raise FlexCodeError(
            f"groups has {n_groups} value(s), too few to hold any out. It needs at least 3."
        )
    if validation is None:
        return Splits.usual(groups, seed)
    if hasattr(validation, "split") and hasattr(validation, "get_n_splits"):
        # A splitter knows nothing of the copies that we found, but those are fitted as one row.
        pairs = _pairs_of(validation, z, named, seed)
        rows = np.arange(n)
        return given_splits(pairs, rows if named is None else named, rows)
    if isinstance(validation, numbers.Real) and 0 < float(validation) < 1:
        count = int(np.clip(round(float(validation) * n_groups), 1, n_groups - 1))
        held = stream(seed, "validation").permutation(n_groups)[groups] < count
        pairs = [(np.flatnonzero(~held), np.flatnonzero(held))]
    else:
        raise FlexCodeError(
            f"validation={validation!r} must be None, a fraction between 0 and 1, a data frame, "
            "or a scikit-learn splitter such as KFold(10)."
        )
    return given_splits(pairs, groups, np.arange(n))


def for_rows_in_use(validation: ValidationOption, rows: Indices, n_given: int) -> ValidationOption:
    """A PredefinedSplit counts the rows as they were given, before any was left out."""
    if not hasattr(validation, "test_fold"):
        return validation
    from sklearn.model_selection import PredefinedSplit

    if not isinstance(validation, PredefinedSplit):
        return validation
    if len(validation.test_fold) != n_given:
        raise FlexCodeError(
            f"validation has a test_fold of {len(validation.test_fold):,} rows, but the data has "
            f"{n_given:,}. Give a fold, or -1, for each row."
        )
    return PredefinedSplit(validation.test_fold[rows])


def _pairs_of(
    splitter: Any, z: Floats, groups: Indices | None, seed: int
) -> list[tuple[Indices, Indices]]:
    """A splitter's training and held-out rows. If it has no seed of its own, it follows ours."""
    own = copy.deepcopy(splitter)
    if getattr(own, "random_state", 0) is None:
        own.random_state = child_seed(seed, "splitter")
    try:
        pairs = [
            (np.asarray(a), np.asarray(b)) for a, b in own.split(np.zeros((len(z), 1)), z, groups)
        ]
    except ValueError as error:
        raise FlexCodeError(f"validation={splitter!r} cannot split these rows: {error}") from error
    if any(np.any(rows >= len(z)) for pair in pairs for rows in pair):
        raise FlexCodeError(
            f"validation={splitter!r} names rows beyond the {len(z):,} that can be used. For fixed "
            "rows use PredefinedSplit, which allows for those that are left out."
        )
    return pairs


def given_splits(pairs: list[tuple[Indices, Indices]], groups: Indices, final: Indices) -> Splits:
    for fitted, held in pairs:
        if np.intersect1d(groups[fitted], groups[held]).size:
            raise FlexCodeError(
                "validation puts rows of one group on both sides of a split. Use a splitter "
                "such as GroupKFold, or validation data from other groups."
            )
    splits = Splits.given(pairs, len(groups), final)
    if len(splits.held) < 2 or min(map(len, splits.train)) < LEAST_FITTED:
        raise FlexCodeError(
            "validation must leave at least 5 rows to fit and 2 to hold out. Change its sizes."
        )
    return splits


def on_known_levels(splits: Splits, rows: Rows, seed: int) -> tuple[Splits, int]:
    """The user's splits, less the held-out rows with a level that only the final fit will know.

    No model of the split can foresee such a row. A fit that was tuned on it would be far too wide
    for rows whose levels it does know, and those are the only ones that it is asked about. If most
    held-out rows are like that, the usual folds take over. It also gives their number.
    """
    blocks = [block.values for block in rows.x.blocks if block.kind in ("category", "numeric")]
    if not (splits.chosen and blocks):
        return splits, 0
    matrix, pairs = np.hstack(blocks), []
    varies = np.ptp(matrix[splits.final], axis=0) > 0
    for training, held in splits.pairs():
        unseen = np.flatnonzero(varies & (np.ptp(matrix[training], axis=0) == 0))
        is_known = np.all(matrix[np.ix_(held, unseen)] == matrix[training[0], unseen], axis=1)
        pairs.append((training, held[is_known]))
    known = Splits.given(pairs, len(rows), splits.final)
    unforeseen = len(splits.held) - len(known.held)
    are_all_fitted = len(splits.final) == len(rows)
    if 2 * unforeseen <= len(splits.held):
        return known, unforeseen
    return (
        (Splits.usual(rows.held_together, seed), len(splits.held))
        if are_all_fitted
        else (splits, 0)
    )


def splits_in_time(
    validation: ValidationOption, timeline: Timeline, rows: Observed, n_given: int, seed: int
) -> Splits:
    """Folds of stretches of time. A fraction is the last times. A splitter sees them in order."""
    if validation is None:
        return Splits.usual(rows.held_together, seed)
    times, own = timeline.clock.places(rows.frame), np.arange(len(rows))
    if isinstance(validation, numbers.Real) and 0 < float(validation) < 1:
        is_held = times > np.quantile(times, 1 - float(validation))
        return given_splits([(own[~is_held], own[is_held])], own, own)
    order = np.argsort(times, kind="stable")
    validation = for_rows_in_use(validation, rows.positions[order], n_given)
    return make_splits(validation, own, rows.z[order], seed, None).take(np.argsort(order))
