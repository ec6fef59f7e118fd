"""Pooling a stack's members in logs.

A mixture has mass wherever any member does, so it keeps every member's false peaks and fills the
gap between two regimes. Here the mixture is multiplied by powers of each member's ratio to it. With
exponents of 0 that is the mixture, and with exponents that sum to 1 it is a geometric mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.finishing._exponents import Exponents, Factors, fit_exponents

_LEAST_KNOTS = 320  # of the members' knots together, which all crowd into the same place
_LEAST_RATIO = 0.02  # so that no member can rule a response out alone
_USUAL_SHARE = 0.5  # of a member's weight, as its exponent: half way to the geometric mean


@dataclass(frozen=True, eq=False)
class Members:
    """The densities of a stack's members, on knots that they share."""

    knots: Floats
    values: Floats  # (rows, members, knots), in float32, relative to `peaks`
    peaks: Floats  # (rows, 1): the greatest height of any member

    @classmethod
    def of(cls, lines: Sequence[Line]) -> Members:
        n = len(lines[0].values)
        height = 1 if all(len(line.knots) == 1 for line in lines) else n
        sets = [np.broadcast_to(line.knots, (height, line.knots.shape[1])) for line in lines]
        knots, count = (
            np.sort(np.hstack(sets), axis=1),
            max(_LEAST_KNOTS, *(s.shape[1] for s in sets)),
        )
        if count < knots.shape[1]:
            knots = knots.take(
                np.linspace(0, knots.shape[1] - 1, count).round().astype(int), axis=1
            )
        peaks = np.max([line.values.max(axis=1, keepdims=True) for line in lines], axis=0)
        values = np.empty((n, len(lines), knots.shape[1]), np.float32)
        for k, line in enumerate(lines):
            heights = Line(line.knots, line.values).pdf(knots, ascending=True)
            values[:, k] = np.maximum(heights / peaks, 1e-30)
        return cls(knots, values, peaks)

    def factors(self, weights: Sequence[float], circle: Circle | None) -> Factors:
        mixture, logs = _mixture_and_logs(self.values, weights)
        heights = mixture.astype(float)
        return Factors(Line(self.knots, heights, circle).holding(heights), logs)


def _mixture_and_logs(values: Floats, weights: Sequence[float]) -> tuple[Floats, Floats]:
    mixture = np.array(weights, np.float32) @ values
    logs = np.empty((len(values), 1 + len(weights), values.shape[2]), np.float32)
    logs[:, 0] = mixture
    np.divide(values, mixture[:, None], out=logs[:, 1:])
    logs[:, 1:] += _LEAST_RATIO
    return mixture, np.log(logs, out=logs)


def pooled(lines: Sequence[Line], weights: Sequence[float], exponents: Exponents) -> Line:
    return exponents(Members.of(lines).factors(weights, lines[0].circle))


def fit_pool(
    members: Members,
    mix: Sequence[float],
    circle: Circle | None,
    z: Floats,
    discounts: Floats,
    weights: Floats,
) -> tuple[Exponents, Line]:
    """The exponents, and these rows' pooled densities. `discounts` is (rows, members)."""
    heights = [
        Line(members.knots, own.astype(float), circle).at(z)
        for own in members.values.swapaxes(0, 1)
    ]
    at_response = np.maximum(np.column_stack(heights) * discounts, 1e-30).astype(np.float32)
    logs = _mixture_and_logs(at_response[..., None], mix)[1][..., 0]
    factors, usual = members.factors(mix, circle), np.r_[1, _USUAL_SHARE * np.array(mix)]
    exponents = fit_exponents(factors, logs, weights, usual).exponents
    return exponents, exponents(factors)
