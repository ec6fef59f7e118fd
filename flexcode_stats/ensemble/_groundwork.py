"""The work that the members of one fit share. Each part is done when a member first asks for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any, TypeAlias, TypeVar

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._mixture_network import MixtureNetwork, fit_mixture_network
from flexcode_stats.ensemble._regressions import applicable
from flexcode_stats.ensemble.location._fit import (
    FirstLocation,
    FittedLocation,
    LocationPlan,
    fit_first_location,
    fit_location,
)
from flexcode_stats.regression._network import Network
from flexcode_stats.series._choices import BasisOption, Choices
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import LEADING_LEVELS, IndicatorExpansion, LevelSet

_T = TypeVar("_T")
Space: TypeAlias = tuple[Axis, ...] | LevelSet  # where the response lives


class Shape(Flag):
    """Of a space. A member lists those to which it applies."""

    LINE = auto()
    CIRCLE = auto()
    PLANE = auto()
    FEW_LEVELS = auto()
    MANY_LEVELS = auto()
    AXES = LINE | CIRCLE | PLANE
    LEVELS = FEW_LEVELS | MANY_LEVELS


@dataclass(frozen=True, eq=False)
class Groundwork:
    rows: Rows
    space: Space
    choices: Choices
    location_plan: LocationPlan
    side_knots: int | None = None
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[..., _T], *options: Hashable) -> _T:
        """`work(self, *options)`, which is done only for the first member that asks."""
        if (key := (work, options)) not in self._done:
            self._done[key] = work(self, *options)
        return self._done[key]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return () if isinstance(self.space, LevelSet) else self.space

    @property
    def shape(self) -> Shape:
        if isinstance(self.space, LevelSet):
            return Shape.FEW_LEVELS if self.space.count <= LEADING_LEVELS else Shape.MANY_LEVELS
        if len(self.space) == 2:
            return Shape.PLANE
        return Shape.CIRCLE if self.space[0].circle else Shape.LINE

    def laid_out(self, basis: BasisOption, transforms: Sequence[TransformName]) -> LaidOut:
        """An expansion of the response, with a transform for each axis."""
        if isinstance(self.space, LevelSet):
            return IndicatorExpansion.laid_out(self.space, self.rows)
        return self._expander(basis, transforms)

    @cached_property
    def _expander(self) -> AxesExpander:
        return AxesExpander(self.rows, self.axes, not self.choices.paper, self.side_knots)

    @cached_property
    def first_location(self) -> FirstLocation:
        """Quick models of the location, which also settle whether to work on the log scale."""
        may_log = not self.choices.transform
        return fit_first_location(self.rows, self.location_plan, may_log)

    def network(self, options: Network) -> MixtureNetwork:
        """It is a density of its own, and its mean is a part of the location."""
        return self.once(Groundwork._fit_network, options)

    def _fit_network(self, options: Network) -> MixtureNetwork:
        unit = self.first_location.standardiser
        return fit_mixture_network(self.rows, options, unit, self.axes[0])

    @cached_property
    def location(self) -> FittedLocation:
        means = applicable(self.location_plan.means, self.rows.x)
        networks = {r.name: self.network(r) for r in means if isinstance(r, Network)}
        others = [r for r in means if not isinstance(r, Network)]
        scales = applicable(self.location_plan.scales, self.rows.x)
        return fit_location(self.first_location, others, networks, scales, self.axes[0])
