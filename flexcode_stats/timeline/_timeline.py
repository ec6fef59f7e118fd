"""A fit's times and series, and the columns that it adds to a frame for lag() and past()."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._sizes import Sizes, without_size
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._lags import Lag, past_name
from flexcode_stats.formula._table import column, label
from flexcode_stats.timeline._clock import Clock, times_in
from flexcode_stats.timeline._panel import Panel
from flexcode_stats.timeline._past import Memory, Past, SeriesValues

# Blocks of consecutive times are held out together. More would let neighbours help.
_TIMES_PER_BLOCK, _BLOCKS = 8, (10, 24)
# Without lags, errors may stay dependent for long. So T times make only T^0.4 clusters, which give
# a long-run variance with the degrees of freedom to match (Bester, Conley and Hansen, 2011).
_CLUSTER_POWER, _LEAST_CLUSTERS = 0.4, 5


class Known(NamedTuple):
    """All that is known of some series: a row for each time, the ones asked about being last."""

    frame: pd.DataFrame
    panel: Panel


@stored("timeline")
@dataclass(frozen=True, eq=False)
class Timeline:
    clock: Clock
    groups: str | None  # the column that names each row's series
    columns: tuple[str, ...] = ()  # of the user's, that the formula reads
    lags: tuple[Lag, ...] = ()
    response: str | None = None  # its column, if the formula looks back at it
    horizon: int = 1  # the age of the newest response that is used
    past: Past | None = None
    # The response, its size, and the terms whose effects are taken out before it is smoothed.
    beside: Design | None = None
    slopes: Floats | None = None  # of those terms
    padding: float = 0.0  # added to a count or an amount with a size, so that its rate has a log
    # A response with a weight of zero is a gap. The weights are a column, or if they were given row
    # by row, the series and times of those rows are listed.
    weights: str | None = None
    weightless: pd.DataFrame | None = None

    @property
    def looks_back(self) -> bool:
        return bool(self.lags or self.past)

    @property
    def own_lags(self) -> list[Lag]:
        return [lag for lag in self.lags if lag.column == self.response]

    def past_columns(self, count: int) -> list[str]:
        return [f"{past_name(str(self.response))} {k}" for k in range(count)]

    def is_added(self, name: str) -> bool:
        """Whether a column is one of those that it adds."""
        is_past = self.past is not None and name.startswith(f"{past_name(str(self.response))} ")
        return is_past or any(lag.name == name for lag in self.lags)

    def labels(self, frame: pd.DataFrame) -> pd.Series:
        """Of each row's series."""
        if self.groups is None:
            return pd.Series(0, frame.index)
        labels = column(frame, self.groups)
        if labels.hasnans:
            raise FlexCodeError("groups has missing values. Give every row a group.")
        return labels.astype(object)

    def in_order(self, frame: pd.DataFrame) -> Indices:
        """The rows by series, and then by time. It refuses two rows at one time."""
        times = self.clock.steps(frame) if self.looks_back else self.clock.places(frame)
        keys = pd.DataFrame({"series": self.labels(frame).astype(str).to_numpy(), "time": times})
        repeats = keys.duplicated()
        if repeats.any():
            row = int(repeats.to_numpy().argmax())
            where = (
                f" of {self.groups} {label(frame[self.groups].iloc[row])!r}" if self.groups else ""
            )
            remedy = "" if self.groups else "If there are several series, name them as groups=. "
            raise FlexCodeError(
                f"Two rows{where} have the time {frame[self.clock.name].iloc[row]}, and a series "
                f"can have only one. {remedy}Drop the repeats, or add them up."
            )
        return keys.sort_values(["series", "time"]).index.to_numpy()

    def blocks(self, frame: pd.DataFrame) -> Indices:
        """The stretch of time in which each row lies, to be held out whole."""
        return self._stretches(frame, lambda times: np.clip(times // _TIMES_PER_BLOCK, *_BLOCKS))

    def clusters(self, frame: pd.DataFrame) -> Indices:
        """The independent draws: the series if there are enough, and else stretches of time."""
        series = pd.factorize(self.labels(frame))[0]
        stretches = self.blocks(frame)
        if self.response is None:
            stretches = self._stretches(frame, lambda t: max(t**_CLUSTER_POWER, _LEAST_CLUSTERS))
        return series if series.max(initial=0) >= stretches.max(initial=0) else stretches

    def _stretches(self, frame: pd.DataFrame, count: Callable[[int], float]) -> Indices:
        times, rank = np.unique(self.clock.places(frame), return_inverse=True)
        return rank * min(int(count(len(times))), len(times)) // max(len(times), 1)

    def known(self, frame: pd.DataFrame, history: pd.DataFrame | None = None) -> Known:
        """The frame, after the other rows of its series. Its gaps in the response are theirs."""
        frame = times_in(frame, self.clock.name)
        self.in_order(frame)
        parts = [frame.reset_index(drop=True)]
        if self.response is not None and self.response not in frame:
            parts[0][self.response] = np.nan
        if history is not None:
            is_wanted = self.labels(history).isin(self.labels(frame)).to_numpy()
            parts.insert(0, history[is_wanted])
        labels = pd.concat(map(self.labels, parts))
        series = pd.factorize(labels)[0]
        steps = np.concatenate([self.clock.steps(part) for part in parts])
        read = [
            self.with_times_read(part.loc[:, part.columns.isin(self.columns)]) for part in parts
        ]
        whole = one_after_another(read)
        whole = whole.assign(**{name: np.nan for name in self.columns if name not in whole})
        if self.response is not None:
            given = whole[self.response].groupby([series, steps]).ffill()
            whole[self.response] = given.mask(self._is_weightless(whole, labels, steps))
        kept = ~pd.MultiIndex.from_arrays([series, steps]).duplicated(keep="last")
        whole, panel = whole[kept].reset_index(drop=True), Panel(series[kept], steps[kept])
        return self._with_lags(whole, panel)

    def _is_weightless(self, whole: pd.DataFrame, labels: pd.Series, steps: Indices) -> Mask:
        if self.weights is not None:
            weights = whole[self.weights].groupby([pd.factorize(labels)[0], steps]).ffill()
            return (weights == 0).to_numpy(bool)
        if self.weightless is None:
            return np.zeros(len(whole), bool)
        listed = [self.labels(self.weightless), self.clock.steps(self.weightless)]
        return pd.MultiIndex.from_arrays([labels, steps]).isin(pd.MultiIndex.from_arrays(listed))

    def without_gaps(self, known: Known, series: Indices, places: Indices) -> Known:
        """With a blank row, after the others, at each of these places that has none."""
        panel, is_gap = known.panel, known.panel.rows[series, places] < 0
        series, steps = series[is_gap], places[is_gap] + panel.starts[series[is_gap]]
        blanks = pd.DataFrame({self.clock.name: self.clock.times(steps)})
        if self.groups is not None:
            blanks[self.groups] = known.frame[self.groups].array[panel.rows[series, 0]]
        whole = one_after_another([known.frame, blanks])
        return self._with_lags(whole, Panel(np.r_[panel.series, series], np.r_[panel.steps, steps]))

    def _with_lags(self, whole: pd.DataFrame, panel: Panel) -> Known:
        lagged = {
            lag.name: pd.api.extensions.take(
                _values(whole, lag.column),
                panel.earlier(panel.rows, lag.steps, -1),
                allow_fill=True,
            )
            for lag in self.lags
        }
        return Known(whole.assign(**lagged), panel)

    def with_times_read(self, frame: pd.DataFrame) -> pd.DataFrame:
        """So that they are of one type, however they were spelt."""
        return frame.assign(**{self.clock.name: self.clock.read(frame).array})

    def added(self, known: Known) -> pd.DataFrame:
        """The columns of lags and of the past, for all those rows."""
        lags = known.frame[[lag.name for lag in self.lags]]
        if self.past is None:
            return lags
        table = self.past(self.series(known), Memory())
        columns = self.past_columns(table.shape[2])
        return lags.join(pd.DataFrame(known.panel.earlier(table, self.horizon), columns=columns))

    def smoothed(self, frame: pd.DataFrame, columns: Callable[[pd.DataFrame], Floats]) -> Floats:
        """What the smoother of past() would forecast of each of some columns, at the frame's rows.

        It is linear but for outliers, so that is how far its forecast falls when a column is taken
        from the series.
        """
        if self.past is None or not self.past.smoothers:
            return np.empty((len(frame), 0))
        known = self.known(frame)
        series, panel, past = self.series(known), known.panel, self.past.without_robustness()
        usual, found = past(series, Memory())[..., 0], []
        for values in np.nan_to_num(columns(known.frame)).T:
            effects = series.effects + np.nan_to_num(panel.laid_out(values))
            forecasts = usual - past(series._replace(effects=effects), Memory())[..., 0]
            found.append(panel.earlier(forecasts, self.horizon))
        return np.nan_to_num(np.column_stack(found))

    def responses(self, known: Known) -> Floats:
        assert self.beside is not None
        with quietly():
            return self.beside.response(known.frame)

    def covariates(self, known: Known) -> tuple[Floats, Floats]:
        """Each row's features beside the past, and its size. Either is NaN if it is missing."""
        assert self.beside is not None
        with quietly():
            x, usable = self.beside.covariates(known.frame)
        features, sizes = (
            np.full((len(usable), without_size(x).width), np.nan),
            np.full(len(usable), np.nan),
        )
        features[usable] = without_size(x).dense()
        sizes[usable] = Sizes.of(x, False).values  # which add up to 0 if there are none
        return features, sizes

    def series(self, known: Known) -> SeriesValues:
        (features, sizes), panel = self.covariates(known), known.panel
        values = panel.laid_out(self.as_rates(self.responses(known), sizes))
        ticks = self.clock.ticks(panel.starts, values.shape[1] + self.horizon)
        return SeriesValues(values, ticks, panel.laid_out(self.effects(features)))

    def effects(self, features: Floats) -> Floats:
        if self.slopes is None or not self.slopes.any():
            return np.zeros(len(features))
        return features @ self.slopes

    def as_rates(self, z: Floats, sizes: Floats) -> Floats:
        """A response with a size is smoothed on the scale of eta."""
        return z if self.beside is None else self.beside.as_rates(z, sizes, self.padding)


def _values(frame: pd.DataFrame, name: str) -> Any:
    values = column(frame, name)
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def one_after_another(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With each column in its plain type. One that is empty takes the type of the others."""
    parts = [part for part in parts if len(part)] or parts
    starts = np.cumsum([0, *map(len, parts)])
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = (
            column(part, name).set_axis(range(start, start + len(part)))
            for part, start in zip(parts, starts, strict=False)
            if name in part and part[name].notna().any()
        )
        joined[name] = pd.concat([*pieces] or [pd.Series(dtype=float)]).reindex(range(starts[-1]))
    return pd.DataFrame(joined)


def beside(frame: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Row by row, whatever their labels."""
    return frame.assign(**{name: values.array for name, values in added.items()})
