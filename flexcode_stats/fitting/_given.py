"""The rows as the user gave them, with their weights, groups and times."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_size, warn
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.fitting._frequencies import cases, copied
from flexcode_stats.fitting._holdout import (
    for_rows_in_use,
    given_splits,
    make_splits,
    splits_in_time,
)
from flexcode_stats.fitting._in_time import check_without_time, learn_in_time
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import (
    Options,
    checked_weights,
    group_codes,
    per_row,
)
from flexcode_stats.fitting._records import joined
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._learn import LEAST_ROWS, DesignAndRows, learn_design
from flexcode_stats.formula._table import TableLike, as_frame
from flexcode_stats.timeline._clock import times_in
from flexcode_stats.timeline._frequency import learn_clock
from flexcode_stats.timeline._timeline import Timeline


@dataclass(frozen=True, eq=False)
class GivenRows:
    """Our own copy of the data, with any validation rows after it, and their weights and groups."""

    data: pd.DataFrame
    validation: pd.DataFrame | None
    whole: pd.DataFrame
    weights: Floats
    groups: Indices
    cases: Floats  # that each row stands for
    source: Indices  # the rows to fit: under `freq_weights`, with several copies of each
    cases_each: Floats  # that each copy stands for
    timeline: Timeline | None = None  # if so, `source` is in the order of time

    @classmethod
    def of(cls, data: TableLike, options: Options, horizon: int = 1) -> GivenRows:
        frame = as_frame(data)
        if options.time is not None:
            frame, options = _without_blank_rows(frame, options)
        frame = _with_times(frame, options).copy()
        validation = _validation_frame(frame, options)
        whole = frame if validation is None else joined(frame, validation)
        # Validation rows that come with no weight are average, and with no group are on their own.
        weights, groups = np.ones(len(whole)), np.full(len(whole), -1)
        if options.weights is not None:
            rows = whole if isinstance(options.weights, str) else frame
            found = checked_weights(per_row("weights", options.weights, rows), len(rows))
            weights = np.r_[found, np.full(len(whole) - len(rows), found.mean())]
        if options.groups is not None:
            rows = whole if isinstance(options.groups, str) else frame
            groups[: len(rows)] = group_codes(per_row("groups", options.groups, rows))
        counts = np.ones(len(whole))
        if options.freq_weights is not None:
            rows = whole if isinstance(options.freq_weights, str) else frame
            counts[: len(rows)] = cases(options.freq_weights, rows)
        given = cls(frame, validation, whole, weights, groups, counts, *copied(counts))
        if options.time is None:
            return given
        clock = learn_clock(whole, options.time)
        timeline = Timeline(clock, cast(str | None, options.groups), horizon=horizon)
        if isinstance(options.weights, str):
            timeline = replace(timeline, weights=options.weights)
        elif not weights.all():
            keys = whole.columns.isin([options.time, timeline.groups])
            timeline = replace(timeline, weightless=whole.loc[weights == 0, keys])
        return replace(given, source=timeline.in_order(whole), timeline=timeline)

    def read_by(
        self, formula: str, scope: Mapping[str, object], options: Options
    ) -> tuple[GivenRows, DesignAndRows, int]:
        """Learn the formula's design from these rows.

        Returns the rows with any columns that the formula adds, the design, and the number of rows
        that are too early in a time series to be fitted.
        """

        def learn(
            text: str, frame: pd.DataFrame, usable: Mask, added: list[str], least: int
        ) -> DesignAndRows:
            return learn_design(
                text,
                frame if self.is_as_given else frame.iloc[self.source],
                scope,
                missing=options.missing,
                reserved=[*options.named_columns, *added],
                wanted=(usable & (self.weights > 0))[self.source],
                units=options.groups if isinstance(options.groups, str) else None,
                least_rows=least,
            )

        if self.timeline is None:
            check_without_time(formula, self.whole, scope)
            return (
                self,
                learn(formula, self.whole, np.ones(len(self.whole), bool), [], LEAST_ROWS),
                0,
            )
        timeline, whole, learnt, beginning = learn_in_time(
            self.timeline, formula, self.whole, scope, learn, options.choices
        )
        if timeline.response is not None and options.period is not None:
            raise FlexCodeError(
                "An angle's own past cannot be used. Leave out its lags, or period=."
            )
        return replace(self, whole=whole, timeline=timeline), learnt, beginning

    @property
    def is_as_given(self) -> bool:
        return np.array_equal(self.source, np.arange(len(self.whole)))

    def group_codes(self, rows: Indices) -> Indices:
        """Each copy of a row that has no group is a case on its own."""
        named = self.groups[rows]
        return pd.factorize(np.where(named < 0, -1 - np.arange(len(rows)), named))[0]

    def encoded(self, design: Design, complete: Mask) -> Observed:
        rows = self.source[complete]
        frame = self.whole if self.is_as_given and complete.all() else self.whole.iloc[rows]
        x, z = design.covariates(frame)[0], design.response(frame)
        if "text" not in x.kinds:
            remedy = "Fit on a sample of the rows, or fewer columns."
            check_size("The covariates", (len(x), x.width), remedy)
        weights = self.weights[rows] * self.cases_each[complete]
        return Observed(
            frame=frame,
            x=x,
            z=z,
            weights=weights / weights.mean(),
            clusters=self.group_codes(rows),
            positions=rows,
            leave_out=np.arange(len(z)),
        )

    def splits(self, rows: Indices, seen: Observed, options: Options, seed: int) -> Splits:
        if self.timeline is not None and self.validation is None:
            return splits_in_time(options.validation, self.timeline, seen, len(self.data), seed)
        named = np.arange(len(rows)) if self.timeline else self.group_codes(rows)
        if self.validation is None:
            validation = for_rows_in_use(options.validation, rows, len(self.data))
            by_user = None if options.groups is None else named
            return make_splits(validation, seen.held_together, seen.z, seed, by_user)
        fitted, held = np.flatnonzero(rows < len(self.data)), np.flatnonzero(rows >= len(self.data))
        if len(fitted) < LEAST_ROWS or len(held) < 2:
            raise FlexCodeError(
                f"data has {len(fitted)} usable rows and validation {len(held)}; they need at "
                f"least {LEAST_ROWS} and 2. Check that validation has the formula's columns."
            )
        splits = given_splits([(fitted, held)], named, fitted)
        seen.take(held).warn_if_among(
            seen.take(fitted), "as validation= they will make the fit overfit"
        )
        return splits

    def recorded(self, options: Options) -> dict[str, object]:
        """The options as update() will need them, safe from the caller's later changes."""
        ours: dict[str, object] = {} if self.validation is None else {"validation": self.validation}
        if not isinstance(options.weights, str | None):
            ours["weights"] = self.weights[: len(self.data)]
        if not isinstance(options.groups, str | None):
            ours["groups"] = self.groups[: len(self.data)]
        if not isinstance(options.freq_weights, str | None):
            ours["freq_weights"] = self.cases[: len(self.data)]
        changed = options.changed()
        return {
            name: ours[name] if name in ours else copy.deepcopy(changed[name]) for name in changed
        }


def _validation_frame(data: pd.DataFrame, options: Options) -> pd.DataFrame | None:
    given = options.validation
    if not (isinstance(given, pd.DataFrame | Mapping | np.ndarray) or hasattr(given, "to_pandas")):
        return None
    frame = _with_times(as_frame(given, "validation"), options).copy()
    for name in options.named_columns:
        if name in data and name not in frame:
            raise FlexCodeError(f"validation has no column {name!r}, as data has. Add it.")
    return frame


def _without_blank_rows(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """A blank line of a file has no time. A row whose time is in the index is a gap, and stays."""
    is_blank = frame.isna().all(axis=1).to_numpy()
    if not (is_blank.any() and isinstance(options.time, str) and options.time in frame):
        return frame, options
    warn(f"Dropped {is_blank.sum():,} of {len(frame):,} rows, in which every value is missing.")
    if not isinstance(options.weights, str | None):
        weights = np.asarray(per_row("weights", options.weights, frame))
        options = replace(options, weights=weights[~is_blank])
    return frame[~is_blank], options


def _with_times(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    if options.time is None:
        return frame
    if not isinstance(options.time, str) or not isinstance(options.groups, str | None):
        raise FlexCodeError(
            "time=, and groups= beside it, must be names of columns, since later rows need them "
            "too. Add them to the data."
        )
    if options.freq_weights is not None:
        raise FlexCodeError(
            "A series has one row at each time, so time= does not go with freq_weights=. Use "
            "weights=, or count the cases with offset() or trials()."
        )
    return times_in(frame, options.time)
