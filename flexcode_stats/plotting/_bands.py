"""HPD regions along one covariate, over the data: the paper's first figure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy import signal

from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import (
    Key,
    caption,
    ink,
    name_ticks,
    region_key,
    shades,
    thin_long_ticks,
)

BANDS_SIZE = (6.2, 4.2)
FEW_STEPS = 9  # with fewer, each is shown as it is
_WINDOW = 0.12  # of the covariate's range: wider would round off real bends
_HALF_BAR, _JITTER = 0.35, 0.25  # around a level of the covariate


@dataclass(frozen=True, eq=False)
class CovariateAxis:
    """A covariate along the horizontal axis, and its values that have predictions."""

    name: str
    steps: pd.Series
    discrete: bool

    def _place(self, values: pd.Series) -> Floats:
        if self.discrete:
            codes = pd.Index(self.steps.astype(object)).get_indexer(values.astype(object))
            return np.where(codes < 0, np.nan, codes)
        if values.dtype.kind == "M":
            return dates.date2num(values.dt.tz_convert(None) if values.dt.tz else values)
        return (values / pd.Timedelta(days=1) if values.dtype.kind == "m" else values).to_numpy(
            float
        )

    @property
    def positions(self) -> Floats:
        return self._place(self.steps)

    def scattered(self, values: pd.Series) -> Floats:
        """Where to draw data, so that the rows of one level do not hide each other."""
        jitter = stream(0, "jitter").uniform(-_JITTER, _JITTER, len(values))
        return self._place(values) + self.discrete * jitter

    def label(self, ax: Axes, vertical: str, title: str) -> None:
        if self.discrete:
            name_ticks(ax.xaxis, self.steps.tolist())
        elif self.steps.dtype.kind == "M":
            ax.xaxis_date(self.steps.dt.tz)
        else:
            thin_long_ticks(ax)
        caption(ax, self.name, vertical, title)


@dataclass(frozen=True, eq=False)
class Bands:
    along: CovariateAxis
    rows: RowDensities  # at its steps
    pieces: pd.DataFrame  # of their regions, labelled by step
    levels: list[float]
    points: tuple[Floats, Floats] | None  # the data: places along the axis, and responses


def draw_region_bands(
    ax: Axes, along: CovariateAxis, intervals: pd.DataFrame, levels: Sequence[float]
) -> Key:
    across = along.positions
    half = _HALF_BAR if along.discrete else np.diff(across).min() / 2
    for level, colour in shades(levels):
        part = (
            intervals[intervals["level"] == level]
            .rename_axis("step")
            .sort_values(["step", "lower"])
        )
        outlines = []
        for steps, lower, upper in _ribbons(part, len(across) >= FEW_STEPS and not along.discrete):
            places = np.r_[across[steps[0]] - half, across[steps], across[steps[-1]] + half]
            edges = [smoothed(across[steps], e, float(np.ptp(across))) for e in (lower, upper)]
            low, high = np.pad(edges, ((0, 0), (1, 1)), "edge")
            outlines.append(np.c_[np.r_[places, places[::-1]], np.r_[low, high[::-1]]])
        ax.add_collection(PolyCollection(outlines, color=colour, lw=0.4))
    ax.autoscale_view()
    return region_key(levels)


def _ribbons(pieces: pd.DataFrame, joined: bool) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Pieces that carry on from one step to the next: their steps, and their two edges."""
    step, by_step = pieces.index.to_numpy(), pieces.groupby(level=0)
    rank, count = by_step.cumcount().to_numpy(), by_step["lower"].transform("size").to_numpy()
    order = np.lexsort((step, rank, count))
    step, lower, upper = (
        step[order],
        pieces["lower"].to_numpy()[order],
        pieces["upper"].to_numpy()[order],
    )
    carries_on = (np.diff(step) == 1) & (np.diff(rank[order]) == 0) & (np.diff(count[order]) == 0)
    carries_on &= joined & (lower[1:] <= upper[:-1]) & (lower[:-1] <= upper[1:])
    for run in np.split(np.arange(len(step)), np.flatnonzero(~carries_on) + 1):
        if len(run):
            yield step[run], lower[run], upper[run]


def smoothed(across: Floats, up: Floats, span: float | None = None) -> Floats:
    """A local quadratic through evenly spaced points, which hides the steps that trees leave."""
    known = np.flatnonzero(np.isfinite(up))
    if len(known) < FEW_STEPS or np.ptp(np.diff(across[known])) > 1e-3 * np.ptp(across) / len(
        across
    ):
        return up
    share = _WINDOW * (span or np.ptp(across)) / np.ptp(across)
    window = min(max(int(share * len(across)), 5), len(known) - 1) | 1
    found = up.copy()
    for _ in range(2):  # the second pass takes out the ripples that the first leaves
        found[known] = signal.savgol_filter(found[known], window, 2)
    return np.clip(found, up[known].min(), up[known].max())


def draw_points(ax: Axes, across: Floats, up: Floats, like: int = 0) -> Artist:
    """They are smaller if there are many, or if they are to be `like` those of a fuller panel."""
    size, alpha = (9, 0.6) if max(len(up), like) < 500 else (3, 0.35)
    return ax.scatter(across, up, size, color=ink(), alpha=alpha, linewidths=0)
