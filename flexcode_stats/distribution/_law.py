"""The base of every distribution of one number.

`Line` is the plainest: a density that is linear between knots. Each of the others holds a law and
adds one thing to it:

| law | adds |
|---|---|
| `Circular` | the wrapping of an angle |
| `Mixed` | point masses |
| `Lattice` | rounding to whole numbers |
| `FollowedUp` | an end to what is known, at the last follow-up |
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._incidence import Incidence
from flexcode_stats.distribution._nodes import Pieces, count_modes


class CausePart(NamedTuple):
    """The part of a distribution that is owed to one of several competing causes."""

    cause: int  # from 1
    chance: Floats  # of each row
    law: Law  # given that cause


class Law(ABC):
    """One distribution for each of n rows. `points` are (1 or n, m), and `z` is (n,).

    Before any rounding, every law is `rest` times a `line`, plus `masses` at some `atoms`. So a
    caller never has to ask which law it holds.
    """

    is_whole = False

    if TYPE_CHECKING:

        @property
        def line(self) -> Any:
            """A `Line` of mass 1. That class is itself a law, so it cannot be named here."""

        @property
        def atoms(self) -> Floats:
            """Ascending, and shared by all rows."""

        @property
        def masses(self) -> Floats:
            """(n, atoms)."""

        @property
        def causes(self) -> tuple[CausePart, ...]:
            """In a mixture, one cause has several."""

    @property
    def latent(self) -> Law:
        """The law before it is rounded, with all past the last follow-up as a plain atom."""
        return self

    @cached_property
    def rest(self) -> Floats:
        """The probability of the line. It is never quite zero, so that it can divide."""
        return np.maximum(1 - self.masses.sum(axis=1), 1e-16)

    @abstractmethod
    def cdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def ppf(self, q: Floats) -> Floats: ...

    @abstractmethod
    def pmf(self, z: Floats) -> Floats:
        """The probability of exactly z."""

    @abstractmethod
    def continuous_at(self, z: Floats) -> Floats:
        """The density at z."""

    @abstractmethod
    def on_grid(self, points: Floats) -> Floats:
        """Every row's density at the same points."""

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def hpd(self, level: float | Floats) -> Pieces: ...

    @abstractmethod
    def above(self, z: Floats) -> tuple[Law, Floats]:
        """The laws given a response above each row's z, and the probability of that."""

    def at(self, z: Floats) -> Floats:
        """The likelihood: the probability of a value that has one, and else the density."""
        return np.where(np.isin(z, self.atoms), self.pmf(z), self.continuous_at(z))

    def between(self, limits: Floats) -> Floats:
        """The probability of each row's (low, high], or `at` where the two ends are equal."""
        below, is_exact = self.cdf(limits), limits[:, 0] == limits[:, 1]
        return np.where(is_exact, self.at(limits[:, 0]), np.maximum(np.diff(below)[:, 0], 0))

    def pit(self, z: Floats) -> Floats:
        return self.cdf(z[:, None])[:, 0]

    def cell_masses(self, edges: Sequence[Floats]) -> Floats:
        return np.diff(self.latent.cdf(edges[0][None]), prepend=0, append=1)

    def draw(self, uniform: Floats) -> Floats:
        return self.ppf(uniform[..., 0])

    def median(self) -> Floats:
        return self.ppf(np.array([[0.5]]))[:, 0]

    def entropy(self) -> Floats:
        """-E log of the likelihood: of a density, or of a probability where a value has one."""
        everywhere = np.full(len(self.masses), np.inf)
        points, chances = self.line.weighted_points(-everywhere, everywhere)
        heights = self.rest[:, None] * self.line.pdf(points, ascending=True) + 1e-300
        on_line = -self.rest * special.xlogy(chances, heights).sum(axis=1)
        return on_line + special.entr(self.masses).sum(axis=1)

    def n_modes(self) -> Indices:
        return count_modes(self.hpd, len(self.masses))

    def marginals(self) -> list[Any]:
        return [self.line]

    def given_cause(self, law: Law) -> Law:
        """One of its `causes`, reported as it is itself."""
        return law

    def of_cause(self, cause: int) -> Incidence:
        parts = (part for part in self.causes if part.cause == cause)
        return Incidence([(part.chance, self.given_cause(part.law)) for part in parts])


class LawAround(Law):
    """A law that holds another, whose line and point masses it shares."""

    if TYPE_CHECKING:

        @property
        def inner(self) -> Any: ...

    latent = property(lambda self: self.inner.latent)
    line = property(lambda self: self.inner.line)
    atoms = property(lambda self: self.inner.atoms)
    masses = property(lambda self: self.inner.masses)
    causes = property(lambda self: self.inner.causes)

    def above(self, z: Floats) -> tuple[Law, Floats]:
        inner, chance = self.inner.above(z)
        return type(self)(inner), chance  # type: ignore[call-arg]


def as_law(density: object) -> Law:
    """For a type checker, where the response is known to be one number."""
    assert isinstance(density, Law)
    return density
