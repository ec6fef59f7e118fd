"""The fitted models of a count or an amount with a size."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._sizes import Sizes, without_size
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import Law, as_law
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.extrapolation._ranges import Place
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.ensemble.rates._laws import ParametricLaw
from flexcode_stats.ensemble.rates._tabulated import MOST_TILT, TabulatedLaw
from flexcode_stats.series._model import DensityModel

# The quantiles at which a free shape is worked out, when it is rounded to whole numbers.
_LEVELS = special.ndtr(np.linspace(-5.5, 5.5, 150))[None]
_STRETCH = (0.5, 2.0)  # past which a shape was learnt for other rows than this one
_TAKEOVER = 0.5  # sds of extrapolation, by which a free shape has no weight left
_FURTHEST_SHIFT = 10.0  # of eta, which is far short of overflow
_FADING = np.log(2)  # past the sizes that were seen, a free shape has no weight left by this factor


@stored("sized-model")
@dataclass(frozen=True, eq=False)
class RateModel(DensityModel):
    """A parametric law, which knows how to scale to any size."""

    eta: Blend  # the log of the rate, or the log odds of a success
    limits: tuple[float, float]  # of eta
    law: ParametricLaw
    shares: Floats | None  # (features, 1): how much eta owes to each
    axis: Axis = Axis()  # noqa: RUF009 - it is frozen
    atoms: tuple[float, ...] = ()  # of an amount. Where the law has no mass, that is 0.
    size_power: float = 1.0  # of the exposure in the mean, if the rows clearly show another
    is_saturated: bool = False

    nodes = 360

    @property
    def method(self) -> str:
        extras = {"extra zeros": self.law.zeros, "at the top": getattr(self.law, "full", 0)}
        listed = " and ".join(
            f"{share:.0%} {name}" for name, share in extras.items() if share > 0.005
        )
        return f"a {self.law.name} distribution" + (f" with {listed}" if listed else "")

    @property
    def uses_covariates(self) -> bool:
        return bool(self.eta.parts)

    @property
    def importance(self) -> Floats | None:
        return self.shares

    @property
    def mean_regressions(self) -> tuple[str, ...]:
        return self.eta.names

    @property
    def can_be_checked(self) -> bool:
        return not self.is_saturated

    @property
    def is_proportional(self) -> bool:
        """A mean cannot follow its size past a bound."""
        return self.axis.low <= 0 and self.axis.high == np.inf

    @property
    def remarks(self) -> list[str]:
        if self.is_saturated:
            return [
                "Each row has a rate of its own, so none is left to check the fit, or to show "
                "whether rates vary for other reasons. The spread is assumed, as in a GLM."
            ]
        if not self.is_proportional:
            return ["The response is bounded, so its mean cannot be proportional to the exposure."]
        if self.size_power == 1:
            return []
        return [
            "The mean is held proportional to the exposure, but in the rows it goes as the "
            f"exposure to the power {self.size_power:.2f}. To allow that, add the log of the "
            "exposure as a covariate too."
        ]

    def predictor(self, x: Covariates, leave_out: Indices | None) -> tuple[Floats, Sizes]:
        eta = np.clip(self.eta.predict(without_size(x), leave_out), *self.limits)
        return eta, Sizes.of(x, self.law.are_trials)

    def law_at(self, eta: Floats, sizes: Sizes) -> Mixed:
        law = self.law.tabulated(eta[:, None], sizes.values[:, None], self.axis).law()
        atoms = np.union1d(law.atoms, self.atoms)
        masses = law.masses @ (law.atoms[:, None] == atoms)
        return Mixed(law.line, atoms, masses)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        return self.law_at(*self.predictor(x, leave_out))


@stored("free-shape")
@dataclass(frozen=True, eq=False)
class FreeShape(DensityModel):
    """A law of any shape, tilted to the mean of the `parametric` one.

    That one takes over past the sizes that were seen, and where no tilt can reach the mean.
    """

    shape: Stack  # of the response, or for trials of the share that succeed
    parametric: RateModel
    log_sizes: tuple[float, float]  # the range of the training rows'
    is_whole: bool
    has_covariates: bool  # besides the size. A fit without them is still given rows that have them.

    @property
    def nodes(self) -> int:
        return self.shape.nodes + 2 * self.parametric.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.shape, 1.0)]

    @property
    def importance(self) -> Floats | None:
        return self.parametric.importance

    @property
    def mean_regressions(self) -> tuple[str, ...]:
        return self.parametric.mean_regressions

    @property
    def remarks(self) -> list[str]:
        return self.parametric.remarks + self.shape.remarks

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        eta, sizes = self.parametric.predictor(x, leave_out)
        x = x if self.has_covariates else Covariates((), len(x))
        given = beside_size(x, eta, sizes, self.parametric.is_proportional)
        tabulated = self._tabulated(
            as_law(self.shape.density(given, leave_out)), sizes, sizes.mean(eta)
        )
        share = 1 - np.abs(sizes.logs - np.clip(sizes.logs, *self.log_sizes)) / _FADING
        if self.parametric.is_proportional:
            tabulated, tilt = tabulated.tilted(sizes.mean(eta))
            share = np.minimum(share, MOST_TILT - np.abs(tilt))
        share = share.clip(0, 1)
        return Mixed.mixture(
            [tabulated.law(), self.parametric.law_at(eta, sizes)], [share, 1 - share]
        )

    def _tabulated(self, law: Law, sizes: Sizes, means: Floats) -> TabulatedLaw:
        """On the scale of the response. Without point masses, it is stretched to about its mean."""
        line, rest, unit = law.line, law.rest[:, None], np.ones((len(means), 1))
        if sizes.are_trials:
            unit = np.maximum(sizes.values[:, None], 0.25)  # so that no trials give no successes
        elif self.parametric.is_proportional and not len(law.atoms):
            unit = np.clip(means / np.maximum(law.mean(), 1e-300), *_STRETCH)[:, None]
        if not self.is_whole:
            return TabulatedLaw(
                unit * line.knots, rest * line.values / unit, False, law.atoms, law.masses
            )
        points = unit * line.ppf(_LEVELS)
        ends = [points[:, :1] - 1, points[:, -1:] + 1]
        if sizes.are_trials:  # whose point masses lie at 0 and at each row's own trials
            ends += [0 * unit + [0, 1], unit + np.array([-1, 0, 1])]
            return TabulatedLaw.rounded(np.hstack([points, *ends]), lambda z: law.cdf(z / unit))
        tabulated = TabulatedLaw.rounded(
            np.hstack([points, *ends]), lambda z: rest * line.cdf(z / unit)
        )
        return replace(tabulated, atoms=law.atoms, masses=law.masses)


def beside_size(x: Covariates, eta: Floats, sizes: Sizes, with_mean: bool) -> Covariates:
    """The covariates of a free shape: the size, and the mean as the start of its location."""
    if sizes.are_trials:
        return without_size(x).beside(np.c_[sizes.logs, special.expit(eta)])
    means = [sizes.mean(eta), eta + sizes.logs] if with_mean else [np.exp(sizes.logs)]
    return without_size(x).beside(np.column_stack([sizes.logs, *means]))


@stored("moved-rate")
@dataclass(frozen=True, eq=False)
class OfARate:
    """Past the edges eta goes on, and the parametric law takes over, with more spread."""

    model: RateModel

    def place(self, density: Density, x: Covariates) -> Place:
        eta, sizes = self.model.predictor(x, None)
        spread = np.sqrt(density.var()) / sizes.variance(eta)
        is_free = (self.model.limits[0] < eta) & (eta < self.model.limits[1])
        return Place(eta[:, None], spread.clip(1e-9, 1)[:, None], is_free[:, None])

    def moved(self, density: Density, x: Covariates, shift: Floats, sd: Floats) -> Mixed:
        eta, sizes = self.model.predictor(x, None)
        share = np.minimum(np.hypot(shift, sd) / self.place(density, x).spread / _TAKEOVER, 1)[:, 0]
        eta = eta + shift[:, 0].clip(-_FURTHEST_SHIFT, _FURTHEST_SHIFT)
        wide = replace(self.model, law=self.model.law.blurred(eta[:, None], sd**2))
        return Mixed.mixture([density, wide.law_at(eta, sizes)], [1 - share, share])
