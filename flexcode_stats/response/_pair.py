"""Two numbers or angles, such as a place on a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public import BivariateDistribution, Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.distribution.joint._islands import Polygon
from flexcode_stats.ensemble._fit import FittedModels, candidates_on, validation_of, weighed
from flexcode_stats.ensemble._plan import (
    Recipe,
    marginal_recipes,
    named_regressions,
    series_of_the_response,
)
from flexcode_stats.ensemble._regressions import SuitedRegressions, suits_trees
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation
from flexcode_stats.regression._constant import Constant
from flexcode_stats.response._angle import Angle
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._number import Number
from flexcode_stats.response.joint._chain import ChainOfTwo, fit_chain
from flexcode_stats.response.joint._guides import Guide, Placement, fit_guides
from flexcode_stats.response.joint._residuals import fit_residual_pair
from flexcode_stats.response.shared._axes import axes_of, is_latitude, is_longitude
from flexcode_stats.response.shared._continuous import Continuous
from flexcode_stats.response.shared._grid import Grid
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices, is_auto
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._ties import untied

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


# Of the area that the responses take up. A series over the whole map cannot draw a smaller region.
_SMALL_REGION = 0.02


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

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        """A series over the whole map, and by default also models that follow each row."""
        of_residuals = choices.transform in RESIDUAL_TRANSFORMS
        is_default = _is_free(choices) and is_auto(choices.regression) and not choices.paper
        if not (sample.x.width and (of_residuals or (is_default and suits_trees(sample.x)))):
            return super().fit(sample, choices)
        spread = replace(
            sample, z=untied(sample.z, self.axes, None if choices.paper else sample.seed)
        )
        guides, placements = fit_guides(spread, self.axes)
        regressions = named_regressions(choices) or [Constant()]
        models: list[DensityModel] = [
            fit_residual_pair(spread, guides, placements, regressions, choices)
        ]
        if is_default:
            models += [self._chain(spread, choices, guides, placements, step) for step in (1, -1)]
        needs_map = is_default and _share_left(spread.z, placements) > _SMALL_REGION
        on_the_map = super().fit(
            sample if needs_map else replace(sample, x=Covariates((), len(sample))), choices
        )
        models += [on_the_map.model] * needs_map
        candidates = candidates_on(spread, models)
        return FittedModels(weighed(candidates, validation_of(spread)), on_the_map.null)

    def _chain(
        self,
        sample: Sample,
        choices: Choices,
        guides: Sequence[Guide],
        placements: Sequence[Placement],
        step: int,
    ) -> ChainOfTwo:
        """A circle that is cut where there is no data is modelled as a line."""
        each = [
            Angle((name,), axis) if axis.closed else Number((name,), Axis(axis.low, axis.high))
            for name, axis in zip(self.names, self.axes, strict=True)
        ]
        sample = replace(sample, z=sample.z[:, ::step])
        chain = fit_chain(sample, each[::step], choices, guides[::step], placements[::step])
        return ChainOfTwo(chain, self.both, swapped=step < 0)

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        if stack.is_chained:  # whose links are recalibrated already
            return weighed(candidates, replace(rows, z=untied(rows.z, self.axes, 0)))
        return super().weigh(stack, candidates, rows)

    def of_responses(self, which: Sequence[int]) -> Response:
        names, axes = [self.names[k] for k in which], [self.axes[k] for k in which]
        if len(which) == 2:
            return Pair(tuple(names), (axes[0], axes[1]))
        return (Number if axes[0].circle is None else Angle)(tuple(names), axes[0])

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        if not (is_latitude(self.names[0]) and is_longitude(self.names[1])):
            return pieces
        polygons = pieces["polygon"].copy()
        polygons[:] = [
            replace(p, _latitude_first=True) if isinstance(p, Polygon) else p for p in polygons
        ]
        return pieces | {"polygon": polygons}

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


def _share_left(z: Floats, placements: Sequence[Placement]) -> float:
    """The area that the residuals take up, as a share of that of the responses."""
    shares = [
        placement.residuals(own[:, None], scaled=False)[0].std()
        * placement.locations.link.unit
        / own.std()
        for placement, own in zip(placements, z.T, strict=True)
    ]
    return float(np.prod(shares))


def _is_free(choices: Choices) -> bool:
    """Whether the user has left the form of the series to us."""
    return is_auto(choices.basis) and not choices.transform and not choices.n_terms
