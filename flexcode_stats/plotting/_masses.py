"""Figures of counts, and of numbers with point masses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._lattice import Lattice
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.plotting._canvas import BLUE, shades, tint
from flexcode_stats.plotting._curves import SHOWN, CurvePainter
from flexcode_stats.plotting._painter import ShownRow

_VISIBLE = 0.005  # an atom less likely than this would be labelled 0%
_ROOM_FOR_LABELS = 0.16  # of the curve's height, above it
_MOST_BARS = 60  # that can be told apart in a small panel


class MassPainter(CurvePainter):
    """An atom is a stem, labelled with its probability. Its height is a share of the panel's."""

    def mixed(self, row: ShownRow) -> Mixed:
        assert row.density is not None
        return Mixed.of(row.density)

    def heights(self, row: ShownRow, grid: Floats) -> Floats:
        return self.mixed(row).rest[0] * self.mixed(row).line.on_grid(grid)[0]

    def stems(self, row: ShownRow) -> tuple[Floats, Floats]:
        """The atoms that are drawn, and their probabilities."""
        atoms, (masses,) = self.mixed(row).atoms, self.mixed(row).masses
        return atoms[masses >= _VISIBLE], masses[masses >= _VISIBLE]

    def span(self, row: ShownRow) -> Floats:
        return np.r_[self.mixed(row).line.ppf(SHOWN)[0], self.stems(row)[0]]

    def curve(self, ax: Axes, row: ShownRow, grid: Floats, colour: str) -> None:
        super().curve(ax, row, grid, colour)
        if row.density is None:
            return
        share_of_panel = ax.get_xaxis_transform()
        for atom, mass in zip(*self.stems(row), strict=True):
            top = 0.85 * mass
            ax.plot(
                [atom] * 2, [0, top], "o-", color=colour, markevery=[1], transform=share_of_panel
            )
            # At the top of the panel, where no curve can run through it.
            others = sum(getattr(text, "xy", None) == (atom, 1) for text in ax.texts)
            place = (26 * others, 0)
            label = ax.annotate(f"{mass:.0%}", (atom, 1), place, share_of_panel, "offset points")
            label.set(ha="center", va="top", color=colour, fontsize="small")
            ax.vlines(atom, top, 0.91, colour, ":", linewidth=0.7, transform=share_of_panel)
            ax.set_ymargin(_ROOM_FOR_LABELS)

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """A lone atom is given just enough width to be seen."""
        half = (pieces["lower"] == pieces["upper"]) * (
            pieces["upper"].max() - pieces["lower"].min()
        )
        return pieces.assign(lower=pieces["lower"] - half / 150, upper=pieces["upper"] + half / 150)


class CountPainter(MassPainter):
    """Bars if there are few enough, and otherwise a curve."""

    height_name = "probability"

    def mixed(self, row: ShownRow) -> Mixed:
        assert isinstance(row.density, Lattice)
        return row.density.latent

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        wide = pieces.assign(lower=pieces["lower"] - 0.5, upper=pieces["upper"] + 0.5)
        if pieces["upper"].max() - pieces["lower"].min() <= _MOST_BARS:
            return wide
        return super().intervals(pieces)

    def fill_panel(self, ax: Axes, row: ShownRow, grid: Floats, levels: Sequence[float]) -> None:
        if np.ptp(grid) > _MOST_BARS or row.density is None:
            super().fill_panel(ax, row, grid, levels)
            return
        counts = self._counts(grid)
        colours = np.tile(tint(0), (len(counts), 1))
        for level, colour in shades(levels):
            for lower, upper in row.region(level)[["lower", "upper"]].to_numpy():
                colours[(counts >= lower) & (counts <= upper)] = colour
        heights = row.density.marginals()[0].on_grid(counts)
        ax.bar(counts, heights[0], color=colours, edgecolor=BLUE, linewidth=0.6)
        ax.set_xlim(counts[0] - 0.7, counts[-1] + 0.7)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def curve(self, ax: Axes, row: ShownRow, grid: Floats, colour: str) -> None:
        if np.ptp(grid) > _MOST_BARS or row.density is None:
            super().curve(ax, row, grid, colour)
        else:
            counts = self._counts(grid)
            ax.plot(counts, row.density.marginals()[0].on_grid(counts)[0], "o-", color=colour, ms=3)

    def _counts(self, grid: Floats) -> Floats:
        low, high = np.clip(grid[[0, -1]].round(), self.axis.low, self.axis.high)
        return np.arange(low, high + 1)
