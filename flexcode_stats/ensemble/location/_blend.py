"""A conditional mean, as the best non-negative blend of several cross-fitted regressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import optimize

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.regression._protocol import Regression, Smoother, Task
from flexcode_stats.regression._smoothed_mean import SmoothedMean
from flexcode_stats.regression.held_out._validated import prepare

# To stay, a part must remove three rows' worth of the squared error, and at least this share.
_CHANCE_ROWS, _LEAST_GAIN = 3, 0.001
_EXACT = 1e-10  # of the variance: a smaller error is only that of the least penalty


class MeanModel(Protocol):
    @property
    def importance(self) -> Floats | None: ...

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        """(len(x), 1), with `leave_out` as for any regression."""


@stored("blend")
@dataclass(frozen=True, eq=False)
class Blend:
    names: tuple[str, ...]
    parts: tuple[MeanModel, ...]
    weights: Floats
    intercept: float

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        total = np.full(len(x), self.intercept)
        for part, weight in zip(self.parts, self.weights, strict=True):
            total += weight * part.predict(x, leave_out)[:, 0]
        return total


@dataclass(frozen=True, eq=False)
class CrossFitted:
    name: str
    model: MeanModel
    held_out: Floats


def cross_fit(regression: Regression, task: Task, y: Floats) -> CrossFitted:
    seed = child_seed(task.seed, repr(regression), task.x.width)
    prepared = prepare(regression, replace(task, z=y[:, None], seed=seed))
    if isinstance(prepared, Smoother):
        part: MeanModel = SmoothedMean.of(prepared, y, task.weights)
    else:
        part = prepared(y[:, None])
    return held_out_means(regression.name, part, task)


def held_out_means(name: str, part: MeanModel, task: Task) -> CrossFitted:
    rows = np.arange(len(task))

    def predict(chunk: slice) -> Floats:
        return part.predict(task.x.take(chunk), rows[chunk])

    pieces = task.work.map(predict, chunks(len(rows), 2048))
    return CrossFitted(name, part, np.concatenate(pieces)[:, 0])


def blend(candidates: Sequence[CrossFitted], y: Floats, weights: Floats) -> tuple[Blend, Floats]:
    """The blend c + sum of w_k (m_k(x) - c), with w >= 0 by least squares, and its held-out values.

    That is stacked regression (Breiman, 1996). A part stays only if it earns more than chance.
    """
    centre, root = float(np.average(y, weights=weights)), np.sqrt(weights)
    columns = np.column_stack([*(c.held_out for c in candidates), y])
    reduced = np.asarray(np.linalg.qr((columns - centre) * root[:, None], mode="r"))

    def solve(kept: list[int]) -> tuple[Floats, float]:
        if not kept:
            return np.empty(0), float(np.linalg.norm(reduced[:, -1]))
        return optimize.nnls(reduced[:, kept], reduced[:, -1])

    def error(kept: list[int]) -> float:
        return max(solve(kept)[1] ** 2, _EXACT * solve([])[1] ** 2)

    kept = list(range(len(candidates)))
    while kept:  # of parts that are equally good the first stays, which is the simpler
        fewer = min(([k for k in kept if k != out] for out in reversed(kept)), key=error)
        if error(fewer) > error(kept) * (1 + max(_CHANCE_ROWS / len(y), _LEAST_GAIN)):
            break
        kept = fewer
    mix, chosen = solve(kept)[0], [candidates[k] for k in kept]
    intercept = centre * (1 - mix.sum())
    held_out = sum(
        (w * c.held_out for w, c in zip(mix, chosen, strict=True)), np.full(len(y), intercept)
    )
    return Blend(
        tuple(c.name for c in chosen), tuple(c.model for c in chosen), mix, intercept
    ), held_out
