"""Joint distributions as a chain: f(a, b, c) = f(a) f(b | a) f(c | a, b)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._circular import line_on
from flexcode_stats.distribution._law import as_law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution.joint._local import strictly_increasing
from flexcode_stats.distribution.joint._sampled import Sampled

_BATCH = 1024  # conditional densities that are held at once
_FIRST_VALUES = 128  # evenly spread along one response, which do as well as 512 along several
# A marginal's knots. Most follow these quantiles of the conditionals, and some are even.
_LEVELS = special.ndtr(np.r_[-4.75, -3.7, np.linspace(-2.8, 2.8, 15), 3.7, 4.75])[None]
_FOLLOWING, _EVEN = 160, 32


class Conditionals(Protocol):
    """For some rows, the law of each response given the earlier ones."""

    def __len__(self) -> int: ...

    def given(self, rows: Indices, earlier: Floats) -> Density:
        """As its model gives it. `earlier` has a column for each earlier response."""

    def has_masses(self, k: int) -> bool: ...

    def reported(self, k: int, density: Density) -> Density:
        """The response's own distribution, which for a count is that rounded."""


@dataclass(frozen=True, eq=False)
class Chained(Sampled):
    model: Conditionals
    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return len(self.model)

    @cached_property
    def first(self) -> Density:
        return self.model.given(np.arange(len(self)), np.empty((len(self), 0)))

    def reported(self, k: int, density: Density) -> Density:
        return self.model.reported(k, density)

    def conditionals(self, earlier: Floats) -> Iterator[tuple[slice, Density]]:
        """Given each of several values (n, count, responses) for each row, a batch at a time."""
        n, count, width = earlier.shape
        flat, owner = earlier.reshape(n * count, width), np.arange(n).repeat(count)
        for part in chunks(len(flat), _BATCH):
            yield part, self.model.given(owner[part], flat[part])

    def _first_heights(self, z: Floats) -> Floats:
        first = self.reported(0, self.first)
        return np.column_stack([first.at(column) for column in z[..., 0].T])

    def heights(self, z: Floats) -> Floats:
        heights = self._first_heights(z).ravel()
        for k in range(1, len(self.axes)):
            for part, density in self.conditionals(z[..., :k]):
                heights[part] *= self.reported(k, density).at(z[..., k].ravel()[part])
        return heights.reshape(z.shape[:2])

    def has_masses(self, k: int) -> bool:
        return self.model.has_masses(k)

    def likelihood_of(self, which: Sequence[int], z: Floats, method: str) -> Floats:
        """By likelihood weighting: the others are drawn, and those that are given are weighed."""
        width = max(which) + 1
        uniform = self.even(width, 1 if len(which) == width else _FIRST_VALUES)
        values, weights = np.empty(uniform.shape), np.ones(uniform[..., 0].size)
        values[..., list(which)] = z[:, None]
        flat, levels = values.reshape(-1, width), uniform.reshape(-1, width, 1, 1)
        for k in range(width):
            for part, density in self.conditionals(values[..., :k]) if weights.any() else ():
                law = self.reported(k, density)
                if k in which:
                    weights[part] *= getattr(law, method)(flat[part, k])
                else:
                    flat[part, k] = law.draw(levels[part, k])[:, 0]
        return weights.reshape(uniform.shape[:2]).mean(axis=1)

    def _walk(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Draws, and the log density of all their responses but the first, given that."""
        draws, logs = np.empty(uniform.shape), np.zeros(uniform[..., 0].size)
        draws[..., 0] = self.reported(0, self.first).draw(uniform)
        for k in range(1, uniform.shape[2]):
            levels, found = uniform[..., k].reshape(-1, 1, 1), np.empty(len(logs))
            for part, density in self.conditionals(draws[..., :k]):
                law = self.reported(k, density)
                found[part] = law.draw(levels[part])[:, 0]
                logs[part] += np.log(law.at(found[part]) + 1e-300)
            draws[..., k] = found.reshape(uniform.shape[:2])
        return draws, logs.reshape(uniform.shape[:2])

    def _sample(self, uniform: Floats) -> tuple[Floats, Floats]:
        draws, logs = self._walk(uniform)
        return draws, logs + np.log(self._first_heights(draws) + 1e-300)

    def draw(self, uniform: Floats) -> Floats:
        return self._walk(uniform)[0] if uniform.size else uniform

    def marginal(self, k: int) -> Density:
        if k == 0:
            return self.first
        return self.averaged(self.draw(self.even(1, _FIRST_VALUES) if k == 1 else self.even(k)))

    def averaged(self, earlier: Floats) -> Density:
        """The next response's density, averaged over equally likely values of the earlier ones.

        It keeps the probability between any two knots, however narrow the conditionals are.
        """
        n, count, _ = earlier.shape
        parts = [(part, as_law(density)) for part, density in self.conditionals(earlier)]
        lines = [
            Line(law.line.knots, law.line.values) for _, law in parts
        ]  # with any circle unrolled
        pool = np.concatenate([line.ppf(_LEVELS) for line in lines])
        pool = pool.reshape(n, count * pool.shape[1])
        following = np.quantile(pool, np.linspace(0, 1, _FOLLOWING), axis=1).T
        even = np.linspace(following[:, 8], following[:, -9], _EVEN, axis=1)
        knots = np.sort(np.hstack([following, even]), axis=1)
        circle = parts[0][1].line.circle
        if circle is not None:
            knots[:, [0, -1]] = lines[0].knots[:1, [0, -1]]
        knots = strictly_increasing(knots)
        points = knots.repeat(count, axis=0)
        each = zip(parts, lines, strict=True)
        below = np.concatenate([law.rest[:, None] * f.cdf(points[part]) for (part, law), f in each])
        values = Line.from_cdf(knots, below.reshape(n, count, knots.shape[1]).mean(axis=1)).values
        line, atoms = line_on(circle, knots, values), parts[0][1].atoms
        masses = np.concatenate([law.masses for _, law in parts]).reshape(n, count, len(atoms))
        return Mixed(line, atoms, masses.mean(axis=1)) if len(atoms) else line
