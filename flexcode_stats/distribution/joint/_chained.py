"""Joint distributions as a chain: f(a, b, c) = f(a) f(b | a) f(c | a, b).

The density and the draws are exact. All else is an average over evenly spread draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.stats import qmc

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution.joint._smoothed import smoothed_draws
from flexcode_stats.distribution.joint._surface import energy_score

_SCORE_DRAWS = 64  # a score is averaged over many rows, so each needs few
_MOMENT_DRAWS = 512  # which put a mean within about a hundredth of the sd
_PAIR_DRAWS = 2048  # for a kernel estimate of two responses
_BATCH = 1024  # conditional densities that are held at once
_LINE_KNOTS = 160  # of a marginal density
_TAIL = np.array([[1e-6, 1e-4, 0.01, 0.99, 1 - 1e-4, 1 - 1e-6]])  # where its outer knots go
_ROUGH_LEVELS = np.array([[0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.998]])  # enough to lay out a grid
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])  # one for each response


class Conditionals(Protocol):
    """For some rows, the law of each response given the earlier ones."""

    def __len__(self) -> int: ...

    def given(self, rows: Indices, earlier: Floats) -> Density:
        """As its model gives it. `earlier` has a column for each earlier response."""

    def reported(self, link: int, density: Density) -> Density:
        """The response's own distribution, which for a count is that rounded."""


@dataclass(frozen=True, eq=False)
class Chained:
    links: Conditionals
    axes: tuple[Axis, ...]

    @property
    def _rows(self) -> Indices:
        return np.arange(len(self.links))

    @cached_property
    def first(self) -> Density:
        return self.links.given(self._rows, np.empty((len(self.links), 0)))

    def at(self, z: Floats) -> Floats:
        heights = self.links.reported(0, self.first).at(z[:, 0])
        for k in range(1, len(self.axes)):
            heights = heights * self.links.reported(k, self.links.given(self._rows, z[:, :k])).at(
                z[:, k]
            )
        return heights

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return np.zeros(len(z))

    def conditionals(self, earlier: Floats) -> Iterator[tuple[slice, Density]]:
        """Given each of several values (n, count, responses) for each row, a batch at a time."""
        n, count, width = earlier.shape
        flat, owner = earlier.reshape(n * count, width), np.repeat(self._rows, count)
        for part in chunks(len(flat), _BATCH):
            yield part, self.links.given(owner[part], flat[part])

    def _sample(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Draws of as many responses as `uniform` has columns, and the log density at each."""
        draws, first = np.empty(uniform.shape), self.links.reported(0, self.first)
        draws[..., 0] = first.draw(uniform)
        heights = np.column_stack([first.at(column) for column in draws[..., 0].T]).ravel()
        logs = np.log(heights + 1e-300)
        for k in range(1, uniform.shape[2]):
            levels, found = uniform[..., k].reshape(-1, 1, 1), np.empty(len(logs))
            for part, density in self.conditionals(draws[..., :k]):
                law = self.links.reported(k, density)
                found[part] = law.draw(levels[part])[:, 0]
                logs[part] += np.log(law.at(found[part]) + 1e-300)
            draws[..., k] = found.reshape(uniform.shape[:2])
        return draws, logs.reshape(uniform.shape[:2])

    def draw(self, uniform: Floats) -> Floats:
        return self._sample(uniform)[0] if uniform.size else uniform

    def _even(self, count: int, responses: int) -> Floats:
        return np.broadcast_to(_sobol(count, responses), (len(self.links), count, responses))

    @cached_property
    def _few(self) -> tuple[Floats, Floats]:
        """Each row's points are shifted by its own amount, so that their errors cancel."""
        line = self.first.marginals()[0]
        shifts = (line.mean() * line.squared_integral())[:, None, None] * np.sqrt(
            _PRIMES[: len(self.axes)]
        )
        uniform = (self._even(_SCORE_DRAWS, len(self.axes)) + 100 * shifts) % 1
        return self._sample(uniform)

    @cached_property
    def _many(self) -> tuple[Floats, Floats]:
        return self._sample(self._even(_MOMENT_DRAWS, len(self.axes)))

    def squared_integral(self) -> Floats:
        return np.exp(self._few[1]).mean(axis=1)

    def crps(self, z: Floats) -> Floats:
        return energy_score(self._few[0], z, [axis.circle for axis in self.axes])

    def hpd_value(self, z: Floats, discount: Floats | float = 1.0) -> Floats:
        """The share of draws with a higher density, interpolated so that no two rows tie."""
        depths = np.sort(-self._few[1], axis=1)
        depth = -np.log(self.at(z) * discount + 1e-300)[:, None]
        # Past the last draw, the mass that is left falls about as the density does.
        knots = np.hstack([depths[:, :1] - 1, depths])
        shares = np.r_[0, np.arange(_SCORE_DRAWS) + 0.5] / _SCORE_DRAWS
        inner = Line(knots, np.tile(shares, (len(knots), 1))).pdf(depth)[:, 0]
        beyond = np.maximum(depth - depths[:, -1:], 0)[:, 0]
        return np.where(beyond > 0, 1 - (1 - shares[-1]) * np.exp(-beyond), inner)

    def pit(self, z: Floats) -> Floats:
        return self.hpd_value(z)

    def cdf(self, z: Floats) -> Floats:
        return (self._many[0] <= z[:, None]).all(axis=2).mean(axis=1)

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        """The means, and the draws less those. An angle goes the short way round."""
        draws = self._many[0]
        means, offsets = draws.mean(axis=1), draws - draws.mean(axis=1, keepdims=True)
        for k, circle in enumerate(axis.circle for axis in self.axes):
            if circle is not None:
                means[:, k] = circle.direction(circle.phase(draws[..., k]).mean(axis=1))
                offsets[..., k] = circle.difference(draws[..., k], means[:, k, None])
        return means, offsets

    def mean(self) -> Floats:
        return self._centred[0]

    def rough_mean(self) -> Floats:
        """From few draws, for a plot of many rows."""
        return self._few[0].mean(axis=1)

    def cov(self) -> Floats:
        offsets = self._centred[1]
        return offsets.swapaxes(1, 2) @ offsets / offsets.shape[1]

    def var(self) -> Floats:
        return np.diagonal(self.cov(), axis1=1, axis2=2).copy()

    def median(self) -> Floats:
        laws = (self.links.reported(k, self.of_responses([k])) for k in range(len(self.axes)))
        return np.column_stack([law.median() for law in laws])

    def mode(self) -> Floats:
        """The draw with the highest density."""
        return self._many[0][self._rows, self._many[1].argmax(axis=1)]

    def n_modes(self) -> Indices:
        raise FlexCodeError("Modes are counted for one or two responses. Use marginal() first.")

    def of_responses(self, which: Sequence[int]) -> Density:
        """The marginal of one response, as its model would give it, or of two."""
        if len(which) == 2:
            draws = self._sample(self._even(_PAIR_DRAWS, max(which) + 1))[0][..., list(which)]
            return smoothed_draws(draws, [self.axes[k] for k in which])
        if which[0] == 0:
            return self.first
        return self.averaged(self._sample(self._even(_MOMENT_DRAWS, which[0]))[0])

    def averaged(self, earlier: Floats) -> Density:
        """The next response's density, averaged over equally likely values of the earlier ones."""
        n, count, _ = earlier.shape
        parts = [(part, Mixed.of(density)) for part, density in self.conditionals(earlier)]
        tails = np.concatenate([Line(law.line.knots, law.values).ppf(_TAIL) for _, law in parts])
        tails = tails.reshape(n, count, _TAIL.size)
        low, high = tails[..., :3].min(axis=1), tails[..., 3:].max(axis=1)
        knots = np.hstack([low, np.linspace(low[:, -1], high[:, 0], _LINE_KNOTS, axis=1), high])
        if (circle := parts[0][1].line.circle) is not None:
            knots[:, [0, -1]] = parts[0][1].line.knots[:1, [0, -1]]
        points = np.repeat(knots, count, axis=0)
        heights = np.concatenate(
            [law.rest[:, None] * law.line.pdf(points[part], ascending=True) for part, law in parts]
        )
        values = heights.reshape(n, count, knots.shape[1]).mean(axis=1)
        line, atoms = Line(knots, values, circle).holding(values), parts[0][1].atoms
        masses = np.concatenate([law.masses for _, law in parts]).reshape(n, count, len(atoms))
        return Mixed(line, atoms, masses.mean(axis=1)) if len(atoms) else line


@cache
def _sobol(count: int, dimensions: int) -> Floats:
    return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


@dataclass(frozen=True, eq=False)
class ChainedPair:
    """A chain of two numbers, as a part of a surface. If `swapped`, the second comes first."""

    chain: Chained
    swapped: bool

    def at(self, z: Floats) -> Floats:
        z = z[:, ::-1] if self.swapped else z
        return self.chain.at(np.column_stack(list(map(Axis.unrolled, self.chain.axes, z.T))))

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        leading, following = (second, first) if self.swapped else (first, second)
        points = np.repeat(following, leading.shape[1], axis=0)
        found = [
            density.marginals()[0].pdf(points[part], ascending=True)
            for part, density in self.chain.conditionals(leading[..., None])
        ]
        table = np.concatenate(found).reshape(*leading.shape, following.shape[1])
        table *= self.chain.first.marginals()[0].pdf(leading)[..., None]
        size = first.shape[1] * second.shape[1]
        return (table.swapaxes(1, 2) if self.swapped else table).reshape(len(table), size)

    def marginals(self) -> list[Line]:
        """The second from a few values of the first, which reach well into its tails."""
        line = self.chain.first.marginals()[0]
        other = self.chain.averaged(line.ppf(_ROUGH_LEVELS)[..., None]).marginals()[0]
        return [other, line] if self.swapped else [line, other]
