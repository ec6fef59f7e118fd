"""A category: text, a boolean, a pandas categorical, or anything inside C()."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._levels import are_numbers, labelled, require_order
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public import DiscreteDistribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.ensemble._fit import FittedModels, fit_probabilities
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation, stacking_weights
from flexcode_stats.formula._table import plain
from flexcode_stats.formula.terms._encoders import Category, Cells
from flexcode_stats.response._base import LeftSide, Response, constant_response
from flexcode_stats.response.shared._grid import Grid
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._indicator import LevelSet
from flexcode_stats.series.expansions._projection import Projection

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

# The type that pandas gives to text, or before version 3 its optional one.
_TEXT = "string" if pd.Series([""]).dtype == object else "str"


@stored("levels-response")
@dataclass(frozen=True, eq=False)
class Levels(Response):
    """Responses are held as the codes of their levels."""

    names: tuple[str, ...]
    category: Category

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if (category := left.category) is None:
            return None
        refuse_support(left, "a discrete response")
        for option, value in (("bounds", left.bounds), ("period", left.period)):
            if value is not None:
                raise FlexCodeError(
                    f"{option}= does not apply to a discrete response. Leave it out."
                )
        if np.any((left.z < 0) | (left.z % 1 != 0)):
            raise FlexCodeError(
                f"{left.names[0]} has values that are not among its levels=. List them all."
            )
        if np.ptp(left.z) == 0:
            raise constant_response(left.names[0], repr(category.levels[int(left.z[0])]))
        return cls(left.names, category)

    @property
    def measure(self) -> Hashable:
        return self.names, self.category.levels

    @property
    def description(self) -> str:
        return f"{len(self.category.levels)} {'ordered ' * self.category.ordered}levels"

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(self.category.levels, name=self.names[0])

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        _check(choices)
        levels = self.category.levels
        positions = np.array(levels if are_numbers(levels) else range(len(levels)), float)
        level_set = LevelSet(len(levels), positions if self.category.ordered else None)
        return fit_probabilities(sample, level_set, choices)

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        return stack.keeping(stacking_weights(rows.heights(candidates), rows.weights))

    def distribution(self, rows: RowDensities) -> DiscreteDistribution:
        levels, ordered = self.category.levels, self.category.ordered
        return DiscreteDistribution(rows, self.names[0], levels, ordered, self._codes)

    def _codes(self, z: object) -> Floats:
        values = plain(pd.Series(z if pd.api.types.is_list_like(z) else [z]))
        present, codes = values.notna().to_numpy(), np.full(len(values), np.nan)
        cells = Cells(self.names[0], values[present], present, values.index)
        codes[present] = self.category.response_codes(cells)
        return codes

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        return []

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        if grid.given is not None:
            raise FlexCodeError("grid= is for a numeric response, not for levels. Leave it out.")
        if cumulative:
            require_order(self.names[0], self.category.ordered, "cdf")
        values = rows.map(lambda density: density.values)
        return values.cumsum(axis=1) if cumulative else values, self._labels

    def level_probabilities(self, rows: RowDensities) -> tuple[Floats, pd.Index]:
        return rows.map(lambda density: density.values), self._labels

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        require_order(self.names[0], self.category.ordered, "quantile")
        return labelled(self.category.levels, super().quantiles(rows, levels))

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        return pieces | {"value": labelled(self.category.levels, pieces["value"])}

    def with_fixed_types(self, result: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """With no rows, or only missing ones, pandas cannot tell that levels are text."""
        if not all(isinstance(level, str) for level in self.category.levels):
            return result
        if isinstance(result, pd.Series):
            return result.astype(_TEXT) if result.dtype.kind == "O" else result
        return result.astype({name: _TEXT for name, t in result.dtypes.items() if t.kind == "O"})

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        pit, hpd_value = super().uniforms(scores, jitter)
        return pit if self.category.ordered else hpd_value, hpd_value

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        return Projection(like)

    def coefficient_table(self, values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
        return pd.DataFrame(values, index, self._labels)

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._bars import BarPainter

        return BarPainter(self.names[0], self.category.levels)


def _check(choices: Choices) -> None:
    given = {
        "transform": choices.transform,
        "n_terms": choices.n_terms,
        "max_terms": choices.max_terms,
        "basis": None if choices.basis in ("auto", "indicator") else choices.basis,
    }
    for option, value in given.items():
        if value:
            raise FlexCodeError(
                f"{option}={value!r} does not apply to a discrete response, which has one "
                f"indicator term for each level. Leave out {option}=."
            )
