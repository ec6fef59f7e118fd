"""What a figure is given, and what each kind of response must be able to draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Level, PlotKind
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._bands import Bands
from flexcode_stats.plotting._canvas import (
    GREY,
    RED,
    AxesOption,
    Key,
    caption,
    colour_cycle,
    legend,
    name_ticks,
    panels,
    region_key,
    shades,
    suggest_limits,
    thin_long_ticks,
)

PANELS = 12  # the most that are legible on one page


@dataclass(frozen=True, eq=False)
class ShownRow:
    label: Hashable
    title: str
    density: Density | None  # of this row alone; None if its covariates are missing
    pieces: pd.DataFrame  # of its regions, as hpd() gives them
    observed: Floats  # NaN if the response is not given

    @property
    def is_observed(self) -> bool:
        return bool(np.isfinite(self.observed).all())

    @property
    def heading(self) -> str:
        return self.title + (" (missing covariates)" if self.density is None else "")

    def region(self, level: float) -> pd.DataFrame:
        return self.pieces[self.pieces["level"] == level]


@dataclass(frozen=True, eq=False)
class ShownRows:
    rows: list[ShownRow]
    levels: list[float]
    note: str  # that there are more rows than these

    def announce(self, figure: Figure, ax: AxesOption) -> None:
        if self.note and ax is None:
            figure.suptitle(self.note, fontsize="medium", color=GREY)


@dataclass(frozen=True, eq=False)
class Cohort:
    """The censored responses of a group, and the distributions of a sample of its rows."""

    z: Floats
    weights: Floats
    sample: RowDensities
    sample_z: Floats
    sample_weights: Floats


class Painter(ABC):
    """Draws one kind of response."""

    draws_bands = True
    usual_kind: ClassVar[PlotKind | None] = None  # if it has a figure of its own
    points_note = ""  # if some rows cannot be drawn as points
    overlay_note = ""  # follows the title of a panel that overlays fits

    def with_coastlines(self, wanted: bool) -> Painter:
        raise FlexCodeError("coastlines= is for a map of latitude and longitude. Leave it out.")

    def usual_levels(self, kind: str) -> list[float]:
        return [0.95] if kind == "density" else [0.5, 0.95]

    def most_rows(self, kind: str, asked: bool, on_axes: bool) -> int:
        """Fewer are shown of the training rows, which nobody `asked` for."""
        if kind == "density":
            return PANELS if asked else 6
        return 50 if asked else 20

    def panels(self, ax: AxesOption, count: int) -> tuple[Figure, list[Axes]]:
        return panels(ax, count, (5.6, 3.6) if count == 1 else (3.3, 2.4))

    @abstractmethod
    def densities(self, shown: ShownRows, ax: AxesOption) -> Figure:
        """Each row's density with its regions."""

    @abstractmethod
    def regions(self, shown: ShownRows, ax: AxesOption) -> Figure:
        """Each row's regions alone."""

    def bands(self, bands: Bands, note: str, ax: AxesOption) -> Figure:
        """The distribution along a covariate."""
        raise NotImplementedError

    def survival(self, ax: Axes, cohorts: Mapping[str, Cohort], cause: Level | None) -> None:
        """The fit's survival curve over the nonparametric one."""
        raise _not_censored()

    def survival_curves(self, shown: ShownRows, ax: Axes, cause: Level | None) -> None:
        """Each row's survival curve."""
        raise _not_censored()

    @abstractmethod
    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        """Predictions against the responses, of which this is number `axis`."""

    @abstractmethod
    def mark_observed(self, ax: Axes, row: ShownRow, colour: str) -> Key:
        """Mark the row's response, if it is given."""

    @abstractmethod
    def overlay(self, ax: Axes, rows: Sequence[ShownRow], colours: Sequence[str]) -> Key:
        """Several densities on one pair of axes. Returns what else needs a place in the legend."""


def _not_censored() -> FlexCodeError:
    return FlexCodeError('kind="survival" needs a Surv() response. Use kind="density".')


class OneAxisPainter(Painter):
    """The figures that are laid out alike for a number and for levels."""

    name: str

    @abstractmethod
    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """The pieces of regions with their `lower` and `upper` ends on the page."""

    @abstractmethod
    def fill_panels(self, axes: Sequence[Axes], shown: ShownRows) -> list[str]:
        """Draw each row's density and regions. Returns what the heights in each panel are."""

    def place(self, z: Floats) -> Floats:
        """Where responses lie on the page."""
        return z

    def mark_ticks(self, ax: Axes) -> None:
        """Name the places along the horizontal axis."""

    def shade_overlaid(self, ax: Axes, row: ShownRow, colour: str) -> None:
        """Mark a row's regions among other rows' densities."""

    def mark_observed(self, ax: Axes, row: ShownRow, colour: str) -> Key:
        if not row.is_observed:
            return {}
        line = ax.axvline(
            float(self.place(row.observed)), color=colour, linestyle="--", linewidth=1.2
        )
        return {"observed": line}

    def densities(self, shown: ShownRows, ax: AxesOption) -> Figure:
        if isinstance(ax, Axes) and len(shown.rows) > 1:
            return self._on_one_panel(shown, ax)
        figure, axes = self.panels(ax, len(shown.rows))
        heights = self.fill_panels(axes, shown)
        key = region_key(shown.levels)
        for row, panel, height in zip(shown.rows, axes, heights, strict=True):
            key |= self.mark_observed(panel, row, RED)
            caption(panel, self.name, height, row.heading)
            thin_long_ticks(panel)
        legend(figure if ax is None else axes[0], key)
        shown.announce(figure, ax)
        return figure

    def _on_one_panel(self, shown: ShownRows, ax: Axes) -> Figure:
        colours, key = colour_cycle(len(shown.rows)), Key()
        self.overlay(ax, shown.rows, colours)
        for row, colour in zip(shown.rows, colours, strict=True):
            self.shade_overlaid(ax, row, colour)
            self.mark_observed(ax, row, colour)
            key[row.title] = Line2D([], [], color=colour)
        caption(ax, self.name, ax.get_ylabel(), shown.note)
        legend(ax, key)
        return panels(ax, 1)[0]

    def regions(self, shown: ShownRows, ax: AxesOption) -> Figure:
        count = len(shown.rows)
        figure, (panel,) = panels(ax, 1, (5.6, 1.3 + 0.2 * count))
        pieces = self.intervals(pd.concat([row.pieces for row in shown.rows]))
        for level, colour in shades(shown.levels):
            part = pieces[pieces["level"] == level]
            panel.barh(part.index, part["upper"] - part["lower"], 0.6, part["lower"], color=colour)
        key, z = region_key(shown.levels), np.array([row.observed for row in shown.rows])
        if np.isfinite(z).any():
            key["observed"] = panel.plot(self.place(z), range(count), "o", color=RED, ms=4)[0]
        name_ticks(panel.yaxis, [row.label for row in shown.rows])
        self.mark_ticks(panel)
        thin_long_ticks(panel)
        panel.use_sticky_edges = False
        suggest_limits(panel, y=(count - 0.4, -0.6))
        caption(panel, self.name, "row", shown.note)
        legend(figure if ax is None else panel, key)
        return figure
