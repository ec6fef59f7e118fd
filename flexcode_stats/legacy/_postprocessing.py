"""How fits in formats 1 to 3 finish a density: with a power at each of several steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import integral
from flexcode_stats.ensemble.postprocessing._knots import MemberLines, common_knots, members_knots
from flexcode_stats.ensemble.postprocessing._pass import KEPT, blurred
from flexcode_stats.ensemble.postprocessing._power import hats

# These are part of what those files mean, so they stay as they are whatever today's become.
_LEAST_KNOTS, _TAIL_OFFSETS = 224, np.geomspace(0.06, 60, 20)
_LEAST_RATIO, _LOG_POWER_LIMIT = 0.02, 0.35


def widths(line: Line) -> Floats:
    squares = np.einsum("nk,nk,nk->n", line.values, line.values, line.quadrature)
    return 1 / (2 * np.sqrt(np.pi) * squares)


def raised(line: Line, powers: Floats, factors: Floats | float = 1.0) -> Line:
    peaks = line.values.max(axis=1, keepdims=True)
    product = np.maximum(line.values / peaks, 1e-30) ** powers * factors
    product *= ((1 - KEPT) / integral(product, line.quadrature))[:, None]
    return line.with_values(product + KEPT * line.values)


def _knots(lines: Sequence[Line], weights: Sequence[float]) -> Floats:
    total = max(_LEAST_KNOTS, *(line.knots.shape[1] // 2 for line in lines))
    if len(lines) == 1 or lines[0].circle is not None:
        return common_knots(lines, weights, 2 * total)
    knots = np.sort(np.hstack(members_knots(lines, weights, total)), axis=1)
    low, high = knots[:, [total // 6]], knots[:, [-(total // 6)]]
    far = np.hstack([low - (high - low) * _TAIL_OFFSETS, high + (high - low) * _TAIL_OFFSETS])
    return np.sort(np.hstack([knots, np.clip(far, knots[:, :1], knots[:, -1:])]), axis=1)


@stored("exponents")
@dataclass(frozen=True, eq=False)
class Exponents:
    """Of a mixture, and then of each member's ratio to it."""

    anchors: Floats  # log widths
    table: Floats  # (anchors, factors)

    def of_rows(self, line: Line) -> Floats:
        return hats(self.anchors, np.log(widths(line))) @ self.table

    def joined(self, lines: Sequence[Line], weights: Sequence[float], x: Covariates) -> Line:
        members = MemberLines.of(lines, _knots(lines, weights))
        ratios = members.values / (np.array(weights, np.float32) @ members.values)[:, None]
        mixture = members.mixture(weights)
        exponents = self.of_rows(mixture)
        logs = np.einsum("nm,nmk->nk", exponents[:, 1:], np.log(ratios + _LEAST_RATIO))
        return raised(mixture, exponents[:, :1], np.exp(logs))


@stored("polish")
@dataclass(frozen=True, eq=False)
class Smoothing:
    blur: float
    exponents: Exponents

    def blurred(self, line: Line) -> Line:
        return blurred(line, self.blur * widths(line)) if self.blur else line

    def apply(self, density: Line, x: Covariates) -> Line:
        line = self.blurred(density)
        return raised(line, self.exponents.of_rows(line))


@stored("tilt")
@dataclass(frozen=True, eq=False)
class RowPower:
    features: Indices
    quantiles: Floats  # (features, levels)
    effects: Floats  # (features, levels): on the log of the power

    def powers(self, x: Covariates) -> Floats:
        columns = x.dense()[:, self.features].T
        logs = np.sum(list(map(np.interp, columns, self.quantiles, self.effects)), axis=0)
        return np.exp(np.clip(logs, -_LOG_POWER_LIMIT, _LOG_POWER_LIMIT))[:, None]

    def apply(self, density: Line, x: Covariates) -> Line:
        return raised(density, self.powers(x))


@stored("tilted-polish")
@dataclass(frozen=True, eq=False)
class SmoothingWithRowPower(Smoothing):
    """The two powers are taken at once."""

    row_power: RowPower

    def apply(self, density: Line, x: Covariates) -> Line:
        line = self.blurred(density)
        return raised(line, self.exponents.of_rows(line) * self.row_power.powers(x))


@stored("link-power")
@dataclass(frozen=True, eq=False)
class LinkPower:
    power: float

    def apply(self, density: Line, x: Covariates) -> Line:
        return raised(density, np.full((1, 1), self.power))
