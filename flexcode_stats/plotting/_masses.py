"""Figures of counts, and of numbers with point masses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._law import Law, as_law
from flexcode_stats.plotting._canvas import BLUE, few_ticks, shades, span_across, tint
from flexcode_stats.plotting._curves import SHOWN, CurvePainter
from flexcode_stats.plotting._painter import ShownRow

_VISIBLE = 0.005  # an atom less likely than this would be labelled 0%
_ROOM_FOR_LABELS = 0.18  # of the curve's height, above it
_MOST_BARS = 300  # past which a bar is narrower than a pixel of a small panel
_MOST_OUTLINED = 60  # bars; the outlines of more would hide their colours


class MassPainter(CurvePainter):
    """Whole numbers are bars, if they are few enough.

    Otherwise an atom is a stem, labelled with its probability. Its height is a share of the
    panel's.
    """

    def is_whole(self) -> bool:
        return False

    def _has_bars(self, grid: Floats) -> bool:
        return self.is_whole() and float(np.ptp(grid)) <= _MOST_BARS

    def height_name(self, grid: Floats) -> str:
        return "probability" if self._has_bars(grid) else "density"

    def law(self, row: ShownRow) -> Law:
        assert row.density is not None
        return as_law(row.density)

    def heights(self, row: ShownRow, grid: Floats) -> Floats:
        return self.law(row).rest[0] * self.law(row).line.on_grid(grid)[0]

    def stems(self, row: ShownRow) -> tuple[Floats, Floats]:
        """The atoms that are drawn, and their probabilities."""
        atoms, (masses,) = self.law(row).atoms, self.law(row).masses
        return atoms[masses >= _VISIBLE], masses[masses >= _VISIBLE]

    def span(self, row: ShownRow) -> Floats:
        return np.r_[self.law(row).line.ppf(SHOWN)[0], self.stems(row)[0]]

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """A lone atom is given just enough width to be seen."""
        is_lone = pieces["lower"] == pieces["upper"]
        half = is_lone * (pieces["upper"].max() - pieces["lower"].min()) / 150
        half = half.clip(lower=self.is_whole() / 2)
        return pieces.assign(lower=pieces["lower"] - half, upper=pieces["upper"] + half)

    def fill_panel(self, ax: Axes, row: ShownRow, grid: Floats, levels: Sequence[float]) -> None:
        if row.density is None or not self._has_bars(grid):
            super().fill_panel(ax, row, grid, levels)
            return
        counts, chances = self.bars(row, grid)
        is_outlined = len(counts) <= _MOST_OUTLINED
        colours = np.tile(tint(0 if is_outlined else 0.12), (len(counts), 1))
        for level, colour in shades(levels):
            for lower, upper in row.region(level)[["lower", "upper"]].to_numpy():
                colours[(counts >= lower) & (counts <= upper)] = colour
        if is_outlined:
            ax.bar(counts, chances, color=colours, edgecolor=BLUE, linewidth=0.6)
        else:
            ax.bar(counts, chances, 1, color=colours, linewidth=0)
            ax.stairs(chances, np.r_[counts - 0.5, counts[-1] + 0.5], color=BLUE, linewidth=0.9)
        room = 0.7 + len(counts) / 60
        span_across(ax, counts[0] - room, counts[-1] + room)
        few_ticks(ax.xaxis, 6, whole=True)
        self.annotate(ax, row, BLUE)

    def curve(self, ax: Axes, row: ShownRow, grid: Floats, colour: str) -> None:
        if row.density is None:
            return
        if not self._has_bars(grid):
            super().curve(ax, row, self.drawn(grid), colour)
            self._draw_stems(ax, row, colour)
        elif np.ptp(grid) <= _MOST_OUTLINED:
            ax.plot(*self.bars(row, grid), "o-", color=colour, ms=3)
        else:
            ax.plot(*self.bars(row, grid), color=colour, drawstyle="steps-mid", linewidth=1.1)
        self.annotate(ax, row, colour)

    def drawn(self, points: Floats) -> Floats:
        """Those of these points at which the distribution is known."""
        return points

    def annotate(self, ax: Axes, row: ShownRow, colour: str) -> None:
        """Say what the drawing of a row leaves out."""

    def bars(self, row: ShownRow, grid: Floats) -> tuple[Floats, Floats]:
        """The whole numbers that the grid spans, and their probabilities."""
        low, high = np.clip(self.drawn(grid)[[0, -1]].round(), self.axis.low, self.axis.high)
        counts = self.drawn(np.arange(low, high + 1))
        return counts, np.diff(self.law(row).cdf(np.r_[counts[0] - 1, counts][None] + 0.5)[0])

    def _draw_stems(self, ax: Axes, row: ShownRow, colour: str) -> None:
        share_of_panel = ax.get_xaxis_transform()
        for atom, mass in zip(*self.stems(row), strict=True):
            top = 0.85 * mass
            stem = ax.plot([atom] * 2, [0, top], "o-", color=colour, transform=share_of_panel)[0]
            stem.set(markevery=[1], linewidth=3, markersize=7)
            # At the top of the panel, where no curve can run through it.
            others = sum(getattr(text, "xy", None) == (atom, 1) for text in ax.texts)
            inward = int(atom <= self.axis.low) - int(atom >= self.axis.high)  # clear of the frame
            place = (8 * inward + 26 * others * (inward or 1), -2)
            label = ax.annotate(f"{mass:.0%}", (atom, 1), place, share_of_panel, "offset points")
            label.set(ha="center", va="top", color=colour, fontsize="small")
            ax.plot([atom] * 2, [top, 0.9], ":", color=colour, lw=0.7, transform=share_of_panel)
            ax.set_ymargin(_ROOM_FOR_LABELS)


class CountPainter(MassPainter):
    def is_whole(self) -> bool:
        return True
