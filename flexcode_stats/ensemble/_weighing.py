"""Weighing models by how likely they make the responses of rows that they did not see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._scores import LOG_FLOOR, mixing_weights
from flexcode_stats.ensemble._space import Space
from flexcode_stats.series._model import DensityModel

# The log likelihood for each row that a member must add to stay: light ones cost time, while a
# heavy one is a hedge worth keeping unless it is another's twin.
_LIGHT, _LIGHT_GAIN, _HEAVY_GAIN = 0.1, 1e-3, 1e-4
_HEAD_START = 3.0  # rows: about what a series gains by being tuned on the rows that judge it
_LARGEST_GAIN = 10.0  # in one row's log likelihood, so that no single row decides
_CHAINED_CHUNK = 192  # rows: a chain's height at one point takes far less room than its surface


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted member, and its densities for any of the held-out rows that judge it."""

    model: DensityModel
    density: Callable[[Indices], Any]
    shrinks: bool = False  # its own effects towards zero, so that it does not fit noise
    is_final: bool = False  # as one is that was built from whole fits

    @classmethod
    def of(
        cls, model: DensityModel, rows: Rows, shrinks: bool = False, is_final: bool = False
    ) -> Candidate:
        def density(part: Indices) -> Density:
            return model.density(rows.x.take(part), rows.left_out(part))

        return cls(model, density, shrinks, is_final)


def stacking_weights(
    candidates: Sequence[Candidate], rows: Rows, space: Space, tests_covariates: bool
) -> Floats:
    """The w >= 0, summing to 1, that maximise the mean of log(sum of w_k f_k(z | x)).

    That is the stacking of densities (Smyth and Wolpert, 1999), on rows that no f_k has seen. With
    `tests_covariates`, the mixture must also clearly beat the members that ignore the covariates.
    If it does not, the only others that may join those are the ones that shrink their own effects.
    """
    if len(candidates) == 1:
        return np.ones(1)
    likelihoods = _likelihoods(candidates, rows, space)
    shrinks = np.array([candidate.shrinks for candidate in candidates])
    is_null = np.array([not candidate.model.uses_covariates for candidate in candidates])

    def among(allowed: Mask) -> Floats:
        weights = np.zeros(len(candidates))
        weights[allowed] = likeliest_weights(likelihoods[:, allowed], rows, shrinks[allowed])
        return weights

    def gains(weights: Floats) -> Floats:
        ratios = (likelihoods @ weights + 1e-300) / (likelihoods @ null + 1e-300)
        return np.clip(np.log(ratios), -_LARGEST_GAIN, _LARGEST_GAIN)

    best = among(np.ones(len(candidates), bool))
    if not tests_covariates or is_null.all() or not is_null.any():
        return best
    null = among(is_null)
    n = rows.evidence(gains(best))
    # The second bar is BIC's for four parameters, and pays for tuning on these same rows.
    if rows.mean(gains(best)) > max(2 * rows.error(gains(best)), 2 * np.log(n) / n):
        return best
    cautious = among(is_null | shrinks)
    return cautious if rows.mean(gains(cautious)) > 0 else null


def log_losses(candidates: Sequence[Candidate], rows: Rows, space: Space) -> Floats:
    """Of each candidate alone. A row that one of them misses by far counts for only so much."""
    likelihoods = _likelihoods(candidates, rows, space) + 1e-300
    ratios = likelihoods / likelihoods.max(axis=1, keepdims=True)
    return rows.mean(np.minimum(-np.log(ratios), _LARGEST_GAIN))


def _likelihoods(candidates: Sequence[Candidate], rows: Rows, space: Space) -> Floats:
    """(rows, candidates)."""

    def of_part(part: Indices) -> Floats:
        return np.column_stack([space.likelihood(c.density(part), rows, part) for c in candidates])

    return rows.map(of_part, pointwise_chunk([c.model for c in candidates]), "weighing")


def pointwise_chunk(models: Sequence[DensityModel]) -> int:
    """For how many rows at once to work out the density at the response alone."""
    is_chained = any(model.is_chained for model in models)
    return _CHAINED_CHUNK if is_chained else min(model.chunk for model in models)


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
        others = np.setdiff1d(np.flatnonzero(mix), member)
        if len(others):
            fewer_loss, fewer = fit(others)
            if fewer_loss < loss + row * (_LIGHT_GAIN if mix[member] < _LIGHT else _HEAVY_GAIN):
                loss, mix = fewer_loss, fewer
    return mix
