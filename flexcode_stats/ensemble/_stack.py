"""A mixture of models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution.joint._local import LocalSurface
from flexcode_stats.ensemble.finishing._exponents import Exponents
from flexcode_stats.ensemble.finishing._polish import LEAST_DISCOUNT, Polish
from flexcode_stats.ensemble.finishing._pool import pooled
from flexcode_stats.ensemble.finishing._tails import TailCeiling
from flexcode_stats.ensemble.finishing._tilt import Tilt
from flexcode_stats.ensemble.location._model import LocationModel, Locations
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series


@stored("stack")
@dataclass(frozen=True, eq=False)
class Stack(DensityModel):
    """Members with their weights.

    Their mixture is pooled in logs or raised to `power`, then polished, then held under `tails`.
    """

    members: tuple[DensityModel, ...]
    weights: tuple[float, ...] = (1.0,)
    power: float = 1.0
    locator: LocationModel | None = None  # for the members that are series of residuals, or hinted
    blocks: tuple[int, int] | None = None  # its own covariates, if it is part of a combined fit
    tails: TailCeiling | None = None
    pool: Exponents | None = None
    polish: Polish | None = None
    tilt: Tilt | None = None  # of the polish's power

    @property
    def nodes(self) -> int:
        return sum(member.nodes for member in self.members)

    @property
    def sole(self) -> Series | None:
        """The member, if the density is just one series on a scale common to all rows."""
        first = self.members[0]
        alone = len(self.members) == 1 and self.locator is None and self.blocks is None
        return first if alone and isinstance(first, Series) else None

    def series(self) -> list[tuple[Series, float]]:
        """Every series in the stack with its share of the whole, heaviest first.

        Those of a number come before those of its atoms' indicators.
        """
        found = [(model, share) for model, share in self.components() if isinstance(model, Series)]
        return sorted(found, key=lambda pair: (not pair[0].expansion.has_cutoff, -pair[1]))

    def parts(self) -> list[tuple[DensityModel, float]]:
        return list(zip(self.members, self.weights, strict=True))

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        if self.blocks is not None:
            x = Covariates(x.blocks[slice(*self.blocks)], len(x))
        locations = None if self.locator is None else self.locator(x, leave_out)
        parts = [_density(member, x, leave_out, locations) for member in self.members]
        return self.mix(parts, None if self.tilt is None else self.tilt(x))

    def mix(self, parts: Sequence[Density], tilt: Floats | None = None) -> Density:
        """The stack's density, from those of its members."""
        # The most general kind of density among them is the one that can mix the others in.
        general: list[Any] = [part for part in parts if isinstance(part, Mixed | LocalSurface)]
        density: Density = (general or parts)[0]
        if self.pool is not None:
            density = pooled([part.marginals()[0] for part in parts], self.weights, self.pool)
        elif len(parts) > 1:
            density = density.mixture(parts, self.weights)
        if self.power != 1:
            peak = density.values.max(axis=1, keepdims=True)
            density = density.holding((density.values / peak) ** self.power)
        if self.polish is not None:
            density = self.polish(density.marginals()[0], tilt)
        return density if self.tails is None else self.tails(density)

    def discounts(self, rows: Indices) -> Floats:
        parts = [member.discounts(rows) for member in self.members]
        mixed = np.dot(self.weights, parts) ** self.power
        return mixed if self.polish is None else np.maximum(mixed, LEAST_DISCOUNT)

    def keeping(self, weights: Floats) -> Stack:
        """The stack with new weights, less the members that have none."""
        members = tuple(m for m, weight in zip(self.members, weights, strict=True) if weight > 0)
        kept = tuple((weights[weights > 0] / weights.sum()).tolist())
        locator = self.locator if any(map(needs_location, members)) else None
        return replace(self, members=members, weights=kept, locator=locator)


def needs_location(model: DensityModel) -> bool:
    return isinstance(model, Series) and (model.of_residuals or model.hinted)


def _density(
    member: DensityModel, x: Covariates, leave_out: Indices | None, locations: Locations | None
) -> Density:
    if locations is None or not isinstance(member, Series):
        return member.density(x, leave_out)
    x = x.beside(locations.hints) if member.hinted else x
    return locations.place(member, member.density(x, leave_out))
