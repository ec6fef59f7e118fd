"""A statsmodels OLS or GLM result, as the law that it implies for a new row.

Least squares implies Student's t, whose scale allows for the error of the fitted mean. A GLM
implies its family's law at the fitted mean and dispersion.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._categorical import Categorical
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.formula._table import check_columns
from flexcode_stats.series._model import DensityModel

# A law is drawn through these quantiles, which gives its log loss to about 0.0001.
_LEVELS = scipy.special.ndtr(np.linspace(-7.5, 7.5, 301))
_OF_COUNTS = ("Poisson", "NegativeBinomial", "Binomial")
_FAMILIES = ("OLS", "Gaussian", "Gamma", "InverseGaussian", *_OF_COUNTS)
_SAME_AS = {"Logit": "Binomial", "Probit": "Binomial"}


def is_classical(result: object) -> bool:
    return type(result).__module__.startswith("statsmodels.") and hasattr(result, "model")


def _family(model: Any) -> str:
    name = type(getattr(model, "family", model)).__name__
    is_known = type(model).__name__ in ("OLS", "GLM", "Poisson", *_SAME_AS)
    if not is_known or (name not in _FAMILIES and name not in _SAME_AS):
        raise FlexCodeError(
            f"compare() cannot tell what law this {type(model).__name__} implies for a new row. It "
            f"takes OLS, Logit, Probit, Poisson, and a GLM of {', '.join(_FAMILIES[1:])}."
        )
    if np.ptp(getattr(model, "var_weights", 1)) and name != "Binomial":
        raise FlexCodeError("A new row has no var_weights, so refit that GLM without them.")
    return _SAME_AS.get(name, name)


@dataclass(frozen=True, eq=False)
class ClassicalLaw(DensityModel):
    """Its covariates are each row's mean, the variance of that, and its trials."""

    result: Any
    family: str
    on_logs: bool
    of_levels: bool
    positions: Floats | None

    @property
    def nodes(self) -> int:
        return 2 * len(_LEVELS)

    def _law(self, mean: Floats, variance: Floats, trials: Floats) -> Any:
        stats, result = scipy.stats, self.result
        if self.family == "OLS":
            return stats.t(result.df_resid, mean, np.sqrt(result.scale + variance))
        if self.family == "NegativeBinomial":
            alpha = result.model.family.alpha
            return stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))
        laws = {
            "Gaussian": lambda: stats.norm(mean, np.sqrt(result.scale)),
            "Gamma": lambda: stats.gamma(1 / result.scale, scale=mean * result.scale),
            "InverseGaussian": lambda: stats.invgauss(mean * result.scale, scale=1 / result.scale),
            "Poisson": lambda: stats.poisson(mean),
            "Binomial": lambda: stats.binom(trials, mean),
        }
        return laws[self.family]()

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        mean, variance, trials = x.matrix.T[:, :, None]
        if self.of_levels:
            return Categorical(np.hstack([1 - mean, mean]), self.positions)
        knots = (law := self._law(mean, variance, trials)).ppf(_LEVELS)
        if self.family in _OF_COUNTS:  # as a histogram, which is then rounded
            edges = np.hstack([knots[:, :1] - 1, knots])
            heights = np.diff(law.cdf(edges)) / np.maximum(np.diff(edges), 1)
            knots, heights = edges.repeat(2, axis=1)[:, 1:-1] + 0.5, heights.repeat(2, axis=1)
        elif self.on_logs:
            knots, heights = np.exp(knots), law.pdf(knots) / np.exp(knots)
        else:
            heights = law.pdf(knots)
        return Line(knots, heights).holding(heights)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicalFit(Fit):
    """It reads responses and weights as one of our fits does, and predicts by the result."""

    law: ClassicalLaw
    ours: Fit
    has_offset: bool

    @classmethod
    def of(cls, result: Any, ours: Fit) -> ClassicalFit:
        family, category, axes = _family(result.model), ours.design.category, ours.response.axes
        is_number = len(axes) == 1 and not (axes[0].circle or ours.design.censoring)
        is_binary = category is not None and len(category.levels) == 2 and family == "Binomial"
        if not (is_number or is_binary):
            raise FlexCodeError(
                "A statsmodels result can be compared on one number, or on two levels if it is "
                "binomial. Leave it out."
            )
        example: Any = ours.densities(ours.seen.x.take(slice(1)))
        if family in _OF_COUNTS and not (is_binary or example.is_whole):
            raise FlexCodeError(
                f"A {family} model gives probabilities of counts, and the other fits give "
                'densities. Refit them with support="integers".'
            )
        on_logs, has_offset = _how_it_was_fitted(result.model, family, ours)
        law = ClassicalLaw(result, family, on_logs, is_binary, getattr(example, "positions", None))
        design, seen = replace(ours.design, terms=()), ours.seen
        bare = replace(seen, x=Covariates((), len(seen)))
        parts = (ours.call, design, ours.training, ours.response, Stack((law,)), ours.null)
        return cls(*parts, encoded=bare, law=law, ours=ours, has_offset=has_offset)

    @cached_property
    def has_a_likelihood(self) -> bool:
        """Whether it gives a probability to each value that our fits give one to."""
        example: Any = self.ours.densities(self.ours.seen.x.take(slice(1)))
        return self.law.of_levels or example.is_whole or not len(example.atoms)

    def rows_at(
        self, x: Covariates, usable: Mask | None = None, model: Stack | None = None
    ) -> RowDensities:
        return self._rows_of(self.model, x, usable)

    def encoded_rows(self, frame: pd.DataFrame) -> tuple[Covariates, Mask]:
        result, table = self.law.result, frame.reset_index(drop=True)
        sizes, usable = _sizes(self.ours, table)
        if getattr(result.model, "formula", None) is None:
            table = table.assign(const=1.0)
            check_columns(table, result.model.exog_names)
            table = table[result.model.exog_names].astype(float)
        offset = {"offset": pd.Series(sizes)} if self.has_offset else {}
        variance = np.zeros(len(table))
        try:
            known = result.predict(table).reindex(table.index).notna().to_numpy()
            mean = np.full(len(table), np.nan)
            mean[known] = result.predict(table[known], **{k: v[known] for k, v in offset.items()})
            if self.law.family == "OLS":
                variance[known] = result.get_prediction(table[known]).var_pred_mean
        except Exception as error:  # statsmodels passes on whatever its formula engine raises
            raise FlexCodeError(
                f"The statsmodels result cannot predict these rows ({error}). Pass rows with its "
                "columns, and with only the levels that it was fitted on."
            ) from error
        trials = sizes if self.ours.design.size and not self.has_offset else np.ones(len(table))
        usable &= known
        return Covariates.of(np.c_[mean, variance, trials][usable]), usable


def _sizes(ours: Fit, frame: pd.DataFrame) -> tuple[Floats, Mask]:
    """Each row's offset or trials, as our fit reads them, and which rows have them."""
    factors = [factor for factor in ours.design.factors if not factor.variables]
    encoded = [factor.encode(frame) for factor in {f.name: f for f in factors}.values()]
    total = sum((block.values[:, 0] for block, _ in encoded), np.zeros(len(frame)))
    return total, np.all([np.ones(len(frame), bool), *(known for _, known in encoded)], axis=0)


def _how_it_was_fitted(model: Any, family: str, ours: Fit) -> tuple[bool, bool]:
    """Whether to the log of our response, and whether with our offset. All else is refused."""
    name, size, labels = ours.response.names[0], ours.design.size, model.data.row_labels
    given = (getattr(model, part, None) for part in ("offset", "exposure"))
    offset = sum((part for part in given if part is not None), np.zeros(len(model.endog)))
    frame = getattr(model.data, "frame", None)
    if frame is None:  # it was given columns, and no formula
        frame = ours.training.data.reindex(labels) if labels is not None else pd.DataFrame()
    frame = pd.DataFrame(frame)
    if len(frame) != len(model.endog) and frame.index.is_unique and labels is not None:
        frame = frame.loc[labels]
    if len(frame) != len(model.endog):
        raise FlexCodeError(
            "compare() cannot tell which rows the statsmodels result was fitted on. Fit it with "
            "statsmodels.formula.api, on a frame whose row labels all differ."
        )
    with quietly(), np.errstate(all="ignore"):
        z, sizes = ours.responses_in(frame), _sizes(ours, frame)[0]
        is_trials = size is not None and size.is_trials
        shares = z / sizes if is_trials and family == "Binomial" else z
        is_plain, on_logs = (_agree(model.endog, own) for own in (shares, np.log(z)))
    if not (is_plain or (on_logs and family in ("OLS", "Gaussian"))):
        raise FlexCodeError(
            f"The statsmodels result is of {model.endog_names}, which is not {name}. Fit it to "
            f"{name} or its log; for two levels, to 0 for the first and 1 for the second."
        )
    if offset.any() and (size is None or is_trials or not _agree(offset, sizes)):
        raise FlexCodeError(
            "The statsmodels result has an offset or an exposure, which new rows can only get from "
            "the formula of another fit. Give that the same, as in + offset(log(years))."
        )
    return not is_plain, bool(offset.any())


def _agree(theirs: Floats, own: Floats) -> bool:
    known = ~np.isnan(own)
    return bool(known.any() and np.allclose(theirs[known], own[known]))
