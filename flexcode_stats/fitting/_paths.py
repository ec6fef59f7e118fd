"""Responses that a later row needs and nobody has seen. They are integrated out, along paths.

Each path draws an absent response from the fit, and goes on as if it had been seen. A row's law is
then the mean of its laws on all the paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, check_size, quietly
from flexcode_stats.common._random import stream
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._pooled import pooled_laws
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.formula._design import Design
from flexcode_stats.timeline._past import Memory, SeriesValues
from flexcode_stats.timeline._timeline import Known, Timeline, beside
from flexcode_stats.timeline._unused import warn_of_unused_values

LAW = "(law)"  # the column that holds the law of a row which was integrated
_PREDICTIONS, _PATHS = 100_000, (32, 256)  # in all, and the fewest and most for each row
LONGEST_PATH = 5_000  # steps, each of which takes some milliseconds
_BALANCED = 0.25  # of the paths: over so many steps, their draws are made uncorrelated


class Forecaster(NamedTuple):
    """All that a path needs of a fit."""

    timeline: Timeline
    history: pd.DataFrame
    design: Design
    rows_at: Callable[[Covariates, Mask], RowDensities]


def with_history(fit: Forecaster, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its lags and its past. Where those are uncertain, they are typical ones."""
    timeline = fit.timeline
    known = timeline.known(frame, fit.history)
    warn_of_unused_values(timeline, known, len(frame))
    added = timeline.added(known).iloc[len(known.frame) - len(frame) :].reset_index(drop=True)
    walk = Walk.of(fit, frame, known, is_of_every_row=False)
    if walk is not None:
        count = int(np.clip(_PREDICTIONS // walk.is_asked.sum(), *_PATHS))
        laws = np.full(len(frame), None, object)
        for step in walk.steps(_balanced_uniforms(count), count):
            is_asked = step.asked >= 0
            if is_asked.any():
                rows = step.asked[is_asked]
                typical = step.frame.iloc[count // 2 :: count][is_asked]
                for name in added:
                    added.loc[rows, name] = typical[name].to_numpy()
                laws[rows] = pd.Series(
                    list(pooled_laws(step.densities, len(step.asked), count)[is_asked])
                )
        added[LAW] = laws
    return beside(frame, added)


def drawn_paths(fit: Forecaster, frame: pd.DataFrame, count: int, seed: int) -> Floats:
    """(rows, paths): the responses, as they are held. Those that were seen stay as they are."""
    check_size("The paths", (len(frame), count, 16), "Ask for fewer draws.")
    paths = np.full((len(frame), count), np.nan)
    known = fit.timeline.known(frame, fit.history)
    warn_of_unused_values(fit.timeline, known, len(frame))
    walk = Walk.of(fit, frame, known, is_of_every_row=True)
    rng = stream(seed, "paths")
    for step in walk.steps(lambda shape: rng.random(shape), count) if walk else ():
        paths[step.asked[step.asked >= 0]] = step.drawn[step.asked >= 0]
    return paths


def _balanced_uniforms(count: int) -> Any:
    """Evenly spread over the paths at each step, and uncorrelated with the steps before it."""
    rng, earlier = stream(0, "paths"), [np.ones(count)]

    def uniforms(shape: tuple[int, int]) -> Floats:
        noise, basis = rng.normal(size=count), np.array(earlier[-int(_BALANCED * count) :]).T
        noise -= basis @ np.linalg.lstsq(basis, noise)[0]
        shares = (noise.argsort().argsort() + 0.5) / count
        earlier.append(special.ndtri(shares))
        return np.broadcast_to(shares, shape)

    return uniforms


class Step(NamedTuple):
    """The rows that were predicted at one step, each on every path in turn."""

    asked: Indices  # each one's position in the user's frame, or -1
    frame: pd.DataFrame
    densities: list[tuple[Indices, Any]]
    drawn: Floats  # (rows, paths)


@dataclass(frozen=True, eq=False)
class Walk:
    """Some series, each from the first absent response that is needed to the last row asked for."""

    fit: Forecaster
    timeline: Timeline
    known: Known  # with a row for each of those steps
    series: Indices
    origins: Indices  # the places at which they start
    lengths: Indices
    positions: Indices  # of each known row in the user's frame, if it is to be integrated, or -1

    @classmethod
    def of(
        cls, fit: Forecaster, frame: pd.DataFrame, known: Known, is_of_every_row: bool
    ) -> Walk | None:
        """None if no row needs an absent response."""
        timeline, panel = fit.timeline, known.panel
        if timeline.response is None:
            return None
        is_seen = ~np.isnan(panel.laid_out(timeline.responses(known)))
        is_absent = ~is_seen & np.logical_or.accumulate(is_seen, axis=1)
        # How many steps before a row lie the responses that it needs.
        ages = [lag.steps for lag in timeline.own_lags]
        if timeline.past:
            ages.append(timeline.horizon)
        if is_of_every_row:
            ages.append(0)
        # The place at which each run of absent responses begins.
        begins = np.maximum.accumulate(
            np.where(is_seen, np.arange(is_seen.shape[1]) + 1, 0), axis=1
        )
        table = np.where(is_absent, begins, np.inf)
        needs = np.min([panel.earlier(table, age, np.inf) for age in ages], axis=0)
        first = len(needs) - len(frame)
        rows = np.flatnonzero(np.isfinite(needs[first:]))
        if not len(rows):
            return None
        spans = pd.DataFrame({"origin": needs[first + rows], "end": panel.places[first + rows]})
        spans = spans.groupby(panel.series[first + rows]).agg({"origin": "min", "end": "max"})
        series, (origins, ends) = spans.index.to_numpy(), spans.to_numpy(int).T
        lengths = ends - origins + 1
        if lengths.max() > LONGEST_PATH:
            raise FlexCodeError(
                f"A row lies {lengths.max():,} steps after the last response that it needs, over "
                f"the limit of {LONGEST_PATH:,}. Check its time, or pass the rows between."
            )
        positions = np.full(len(needs), -1)
        positions[first + rows] = rows
        known = timeline.without_gaps(known, series.repeat(lengths), _ranges(origins, lengths))
        positions = np.pad(positions, (0, len(known.frame) - len(positions)), constant_values=-1)
        return cls(fit, timeline, known, series, origins, lengths, positions)

    @property
    def is_asked(self) -> Mask:
        return self.positions >= 0

    @cached_property
    def _reach(self) -> int:
        return max([self.timeline.horizon, *(lag.steps for lag in self.timeline.own_lags)])

    def _before(self, table: Floats, count: int) -> Floats:
        """Each series' last so many entries before its origin."""
        places = self.origins[:, None] + np.arange(-count, 0)
        return np.where(places >= 0, table[self.series[:, None], places.clip(0)], np.nan)

    def steps(self, uniforms: Any, count: int) -> Iterator[Step]:
        timeline, known, panel = self.timeline, self.known, self.known.panel
        z, (features, sizes) = timeline.responses(known), timeline.covariates(known)
        effects, starts = timeline.effects(features), panel.starts[self.series] + self.origins
        recent = list(self._before(panel.laid_out(z), self._reach).repeat(count, axis=0).T)
        pasts, memory = self._pasts_so_far(count)
        for k in range(self.lengths.max()):
            is_going = k < self.lengths
            rows = panel.rows[self.series, np.where(is_going, self.origins + k, self.origins)]
            values = z[rows, None].repeat(count, axis=1)
            wanted = is_going & (np.isnan(z[rows]) | self.is_asked[rows])
            if wanted.any():
                step = self._step(rows[wanted], wanted.repeat(count), recent, pasts, uniforms)
                values[wanted] = np.where(np.isnan(values[wanted]), step.drawn, values[wanted])
                yield step
            recent = [*recent[1:], values.ravel()]
            if timeline.past is not None:
                rates = timeline.as_rates(values, sizes[rows, None]).reshape(-1, 1)
                ticks = timeline.clock.ticks(starts + k, 1 + timeline.horizon).repeat(count, axis=0)
                seen = SeriesValues(rates, ticks, effects[rows].repeat(count)[:, None])
                pasts = [*pasts[1:], timeline.past(seen, memory)[:, 0]]

    def _pasts_so_far(self, count: int) -> tuple[list[Floats], Memory]:
        """On each path: the summaries of the last steps before its origin, and the memory."""
        timeline, memory = self.timeline, Memory()
        if timeline.past is None:
            return [], memory
        whole, length = timeline.series(self.known), max(self.origins.max(), timeline.horizon)
        values, effects = (
            self._before(np.asarray(t), length) for t in (whole.values, whole.effects)
        )
        starts = self.known.panel.starts[self.series] + self.origins - length
        ticks = timeline.clock.ticks(starts, length + timeline.horizon)
        table = timeline.past(SeriesValues(values, ticks, effects), memory)[:, -timeline.horizon :]
        return list(table.repeat(count, axis=0).swapaxes(0, 1)), memory.repeated(count)

    def _step(
        self, rows: Indices, paths: Mask, recent: list[Floats], pasts: list[Floats], uniforms: Any
    ) -> Step:
        fit, timeline, count = self.fit, self.timeline, int(paths.sum()) // len(rows)
        added = {
            lag.name: fit.design.as_given(recent[-lag.steps][paths]) for lag in timeline.own_lags
        }
        if pasts:
            added |= dict(
                zip(timeline.past_columns(pasts[0].shape[1]), pasts[0][paths].T, strict=True)
            )
        frame = self.known.frame.iloc[rows.repeat(count)].reset_index(drop=True).assign(**added)
        with quietly():  # a path may well go where the data did not
            x, usable = fit.design.covariates(frame)
        densities = list(fit.rows_at(x, usable).each(lambda density: density)) if len(x) else []
        shares, drawn = uniforms((len(rows), count)).ravel(), np.full(len(frame), np.nan)
        for positions, density in densities:
            drawn[positions] = density.ppf(shares[positions, None])[:, 0]
        by_row = drawn.reshape(len(rows), count)
        asked = np.where(np.isnan(by_row).any(axis=1), -1, self.positions[rows])
        return Step(asked, frame, densities, by_row)


def _ranges(starts: Indices, lengths: Indices) -> Indices:
    return np.arange(lengths.sum()) - (np.cumsum(lengths) - lengths - starts).repeat(lengths)
