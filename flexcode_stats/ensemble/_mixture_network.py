"""Networks whose outputs are the weights, means and sds of a mixture of normals (Bishop, 1994)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._kernels import require
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._nodes import integral, trapezoid_weights
from flexcode_stats.ensemble._outlier_law import outlier_density
from flexcode_stats.ensemble.location._model import Standardiser
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Task
from flexcode_stats.regression.neural._losses import (
    LEAST_SD,
    LOG_SD_LIMIT,
    NO_ENTRY,
    NORMAL_MIXTURE,
)
from flexcode_stats.regression.neural._training import Networks, train
from flexcode_stats.series._model import DensityModel

_NORMALS = 5  # enough for two skewed peaks
_STARTING_LEVELS = (np.arange(_NORMALS) + 0.5) / _NORMALS  # of the quantiles that they begin at
_SCORES_SEEN = (-4.0, 4.0)  # the range of a standard normal response, whether or not it is censored
_NETWORKS, _NETWORKS_IF_MANY, _MANY_ROWS = 6, 4, 30_000  # each holds out its own share of the rows
_OFFSETS = np.linspace(-4.2, 4.2, 27, dtype=np.float32)  # of the knots about each normal, in sds
_FLOOR = 1e-9  # under each network's density, so that none can rule a response out alone
_COMMON_KNOTS = 40  # across the data, for wherever the networks disagree
_TAIL_OFFSETS = np.geomspace(0.05, 30, 12)  # of the outer knots, in ranges of the data


@stored("mixture-network")
@dataclass(frozen=True, eq=False)
class MixtureNetwork(DensityModel):
    """The geometric mean of the networks' densities, which is as narrow as each of them."""

    networks: Networks
    standardiser: Standardiser
    axis: Axis
    seen: tuple[float, float]  # the range of the data, on the standard scale
    outlier_share: float  # of responses that no normal explains, so that none is impossible
    sees_location: bool = False

    method = "net"
    nodes = _NORMALS * len(_OFFSETS) + _COMMON_KNOTS + 2 * len(_TAIL_OFFSETS)

    @property
    def importance(self) -> Floats:
        return self.networks.importance

    def _normals(self, x: Covariates, leave_out: Indices | None) -> tuple[Floats, Floats, Floats]:
        """The weights, means and sds: each (networks, rows, normals)."""
        logits, means, log_sds = np.split(self.networks.outputs(x, leave_out), 3, axis=2)
        low, high = self.seen
        sds = np.exp(np.minimum(log_sds, LOG_SD_LIMIT)) + np.float32(LEAST_SD)
        means = np.clip(means, 2 * low - high, 2 * high - low)
        return special.softmax(logits, axis=2), means, np.minimum(sds, high - low)

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        """The mean on the standard scale, as a part of the location: (rows, 1)."""
        weights, means, _ = self._normals(x, leave_out)
        return np.vecdot(weights, means).mean(axis=0, dtype=float)[:, None]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Line:
        weights, means, sds = self._normals(x, leave_out)
        y = self._knots(means[0], sds[0])
        logs = np.zeros(y.shape, np.float32)
        for normals in zip(weights, means, sds, strict=True):
            logs += np.log(_heights(y, np.stack(normals, axis=2, dtype=np.float32)))
        # Left in, the floor would reach the end of the tails, and be most of the variance.
        heights = np.maximum(np.exp(logs / len(weights)).astype(float) - 1.001 * _FLOOR, 1e-30)
        heights /= integral(heights, trapezoid_weights(y))[:, None]
        heights += self.outlier_share * _outlier_heights(y, weights[0], means[0], sds[0])
        knots, slope = self.standardiser.back(y.astype(float), *self.seen)
        line = Line(knots, heights / slope)
        return line.holding(line.values).within(self.axis.low, self.axis.high)

    def _knots(self, means: Floats, sds: Floats) -> Floats:
        low, high = self.seen
        tails = (high - low) * _TAIL_OFFSETS
        common = np.r_[low - tails, np.linspace(low, high, _COMMON_KNOTS), high + tails]
        about_normals = (means[..., None] + sds[..., None] * _OFFSETS).reshape(
            len(means), _NORMALS * len(_OFFSETS)
        )
        return np.sort(
            np.hstack([about_normals, np.tile(common, (len(about_normals), 1))], dtype=np.float32),
            axis=1,
        )


def _heights(y: Floats, normals: Floats) -> Floats:
    """One network's density, up to a constant. It is never zero, so that it has a log.

    `normals` is (rows, normals, 3): each one's weight, mean and sd.
    """
    require(normals.shape[::2] == (len(y), 3))
    total = np.full(y.shape, _FLOOR, np.float32)
    _add_normals(y, normals, total)
    return total


@compiled(fastmath=True)
def _add_normals(y: Floats, normals: Floats, total: Floats) -> None:
    """exp(-u^2 / 2) is the Taylor series of its 64th root, squared six times.

    That is good to four digits and down to exp(-40), and unlike `np.exp` it is vectorised.
    """
    one = np.float32(1)
    for i in range(len(y)):
        for j in range(normals.shape[1]):
            mean, inverse = normals[i, j, 1], one / normals[i, j, 2]
            peak = max(normals[i, j, 0], np.float32(1e-9)) * inverse
            for k in range(y.shape[1]):
                u = (y[i, k] - mean) * inverse
                root, t = one, max(u * u * np.float32(-0.5 / 64), np.float32(-40 / 64))
                for order in range(7, 0, -1):
                    root = one + root * t * np.float32(1 / order)
                for _ in range(6):
                    root *= root
                total[i, k] += peak * root


def _outlier_heights(y: Floats, weights: Floats, means: Floats, sds: Floats) -> Floats:
    mean = np.vecdot(weights, means)[:, None]
    sd = np.sqrt(np.vecdot(weights, sds**2 + (means - mean) ** 2))[:, None]
    return outlier_density((y - mean) / sd) / sd


def fit_mixture_network(
    rows: Rows, network: Network, standardiser: Standardiser, axis: Axis
) -> MixtureNetwork:
    y = standardiser.forward(rows.z)
    networks = _trained(rows, network, y[:, None], np.quantile(y, _STARTING_LEVELS), -0.5)
    seen = (float(y.min()), float(y.max()))
    return MixtureNetwork(networks, standardiser, axis, seen, 2 / len(rows))


def fit_network_of_scores(rows: Rows, network: Network) -> MixtureNetwork:
    """For a response that is standard normal, and may be censored above or have entered late."""
    assert rows.intervals is not None
    entries = np.full(len(rows), NO_ENTRY) if rows.entries is None else rows.entries
    y = np.c_[rows.z, np.isinf(rows.intervals[:, 1]), np.maximum(entries, NO_ENTRY)]
    networks = _trained(rows, network, y, special.ndtri(_STARTING_LEVELS) / 2, -0.1)
    unit = Standardiser(log=False, centre=0.0, unit=1.0)
    return MixtureNetwork(networks, unit, Axis(), _SCORES_SEEN, 2 / len(rows))


def _trained(rows: Rows, network: Network, y: Floats, means: Floats, log_sd: float) -> Networks:
    count = _NETWORKS if len(rows) <= _MANY_ROWS else _NETWORKS_IF_MANY
    task = Task.of(rows.all_held_out(count, child_seed(rows.seed, "networks")), "networks")
    start = np.r_[np.zeros(_NORMALS), means, np.full(_NORMALS, log_sd)]
    return train(task, y, NORMAL_MIXTURE, start, network.schedule(len(rows)))
