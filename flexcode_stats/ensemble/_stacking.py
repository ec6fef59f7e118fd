"""Weighing and recalibrating a stack, on rows that its members did not see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work, chunks
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import interval_likelihood
from flexcode_stats.distribution._nodes import integral
from flexcode_stats.distribution._scores import mixing_weights
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.finishing._tails import TailCeiling, needed_heights
from flexcode_stats.series._model import DensityModel

# The log likelihood for each row that a member must add to stay: light ones cost time, while a
# heavy one is a hedge worth keeping unless it is another's twin.
_LIGHT, _LIGHT_GAIN, _HEAVY_GAIN = 0.1, 1e-3, 1e-4
_HEAD_START = 3.0  # rows: about what a series gains by being tuned on the rows that judge it
_POWERS = np.array([0.8, 1.0, 1.25, 1.6])  # measured at these, and interpolated between
_LEVELS = np.array([0.5, 0.8, 0.9, 0.95])  # of the regions whose coverage counts
_POWER_ROWS = 3_000  # enough to settle one number
_POWER_PRIOR = 4.0  # the log likelihood charged for each squared log of the power
_CHAINED_CHUNK = 192  # rows: a chain's height at one point takes far less room than its surface
_LEAST_HEIGHT = 1e-20  # of the peak, so that a zero has a log


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, and what it says of the validation rows, given by their positions."""

    model: DensityModel
    density: Callable[[Indices], Density]
    discount: Floats

    @classmethod
    def predicting(cls, model: DensityModel, x: Covariates, held: Indices | None) -> Candidate:
        """For fresh rows, or for the training rows `held`, each of which is left out."""
        discount = np.ones(len(x)) if held is None else model.discounts(held)
        return cls(model, partial(_predicted, model, x, held), discount)


def _predicted(model: DensityModel, x: Covariates, held: Indices | None, rows: Indices) -> Density:
    return model.density(x.take(rows), None if held is None else held[rows])


@dataclass(frozen=True, eq=False)
class Validation:
    """The rows by which candidates are judged."""

    z: Floats
    weights: Floats
    work: Work
    limits: Floats | None = None  # (n, 2), if each response is known only to lie in an interval

    def map(
        self, function: Callable[[Indices], Floats], chunk: int, rows: Indices | None = None
    ) -> Floats:
        """Apply a function to the rows' positions, a few at a time."""
        rows = np.arange(len(self.z)) if rows is None else rows
        parts = (rows[part] for part in chunks(len(rows), chunk))
        return np.concatenate(self.work.map(function, parts, "stacking"))

    def likelihood(self, density: Density, rows: Indices) -> Floats:
        if self.limits is None:
            return density.at(self.z[rows])
        return interval_likelihood(density, self.limits[rows])

    def heights(self, candidates: Sequence[Candidate]) -> Floats:
        """Each candidate's likelihood of each response: (rows, candidates)."""

        def at_responses(rows: Indices) -> Floats:
            return np.column_stack([self.likelihood(c.density(rows), rows) for c in candidates])

        chunk = min(c.model.chunk for c in candidates)
        is_chained = any(c.model.is_chained for c in candidates)
        heights = self.map(at_responses, _CHAINED_CHUNK if is_chained else chunk)
        return heights * np.column_stack([candidate.discount for candidate in candidates])


def stacking_weights(heights: Floats, weights: Floats, favoured: Sequence[int] = ()) -> Floats:
    """Likelihood weights, less the members that add nothing that the others could not.

    The `favoured` members start a few rows ahead, which counts only in a small table.
    """
    if len(favoured):
        heights = np.vstack([heights, np.isin(np.arange(heights.shape[1]), favoured)])
        weights = np.r_[weights, _HEAD_START * weights.mean()]
    share, floor = weights / weights.sum(), 1e-12 * heights.max(axis=1) + 1e-300

    def fit(kept: Indices) -> tuple[float, Floats]:
        mix = np.zeros(heights.shape[1])
        mix[kept] = mixing_weights(heights[:, kept], weights)
        return float(-share @ np.log(heights @ mix + floor)), mix

    loss, mix = fit(np.arange(heights.shape[1]))
    for member in np.argsort(mix.round(2), kind="stable"):
        if len(others := np.setdiff1d(np.flatnonzero(mix), member)):
            fewer_loss, fewer = fit(others)
            if fewer_loss < loss + (_LIGHT_GAIN if mix[member] < _LIGHT else _HEAVY_GAIN):
                loss, mix = fewer_loss, fewer
    return mix


def as_candidate(stack: Stack, candidates: Sequence[Candidate]) -> Candidate:
    """A stack of some of these candidates, which reuses what they have worked out."""
    members = [next(c for c in candidates if c.model is member) for member in stack.members]
    discount = np.dot(stack.weights, [member.discount for member in members]) ** stack.power
    return Candidate(stack, lambda rows: stack.mix([m.density(rows) for m in members]), discount)


def recalibrated(stack: Stack, candidates: Sequence[Candidate], validation: Validation) -> Stack:
    """The stack with the power that is best by log loss and by how well its regions cover.

    Mixing makes a density wider than its members, and a power narrows it again. It leaves the order
    of the heights alone, so HPD regions keep their shapes and only change their levels.
    """
    if len(stack.members) == 1:
        return stack
    mixture = as_candidate(stack, candidates)
    rows = subsample(np.arange(len(validation.z)), _POWER_ROWS, 0, "recalibration")
    measured = validation.map(partial(_under_powers, mixture, validation.z), stack.chunk, rows)
    powers = np.arange(_POWERS[0], _POWERS[-1], 0.01).round(2)
    log_loss, hpd_value = CubicSpline(_POWERS, measured.T, axis=1)(powers)
    share = validation.weights[rows] / validation.weights[rows].sum()
    prior = _POWER_PRIOR * np.log(powers) ** 2 / len(rows)
    best = np.argmin(log_loss @ share + _miscoverage(hpd_value, share) + prior)
    return replace(stack, power=float(powers[best]))


def _under_powers(mixture: Candidate, z: Floats, rows: Indices) -> Floats:
    """Each row's log loss and HPD value, under each power: (rows, powers, 2)."""
    density = mixture.density(rows)
    peak = density.values.max(axis=1)
    at_response = density.at(z[rows]) / peak * mixture.discount[rows]
    log_height = np.log(np.maximum(at_response, _LEAST_HEIGHT))
    logs = np.log(np.maximum(density.values / peak[:, None], _LEAST_HEIGHT), dtype=np.float32)
    areas = (density.quadrature * peak[:, None]).astype(np.float32)
    higher = areas * (logs > log_height[:, None])
    found = []
    for power in _POWERS.astype(np.float32):
        raised = np.exp(power * logs)
        mass = integral(raised, areas)
        found.append([np.log(mass) - power * log_height, integral(raised, higher) / mass])
    return np.transpose(found, (2, 0, 1))


def _miscoverage(hpd_value: Floats, share: Floats) -> Floats:
    """For each power, the squared misses of coverage, each over its binomial variance."""
    misses = (hpd_value[:, None] < _LEVELS[:, None]) @ share - _LEVELS
    return (misses**2 / (_LEVELS * (1 - _LEVELS))).mean(axis=1)


def with_tail_ceiling(stack: Stack, candidate: Candidate, validation: Validation) -> Stack:
    """`candidate` is the stack itself."""
    needed = validation.map(
        lambda rows: needed_heights(candidate.density(rows), validation.z[rows]), stack.chunk
    )
    return replace(stack, tails=TailCeiling.over(needed))
