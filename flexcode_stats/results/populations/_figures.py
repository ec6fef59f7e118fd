"""The figures of some populations: what each curve and its pointwise band is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._levels import require_order
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._bins import Bins, CauseBins, LevelBins
from flexcode_stats.distribution._projection import blurred, monotone
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.plotting._canvas import PALETTE, AxesOption, closing_on_failure
from flexcode_stats.plotting._labels import population_names
from flexcode_stats.plotting._painter import ShownRow, ShownRows
from flexcode_stats.plotting._populations import Band, Style, draw_populations
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results._regions import regions
from flexcode_stats.results.populations._cohorts import Cohorts
from flexcode_stats.results.populations._readings import of_a_probability

_SHOWN = (0.004, 0.996)  # the quantiles between which a curve is drawn
_BAND_POINTS = 48  # at which the band of a cdf is worked out
_MOST_VALUES = 60  # whole numbers; more are drawn as a curve
_HEIGHTS = {"density": "probability", "cdf": "cumulative probability", "survival": "survival"}


@closing_on_failure()
def plot_curves(cohorts: Cohorts, kind: str, level: float, ax: AxesOption) -> Figure:
    masses = cohorts.all_masses
    _check_count(len(masses), len(PALETTE))
    fit, bins, names = cohorts.fit, cohorts.bins, population_names(cohorts.labels)
    numbers, height = range(len(masses)), _HEIGHTS[kind]

    def drawn(bands: list[Band], height: str, style: Style, ticks: Sequence[object] = ()) -> Figure:
        captions = (fit.response.names[0], height)
        return draw_populations(bands, names, captions, level, style, ax, ticks)

    def at(points: Floats) -> list[Band]:
        return [_of_values(cohorts, k, masses[k], points, kind, level) for k in numbers]

    if isinstance(bins, LevelBins):
        if kind != "density":
            require_order(fit.response.names[0], bins.like.positions is not None, kind)
        return drawn(at(bins.values), height, "points", list(fit.response.tables.level_labels))
    each = bins.each if isinstance(bins, CauseBins) else cast(Bins, bins)
    shown = _shown(each, masses.reshape(len(masses), -1, len(each.values)).sum(axis=1))
    has_few_values = each.is_whole and each.is_point[shown].all() and len(shown) <= _MOST_VALUES
    if kind != "density":
        return drawn(at(each.tops[shown]), height, "steps" if has_few_values else "curves")
    if has_few_values:
        return drawn(at(each.values[shown]), height, "points")
    return drawn([_density(cohorts, k, each, shown, level) for k in numbers], "density", "curves")


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise FlexCodeError(
            f"There are {count} populations, and a figure has room for {most}. Ask for fewer."
        )


def _shown(bins: Bins, masses: Floats) -> Indices:
    """The bins that hold the bulk of any population. What is past a follow-up has no place."""
    if bins.axis.closed:
        return np.arange(len(bins.values))
    if bins.ends_unknown:
        masses = masses[:, :-1] / (masses[:, :-1].sum(axis=1, keepdims=True) + 1e-300)
    reached = np.cumsum(masses, axis=1)
    first = np.argmax(reached > _SHOWN[0], axis=1).min()
    return np.arange(first, np.argmax(reached >= _SHOWN[1], axis=1).max() + 1)


def _of_values(
    cohorts: Cohorts, k: int, masses: Floats, points: Floats, kind: str, level: float
) -> Band:
    """The probability of each point, or of at most that, or of more."""
    curve, values, statistics = cohorts.curve(k), cohorts.bins.values, cohorts.fit.statistics
    compare = {"density": np.equal, "cdf": np.less_equal, "survival": np.greater}[kind]
    heights = masses @ compare(values[:, None], points)
    count = len(points) if kind == "density" else min(len(points), _BAND_POINTS)
    chosen, margins = np.linspace(0, len(points) - 1, count).round().astype(int), []
    for j in chosen.tolist():
        finding = curve.finding(1.0 * compare(values, points[j]))._replace(value=heights[j])
        unseen = statistics.unseen(Statistic("probability", above=points[j]), curve.followed)
        reading = of_a_probability(finding._replace(unseen=unseen), curve.rows, level)
        margins.append((reading.lower - heights[j], reading.upper - heights[j]))
    below, above = (np.interp(points, points[chosen], side) for side in np.transpose(margins))
    return Band(points, heights, (heights + below).clip(0), (heights + above).clip(max=1), {})


def _density(cohorts: Cohorts, k: int, bins: Bins, shown: Indices, level: float) -> Band:
    """At the resolution that its band can vouch for, and so with no heaps.

    The fit's own point masses are listed apart.
    """
    curve, causes = cohorts.curve(k), len(cohorts.bins.values) // len(bins.values)
    estimated, pooled = (
        one.reshape(causes, -1).sum(axis=0) for one in (curve.believed, curve.pooled)
    )
    y, is_kept = monotone(estimated, bins.widths), bins.is_atom
    on_the_line = y * ~is_kept
    if np.any(on_the_line):
        pooled = blurred(pooled * ~is_kept, on_the_line, bins.values, bins.widths, curve.rows)
    masses, basis = bins.smoothed(y, pooled, curve.rows, is_kept)
    findings = [curve.finding(np.tile(column, causes)) for column in basis.T]
    drawn = shown[~is_kept[shown] & (bins.widths[shown] > 0)]
    heights, margins = masses[drawn] / bins.widths[drawn], np.full(len(drawn), np.nan)
    if findings and findings[0].is_known:
        terms = np.array([one.terms for one in findings])
        variances = np.einsum("bi,ij,bj->b", basis[drawn], terms @ terms.T, basis[drawn])
        margins = findings[0].multiplier(level) * np.sqrt(variances.clip(0))
    atoms = shown[is_kept[shown]]
    lower, upper = heights * (1 - margins).clip(0), heights * (1 + margins)
    points = bins.axis.reported(bins.values[drawn])
    order = np.argsort(points)
    listed = dict(zip(bins.values[atoms].tolist(), masses[atoms].tolist(), strict=True))
    return Band(points[order], heights[order], lower[order], upper[order], listed)


@closing_on_failure()
def plot_maps(fit: Fit, maps: RowDensities, labels: pd.DataFrame, ax: AxesOption) -> Figure:
    painter = fit.response.painter(fit.seen.z)
    _check_count(len(maps), painter.most_rows("density", asked=True, on_axes=False))
    levels = np.array(painter.usual_levels("density"))
    with quietly():
        pieces = regions(
            fit, pd.RangeIndex(len(maps)), maps, levels, np.tile(levels, (len(maps), 1))
        )
    rows = [
        ShownRow(k, name, maps.build([k]), pieces[pieces.index == k], np.full(2, np.nan))
        for k, name in enumerate(population_names(labels))
    ]
    return painter.densities(ShownRows(rows, levels.tolist(), ""), ax)
