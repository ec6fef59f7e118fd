"""Densities as products of powers, whose exponents vary with how wide a row's density is.

The log of such a density is linear in the exponents, so their log loss is convex.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from flexcode_stats.common._newton import Evaluation, maximise, with_normal_prior
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import integral

_ANCHORS = (0.08, 0.5, 0.92)  # the quantiles of the log width at which exponents are estimated
# In log width. Leaving a row out changes its width a little, which closer anchors would read.
_LEAST_ANCHOR_GAP = 0.35
# Normal priors. An exponent's sd is 0.2, and that of its change between anchors 0.1.
_LEVEL_PRECISION, _CHANGE_PRECISION = 25.0, 100.0
_LEAST_POWER = 0.6  # of the first factor, which alone keeps the tails down
_LEAST_LOG = -11.5  # of a response's height, relative to a typical one, so that no outlier decides
_TOLERANCE = 0.3  # in the log likelihood of all rows
_UNDERFLOW = -80.0  # below which the exponential of a float32 is subnormal, and slow
_KEPT = 0.004  # the share of the first factor that stays as it was, to keep its tails


@dataclass(frozen=True, eq=False)
class Factors:
    """For some rows, the factors whose powers are multiplied. The first is a density."""

    base: Line
    logs: Floats  # (rows, factors, knots), in float32; the first factor's peak is at 0

    @classmethod
    def of(cls, line: Line) -> Factors:
        """A line as the only factor."""
        return cls(
            line, relative_logs(line.values, line.values.max(axis=1, keepdims=True))[:, None]
        )

    def at(self, z: Floats) -> Floats:
        """The log of the first factor at each row's response, as in `logs`: (rows, 1)."""
        return relative_logs(self.base.at(z), self.base.values.max(axis=1))[:, None]

    @cached_property
    def log_widths(self) -> Floats:
        return np.log(widths(self.base))

    def floored(self, at_response: Floats) -> Floats:
        """The factors' logs at each row's response, of which the first is no lower than a floor.

        The floor follows the mean log height. The peak may be a spike far above all the mass.
        """
        typical = integral(self.base.values * self.logs[:, 0], self.base.quadrature)
        first = np.maximum(at_response[:, 0], typical + _LEAST_LOG)
        return np.column_stack([first, at_response[:, 1:]])

    def product(self, exponents: Floats) -> Floats:
        logs = np.einsum("nf,nfk->nk", exponents.astype(np.float32), self.logs)
        return np.exp(np.maximum(logs, _UNDERFLOW, out=logs), out=logs)

    def raised(self, exponents: Floats) -> Line:
        """The product as a density. `exponents` is (rows, factors)."""
        base, product = self.base, self.product(exponents).astype(float)
        product *= ((1 - _KEPT) / integral(product, base.quadrature))[:, None]
        product += _KEPT * base.values
        return base.with_values(product)


def widths(line: Line) -> Floats:
    """The sd of the normal that is as concentrated. Unlike the sd, it ignores gaps and tails."""
    return 1 / (
        2 * np.sqrt(np.pi) * np.einsum("nk,nk,nk->n", line.values, line.values, line.quadrature)
    )


def relative_logs(values: Floats, peaks: Floats) -> Floats:
    ratios = np.divide(values, peaks, out=np.empty(values.shape, np.float32))
    return np.log(np.maximum(ratios, np.float32(1e-30), out=ratios), out=ratios)


@stored("exponents")
@dataclass(frozen=True, eq=False)
class Exponents:
    anchors: Floats  # log widths
    table: Floats  # (anchors, factors)

    def of_rows(self, factors: Factors) -> Floats:
        return _nearness(self.anchors, factors.log_widths) @ self.table

    def __call__(self, factors: Factors) -> Line:
        return factors.raised(self.of_rows(factors))


def _nearness(anchors: Floats, log_widths: Floats) -> Floats:
    return np.column_stack([np.interp(log_widths, anchors, hat) for hat in np.eye(len(anchors))])


class FittedExponents(NamedTuple):
    exponents: Exponents
    losses: Floats  # of each row, less the log of its first factor's peak


def fit_exponents(
    factors: Factors, at_response: Floats, weights: Floats, prior_mean: Floats
) -> FittedExponents:
    """The likeliest exponents a of f(z) = exp(sum of a_k log f_k(z)) / its integral.

    That is a logarithmic pool (Genest and Zidek, 1986). `at_response` holds each log f_k at the
    response, as in `factors.logs`, and the prior centres on `prior_mean`.
    """
    low, middle, high = np.quantile(factors.log_widths, _ANCHORS)
    gaps = np.maximum([middle - low, high - middle], _LEAST_ANCHOR_GAP)
    anchors = np.array([middle - gaps[0], middle, middle + gaps[1]])
    near, weights = _nearness(anchors, factors.log_widths), weights / weights.mean()
    at_response, areas = factors.floored(at_response), factors.base.quadrature
    areas = (areas * factors.base.values.max(axis=1, keepdims=True)).astype(np.float32)
    start, precision = (
        np.tile(prior_mean, len(anchors)),
        _prior_precision(len(anchors), len(prior_mean)),
    )
    least = np.tile(np.eye(len(prior_mean))[0] * _LEAST_POWER, len(anchors))

    def log_likelihood(theta: Floats) -> Evaluation:
        exponents = near @ theta.reshape(len(anchors), -1)
        masses = factors.product(exponents) * areas
        totals = masses.sum(axis=1)
        losses[theta.tobytes()] = np.log(totals) - np.vecdot(exponents, at_response)
        return Evaluation(
            -float(weights @ losses[theta.tobytes()]),
            lambda: _derivatives(
                factors.logs, masses / totals[:, None], at_response, near, weights
            ),
        )

    losses: dict[bytes, Floats] = {}  # of each row, at every point that was tried
    posterior = with_normal_prior(log_likelihood, start, precision)
    best = maximise(posterior, start, _TOLERANCE, partial(_bounded_step, least))
    theta = best.checked("the powers that sharpen the density").theta
    return FittedExponents(
        Exponents(anchors, theta.reshape(len(anchors), -1)), losses[theta.tobytes()]
    )


def _prior_precision(anchors: int, factors: int) -> Floats:
    changes = np.diff(np.eye(anchors), axis=0)
    each = _LEVEL_PRECISION / anchors**2 + _CHANGE_PRECISION * changes.T @ changes
    return np.kron(each, np.eye(factors))


def _derivatives(
    logs: Floats, masses: Floats, at_response: Floats, near: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The gradient and the information, which come from the logs' means and covariances."""
    weighted = logs * masses[:, None]
    means = weighted.sum(axis=2).astype(float)
    covariances = weighted @ logs.swapaxes(1, 2) - means[:, :, None] * means[:, None]
    gradient = (near.T * weights) @ (at_response - means)
    curvature = np.einsum("n,na,nb,nfg->afbg", weights, near, near, covariances, optimize=True)
    return gradient.ravel(), curvature.reshape(gradient.size, -1)


def _bounded_step(least: Floats, theta: Floats, gradient: Floats, information: Floats) -> Floats:
    """Newton's step among those that leave the parameters at `least` or above."""
    root = np.linalg.cholesky(information)
    target = np.linalg.solve(root, gradient) - root.T @ (least - theta)
    return least - theta + optimize.nnls(root.T, target, maxiter=1_000)[0]
