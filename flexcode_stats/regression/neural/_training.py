"""Training a network on each split, and keeping them where they are best on held-out rows.

All stop at the same step. One that stopped by its own few rows would flatter its loss on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_size
from flexcode_stats.common._random import stream
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Settings
from flexcode_stats.common._work import Work
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.neural._inputs import Inputs
from flexcode_stats.regression.neural._layers import Passes, descend, layer, parameter_count
from flexcode_stats.regression.neural._losses import loss_and_gradient

_LOOKS = 30  # at the held-out loss, over a whole schedule
_PATIENCE = 6  # looks without a new best, after which a network is only overfitting
_LAST_LOOKS = 4  # over which the rate then falls to nothing, since that alone may bring a new best
_TRIMMED = 0.25  # of the networks at each end, so that one outlying row cannot stop them all
_FINAL_NETWORKS = 4  # after the user's splits. Averaging four halves the noise of one.
_BATCH = (32, 128)  # rows: an eighth of the table, within these limits
_WARM_UP, _COOL_DOWN = 0.04, 0.6  # the shares of the steps over which the rate rises and falls


class Schedule(NamedTuple):
    width: int
    depth: int
    steps: int
    rate: float
    # These two are in units of the noise of a gradient over all the rows.
    decay: float
    lasso: float  # on each input's weights together, which silences the inputs that do not matter


@stored("networks")
@dataclass(frozen=True, eq=False)
class Networks:
    inputs: Inputs
    sizes: Indices
    parameters: Floats  # (splits, parameters), in float32
    fold: Indices  # for each training row, the network that did not see it
    first_averaged: int = 0  # this network and those after it predict new rows

    def __post_init__(self) -> None:
        """The kernels check no index, so a damaged file must stop here."""
        if self.parameters.shape[1] != parameter_count(self.sizes) or self.sizes.min() < 1:
            raise ValueError("A network's parameters do not match its layers.")

    def outputs(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        """(networks, rows, outputs). With `leave_out` there is one, which differs by row."""
        inputs, sizes = self.inputs(x), self.sizes

        def of(k: int, rows: Indices | slice) -> Floats:
            parameters, own = np.require(self.parameters[k], np.float32, ["C", "W"]), inputs[rows]
            return Passes(sizes, len(own)).forward(parameters, own)

        if leave_out is None:
            averaged = range(self.first_averaged, len(self.parameters))
            return np.stack([of(k, slice(None)) for k in averaged])
        found, fold = np.empty((1, len(x), sizes[-1]), np.float32), self.fold[leave_out]
        for k in np.unique(fold):
            found[0, fold == k] = of(k, fold == k)
        return found

    @property
    def settings(self) -> Settings:
        return {
            "networks": len(self.parameters) - self.first_averaged,
            "layers": len(self.sizes) - 2,
            "width": int(self.sizes[1]),
        }

    @property
    def importance(self) -> Floats:
        """The squared size of each feature's weights, which the lasso has shrunk: (features, 1)."""
        first = self.parameters[:, : self.sizes[0] * self.sizes[1]].reshape(-1, *self.sizes[:2])
        return np.bincount(self.inputs.owner, (first**2).sum(axis=(0, 2)))[:, None] * 1.0


def train(task: Task, y: Floats, loss: int, start: Floats, schedule: Schedule) -> Networks:
    """`y` is (n, targets), and `start` holds the outputs that every row begins with."""
    inputs = Inputs.learn(task.x)
    check_size("The network's inputs", (len(task), len(inputs.owner)), "Use fewer rows or columns.")
    table = (inputs(task.x), np.ascontiguousarray(y, np.float32), task.weights.astype(np.float32))
    sizes = np.array([len(inputs.owner), *[schedule.width] * schedule.depth, len(start)])

    def on_split(k: int, fitted: Indices, held: Indices) -> _Descent:
        rng = stream(task.seed, "network", k)
        begun = _initial(sizes, len(inputs.centre), start, rng)
        held = rng.permutation(held)[: budget.MEDIUM]
        order = _batches(fitted, schedule.steps, rng)
        state = np.stack([begun, begun, 0 * begun, 0 * begun])
        strengths = _strengths(schedule, order, len(fitted))
        return _Descent(state, sizes, loss, table, order, tuple(a[held] for a in table), strengths)

    splits = task.splits
    descents = [on_split(k, *pair) for k, pair in enumerate(splits.to_average(_FINAL_NETWORKS))]
    best = _best_of_descents(descents, _rates(schedule), task.work)
    return Networks(inputs, sizes, best, splits.fold, len(splits.train) if splits.chosen else 0)


def _initial(sizes: Indices, features: int, start: Floats, rng: np.random.Generator) -> Floats:
    """The hats begin with no weight, so a network is smooth unless the data says otherwise."""
    parameters = np.zeros(parameter_count(sizes), np.float32)
    for k, inputs in enumerate([features, *sizes[1:-1]]):
        weights, biases = layer(parameters, sizes, k)
        weights[:inputs] = rng.normal(0, 1 / np.sqrt(inputs), (inputs, len(biases)))
    weights *= 0.1
    biases[:] = start
    return parameters


def _steps_per_look(steps: int) -> int:
    return -(-steps // _LOOKS)


def _batches(fitted: Indices, steps: int, rng: np.random.Generator) -> Indices:
    """The rows of every step, in shuffled passes through the table: (looks, steps, rows)."""
    batch, each = int(np.clip(len(fitted) // 8, *_BATCH)), _steps_per_look(steps)
    count = _LOOKS * each * batch
    passes = rng.permuted(np.tile(fitted, (count // len(fitted) + 1, 1)), axis=1)
    return passes.ravel()[:count].reshape(_LOOKS, each, batch)


def _strengths(schedule: Schedule, order: Indices, rows: int) -> Floats:
    """As `descend` takes them."""
    _, each, batch = order.shape
    noise = np.sqrt(batch / rows)
    decay, lasso = schedule.decay * noise, schedule.lasso * noise * np.sqrt(schedule.width)
    return np.array([decay, lasso, min(2 / each, 1)], np.float32)


def _rates(schedule: Schedule) -> Floats:
    """For each look, the rates of its steps."""
    each = _steps_per_look(schedule.steps)
    progress = np.arange(1, _LOOKS * each + 1).reshape(_LOOKS, each) / (_LOOKS * each + 1)
    share = np.minimum(progress / _WARM_UP, 1) * np.minimum((1 - progress) / _COOL_DOWN, 1)
    return (schedule.rate * share).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Descent:
    """One network as it is trained."""

    state: Floats  # as `descend` takes it, and changes it in place
    sizes: Indices
    loss: int
    table: tuple[Floats, ...]  # the inputs, targets and weights
    order: Indices
    held: tuple[Floats, ...]  # those of its held-out rows
    strengths: Floats

    @property
    def average(self) -> Floats:
        """The running average of the parameters, which is what predicts."""
        return self.state[1]

    def held_out_loss(self) -> float:
        x, y, weights = self.held
        if not len(x):
            return 0.0
        outputs = Passes(self.sizes, len(x)).forward(self.average, x)
        return loss_and_gradient(self.loss, outputs, y, weights, np.empty_like(outputs))

    def advance(self, look: int, rates: Floats) -> float:
        batches = zip(*(part[self.order[look]] for part in self.table), strict=True)
        passes, parameters = Passes(self.sizes, self.order.shape[2]), self.state[0]
        for batch, rate in zip(batches, rates, strict=True):
            gradient = passes.gradient(parameters, self.loss, *batch)
            descend(self.state, self.sizes, gradient, rate, self.strengths)
        return self.held_out_loss()


def _trimmed_mean(values: Floats) -> float:
    cut = int(_TRIMMED * len(values))
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _best_of_descents(descents: Sequence[_Descent], rates: Floats, work: Work) -> Floats:
    """Each network's parameters, at the look where their held-out losses were least."""
    best = np.stack([descent.average for descent in descents])
    least = np.array([descent.held_out_loss() for descent in descents])
    judged = np.array([len(descent.held[0]) > 0 for descent in descents])
    to_come, look, best_look = list(rates), 0, 0
    while to_come:
        advance = methodcaller("advance", look, to_come.pop(0))
        losses, look = np.array(work.map(advance, descents, "networks", local=True)), look + 1
        if np.isfinite(losses).all() and _trimmed_mean((losses - least)[judged]) < 0:
            best, least, best_look = np.stack([d.average for d in descents]), losses, look
        elif look - best_look == _PATIENCE:
            to_come = to_come[:: len(to_come) // _LAST_LOOKS + 1]
    return best
