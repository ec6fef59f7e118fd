"""Joint distributions whose density and draws are exact, and whose all else comes from draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution.joint._local import picked
from flexcode_stats.distribution.joint._smoothed import smoothed_draws
from flexcode_stats.distribution.joint._surface import Surface, energy_score

_SCORE_DRAWS = 64  # a score is averaged over many rows, so each needs few
_MOMENT_DRAWS = 512  # which put a mean within about a hundredth of the sd
_PAIR_DRAWS = 2048  # for a kernel estimate of two responses
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])  # one for each response
_TIE = 1e-9  # log densities this near are equal, as those of equal counts are


class Sampled(ABC):
    axes: tuple[Axis, ...]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def heights(self, z: Floats) -> Floats:
        """At several points for each row: from (n, count, responses) to (n, count)."""

    @abstractmethod
    def has_masses(self, k: int) -> bool:
        """Whether that response is a count or has point masses."""

    @abstractmethod
    def likelihood_of(self, which: Sequence[int], z: Floats, method: str) -> Floats:
        """Of some of the responses alone, by their laws' `method`, which is "at" or "pmf"."""

    def pmf(self, z: Floats) -> Floats:
        return self.likelihood_of(range(len(self.axes)), z, "pmf")

    @abstractmethod
    def draw(self, uniform: Floats) -> Floats:
        """Of as many responses as `uniform` has along its last axis."""

    @abstractmethod
    def marginal(self, k: int) -> Density:
        """Of one response, as its model would give it."""

    @abstractmethod
    def reported(self, k: int, density: Density) -> Density:
        """That response's own distribution, which for a count is that rounded."""

    def _sample(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Draws, and the log density at each."""
        draws = self.draw(uniform)
        return draws, np.log(self.heights(draws) + 1e-300)

    def at(self, z: Floats) -> Floats:
        return self.heights(z[:, None])[:, 0]

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def mixture(self, parts: Sequence[Sampled], weights: Sequence[float]) -> Sampled:
        return _Mixture(tuple(parts), tuple(weights), self.axes)

    def even(self, responses: int, count: int = _MOMENT_DRAWS) -> Floats:
        """Evenly spread numbers to draw from."""
        return np.broadcast_to(_sobol(count, responses), (len(self), count, responses))

    @cached_property
    def _few(self) -> tuple[Floats, Floats]:
        """Each row's points are shifted by its own amount, so that their errors cancel."""
        line, width = self.marginal(0).marginals()[0], len(self.axes)
        shifts = (line.mean() * line.squared_integral())[:, None, None] * np.sqrt(_PRIMES[:width])
        return self._sample((self.even(width, _SCORE_DRAWS) + 100 * shifts) % 1)

    @cached_property
    def _many(self) -> tuple[Floats, Floats]:
        return self._sample(self.even(len(self.axes)))

    def squared_integral(self) -> Floats:
        return np.exp(self._few[1]).mean(axis=1)

    def entropy(self) -> Floats:
        return -self._many[1].mean(axis=1)

    def crps(self, z: Floats) -> Floats:
        return energy_score(self._few[0], z, [axis.circle for axis in self.axes])

    def hpd_value(self, z: Floats) -> Floats:
        return self.mass_above(self.at(z))

    def mass_above(self, height: Floats) -> Floats:
        """The share of draws with a higher density, interpolated so that no two rows tie."""
        depths = np.sort(-self._few[1], axis=1)
        depth = -np.log(height + 1e-300)[:, None] - _TIE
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
        laws = (self.reported(k, self.marginal(k)) for k in range(len(self.axes)))
        return np.column_stack([law.median() for law in laws])

    def mode(self) -> Floats:
        """The draw with the highest density."""
        return self._many[0][np.arange(len(self)), self._many[1].argmax(axis=1)]

    def n_modes(self) -> Indices:
        raise FlexCodeError("Modes are counted for one or two responses. Use marginal() first.")

    def of_responses(self, which: Sequence[int]) -> Any:
        if len(which) == 1:
            return self.marginal(which[0])
        pair = _DrawnPair(self, tuple(which))
        return pair if any(map(self.has_masses, which)) else pair.surface


@dataclass(frozen=True, eq=False)
class _DrawnPair:
    """Two of the responses, with counts or point masses. Only tables and regions are smoothed."""

    joint: Sampled
    which: tuple[int, ...]

    @cached_property
    def _draws(self) -> Floats:
        uniform = self.joint.even(max(self.which) + 1, _PAIR_DRAWS)
        return self.joint.draw(uniform)[..., list(self.which)]

    @cached_property
    def surface(self) -> Surface:
        return smoothed_draws(self._draws, [self.joint.axes[k] for k in self.which])

    def __getattr__(self, name: str) -> Any:
        """The rest of a density's methods are those of its `surface`."""
        if name.startswith("_") or name == "surface":
            raise AttributeError(name)
        return getattr(self.surface, name)

    def at(self, z: Floats) -> Floats:
        return self.joint.likelihood_of(self.which, z, "at")

    def continuous_at(self, z: Floats) -> Floats:
        return self.at(z)

    def pmf(self, z: Floats) -> Floats:
        return self.joint.likelihood_of(self.which, z, "pmf")

    def cdf(self, z: Floats) -> Floats:
        return (self._draws <= z[:, None]).all(axis=2).mean(axis=1)

    def median(self) -> Floats:
        return self.joint.median()[:, list(self.which)]

    def draw(self, uniform: Floats) -> Floats:
        chosen = np.minimum(uniform[..., :1] * _PAIR_DRAWS, _PAIR_DRAWS - 1).astype(int)
        return np.take_along_axis(self._draws, chosen, axis=1)

    def of_responses(self, which: Sequence[int]) -> Any:
        return self.joint.of_responses([self.which[k] for k in which])


@cache
def _sobol(count: int, dimensions: int) -> Floats:
    return scipy.stats.qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


@dataclass(frozen=True, eq=False)
class _Mixture(Sampled):
    parts: tuple[Sampled, ...]
    weights: tuple[float, ...]
    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def heights(self, z: Floats) -> Floats:
        return np.tensordot(self.weights, [part.heights(z) for part in self.parts], 1)

    def has_masses(self, k: int) -> bool:
        return self.parts[0].has_masses(k)

    def likelihood_of(self, which: Sequence[int], z: Floats, method: str) -> Floats:
        return np.dot(self.weights, [part.likelihood_of(which, z, method) for part in self.parts])

    def draw(self, uniform: Floats) -> Floats:
        return picked([part.draw for part in self.parts], self.weights, uniform)

    def marginal(self, k: int) -> Density:
        found = Mixed.mixture([part.marginal(k) for part in self.parts], self.weights)
        return found if len(found.atoms) else found.line

    def reported(self, k: int, density: Density) -> Density:
        return self.parts[0].reported(k, density)
