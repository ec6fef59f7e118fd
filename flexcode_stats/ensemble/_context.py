"""The work that the members of one fit share. Each part is done when a member first asks for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import TransformName
from flexcode_stats.ensemble._mixture_network import MixtureNetwork, fit_mixture_network
from flexcode_stats.ensemble._regressions import applicable
from flexcode_stats.ensemble._space import Categories, Continuum, Space
from flexcode_stats.ensemble.location._fit import (
    FirstLocation,
    FittedLocation,
    fit_first_location,
    fit_location,
)
from flexcode_stats.regression._network import Network
from flexcode_stats.series._choices import BasisOption, Choices
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import IndicatorExpansion

_T = TypeVar("_T")

if TYPE_CHECKING:
    from flexcode_stats.ensemble._plan import Plan


@dataclass(frozen=True, eq=False)
class FitContext:
    rows: Rows
    space: Space
    plan: Plan
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[..., _T], *options: Hashable) -> _T:
        """`work(self, *options)`, which is done only for the first member that asks."""
        if (key := (work, options)) not in self._done:
            self._done[key] = work(self, *options)
        return self._done[key]

    @property
    def choices(self) -> Choices:
        return self.plan.choices

    def laid_out(self, basis: BasisOption, transforms: Sequence[TransformName]) -> LaidOut:
        """An expansion of the response, with a transform for each axis."""
        if isinstance(self.space, Categories):
            return IndicatorExpansion.laid_out(self.space.levels, self.rows)
        return self._expander(basis, transforms)

    @cached_property
    def _expander(self) -> AxesExpander:
        space = self.space
        assert isinstance(space, Continuum)
        return AxesExpander(self.rows, space.axes, not self.choices.paper, space.side_knots)

    @cached_property
    def first_location(self) -> FirstLocation:
        """Quick models of the location, which also settle whether to work on the log scale."""
        return fit_first_location(self.rows, self.plan.location, self.choices)

    def network(self, options: Network) -> MixtureNetwork:
        """It is a density of its own, and its mean is a part of the location."""
        return self.once(FitContext._fit_network, options)

    def _fit_network(self, options: Network) -> MixtureNetwork:
        unit = self.first_location.standardiser
        return fit_mixture_network(self.rows, options, unit, self.space.axes[0])

    @cached_property
    def location(self) -> FittedLocation:
        means = applicable(self.plan.location.means, self.rows.x)
        networks = {r.name: self.network(r) for r in means if isinstance(r, Network)}
        others = [r for r in means if not isinstance(r, Network)]
        scales = applicable(self.plan.location.scales, self.rows.x)
        return fit_location(self.first_location, others, networks, scales, self.space.axes[0])
