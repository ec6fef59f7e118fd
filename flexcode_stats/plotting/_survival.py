"""Figures of a censored response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from flexcode_stats.common._outcomes import Outcomes, RiskSets
from flexcode_stats.common._typing import Floats, Level
from flexcode_stats.distribution._public_kinds import cause_number
from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    Key,
    caption,
    colour_cycle,
    from_zero,
    legend,
)
from flexcode_stats.plotting._masses import MassPainter
from flexcode_stats.plotting._painter import Cohort, ShownRow, ShownRows

_TIMES = 300  # along a survival curve
_MOST_STEPS = 60  # that can be told apart
_TURNBULL_STEPS = 300  # of self-consistency, by when the curve moves less than a pixel
_PAST = 1.12  # a region that runs past the last follow-up is drawn this far, to show that it does
_LEAST_ENTERING = 0.02  # so that no one row stands for more than fifty


@dataclass(frozen=True, eq=False)
class SurvivalPainter(MassPainter):
    last: float
    whole: bool
    causes: tuple[Level, ...]

    usual_kind = "survival"
    points_note = "Points are the uncensored rows only"

    def is_whole(self) -> bool:
        return self.whole

    def stems(self, row: ShownRow) -> tuple[Floats, Floats]:
        atoms, masses = super().stems(row)
        return atoms[atoms <= self.last], masses[atoms <= self.last]

    def drawn(self, points: Floats) -> Floats:
        return points[points <= self.last + self.whole / 2]

    def annotate(self, ax: Axes, row: ShownRow, colour: str) -> None:
        if np.isfinite(self.last):
            past = f"{self.law(row).masses[0, -1]:.0%} past {self.last:.4g}"
            place = (0.98, 0.6 - 0.07 * sum(" past " in text.get_text() for text in ax.texts))
            ax.text(*place, past, ha="right", va="top", color=colour, transform=ax.transAxes)

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        start = min(pieces["lower"].min(), 0)
        end = start + _PAST * (self.last + self.whole / 2 - start)
        return super().intervals(pieces.assign(upper=pieces["upper"].clip(upper=end)))

    def mark_ticks(self, ax: Axes) -> None:
        if np.isfinite(self.last):
            ax.axvline(self.last, color=GREY, linestyle=":", linewidth=1)
            label = ax.text(self.last, 1, "last follow-up", transform=ax.get_xaxis_transform())
            label.set(ha="center", va="bottom", color=GREY, fontsize="small")

    def survival(self, ax: Axes, cohorts: Mapping[str, Cohort], cause: Level | None) -> None:
        number = None if cause is None else cause_number(self.causes, cause)
        key: Key = {}
        for (label, cohort), colour in zip(
            cohorts.items(), colour_cycle(len(cohorts)), strict=True
        ):
            ends = cohort.z[:, :2][np.isfinite(cohort.z[:, :2])]
            times = self._times(ends.min(), ends.max())
            name, observed = _without_covariates(cohort, times, number)
            own = colour if label else GREY
            ax.step(times, observed, where="post", color=own, linewidth=0.9, alpha=0.8)
            key[label] = self._draw(ax, times, _averaged(cohort, times, number), colour)
        of_fit = GREY if len(cohorts) > 1 else BLUE
        key = {label: line for label, line in key.items() if label} | {
            name: Line2D([], [], color=GREY, linewidth=0.9),
            "the fit, averaged over rows": Line2D([], [], color=of_fit, linewidth=1.8),
        }
        self._label(ax, cause, "", key)

    def survival_curves(self, shown: ShownRows, ax: Axes, cause: Level | None) -> None:
        number = None if cause is None else cause_number(self.causes, cause)
        times, key = self._times(*self.window(shown.rows)[[0, -1]]), Key()
        for row, colour in zip(shown.rows, colour_cycle(len(shown.rows)), strict=True):
            if row.density is not None:
                curve = _curves(row.density, times, number)[0]
                key[row.title] = self._draw(ax, times, curve, colour)
        self._label(ax, cause, shown.note, key)

    def _times(self, low: float, high: float) -> Floats:
        low, high = self.axis.low if np.isfinite(self.axis.low) else low, min(high, self.last)
        if not self.whole:
            return np.linspace(low, high, _TIMES)
        return np.unique(np.linspace(low - (low > 0), high, _TIMES).round())

    def _draw(self, ax: Axes, times: Floats, curve: Floats, colour: str) -> Line2D:
        """Whole periods are steps, unless they are too many to see."""
        style = "steps-post" if self.whole and len(times) <= _MOST_STEPS else "default"
        return ax.plot(times, curve, color=colour, linewidth=1.8, drawstyle=style)[0]

    def _label(self, ax: Axes, cause: Level | None, note: str, key: Key) -> None:
        what = "Event-free survival" if self.causes else "Survival probability"
        if cause is None:
            ax.update_datalim([(0, 1)], updatex=False)
        else:
            what = f"Cumulative incidence of {'' if isinstance(cause, str) else 'cause '}{cause}"
        from_zero(ax)
        ax.margins(x=0)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        caption(ax, self.name, what, note)
        legend(ax, key)


def _curves(density: Any, times: Floats, cause: int | None) -> Floats:
    if cause is None:
        return 1 - density.cdf(times[None])
    return density.of_cause(cause).cdf(times[None])


def _averaged(cohort: Cohort, times: Floats, cause: int | None) -> Floats:
    """A row that entered late also stands for those like it that did not last until then."""
    entries = Outcomes.of(cohort.sample_z).entry.clip(-1e300)
    found = cohort.sample.map(
        lambda law, own: np.column_stack([1 - law.pit(own), _curves(law, times, cause)]), entries
    )
    weights = cohort.sample_weights / np.maximum(found[:, 0], _LEAST_ENTERING)
    return np.average(found[:, 1:], axis=0, weights=weights)


def _without_covariates(cohort: Cohort, times: Floats, cause: int | None) -> tuple[str, Floats]:
    """The curve that needs no model, and its name."""
    outcomes = Outcomes.of(cohort.z)
    if outcomes.are_followed:
        sets = RiskSets.of(outcomes, cohort.weights)
        if cause is None:
            return "Kaplan-Meier", sets.read(sets.survival(), times)
        return "Aalen-Johansen", sets.read(sets.incidence(cause), times)
    # Cell k ends at times[k]. Each row's probability is shared among the cells that it may be in.
    low, high, shares = outcomes.low, outcomes.high, cohort.weights / cohort.weights.sum()
    last = np.searchsorted(times, high)
    first = np.where(low == high, last, np.minimum(np.searchsorted(times, low, "right"), last))
    mass = np.ones(len(times) + 1)
    for _ in range(_TURNBULL_STEPS):
        below = np.r_[0, np.cumsum(mass)]
        pull = shares / (below[last + 1] - below[first] + 1e-300)
        edges = np.bincount(first, pull, len(below)) - np.bincount(last + 1, pull, len(below))
        mass *= np.cumsum(edges)[:-1]
    return "Turnbull", 1 - np.cumsum(mass)[:-1]
