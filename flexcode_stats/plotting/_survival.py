"""Figures of a censored response."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import BLUE, GREY, Key, caption, colour_cycle, legend
from flexcode_stats.plotting._curves import CurvePainter
from flexcode_stats.plotting._painter import ShownRow, ShownRows

_TIMES = 300  # along a survival curve
_TURNBULL_STEPS = 300  # of self-consistency, by when the curve moves less than a pixel
_PAST = 1.12  # a region that runs past the last follow-up is drawn this far, to show that it does


@dataclass(frozen=True, eq=False)
class SurvivalPainter(CurvePainter):
    last: float

    usual_kind = "survival"
    points_note = "Points are the uncensored rows only"

    def heights(self, row: ShownRow, grid: Floats) -> Floats:
        assert row.density is not None
        return Mixed.of(row.density).on_grid(grid)[0]

    def curve(self, ax: Axes, row: ShownRow, grid: Floats, colour: str) -> None:
        super().curve(ax, row, grid, colour)
        if row.density is not None and np.isfinite(self.last):
            past = f"{Mixed.of(row.density).masses.sum():.0%} past {self.last:.4g}"
            place = (0.98, 0.95 - 0.09 * len(ax.texts))
            ax.text(*place, past, ha="right", va="top", color=colour, transform=ax.transAxes)

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        start = min(pieces["lower"].min(), 0)
        return pieces.assign(upper=pieces["upper"].clip(upper=start + _PAST * (self.last - start)))

    def mark_ticks(self, ax: Axes) -> None:
        if np.isfinite(self.last):
            ax.axvline(self.last, color=GREY, linestyle=":", linewidth=1)
            label = ax.text(self.last, 1, "last follow-up", transform=ax.get_xaxis_transform())
            label.set(ha="center", va="bottom", color=GREY, fontsize="small")

    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        """A censored row has no value to set against its mean, so the curves are compared."""
        self.survival(ax, rows, z)

    def survival(self, ax: Axes, rows: RowDensities, z: Floats) -> None:
        ends = z[np.isfinite(z)]
        start = self.axis.low if np.isfinite(self.axis.low) else ends.min()
        times = np.linspace(start, min(ends.max(), self.last), _TIMES)
        name, observed = _without_covariates(z, times)
        fitted = 1 - np.nanmean(rows.map(lambda law: law.cdf(times[None])), axis=0)
        key: Key = {
            name: ax.step(times, observed, where="post", color=GREY, linewidth=1.2)[0],
            "the fit, averaged over rows": ax.plot(times, fitted, color=BLUE)[0],
        }
        ax.set_ylim(0, 1.02)
        caption(ax, self.name, f"probability of a greater {self.name}", "Survival")
        legend(ax, key)

    def survival_curves(self, shown: ShownRows, ax: Axes) -> None:
        times, key = self.window(shown.rows), Key()
        for row, colour in zip(shown.rows, colour_cycle(len(shown.rows)), strict=True):
            if row.density is not None:
                survival = 1 - Mixed.of(row.density).cdf(times[None])[0]
                key[row.title] = ax.plot(times, survival, color=colour)[0]
        ax.set(xlim=(max(times[0], self.axis.low), min(times[-1], self.last)), ylim=(0, 1.02))
        caption(ax, self.name, f"probability of a greater {self.name}", shown.note)
        legend(ax, key)


def _without_covariates(z: Floats, times: Floats) -> tuple[str, Floats]:
    """The nonparametric survival curve, and its name."""
    low, high = z.T
    if np.all((low == high) | np.isinf(high)):
        data = stats.CensoredData.right_censored(low, np.isinf(high))
        return "Kaplan-Meier", stats.ecdf(data).sf.evaluate(times)
    # Cell k ends at times[k]. Each row's probability is shared among the cells that it may be in.
    last = np.searchsorted(times, high)
    first = np.where(low == high, last, np.minimum(np.searchsorted(times, low, "right"), last))
    mass = np.ones(len(times) + 1)
    for _ in range(_TURNBULL_STEPS):
        below = np.r_[0, np.cumsum(mass)]
        pull = 1 / (below[last + 1] - below[first]) / len(z)
        edges = np.bincount(first, pull, len(below)) - np.bincount(last + 1, pull, len(below))
        mass *= np.cumsum(edges)[:-1]
    return "Turnbull", 1 - np.cumsum(mass)[:-1]
