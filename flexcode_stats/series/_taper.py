"""How much of each term to keep, from held-out predictions.

With b the held-out prediction of a target t, a term with weight w adds w^2 E[b^2] - 2 w E[b t] to
the loss. So the best weight of a term is E[b t] / E[b^2], and the cutoff is a running sum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats

# More terms must gain more than this over the number of rows, which is AIC's charge for luck; and
# in a large table more than a fixed share of the loss, or the time that they take is wasted.
_CHANCE, _WORTH = 2.0, 0.003
# Prices that recur give every term a little weight, out to any number. Such terms draw a comb,
# which the smoothing pass blurs away again. So the search ends once the weights fall to this.
_MOSTLY_NOISE = 1 / 3
_FADED = 0.02  # a term with less weight than this is not worth computing
_KNOTS, _ROWS_PER_KNOT = 5, 100  # a taper of their own needs that many rows


class Falloff(NamedTuple):
    """The low-pass filters that a taper mixes: exp(-(frequency / cutoff)^steepness)."""

    dimensions: int = 1  # term i has frequency i^(1 / dimensions)
    steepness: int = 3
    reach: float = 4.0  # the greatest cutoff, over the last term's frequency


@dataclass(frozen=True, eq=False)
class Moments:
    cross: Floats  # E[b t] for each term
    square: Floats  # E[b^2]
    rows: float = np.inf  # the independent ones behind those means
    cases_each: float = 1.0  # that a row stands for. Very many make a small gain worth having.

    def curve(self, taper: Floats | float = 1.0) -> Floats:
        """The loss with 1, 2, ... terms, the constant being the first."""
        return np.cumsum(np.r_[-1, taper * (taper * self.square - 2 * self.cross)])

    def hard_cutoff(self) -> Floats:
        return 1.0 * (np.arange(len(self.cross)) < self.curve().argmin())

    def taper(self, falloff: Falloff) -> Floats:
        """Weights that fall smoothly from at most 1 to 0.

        They are the best mixture of smooth low-pass filters, since steps would ring in the density.
        Each further octave of filters must earn more than it would by chance.
        """
        if not len(self.cross):
            return np.empty(0)
        frequency = np.arange(1, len(self.cross) + 1) ** (1 / falloff.dimensions)
        cutoffs = 2 ** np.arange(np.log2(max(falloff.reach * frequency[-1], 1)), -0.01, -0.25)[::-1]
        # The first filter passes nothing, and the last equation makes the mixture sum to 1.
        filters = np.pad(
            np.exp(-((frequency[:, None] / cutoffs) ** falloff.steepness)), ((0, 0), (1, 0))
        )
        root = np.sqrt(self.square + 1e-12)
        system = np.c_[filters * root[:, None], self.cross / root]
        sums_to_one = np.full(system.shape[1], 100 * root.sum())
        system = np.asarray(np.linalg.qr(np.vstack([system, sums_to_one]), "r"))

        def mixture(count: int) -> Floats:
            mix = optimize.nnls(system[:, :count], system[:, -1], maxiter=10_000)[0]
            return filters[:, :count] @ mix

        counts = np.r_[np.arange(1, filters.shape[1], 2), filters.shape[1]]
        tapers = list(map(mixture, counts))
        losses = np.array([self.curve(taper)[-1] for taper in tapers])
        chance = self._least_gain * abs(losses.min())
        taper = tapers[np.argmin(losses + chance * counts / 4)]  # an octave has four filters
        return np.maximum(taper - _FADED, 0) / (1 - _FADED)

    def still_falling(self, taper: Floats, falloff: Falloff) -> bool:
        """Whether the last and faintest terms earned enough to try more."""
        curve = self.curve(taper)
        # Filters that cannot reach past the last term have faded long before it.
        first_faint = len(curve) // (2 if falloff.reach > 1 else 8)
        is_shape = falloff.dimensions > 1 or taper[first_faint:].max(initial=0) > _MOSTLY_NOISE
        return bool(is_shape and curve[first_faint] - curve[-1] > self._least_gain * abs(curve[-1]))

    @property
    def _least_gain(self) -> float:
        return max(_CHANCE / self.rows, _WORTH / np.sqrt(self.cases_each))


@dataclass(frozen=True, eq=False)
class HeldOutCoefficients:
    """Coefficients as predicted for some held-out rows, and those rows' targets."""

    predicted: Floats
    targets: Floats
    rows: Rows

    def moments_within(self, classes: Floats) -> list[Moments]:
        """The moments under each row of `classes`, which says how far every row belongs."""
        cross, square = self.predicted * self.targets, self.predicted**2
        each = (replace(self.rows, weights=self.rows.weights * share) for share in classes)
        cases_each = self.rows.evidence(self.targets[:, :1].sum(axis=1)) / len(self.rows)
        return [Moments(r.mean(cross), r.mean(square), r.independent(), cases_each) for r in each]

    @cached_property
    def moments(self) -> Moments:
        return self.moments_within(np.ones((1, len(self.rows))))[0]


@stored("taper")
@dataclass(frozen=True, eq=False)
class Taper:
    """The weight of each term. It may vary with how concentrated a row's density is.

    A sharp density has signal in terms that for a broad one are only noise. So rows are placed by
    their squared norm under the `overall` weights, between `knots` that each have their own.
    """

    overall: Floats
    knots: Floats | None = None
    at_knots: Floats | None = None  # (knots, terms)

    def __len__(self) -> int:
        return len(self.overall)

    def _norms(self, coefficients: Floats) -> Floats:
        return np.log1p(coefficients**2 @ self.overall**2)

    def _nearness(self, norms: Floats) -> Floats:
        assert self.knots is not None
        return np.column_stack(
            [np.interp(norms, self.knots, hat) for hat in np.eye(len(self.knots))]
        )

    def __call__(self, coefficients: Floats) -> Floats:
        if self.at_knots is None:
            return coefficients * self.overall
        return coefficients * (self._nearness(self._norms(coefficients)) @ self.at_knots)

    def adapted(self, held: HeldOutCoefficients, falloff: Falloff) -> Taper:
        count = min(_KNOTS, len(held.rows) // _ROWS_PER_KNOT)
        norms = self._norms(held.predicted)
        knots = np.quantile(norms, np.linspace(0.05, 0.95, count))
        if count < 2 or np.diff(knots).min() < 0.02:
            return self
        classes = held.moments_within(Taper(self.overall, knots)._nearness(norms).T)
        tapers = [own.taper(falloff) for own in classes]
        # Rows keep the overall taper, which rests on more data, unless their own is clearly better.
        for k, own in enumerate(classes):
            loss, overall = own.curve(tapers[k])[-1], own.curve(self.overall)[-1]
            if loss > overall - _CHANCE * abs(overall) / own.rows:
                tapers[k] = self.overall
        return Taper(self.overall, knots, np.array(tapers))

    def trimmed(self) -> Taper:
        """Without the last terms, if they have no weight."""
        used = self.overall if self.at_knots is None else self.at_knots.max(axis=0)
        kept = len(np.trim_zeros(used, "b"))
        return Taper(
            self.overall[:kept],
            self.knots,
            None if self.at_knots is None else self.at_knots[:, :kept],
        )
