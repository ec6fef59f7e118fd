"""Three responses or more, each a number, a count or an angle, perhaps with point masses."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._public import Distribution, JointDistribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import log_loss
from flexcode_stats.ensemble._fit import FittedModels
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation
from flexcode_stats.response._angle import Angle
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.response._pair import Pair
from flexcode_stats.response.joint._chain import fit_chain
from flexcode_stats.response.shared._axes import by_name
from flexcode_stats.response.shared._grid import Grid
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("several-responses")
@dataclass(frozen=True, eq=False)
class Several(Response):
    names: tuple[str, ...]
    each: tuple[Response, ...]

    distance_score = "energy"
    main_loss = "log_loss"  # which is exact, where the CDE loss needs draws

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if len(left.names) < 3:
            return None
        each = []
        for one in _each_alone(left):
            kinds = (kind.recognise(one) for kind in (Angle, Counts, PointMasses, Number))
            each.append(next(kind for kind in kinds if kind is not None))
        return cls(left.names, tuple(each))

    @property
    def measure(self) -> Hashable:
        return tuple(response.measure for response in self.each)

    @property
    def description(self) -> str:
        return "; ".join(f"{response.names[0]}: {response.description}" for response in self.each)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(response.axes[0] for response in self.each)

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        alone = replace(sample, x=Covariates((), len(sample)), quick=True)
        null = Stack((fit_chain(alone, self.each, choices),), blocks=(0, 0))
        if not sample.x.width:
            return FittedModels(null, null)
        return FittedModels(Stack((fit_chain(sample, self.each, choices),)), null)

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        raise FlexCodeError(
            "combine() takes fits of one or two responses. To stack regressions for more, list "
            "them in regression=."
        )

    def of_responses(self, which: Sequence[int]) -> Response:
        if len(which) == 1:
            return self.each[which[0]]
        first, second = which
        return Pair((self.names[first], self.names[second]), (self.axes[first], self.axes[second]))

    def distribution(self, rows: RowDensities) -> Distribution:
        return JointDistribution(rows, self.names, [response.law for response in self.each])

    def _needs_fewer(self, what: str) -> FlexCodeError:
        return FlexCodeError(
            f"{what} of {len(self.names)} responses cannot be shown at once. Name one or two, as "
            f"in responses={list(self.names[:2])!r}."
        )

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        raise self._needs_fewer("The density")

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        raise self._needs_fewer("The density")

    def quantiles(self, rows: RowDensities, levels: Floats) -> Array:
        return self.distribution(rows).ppf(levels)  # which refuses, and says what to use

    def check_regions(self) -> None:
        raise self._needs_fewer("The regions")

    def by_row(self, values: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, list(self.names))

    def loss(self, density: Density, z: Floats) -> Floats:
        return log_loss(density, z)

    def impossible(self, z: Floats) -> dict[str, Mask]:
        found = (response.impossible(own) for response, own in zip(self.each, z.T, strict=True))
        return dict(ChainMap(*found))

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        raise FlexCodeError(
            "Three responses or more are a chain of series, with no one set of coefficients. Fit "
            "one or two of them apart."
        )

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._pairs import PairsPainter

        return PairsPainter(self.names)


def _each_alone(left: LeftSide) -> Iterator[LeftSide]:
    """Bounds, periods and listed atoms are given by name. Other options may be for all."""

    def for_each(argument: str, value: Any, default: object) -> list[Any]:
        if isinstance(value, str | None):
            return [value] * len(left.names)
        named = by_name(argument, value, left.names)
        return [
            found if name in value else default
            for name, found in zip(left.names, named, strict=True)
        ]

    bounds, periods = for_each("bounds", left.bounds, None), for_each("period", left.period, None)
    supports, atoms = (
        for_each("support", left.support, "auto"),
        for_each("atoms", left.atoms, "auto"),
    )
    for k, name in enumerate(left.names):
        yield LeftSide((name,), left.z[:, k], None, bounds[k], periods[k], supports[k], atoms[k])
