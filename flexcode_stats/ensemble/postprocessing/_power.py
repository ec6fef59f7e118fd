"""The power a(x) to which each row's density is raised: f^a, rescaled.

Models that share what they learn among all rows are too wide where the response is easy to predict,
and too narrow where it is hard. So log a is a broken line in the log of the row's width, plus a
line in the rank of each of the few covariates that a score test picks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._newton import Evaluation, maximise, with_normal_prior
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._line import Line

_KNOTS = (0.08, 0.5, 0.92)  # the quantiles of the log width at which the line bends
# In log width. Leaving a row out changes its width a little, which closer knots would read.
_LEAST_GAP = 0.35
# The sds of normal priors on log a: its level, its change between knots, and along a covariate.
_LEVEL_SD, _CHANGE_SD, _SLOPE_SD = 0.25, 0.12, 0.4
_LIMITS = (0.55, 3.0)  # a lower power would lift the tails, and a higher one would make spikes
_LEAST_LOG = -11.5  # of a response's height, relative to a typical one, so that no outlier decides
# The least gain in the log likelihood of all rows that is worth a step. A response that was placed
# at random in its interval brings noise of its own, so those must gain a whole standard error.
_TOLERANCE, _TOLERANCE_IF_PLACED = 0.3, 0.5
_LEVELS = np.linspace(0, 1, 9)  # the quantiles between which a covariate's rank is interpolated
_MOST_COVARIATES, _MOST_COLUMNS = 3, 1_000  # that are chosen, and that are searched
_CLEAR = 8.0  # the squared z-score that one covariate needs, and 2 log p more for the best of p


def hats(knots: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(values, knots, hat) for hat in np.eye(len(knots))])


@stored("power")
@dataclass(frozen=True, eq=False)
class Power:
    knots: Floats  # log widths
    slopes: Floats  # log a at each knot, and then its slope in each feature's rank
    features: tuple[int, ...] = ()
    quantiles: tuple[Floats, ...] = ()  # of each feature

    def design(self, widths: Floats, x: Covariates) -> Floats:
        pairs = zip(self.features, self.quantiles, strict=True)
        ranks = [np.interp(x.matrix[:, j], quantiles, _LEVELS - 0.5) for j, quantiles in pairs]
        return np.column_stack([hats(self.knots, np.log(widths)), *ranks])

    def __call__(self, widths: Floats, x: Covariates) -> Floats:
        return np.exp(self.design(widths, x) @ self.slopes).clip(*_LIMITS)

    def times(self, factor: float) -> Power:
        is_level = np.arange(len(self.slopes)) < len(self.knots)
        return replace(self, slopes=self.slopes + np.log(factor) * is_level)


class Raised(NamedTuple):
    """For each row: its log loss, and the score and the information of its log a."""

    losses: Floats
    scores: Floats
    informations: Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of some held-out rows' responses, as their densities are raised."""

    rows: Rows
    widths: Floats
    logs: Floats  # (rows, knots), in float32: the log heights, less each row's peak
    areas: Floats
    at_response: Floats
    log_peaks: Floats

    @classmethod
    def of(cls, line: Line, rows: Rows, widths: Floats) -> Likelihood:
        peaks = line.values.max(axis=1, keepdims=True)
        logs = np.log(np.maximum(line.values / peaks, 1e-30), dtype=np.float32)
        # The floor follows the mean log height. The peak may be a spike far above all the mass.
        floor = np.vecdot(line.values * line.quadrature, logs) + _LEAST_LOG
        at_response = np.maximum(np.log(line.at(rows.z) / peaks[:, 0] + 1e-30), floor)
        areas = (line.quadrature * peaks).astype(np.float32)
        return cls(rows, widths, logs, areas, at_response, np.log(peaks[:, 0]))

    def raised(self, powers: Floats) -> Raised:
        masses = np.exp(np.maximum(powers[:, None].astype(np.float32) * self.logs, -80))
        masses = masses * self.areas
        totals = masses.sum(axis=1, dtype=float)
        masses = masses * self.logs
        mean = masses.sum(axis=1, dtype=float) / totals
        variance = np.maximum(np.vecdot(masses, self.logs) / totals - mean**2, 0)
        losses = np.log(totals) - powers * self.at_response - self.log_peaks
        return Raised(losses, powers * (self.at_response - mean), powers**2 * variance)

    def fit(self, usual: float, like: Power | None = None) -> tuple[Power, Raised]:
        """The likeliest power about the `usual` one, with the covariates of `like`."""
        low, middle, high = np.quantile(np.log(self.widths), _KNOTS)
        knots = middle + np.array(
            [min(low - middle, -_LEAST_GAP), 0, max(high - middle, _LEAST_GAP)]
        )
        power = replace(like, knots=knots) if like else Power(knots, np.zeros(3))
        design = power.design(self.widths, self.rows.x)
        weights, tried = self.rows.weights / self.rows.weights.mean(), dict[bytes, Raised]()

        def log_likelihood(theta: Floats) -> Evaluation:
            powers = np.exp(np.clip(design @ theta, -2, 2))
            tried[theta.tobytes()] = losses, scores, informations = self.raised(powers)
            return Evaluation(
                -float(weights @ losses),
                lambda: ((weights * scores) @ design, (design.T * weights * informations) @ design),
            )

        start = np.r_[np.full(3, np.log(usual)), np.zeros(len(power.features))]
        changes = np.diff(np.eye(3), axis=0) / _CHANGE_SD
        of_widths = 1 / (3 * _LEVEL_SD) ** 2 + changes.T @ changes
        precision = linalg.block_diag(of_widths, np.eye(len(power.features)) / _SLOPE_SD**2)
        tolerance = _TOLERANCE if self.rows.intervals is None else _TOLERANCE_IF_PLACED
        best = maximise(with_normal_prior(log_likelihood, start, precision), start, tolerance)
        return replace(power, slopes=best.theta), tried[best.theta.tobytes()]


def along_covariates(power: Power, rows: Rows, raised: Raised) -> Power | None:
    """`power` with the covariates that clearly ask for another, or None if there are none."""
    x, scores, informations = rows.x, raised.scores, raised.informations
    if not 0 < x.width <= _MOST_COLUMNS or sparse.issparse(x.matrix) or not informations.any():
        return None
    quantiles = np.quantile(x.matrix, _LEVELS, axis=0).T
    ranks = np.array(
        [np.interp(*pair, _LEVELS) for pair in zip(x.matrix.T, quantiles, strict=True)]
    )
    ranks -= (rows.mean(ranks.T * informations[:, None]) / rows.mean(informations))[:, None]
    chosen: dict[int, Floats] = {}
    for _ in range(_MOST_COVARIATES):
        pulls = ranks * scores
        best = int(np.argmax(rows.mean(pulls.T) ** 2 / (rows.mean(pulls.T**2) + 1e-12)))
        pull, error = rows.mean(pulls[best]), rows.error(pulls[best])
        if not pull**2 > (_CLEAR + 2 * np.log(x.width)) * (error**2 + 1e-15):
            break
        chosen[best] = quantiles[best]
        scores = scores - informations * ranks[best] * pull / rows.mean(
            ranks[best] ** 2 * informations
        )
    return (
        replace(power, features=tuple(chosen), quantiles=tuple(chosen.values())) if chosen else None
    )
