"""How much of each term to keep, from held-out predictions.

With b the held-out prediction of a target t, a term with weight w adds w^2 E[b^2] - 2 w E[b t] to
the loss. So the best weight of a term is E[b t] / E[b^2], and the cutoff is a running sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from flexcode_stats._stored import stored
from flexcode_stats._typing import Array

_ANCHORS, _ROWS_PER_ANCHOR = 5, 100


@dataclass(frozen=True, eq=False)
class Moments:
    cross: Array  # E[b t] for each term
    square: Array  # E[b^2]

    @classmethod
    def of(cls, predicted: Array, targets: Array, weights: Array) -> Moments:
        share = weights / weights.sum()
        return cls(share @ (predicted * targets), share @ predicted**2)

    def curve(self, taper: Array | float = 1.0) -> Array:
        """The loss with 1, 2, ... terms, the constant being the first."""
        return np.cumsum(np.r_[-1, taper * (taper * self.square - 2 * self.cross)])

    def hard_cutoff(self) -> Array:
        return 1.0 * (np.arange(len(self.cross)) < self.curve().argmin())

    def taper(self, dimensions: int) -> Array:
        """Weights that fall smoothly from at most 1 to 0.

        They are the best mixture of smooth low-pass filters: steps would ring in the density.
        """
        if not len(self.cross):
            return np.empty(0)
        frequency = np.arange(1, len(self.cross) + 1) ** (1 / dimensions)
        cutoffs = 2 ** np.arange(0, np.log2(frequency[-1]) + 2, 0.25)
        filters = np.exp(-((frequency[:, None] / cutoffs) ** 3))
        root = np.sqrt(self.square + 1e-12)
        # The last equation makes the mixture's weights sum to 1; the extra filter passes nothing.
        heavy = 100 * root.sum()
        system = np.vstack(
            [np.pad(filters * root[:, None], ((0, 0), (0, 1))), np.full(len(cutoffs) + 1, heavy)]
        )
        mix = optimize.nnls(system, np.r_[self.cross / root, heavy], maxiter=10_000)[0]
        taper = filters @ mix[:-1]
        gain = -1 - self.curve(taper)
        # Fading terms that together earn next to nothing are not worth their cost.
        needed = np.argmax(gain >= gain[-1] - 2e-4 * (1 + gain[-1]))
        kept = max(needed, np.count_nonzero(taper > 0.03)) if gain[-1] > 0 else 0
        return np.where(np.arange(len(taper)) < kept, taper, 0)

    def still_falling(self, taper: Array) -> bool:
        """Whether the last third of the terms earned enough to try more."""
        curve = self.curve(taper)
        return bool(curve[2 * len(curve) // 3] - curve[-1] > 1e-3 * abs(curve[-1]))


@stored("taper")
@dataclass(frozen=True, eq=False)
class Taper:
    """The weight of each term. It may vary with how concentrated a row's density is.

    A sharp density has signal in terms that for a broad one are only noise. So rows are placed by
    their squared norm under the `overall` weights, between `anchors` that each have their own.
    """

    overall: Array
    anchors: Array | None = None
    anchored: Array | None = None  # (anchors, terms)

    def __len__(self) -> int:
        return len(self.overall)

    def _norms(self, coefficients: Array) -> Array:
        return np.log1p(coefficients**2 @ self.overall**2)

    def _nearness(self, norms: Array) -> Array:
        assert self.anchors is not None
        return np.column_stack(
            [np.interp(norms, self.anchors, hat) for hat in np.eye(len(self.anchors))]
        )

    def __call__(self, coefficients: Array) -> Array:
        if self.anchored is None:
            return coefficients * self.overall
        return coefficients * (self._nearness(self._norms(coefficients)) @ self.anchored)

    def adapted(self, predicted: Array, targets: Array, weights: Array, dimensions: int) -> Taper:
        count = min(_ANCHORS, len(weights) // _ROWS_PER_ANCHOR)
        norms = self._norms(predicted)
        anchors = np.quantile(norms, np.linspace(0.05, 0.95, count))
        if count < 2 or np.diff(anchors).min() < 0.02:
            return self
        nearness = Taper(self.overall, anchors)._nearness(norms).T * weights
        nearness /= nearness.sum(axis=1, keepdims=True)
        moments = map(Moments, nearness @ (predicted * targets), nearness @ predicted**2)
        return Taper(self.overall, anchors, np.array([own.taper(dimensions) for own in moments]))

    def trimmed(self) -> Taper:
        """Without the last terms, if they have no weight."""
        used = self.overall if self.anchored is None else self.anchored.max(axis=0)
        kept = len(np.trim_zeros(used, "b"))
        return Taper(
            self.overall[:kept],
            self.anchors,
            None if self.anchored is None else self.anchored[:, :kept],
        )
