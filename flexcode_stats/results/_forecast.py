"""forecast() and ahead()."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_count, check_size, warn
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Probabilities, Seed
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._formula import updated_fit
from flexcode_stats.fitting._options import seed_from
from flexcode_stats.fitting._outside import report, response_codes
from flexcode_stats.fitting._paths import LONGEST_PATH, drawn_paths
from flexcode_stats.formula._table import TableLike, as_frame, label
from flexcode_stats.timeline._clock import times_in
from flexcode_stats.timeline._timeline import Timeline, one_after_another


def timeline_of(fit: Fit, method: str) -> Timeline:
    if fit.timeline is None:
        raise FlexCodeError(f"{method} is for rows in time. Refit with time=, as in time='month'.")
    return fit.timeline


def ahead(fit: Fit, steps: int) -> Fit:
    timeline = timeline_of(fit, "ahead()")
    check_count("steps", steps)
    if timeline.response is None or steps == timeline.horizon:
        return fit
    if fit.calibration is not None or fit.replicates:
        warn("ahead() fits afresh, so call calibrate() and bootstrap() after it.")
    return updated_fit(fit, None, {}, int(steps))


@dataclass(frozen=True, eq=False)
class Future:
    """Some rows to forecast, after any newer history."""

    fit: Fit
    timeline: Timeline
    frame: pd.DataFrame
    count: int  # of those to forecast

    @classmethod
    def of(cls, fit: Fit, steps: int | TableLike, history: TableLike | None) -> Future:
        timeline = timeline_of(fit, "forecast()")
        if len(fit.design.responses) > 1:
            raise FlexCodeError(
                "forecast() takes one response that is not censored. Use predict()."
            )
        name, response = timeline.clock.name, fit.design.responses[0].expression.columns[0]
        seen = []
        if history is not None:
            seen.append(times_in(as_frame(history, "history"), name).dropna(how="all"))
        if isinstance(steps, float | int | np.number | str | None):
            check_count("steps", steps)
            future = _next_rows(timeline, [fit.training.whole, *seen], response, int(steps))  # type: ignore[arg-type]
        else:
            future = times_in(as_frame(steps, "steps"), name)
            if response in future and 0 < (
                is_seen := future[response].notna().to_numpy()
            ).sum() < len(future):
                seen, future = [*seen, future[is_seen]], future[~is_seen]
            future = future.iloc[timeline.in_order(future)].drop(columns=response, errors="ignore")
        if not len(future):
            raise FlexCodeError("There is no row to forecast. Pass some, or a number of steps.")
        _check_covariates(fit, timeline, future)
        for part in seen:
            report(response_codes(fit.response, fit.responses_in(part), fit.seen.z))
        parts = [timeline.with_times_read(part) for part in (*seen, future)]
        return cls(fit, timeline, one_after_another(parts), len(future))

    @cached_property
    def index(self) -> pd.Index:
        rows, clock = self.frame.iloc[-self.count :], self.timeline.clock
        times = pd.Index(rows[clock.name]).astype(clock.period or rows[clock.name].dtype)
        if times.dtype.kind == "f" and not np.any(times.to_numpy() % 1):
            times = times.astype(int)
        groups = self.timeline.groups
        return times if groups is None else pd.MultiIndex.from_arrays([times, rows[groups]])

    @cached_property
    def densities(self) -> RowDensities:
        rows = self.fit.rows(self.fit.frame_of(self.frame).iloc[-self.count :])[1]
        self._check_all_have(rows.usable)
        return rows.remembering()

    def _check_all_have(self, usable: Any) -> None:
        """Among several series, those that cannot be forecast at all are left blank."""
        if np.all(usable):
            return
        labels = self.timeline.labels(self.frame.iloc[-self.count :]).to_numpy()
        blank = pd.unique(labels[~usable])
        if not np.any(usable) or np.isin(labels[usable], blank).any():
            raise FlexCodeError(
                f"{self.index[int(np.argmin(usable))]} cannot be forecast, since a covariate or a "
                "lag is missing there, or its series is too short to have a past. Pass a frame "
                "with every future time and its covariates, and any earlier rows as history=."
            )
        warn(
            f"{len(blank):,} series, such as {self.timeline.groups} {label(blank[0])!r}, have too "
            "short a history for this fit, so their forecasts are NaN. Fit them apart."
        )

    def table(self, level: float, q: Probabilities | None) -> pd.DataFrame:
        return self.fit.response.tables.forecast(self.densities, self.index, level, q)

    def paths(self, draws: int, random_state: Seed) -> pd.DataFrame:
        check_count("draws", draws)
        if self.timeline.response is None or self.timeline.horizon > 1:
            raise FlexCodeError(
                "Paths need a fit of each response given those just before it. Use one with "
                "past() in its formula, and not the result of ahead()."
            )
        if self.timeline.labels(self.frame.iloc[-self.count :]).nunique() > 1:
            warn(
                "Each series' paths are drawn on their own, without the shocks that the series "
                "share. So a total over series varies too little: to forecast one, fit the total."
            )
        paths = drawn_paths(self.fit.forecaster, self.frame, draws, seed_from(random_state))[
            -self.count :
        ]
        self._check_all_have(~np.isnan(paths).any(axis=1))
        return pd.DataFrame(
            self.fit.design.as_given(paths), self.index, pd.RangeIndex(draws, name="draw")
        )


def _next_rows(
    timeline: Timeline, seen: list[pd.DataFrame], response: str, count: int
) -> pd.DataFrame:
    """The times that follow each series' last response."""
    seen = [part[part[response].notna().to_numpy()] for part in seen if response in part]
    steps = pd.Series(np.concatenate([timeline.clock.steps(part) for part in seen]))
    last = steps.groupby(np.concatenate([timeline.labels(part) for part in seen]), sort=False).max()
    if timeline.response is not None and count > LONGEST_PATH:
        raise FlexCodeError(
            f"steps={count:,} is over the limit of {LONGEST_PATH:,}. Ask for fewer."
        )
    check_size("The forecast", (len(last), count, 16), "Ask for fewer steps.")
    times = timeline.clock.times((last.to_numpy()[:, None] + np.arange(1, count + 1)).ravel())
    future = pd.DataFrame({timeline.clock.name: times})
    if timeline.groups is not None:
        future[timeline.groups] = last.index.repeat(count).infer_objects()
    return future


def _check_covariates(fit: Fit, timeline: Timeline, future: pd.DataFrame) -> None:
    needed = [name for name in fit.columns.readings if not timeline.is_added(name)]
    absent = [name for name in needed if name not in future]
    if absent:
        raise FlexCodeError(
            f"The forecast needs the future values of {', '.join(map(repr, absent))}. In place of "
            f"the number of steps, pass a frame that has them beside {timeline.clock.name!r}."
        )
    gaps = [name for name in needed if future[name].hasnans and not fit.design.keeps_missing]
    if gaps:
        raise FlexCodeError(f"{gaps[0]!r} is missing at some future times. Fill it in.")
