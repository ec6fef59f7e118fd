"""A mixture of members: the one kind of model that results hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats._covariates import Covariates
from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.distribution._base import Density
from flexcode_stats.series._locator import Located, Locator
from flexcode_stats.series._member import Member
from flexcode_stats.series._tails import TailCeiling

_NUMBERS_PER_CHUNK = 2**19


@stored("stack")
@dataclass(frozen=True, eq=False)
class Stack:
    """Members with their weights. The mixture is raised to `power` and scaled back to mass 1."""

    members: tuple[Member | Stack, ...]
    weights: tuple[float, ...] = (1.0,)
    power: float = 1.0
    locator: Locator | None = None
    blocks: tuple[int, int] | None = None  # its own covariates, if it is part of a combined fit
    tails: TailCeiling | None = None

    @property
    def nodes(self) -> int:
        return sum(member.nodes for member in self.members)

    @property
    def chunk(self) -> int:
        """How many rows to predict at once."""
        return int(np.clip(_NUMBERS_PER_CHUNK // self.nodes, 32, 1024))

    @property
    def sole(self) -> Member | None:
        """The member, if the density is just one series on a scale common to all rows."""
        first = self.members[0]
        alone = len(self.members) == 1 and self.locator is None and self.blocks is None
        return first if alone and isinstance(first, Member) else None

    def series(self, weight: float = 1.0) -> Iterator[tuple[Member, float]]:
        """Every series in the stack, with its share of the whole."""
        for member, own in zip(self.members, self.weights, strict=True):
            if isinstance(member, Stack):
                yield from member.series(weight * own)
            else:
                yield member, weight * own

    @property
    def n_terms(self) -> int:
        return max(member.expansion.n_terms for member, _ in self.series())

    @property
    def heaviest(self) -> Member:
        return max(self.series(), key=lambda pair: pair[1])[0]

    def parts(
        self, x: Covariates, leave_out: Array | None = None, located: Located | None = None
    ) -> list[Density]:
        """Each member's density. `located` saves working out locations that are known already."""
        if self.blocks is not None:
            x = Covariates(x.blocks[slice(*self.blocks)], len(x))
        if located is None and self.locator is not None:
            located = self.locator(x, leave_out)
        return [
            m.density(x, leave_out) if isinstance(m, Stack) else m.density(x, leave_out, located)
            for m in self.members
        ]

    def mix(self, parts: Sequence[Density]) -> Density:
        density = parts[0] if len(parts) == 1 else parts[0].mixture(parts, self.weights)
        if self.power != 1:
            peak = density.values.max(axis=1, keepdims=True)
            density = density.holding((density.values / peak) ** self.power)
        return density if self.tails is None else self.tails(density)

    def density(self, x: Covariates, leave_out: Array | None = None) -> Density:
        return self.mix(self.parts(x, leave_out))

    def discounts(self, rows: Array) -> Array:
        """For training rows: the share of the density at their response that is not their own.

        A reference density is estimated from all rows, so even a held-out row has raised it a
        little where it lies. Scores of held-out rows take that out.
        """
        parts = [member.discounts(rows) for member in self.members]
        return np.dot(self.weights, parts) ** self.power

    def keeping(self, weights: Array) -> Stack:
        """The stack with new weights, less the members that have none."""
        members = tuple(m for m, weight in zip(self.members, weights, strict=True) if weight > 0)
        needed = any(isinstance(m, Member) and (m.located or m.hinted) for m in members)
        kept = tuple((weights[weights > 0] / weights.sum()).tolist())
        return replace(
            self, members=members, weights=kept, locator=self.locator if needed else None
        )
