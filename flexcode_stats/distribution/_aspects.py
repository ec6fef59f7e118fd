"""How much of the change between two distributions is in the centre, the spread or the shape.

This is the decomposition of Handcock and Morris (1999): the second law is compared with the first
after matching its location, and again after matching its scale. Each part is about twice the
Kullback-Leibler divergence that it alone would make, so the parts have no units and can be added.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution import _kernels
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._followed_up import FollowedUp
from flexcode_stats.distribution._law import Law

ASPECTS = ("centre", "spread", "shape")

_LEVELS = (np.arange(64)[None] + 0.5) / 64  # of the quantiles that are compared
_LEAST_SD = 0.2  # of the average, where it divides: a row that is nearly certain must not decide
_DEGREE = 6  # of the polynomials that see a shape. Higher ones see mostly a forest's noise.
_LEAST_CHANCE = 1e-4  # under a logarithm


def aspects(before: Any, after: Any) -> Floats:
    """(rows, 3). Levels must have an order, or be only two."""
    if isinstance(before, Categorical):
        first, second = (law.values.cumsum(axis=1)[:, :-1] for law in (before, after))
        logits = special.logit(_inside(first)), special.logit(_inside(second))
        return _by_cdfs(*logits, first * (1 - first))
    if isinstance(before, FollowedUp):  # whose later quantiles are not known
        times = before.line.ppf(_LEVELS)
        first, second = (
            np.log(-np.log1p(-_inside(law.latent.cdf(times)))) for law in (before, after)
        )
        return _by_cdfs(first, second, np.ones(times.shape))
    if isinstance(before, Law):
        return _by_quantiles(before.latent, after.latent)
    parts = sum(map(_by_quantiles, before.marginals(), after.marginals()), np.zeros(3))
    changes = np.arctanh(_correlations(after)) - np.arctanh(_correlations(before))
    parts[:, 2] += np.sum(changes**2, axis=1)
    return parts


def _inside(chances: Floats) -> Floats:
    return chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)


def _correlations(density: Any) -> Floats:
    cov = density.cov()
    j, k = np.triu_indices(cov.shape[1], 1)
    return (cov[:, j, k] / np.sqrt(cov[:, j, j] * cov[:, k, k] + 1e-300)).clip(-0.99, 0.99)


def _by_quantiles(before: Any, after: Any) -> Floats:
    """The shape is from the relative distribution's coefficients in Legendre's polynomials."""
    first, second = _quantiles(before), _quantiles(after)
    shift = second.mean(axis=1) - first.mean(axis=1)
    circle = before.line.circle
    if circle is not None:
        shift = circle.difference(shift, 0 * shift)
    sds = np.array([first.std(axis=1), second.std(axis=1)])
    sds = np.maximum(sds, _LEAST_SD * sds.mean() + 1e-300)
    # The hair of slope gives the quantiles within a point mass an order.
    first, second = (
        (one - one.mean(axis=1, keepdims=True)) / sd[:, None] + 1e-3 * _LEVELS
        for one, sd in zip((first, second), sds, strict=True)
    )
    below = _kernels.locate(first, second, len(first))
    low, high = (np.take_along_axis(first, below + step, axis=1) for step in (0, 1))
    ranks = (below + 0.5 + ((second - low) / (high - low)).clip(-0.5, 1.5)) / _LEVELS.size
    degrees = np.arange(3, _DEGREE + 1)[:, None, None]
    changes = special.eval_sh_legendre(degrees, ranks) - special.eval_sh_legendre(degrees, _LEVELS)
    shape = np.sum((2 * degrees[:, 0] + 1) * changes.mean(axis=2) ** 2, axis=0)
    return np.column_stack(
        [shift**2 / np.mean(sds**2, axis=0), 2 * np.log(sds[1] / sds[0]) ** 2, shape]
    )


def _quantiles(law: Any) -> Floats:
    """An angle's are from the point opposite its mean direction, and are not wrapped."""
    circle = law.line.circle
    if circle is None:
        return law.ppf(_LEVELS)
    mean = law.mean()[:, None]
    opposite = law.cdf(mean + circle.period / 2)
    return mean + circle.difference(law.ppf((opposite + _LEVELS) % 1), mean)


def _by_cdfs(first: Floats, second: Floats, weights: Floats) -> Floats:
    """From two cdfs under a link. Proportional odds or hazards are a change of the centre alone."""
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    gaps = second - first
    shift = np.vecdot(gaps, weights)
    along = first - np.vecdot(first, weights)[:, None]
    tilt = np.vecdot(gaps * along, weights) ** 2 / (np.vecdot(along**2, weights) + 1e-12)
    rest = np.vecdot(gaps**2, weights) - shift**2 - tilt
    return np.column_stack([shift**2, tilt, rest.clip(0)])
