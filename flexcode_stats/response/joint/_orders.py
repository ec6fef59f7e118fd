"""Two smooth responses as a mixture of a chain in each order.

The chains err in different ways, so their mixture is too broad even if each is right on average.
Every link is therefore raised to one power, which keeps the density and the draws exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._scores import LOG_FLOOR
from flexcode_stats.distribution.joint._chained_pair import SwappedPair
from flexcode_stats.distribution.joint._local import LocalSurface
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import likeliest_weights
from flexcode_stats.ensemble.finishing._exponents import Factors
from flexcode_stats.response._base import Response
from flexcode_stats.response.joint._chain import ChainAtRows, ChainOfTwo, fit_chain_of_two
from flexcode_stats.series._model import DensityModel, Wrapper

_POWERS = (1.0, 1.05, 1.1, 1.15, 1.2)  # a step moves a 50% region's coverage by about two points
_TUNING_ROWS = 4_000  # are plenty for a weight and a power
_CHUNK = 256  # rows whose links are held at once


@stored("swapped-chain")
@dataclass(frozen=True, eq=False)
class SwappedChain(Wrapper):
    """A chain that begins with the second response."""

    model: ChainOfTwo

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Any:
        (pair,) = self.model.density(x, leave_out).parts
        return LocalSurface((SwappedPair(pair),), (1.0,), self.model.axes[::-1])


@stored("link-power")
@dataclass(frozen=True, eq=False)
class Power:
    """The last finishing step of a link."""

    power: float

    def apply(self, density: Line, x: Covariates) -> Line:
        return Factors.of(density).raised(np.full((len(density.values), 1), self.power))


def fit_both_orders(rows: Rows, each: Sequence[Response], plan: Plan, tuning: Rows) -> Stack:
    """The second order has quick links. `tuning` has the held-out rows, with ties spread."""
    first = fit_chain_of_two(rows, each, plan)
    second = fit_chain_of_two(_swapped(rows), each[::-1], plan.quick_links or plan)
    held = tuning.at_most(_TUNING_ROWS)
    heights = np.stack([_heights(first, held), _heights(second, _swapped(held))], axis=2)
    floor = LOG_FLOOR * heights.max(axis=(1, 2)) + 1e-300
    tried = [(likeliest_weights(own, held), own) for own in heights.swapaxes(0, 1)]
    best = int(np.argmax([held.mean(np.log(own @ weights + floor)) for weights, own in tried]))
    weights, power = tried[best][0], _POWERS[best]
    models: list[DensityModel] = [_raised(first, power), SwappedChain(_raised(second, power))]
    kept = np.flatnonzero(weights)
    return Stack(tuple(models[k] for k in kept), tuple((weights[kept] / weights.sum()).tolist()))


def _swapped(rows: Rows) -> Rows:
    return replace(rows, z=rows.z[:, ::-1])


def _heights(model: ChainOfTwo, rows: Rows) -> Floats:
    """The held-out density at each row's responses under each power: (rows, powers)."""
    z = np.column_stack([axis.unrolled(rows.z[:, k]) for k, axis in enumerate(model.axes)])

    def of_part(part: Indices) -> Floats:
        x, heights = rows.x.take(part), np.ones((len(part), len(_POWERS)))
        links = ChainAtRows(model.chain, x, rows.left_out(part))
        for k in range(2):
            line = cast(Line, links.given(np.arange(len(part)), z[part, :k]))
            heights *= np.column_stack([Power(p).apply(line, x).at(z[part, k]) for p in _POWERS])
        return heights

    return rows.map(of_part, _CHUNK, "weighing")


def _raised(model: ChainOfTwo, power: float) -> ChainOfTwo:
    if power == 1:
        return model
    links = (replace(one, finishing=(*one.finishing, Power(power))) for one in model.chain.links)
    return replace(model, chain=replace(model.chain, links=tuple(links)))
