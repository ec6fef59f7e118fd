"""Weighing and recalibrating a stack, on rows that its members did not see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from flexcode_stats._covariates import Covariates
from flexcode_stats._random import subsample
from flexcode_stats._typing import Array
from flexcode_stats._work import Work, chunks
from flexcode_stats.distribution._base import Density, integral
from flexcode_stats.series._locator import Located
from flexcode_stats.series._problem import Problem
from flexcode_stats.series._shaping import mixing_weights
from flexcode_stats.series._stack import Stack
from flexcode_stats.series._tails import TailCeiling, needed_heights

_POWERS = np.array([0.8, 1.0, 1.25, 1.6])
_LEVELS = np.array([0.5, 0.8, 0.9, 0.95])


@dataclass(frozen=True, eq=False)
class Judges:
    """Rows to judge a stack by: fresh ones, or training rows `held` that are each left out."""

    x: Covariates
    z: Array
    weights: Array
    work: Work
    held: Array | None = None
    located: Located | None = None

    @classmethod
    def of(cls, problem: Problem, located: Located | None) -> Judges:
        rows = problem.tuning
        own = None if located is None else located.take(rows)
        return cls(
            problem.x.take(rows), problem.z[rows], problem.weights[rows], problem.work, rows, own
        )

    def thinned(self, most: int) -> Judges:
        rows = subsample(np.arange(len(self.z)), most, 0, "recalibration")
        held = None if self.held is None else self.held[rows]
        located = None if self.located is None else self.located.take(rows)
        return Judges(self.x.take(rows), self.z[rows], self.weights[rows], self.work, held, located)

    def map(self, stack: Stack, function: Callable[[list[Density], slice], Array]) -> Array:
        """Apply a function to the members' densities, a few rows at a time."""

        def one(part: slice) -> Array:
            held = None if self.held is None else self.held[part]
            located = None if self.located is None else self.located.take(part)
            return function(stack.parts(self.x.take(part), held, located), part)

        return np.concatenate(self.work.map(one, chunks(len(self.z), stack.chunk), "stacking"))

    def heights(self, stack: Stack) -> Array:
        """Each member's density at each response: (rows, members)."""
        heights = self.map(
            stack, lambda parts, s: np.column_stack([p.at(self.z[s]) for p in parts])
        )
        if self.held is None:
            return heights
        return heights * np.column_stack([member.discounts(self.held) for member in stack.members])


def weigh(heights: Array, weights: Array) -> Array:
    """Likelihood weights, less the members that add nothing that the others could not."""
    share, floor = weights / weights.sum(), 1e-12 * heights.max(axis=1) + 1e-300

    def fit(kept: Array) -> tuple[float, Array]:
        mix = np.zeros(heights.shape[1])
        mix[kept] = mixing_weights(heights[:, kept], weights)
        return -share @ np.log(heights @ mix + floor), mix

    loss, mix = fit(np.arange(heights.shape[1]))
    for member in np.argsort(mix.round(2), kind="stable"):
        if len(others := np.setdiff1d(np.flatnonzero(mix), member)):
            fewer_loss, fewer = fit(others)
            # A heavy member is a hedge worth keeping, unless it is another's twin.
            if fewer_loss < loss + (1e-3 if mix[member] < 0.1 else 1e-4):
                loss, mix = fewer_loss, fewer
    return mix


def recalibrate(stack: Stack, judges: Judges) -> Stack:
    """Choose the power of the mixture, by its log loss and by how well its regions cover.

    Mixing makes a density wider than its members, and a power narrows it again. It leaves the order
    of the heights alone, so HPD regions keep their shapes and only change their levels.
    """

    def profile(parts: list[Density], part: slice) -> Array:
        density, z = stack.mix(parts), judges.z[part]
        peak = density.values.max(axis=1)
        height = density.at(z) / peak
        height *= 1 if judges.held is None else stack.discounts(judges.held[part])
        logs = np.log(np.maximum(density.values / peak[:, None], 1e-20), dtype=np.float32)
        own = np.log(np.maximum(height, 1e-20))
        areas = (density.quadrature * peak[:, None]).astype(np.float32)
        above, columns = areas * (logs > own[:, None]), []
        for power in _POWERS.astype(np.float32):
            raised = np.exp(power * logs)
            total = integral(raised, areas)
            columns += [np.log(total) - power * own, integral(raised, above) / total]
        return np.column_stack(columns)

    judges = judges.thinned(3_000)
    profiles = judges.map(stack, profile).reshape(-1, len(_POWERS), 2)
    powers = np.arange(_POWERS[0], _POWERS[-1], 0.01).round(2)
    log_loss, hpd_value = CubicSpline(_POWERS, profiles.T, axis=1)(powers)
    share = judges.weights / judges.weights.sum()
    misses = (hpd_value[:, None] < _LEVELS[:, None]) @ share - _LEVELS
    miscoverage = (misses**2 / (_LEVELS * (1 - _LEVELS))).mean(axis=1)
    caution = 4 * np.log(powers) ** 2 / len(share)
    return replace(stack, power=float(powers[np.argmin(log_loss @ share + miscoverage + caution)]))


def with_tail_ceiling(stack: Stack, judges: Judges) -> Stack:
    needed = judges.map(stack, lambda parts, s: needed_heights(stack.mix(parts), judges.z[s]))
    return replace(stack, tails=TailCeiling.over(needed))
