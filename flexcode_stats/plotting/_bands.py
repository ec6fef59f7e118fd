"""HPD regions along one covariate, over the data: the paper's first figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import Key, caption, name_ticks, region_key, shades

BANDS_SIZE = (6.2, 4.2)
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
            ax.xaxis_date()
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
    half = _HALF_BAR if along.discrete else (across[1] - across[0]) / 2
    for level, colour in shades(levels):
        part = intervals[intervals["level"] == level]
        left, right = across[part.index] - half, across[part.index] + half
        lower, upper = part["lower"], part["upper"]
        corners = np.array([(left, lower), (right, lower), (right, upper), (left, upper)])
        ax.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), color=colour, lw=0.4))
    ax.autoscale_view()
    return region_key(levels)


def draw_points(ax: Axes, across: Floats, up: Floats) -> Artist:
    size, alpha = (9, 0.6) if len(up) < 500 else (3, 0.35)
    return ax.scatter(across, up, size, "k", alpha=alpha, linewidths=0)
