"""Weighing models by how likely they make the responses of rows that they did not see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._scores import LOG_FLOOR, mixing_weights
from flexcode_stats.series._model import DensityModel

# The log likelihood for each row that a member must add to stay: light ones cost time, while a
# heavy one is a hedge worth keeping unless it is another's twin.
_LIGHT, _LIGHT_GAIN, _HEAVY_GAIN = 0.1, 1e-3, 1e-4
_HEAD_START = 3.0  # rows: about what a series gains by being tuned on the rows that judge it
_LARGEST_GAIN = 10.0  # in one row's log likelihood, so that no single row decides
_CHAINED_CHUNK = 192  # rows: a chain's height at one point takes far less room than its surface


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model, and its densities for any of the rows that judge it."""

    model: DensityModel
    density: Callable[[Indices], Any]
    shrinks: bool = False  # its own effects towards zero, so that it does not fit noise

    @classmethod
    def of(cls, model: DensityModel, rows: Rows, shrinks: bool = False) -> Candidate:
        def density(part: Indices) -> Density:
            return model.density(rows.x.take(part), rows.left_out(part))

        return cls(model, density, shrinks)


# From candidates and the rows that judge them to their weights, which are 0 for those that go.
Weighing: TypeAlias = Callable[[Sequence[Candidate], Rows], Floats]


def by_likelihood(candidates: Sequence[Candidate], rows: Rows) -> Floats:
    """The weights of the mixture that makes the responses likeliest."""
    if len(candidates) == 1:
        return np.ones(1)
    return likeliest_weights(_likelihoods(candidates, rows), rows, [c.shrinks for c in candidates])


def wary_of_noise(candidates: Sequence[Candidate], rows: Rows) -> Floats:
    """The same, if that mixture is clearly better than the members that ignore the covariates.

    If it is not, the only others that may join those are the ones that shrink their own effects.
    """
    is_plain = np.array([not c.model.uses_covariates for c in candidates])
    if is_plain.all() or not is_plain.any():
        return by_likelihood(candidates, rows)
    likelihoods, shrinks = _likelihoods(candidates, rows), np.array([c.shrinks for c in candidates])

    def among(allowed: Mask) -> Floats:
        weights = np.zeros(len(candidates))
        weights[allowed] = likeliest_weights(likelihoods[:, allowed], rows, shrinks[allowed])
        return weights

    def gains(weights: Floats) -> Floats:
        ratios = (likelihoods @ weights + 1e-300) / (likelihoods @ plain + 1e-300)
        return np.clip(np.log(ratios), -_LARGEST_GAIN, _LARGEST_GAIN)

    plain, best = among(is_plain), among(np.ones(len(candidates), bool))
    n = rows.evidence(gains(best))
    # The second bar is BIC's for four parameters, and pays for tuning on these same rows.
    if rows.mean(gains(best)) > max(2 * rows.error(gains(best)), 2 * np.log(n) / n):
        return best
    cautious = among(is_plain | shrinks)
    return cautious if rows.mean(gains(cautious)) > 0 else plain


def log_losses(candidates: Sequence[Candidate], rows: Rows) -> Floats:
    """Of each candidate alone. A row that one of them misses by far counts for only so much."""
    likelihoods = _likelihoods(candidates, rows) + 1e-300
    ratios = likelihoods / likelihoods.max(axis=1, keepdims=True)
    return rows.mean(np.minimum(-np.log(ratios), _LARGEST_GAIN))


def _likelihoods(candidates: Sequence[Candidate], rows: Rows) -> Floats:
    """(rows, candidates): the probability of each row's interval, or the density at its point."""

    def of_part(part: Indices) -> Floats:
        densities = (candidate.density(part) for candidate in candidates)
        if rows.intervals is None:
            return np.column_stack([density.at(rows.z[part]) for density in densities])
        if rows.entries is not None:
            densities = (density.above(rows.entries[part])[0] for density in densities)
        return np.column_stack([density.between(rows.intervals[part]) for density in densities])

    chunk = min(c.model.chunk for c in candidates)
    is_chained = any(c.model.is_chained for c in candidates)
    return rows.map(of_part, _CHAINED_CHUNK if is_chained else chunk, "weighing")


def likeliest_weights(
    likelihoods: Floats, rows: Rows, shrinks: Sequence[bool] | Mask = ()
) -> Floats:
    """The likeliest mixture, less the members that add nothing that the others could not.

    Members that shrink their effects start a few rows ahead, which counts only in a small table.
    """
    weights, even = rows.weights, likelihoods.mean(axis=1) + 1e-300
    # What one row is worth, among as many as would say so much about the members' differences.
    row = len(rows) / rows.evidence(likelihoods[:, 0] / even)
    if any(shrinks):  # one more row, which only those members find likely
        likelihoods = np.vstack([likelihoods, shrinks])
        weights = np.r_[weights, _HEAD_START * row * weights.mean()]
    floor = LOG_FLOOR * likelihoods.max(axis=1) + 1e-300

    def fit(kept: Indices) -> tuple[float, Floats]:
        mix = np.zeros(likelihoods.shape[1])
        mix[kept] = mixing_weights(likelihoods[:, kept], weights)
        return float(-np.average(np.log(likelihoods @ mix + floor), weights=weights)), mix

    loss, mix = fit(np.arange(likelihoods.shape[1]))
    for member in np.argsort(mix.round(2), kind="stable"):
        if len(others := np.setdiff1d(np.flatnonzero(mix), member)):
            fewer_loss, fewer = fit(others)
            if fewer_loss < loss + row * (_LIGHT_GAIN if mix[member] < _LIGHT else _HEAVY_GAIN):
                loss, mix = fewer_loss, fewer
    return mix
