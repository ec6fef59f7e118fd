"""A weighted blend of models, and the steps that post-process its density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution.joint._local import LocalSurface
from flexcode_stats.ensemble._level_effects import LevelEffects
from flexcode_stats.ensemble.extrapolation._ranges import CovariateRanges, Extrapolation
from flexcode_stats.ensemble.location._model import LocationModel, Locations
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series


class Postprocessor(Protocol):
    """A fitted post-processing step."""

    def apply(self, density: Any, x: Covariates) -> Density: ...


class Pool(Protocol):
    """A fitted step that makes one line of the members'."""

    def joined(self, lines: Sequence[Line], weights: Sequence[float], x: Covariates) -> Line: ...


@stored("stack")
@dataclass(frozen=True, eq=False)
class Stack(DensityModel):
    """The members are mixed, or else joined by the `pool`, and then post-processed."""

    members: tuple[DensityModel, ...]
    weights: tuple[float, ...] = (1.0,)
    pool: Pool | None = None
    postprocessing: tuple[Postprocessor, ...] = ()
    locator: LocationModel | None = None  # for the members that need a location
    blocks: tuple[int, int] | None = None  # the range of the covariates, if it sees only some
    # If it was fitted to only some training rows, or to their copies as one: for each training row,
    # the one of the members' rows that is left out in its place.
    leave_out_map: Indices | None = None
    level_effects: LevelEffects | None = None  # which its members see in place of any codes
    ranges: CovariateRanges | None = None  # of the covariates, past which its densities widen

    @property
    def nodes(self) -> int:
        return sum(member.nodes for member in self.members)

    @property
    def sole(self) -> Series | None:
        """The member, if the density is just one series on a scale common to all rows."""
        first = self.members[0]
        alone = len(self.members) == 1 and self.locator is None and self.blocks is None
        alone = alone and self.level_effects is None
        return first if alone and isinstance(first, Series) else None

    def series(self) -> list[Series]:
        """Every series in it, heaviest first. Those of a number come before those of its atoms."""
        shares = [(model, share) for model, share in self.components() if isinstance(model, Series)]
        shares.sort(key=lambda pair: (not pair[0].expansion.has_cutoff, -pair[1]))
        return [series for series, _ in shares]

    def parts(self) -> list[tuple[DensityModel, float]]:
        return list(zip(self.members, self.weights, strict=True))

    @property
    def mean_regressions(self) -> tuple[str, ...]:
        return () if self.locator is None else self.locator.location.names

    def left_out(self, leave_out: Indices | None) -> Indices | None:
        """From rows of the training table to the rows that the members know."""
        return (
            leave_out
            if leave_out is None or self.leave_out_map is None
            else self.leave_out_map[leave_out]
        )

    @cached_property
    def extrapolation(self) -> Extrapolation | None:
        return None if self.ranges is None else Extrapolation(self.ranges, self._inside)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return (self.extrapolation or self._inside)(self._own_blocks(x), leave_out)

    def _own_blocks(self, x: Covariates) -> Covariates:
        return x if self.blocks is None else Covariates(x.blocks[slice(*self.blocks)], len(x))

    def _inside(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        leave_out = self.left_out(leave_out)
        x = x if self.level_effects is None else self.level_effects(x, leave_out)
        locations = None if self.locator is None else self.locator(x, leave_out)
        density = self.joined([_density(m, x, leave_out, locations) for m in self.members], x)
        for step in self.postprocessing:
            density = step.apply(density, x)
        return density

    def joined(self, parts: Sequence[Density], x: Covariates) -> Density:
        """One density from those of the members."""
        if self.pool is not None:
            return self.pool.joined([part.marginals()[0] for part in parts], self.weights, x)
        if len(parts) == 1:
            return parts[0]
        # The most general kind of density among them is the one that can mix the others in.
        general: list[Any] = [part for part in parts if isinstance(part, Mixed | LocalSurface)]
        return (general or parts)[0].mixture(parts, self.weights)


def needs_location(model: DensityModel) -> bool:
    return model.sees_location or (isinstance(model, Series) and model.of_residuals)


def _density(
    member: DensityModel, x: Covariates, leave_out: Indices | None, locations: Locations | None
) -> Density:
    if locations is None:
        return member.density(x, leave_out)
    density = member.density(locations.added_to(x) if member.sees_location else x, leave_out)
    return locations.place(member, density) if isinstance(member, Series) else density
