"""Figures of a response with levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from flexcode_stats.common._typing import Floats, Indices, Level
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._bands import BANDS_SIZE, Bands
from flexcode_stats.plotting._canvas import (
    BLUE,
    PALETTE,
    AxesOption,
    Key,
    caption,
    colour_cycle,
    few_ticks,
    from_zero,
    legend,
    name_ticks,
    panels,
    shades,
    tint,
)
from flexcode_stats.plotting._painter import OneAxisPainter, ShownRow, ShownRows

_HALF_BAR = 0.4  # matplotlib's own


@dataclass(frozen=True, eq=False)
class BarPainter(OneAxisPainter):
    name: str
    levels: Sequence[Level]

    def _codes(self, pieces: pd.DataFrame) -> Indices:
        code = {level: k for k, level in enumerate(self.levels)}
        return np.array([code[value] for value in pieces["value"]], int)

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        codes = self._codes(pieces)
        return pieces.assign(lower=codes - _HALF_BAR, upper=codes + _HALF_BAR)

    def mark_ticks(self, ax: Axes) -> None:
        name_ticks(ax.xaxis, self.levels)

    def fill_panels(self, axes: Sequence[Axes], shown: ShownRows) -> list[str]:
        for row, panel in zip(shown.rows, axes, strict=True):
            colours = np.tile(tint(0), (len(self.levels), 1))
            for level, colour in shades(shown.levels):
                colours[self._codes(row.region(level))] = colour
            if row.density is not None:
                heights = row.density.values[0]
                panel.bar(range(len(heights)), heights, color=colours, edgecolor=BLUE, lw=0.8)
            self.mark_ticks(panel)
            few_ticks(panel.yaxis, 5)
        return ["probability"] * len(axes)

    def overlay(self, ax: Axes, rows: Sequence[ShownRow], colours: Sequence[str]) -> Key:
        for row, colour in zip(rows, colours, strict=True):
            if row.density is not None:
                ax.plot(row.density.values[0], "o-", color=colour, linewidth=1.3)
        self.mark_ticks(ax)
        from_zero(ax)
        caption(ax, self.name, "probability")
        return {}

    def bands(self, bands: Bands, note: str, ax: AxesOption) -> Figure:
        """The levels' probabilities, one above another."""
        figure, (panel,) = panels(ax, 1, BANDS_SIZE)
        shares, across = bands.rows.map(lambda density: density.values).T, bands.along.positions
        count, key = len(self.levels), Key()
        many = count > len(PALETTE)
        colours = colormaps["viridis"](np.linspace(0, 1, count)) if many else colour_cycle(count)
        for k, top in enumerate(shares.cumsum(axis=0)):
            if bands.along.discrete:
                panel.bar(across, shares[k], bottom=top - shares[k], color=colours[k])
            else:
                panel.fill_between(across, top - shares[k], top, color=colours[k], linewidth=0)
            if k % (count // 10 + 1) == 0:  # a legend has room for about ten
                key[str(self.levels[k])] = Patch(color=colours[k])
        panel.margins(0.02 * bands.along.discrete, 0)
        bands.along.label(panel, f"probability of {self.name}", note)
        legend(figure if ax is None else panel, key)
        return figure

    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        members = 1.0 * (z[:, None] == np.arange(len(self.levels)))
        with np.errstate(invalid="ignore"):
            means = rows.map(lambda density: density.values).T @ members / members.sum(axis=0)
        image = ax.imshow(means, cmap="Blues", origin="lower", vmin=0, aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="mean probability")
        name_ticks(ax.xaxis, self.levels)
        name_ticks(ax.yaxis, self.levels)
        caption(ax, f"observed {self.name}", f"predicted {self.name}", title)
