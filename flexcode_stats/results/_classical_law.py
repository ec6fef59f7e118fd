"""The distribution that a statsmodels result implies for a new row, and its scores.

Least squares implies Student's t, as in its prediction interval. For a GLM the family itself gives
the distribution, at the fitted mean and dispersion.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.series._model import DensityModel

# Gauss-Legendre nodes for integrals over the levels of the quantiles. They give about four digits.
# The outermost leave out 0.004% of each tail, where SciPy's quantiles are not all reliable.
_NODES = 200


def _levels_and_weights() -> tuple[Floats, Floats]:
    return scipy.special.roots_sh_legendre(_NODES)


@dataclass(frozen=True, eq=False)
class Family:
    """Which distribution a result has, given a row's prediction."""

    result: Any
    glm_family: Any  # None for least squares
    var_weight: float

    @classmethod
    def of(cls, result: Any) -> Family:
        from statsmodels.genmod import families

        model, kind = result.model, type(result.model).__name__
        others = {
            "OLS": None,
            "Logit": families.Binomial(),
            "Probit": families.Binomial(),
            "Poisson": families.Poisson(),
        }
        is_glm = kind == "GLM" and hasattr(model.family, "get_distribution")
        if not is_glm and kind not in others:
            raise FlexCodeError(
                f"compare() cannot tell what law this {kind} implies for a new row. It takes OLS, "
                "Logit, Probit, Poisson, and a GLM of any family but Tweedie."
            )
        var_weights = np.ravel(getattr(model, "var_weights", 1.0))
        family = cls(result, model.family if is_glm else others[kind], float(var_weights[0]))
        if np.ptp(var_weights) and family.name != "Binomial":  # whose weights are its trials
            raise FlexCodeError("A new row has no var_weights, so refit that GLM without them.")
        if not family.is_discrete and not hasattr(result, "scale"):
            raise FlexCodeError(
                "The statsmodels result has no estimate of its dispersion, as after "
                "fit_regularized(), so it implies no distribution. Refit it with fit()."
            )
        return family

    @property
    def name(self) -> str:
        return "OLS" if self.glm_family is None else type(self.glm_family).__name__

    @property
    def is_discrete(self) -> bool:
        return self.name in ("Poisson", "NegativeBinomial", "Binomial")

    def frozen(self, mean: Floats, se_obs: Floats, trials: Floats) -> Any:
        """SciPy's distribution. Only least squares reads `se_obs`, and only a binomial `trials`."""
        if self.glm_family is None:
            return scipy.stats.t(self.result.df_resid, mean, se_obs)
        if self.name == "Binomial":
            return self.glm_family.get_distribution(mean, n_trials=trials)
        if self.is_discrete:
            return self.glm_family.get_distribution(mean)
        return self.glm_family.get_distribution(mean, self.result.scale, self.var_weight)


@dataclass(frozen=True, eq=False)
class _Exponentiated:
    """The distribution of exp(Y), under SciPy's names."""

    of_logs: Any

    def _log(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(z, 0))

    def cdf(self, z: Floats) -> Floats:
        return self.of_logs.cdf(self._log(z))

    def logcdf(self, z: Floats) -> Floats:
        return self.of_logs.logcdf(self._log(z))

    def logsf(self, z: Floats) -> Floats:
        return self.of_logs.logsf(self._log(z))

    def ppf(self, q: Floats) -> Floats:
        return np.exp(self.of_logs.ppf(q))

    def logpdf(self, z: Floats) -> Floats:
        logs = np.log(np.where(z > 0, z, 1))
        return np.where(z > 0, self.of_logs.logpdf(logs) - logs, -np.inf)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True, eq=False)
class ClassicalLaw(DensityModel):
    """Its covariates are the arguments of `Family.frozen`."""

    family: Family
    on_logs: bool
    is_whole: bool  # of the response, to which a continuous distribution is then rounded
    of_levels: bool
    positions: Floats | None

    @property
    def nodes(self) -> int:
        return 2 * _NODES

    def _frozen(self, x: Covariates) -> Any:
        """Its parameters are columns, so it takes a row of points for each row."""
        law = self.family.frozen(*x.matrix.T[:, :, None])
        return _Exponentiated(law) if self.on_logs else law

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        """The chances of two levels, a histogram of whole numbers, or else a line for figures."""
        if self.of_levels:
            mean = x.matrix[:, :1]
            return Categorical(np.hstack([1 - mean, mean]), self.positions)
        law, levels = self._frozen(x), _levels_and_weights()[0]
        quantiles = law.ppf(levels)
        if not self.is_whole:
            return Line.from_cdf(quantiles, np.broadcast_to(levels, quantiles.shape))
        counts = np.round(quantiles)
        edges = np.hstack([counts[:, :1] - 0.5, counts + 0.5])
        heights = np.diff(law.cdf(edges)) / np.maximum(np.diff(edges), 1)
        knots, heights = edges.repeat(2, axis=1)[:, 1:-1], heights.repeat(2, axis=1)
        return Line(knots, heights).holding(heights)

    def log_probability(self, x: Covariates, z: Floats) -> Floats:
        """Of whole numbers."""
        law, points = self._frozen(x), z[:, None]
        if self.family.is_discrete:
            return law.logpmf(points)[:, 0]
        # The difference is taken in the nearer tail, where it keeps its digits.
        is_upper = law.cdf(points) > 0.5
        more = np.where(is_upper, law.logsf(points - 0.5), law.logcdf(points + 0.5))
        less = np.where(is_upper, law.logsf(points + 0.5), law.logcdf(points - 0.5))
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = more + np.log(-np.expm1(less - more))
        return np.where(np.isneginf(more), -np.inf, logs)[:, 0]

    def continuous_scores(self, x: Covariates, z: Floats) -> RowScores:
        """Those of `row_scores`, from the density f and the quantile function Q themselves.

        Over levels u from 0 to 1, the CRPS is twice the integral of Q(u)'s pinball loss (Laio and
        Tamea, 2007), and the HPD value is the length on which f(Q(u)) exceeds f(z).
        """
        law, points = self._frozen(x), z[:, None]
        levels, weights = _levels_and_weights()
        quantiles = law.ppf(levels)
        heights = np.exp(law.logpdf(quantiles))
        # The support is open: at 0 a gamma density can be infinite.
        log_height = np.where(points > law.support()[0], law.logpdf(points), -np.inf)
        height, errors = np.exp(log_height), points - quantiles
        if self.family.name == "Gamma":
            square = _squared_integral_of_gamma(law.mean(), law.var())[:, 0]
        else:
            square = heights @ weights
        return {
            "cde_loss": square - 2 * height[:, 0],
            "log_loss": -log_height[:, 0],
            "crps": 2 * ((levels - (errors < 0)) * errors) @ weights,
            "probability": np.zeros(len(z)),
            "hpd_jump": np.zeros(len(z)),
            "hpd_value": _length_above(levels, heights, height),
            "pit": law.cdf(points)[:, 0],
        }


def _squared_integral_of_gamma(mean: Floats, variance: Floats) -> Floats:
    """B(a - 1/2, 1/2) / (2 pi s) for shape a and scale s, and infinite unless a > 1/2.

    Quadrature would miss the pole at 0.
    """
    shape, scale = mean**2 / variance, variance / mean
    return np.where(shape > 0.5, scipy.special.beta(shape - 0.5, 0.5) / (2 * np.pi * scale), np.inf)


def _length_above(levels: Floats, heights: Floats, height: Floats) -> Floats:
    """The length over which each row's broken line is above its `height`."""
    lower = np.minimum(heights[:, :-1], heights[:, 1:])
    upper = np.maximum(heights[:, :-1], heights[:, 1:])
    crosses = (lower < height) & (height < upper)
    with np.errstate(all="ignore"):  # in the segments that do not cross
        shares = np.where(crosses, 1 - (height - lower) / (upper - lower), lower >= height)
    return shares @ np.diff(levels)
