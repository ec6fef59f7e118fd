"""An ensemble of small neural networks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Settings
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.neural._losses import SQUARED_ERROR
from flexcode_stats.regression.neural._training import Networks, Schedule, train

# From a small table to a large one. A small one needs stronger shrinkage and bears longer strides.
_ROWS = np.log([300, 3_000, 30_000])
_WIDTHS, _STEPS = (32, 48, 64), (750, 3_000, 4_500)
_RATES, _DECAYS, _LASSOS = (0.03, 0.01, 0.007), (0.3, 0.6, 0.8), (0.6, 0.2, 0.1)


@stored("network-coefficients")
@dataclass(frozen=True, eq=False)
class NetworkCoefficients:
    networks: Networks
    count: int  # of the outputs that are used

    @property
    def settings(self) -> Settings:
        return self.networks.settings

    @property
    def importance(self) -> Floats:
        return self.networks.importance

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.networks.outputs(x, leave_out)[..., : self.count].mean(axis=0, dtype=float)


@stored("network-options")
@dataclass(frozen=True)
class Network(Regression):
    """An ensemble of small neural networks, ``regression="net"``: for smooth interactions.

    For a number, each network gives a mixture of normals. For other responses, or if you choose a
    basis, a transform or a number of terms, it gives the series' coefficients. Options left at None
    follow the size of the table.

    Parameters
    ----------
    width : int, optional
        The units in each hidden layer.
    depth : int, default 3
        The number of hidden layers.
    steps : int, optional
        The most steps of descent. Training stops sooner once the held-out loss stops falling.

    Examples
    --------
    >>> Network(width=128).depth
    3
    """

    width: int | None = None
    depth: int = 3
    steps: int | None = None

    name = "net"
    term_limit = 64

    def __post_init__(self) -> None:
        check_count("width", self.width, optional=True)
        check_count("depth", self.depth)
        check_count("steps", self.steps, optional=True)

    def schedule(self, rows: int) -> Schedule:
        def suited(values: Sequence[float]) -> float:
            return float(np.exp(np.interp(np.log(rows), _ROWS, np.log(values))))

        width = self.width or 16 * round(suited(_WIDTHS) / 16)  # whole vectors of the processor
        steps = self.steps or round(suited(_STEPS))
        return Schedule(width, self.depth, steps, suited(_RATES), suited(_DECAYS), suited(_LASSOS))

    def prepare(self, task: Task) -> Learner:
        trained: list[Networks] = []

        def learn(targets: Floats) -> Predictor:
            if not trained or trained[-1].sizes[-1] < targets.shape[1]:
                start = np.average(targets, axis=0, weights=task.weights)
                trained.append(train(task, targets, SQUARED_ERROR, start, self.schedule(len(task))))
            return NetworkCoefficients(trained[-1], targets.shape[1])

        return learn
