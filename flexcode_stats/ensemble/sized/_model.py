"""The fitted model of a count with a size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.ensemble.sized._laws import CountLaw
from flexcode_stats.series._model import DensityModel

_RISER = 1e-9  # of a count: the width in which a step rises, since a broken line cannot jump


@stored("sized-model")
@dataclass(frozen=True, eq=False)
class SizedModel(DensityModel):
    eta: Blend  # the log of the rate, or the log odds of a success
    limits: tuple[float, float]  # of eta
    law: CountLaw
    shares: Floats | None  # (features, 1): how much a forest's eta owes to each

    nodes = 360

    @property
    def method(self) -> str:
        zeros = f" with {self.law.zeros:.0%} extra zeros" if self.law.zeros else ""
        return f"a {self.law.name} distribution{zeros}"

    @property
    def uses_covariates(self) -> bool:
        return bool(self.eta.parts)

    @property
    def importance(self) -> Floats | None:
        return self.shares

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        """A step for each count, whose area is its probability."""
        x, size = without_size(x)
        eta = np.clip(self.eta.predict(x, leave_out), *self.limits)[:, None]
        outline = self.law.nodes(eta, size[:, None]).round().clip(0)
        counts = np.sort(np.hstack([np.tile([0.0, 1.0], (len(x), 1)), outline]), axis=1)
        turn = np.arange(counts.shape[1])
        counts = np.maximum.accumulate(counts - turn, axis=1) + turn  # repeats move up, to be new
        riser = np.minimum(_RISER * (1 + counts), 0.1)
        ends = np.stack([np.maximum(counts - 0.5 - riser, -0.5), counts + 0.5 - 3 * riser], axis=2)
        heights = self.law.pmf(counts, eta, size[:, None]).repeat(2, axis=1)
        return Mixed(
            line := Line(ends.reshape(heights.shape), heights).holding(heights),
            line.atoms,
            line.masses,
        )


def without_size(x: Covariates) -> tuple[Covariates, Floats]:
    """The other covariates, and the size. Several offsets add up."""
    sizes = [block.values[:, 0] for block in x.blocks if block.kind == "size"]
    others = tuple(block for block in x.blocks if block.kind != "size")
    return Covariates(others, len(x)), np.sum(sizes, axis=0)
