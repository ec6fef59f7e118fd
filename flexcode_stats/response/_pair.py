"""Two numbers or angles, such as a place on a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import pandas as pd

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._public import BivariateDistribution, Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.ensemble._plan import Recipe, marginal_recipes, series_of_the_response
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.regression._constant import Constant
from flexcode_stats.response._axes import axes_of, is_latitude, is_longitude
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._continuous import Continuous
from flexcode_stats.response._grid import Grid
from flexcode_stats.response._support import refuse_support
from flexcode_stats.series._choices import Choices, is_auto

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("pair-response")
@dataclass(frozen=True)
class Pair(Continuous):
    names: tuple[str, ...]
    both: tuple[Axis, Axis]

    # A surface has a hundred times the nodes of a line.
    scored_rows, grid_rows, grid_points = 3_000, 32, 151
    distance_score = "energy"

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if len(left.names) != 2:
            return None
        refuse_support(left, "two responses")
        first, second = axes_of(left)
        return cls(left.names, (first, second))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.both

    def members(self, choices: Choices, suited: SuitedRegressions) -> list[Recipe]:
        if not _is_free(choices):
            return series_of_the_response(suited, choices.basis, choices.transform or "range")
        tilts = series_of_the_response(suited, "spectral", "range")
        return [*tilts, Recipe(suited.smoother, "auto", "range")]

    def marginals(self, choices: Choices) -> list[Recipe]:
        if _is_free(choices) and is_auto(choices.regression):
            return [Recipe(Constant(), "spectral", "range")]
        return marginal_recipes(choices)

    def distribution(self, rows: RowDensities) -> Distribution:
        return BivariateDistribution(rows, self.names)

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        axes = grid.axes(2, len(rows))
        values = rows.map(lambda d: d.cdf_on_grid(*axes) if cumulative else d.on_grid(*axes))
        return values, pd.MultiIndex.from_product(axes, names=self.names)

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        return self.distribution(rows).ppf(levels)  # which refuses, and says what to use

    def by_row(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, list(self.names))

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        return scores["hpd_value"], scores["hpd_value"]

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._maps import MapPainter

        for across, up in ((0, 1), (1, 0)):
            if is_longitude(self.names[across]) and is_latitude(self.names[up]):
                return MapPainter(self.names, self.axes, z, [across, up], geographic=True)
        return MapPainter(self.names, self.axes, z, [0, 1], geographic=False)


def _is_free(choices: Choices) -> bool:
    """Whether the user has left the form of the series to us."""
    return is_auto(choices.basis) and not choices.transform and not choices.n_terms
