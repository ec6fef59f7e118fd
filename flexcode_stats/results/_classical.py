"""A statsmodels result as one of the fits in compare(): the checks on it, and its predictions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.formula._table import check_columns
from flexcode_stats.results._classical_law import ClassicalLaw, Family


def is_classical(result: object) -> bool:
    return type(result).__module__.startswith("statsmodels.") and hasattr(result, "model")


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicalFit(Fit):
    """It reads responses and weights as one of our fits does, and predicts by the result."""

    law: ClassicalLaw
    ours: Fit
    has_offset: bool

    @classmethod
    def of(cls, result: Any, ours: Fit) -> ClassicalFit:
        family, response = Family.of(result), ours.response
        is_binary = not response.axes and len(response.tables.level_labels) == 2
        if not (response.is_one_exact_number or (is_binary and family.name == "Binomial")):
            raise FlexCodeError(
                "A statsmodels result can be compared on one number, or on two levels if it is "
                "binomial. Leave it out."
            )
        example: Any = ours.densities(ours.seen.x.take(slice(1)))
        is_whole = is_binary or example.is_whole
        if family.is_discrete and not is_whole:
            raise FlexCodeError(
                f"A {family.name} model gives probabilities of counts, and the other fits give "
                'densities. Refit them with support="integers".'
            )
        frame = _fitted_rows(result.model, ours)
        on_logs, has_offset = _how_it_was_fitted(result.model, family.name, ours, frame)
        _check_design(result, frame)
        law = ClassicalLaw(
            family, on_logs, is_whole, is_binary, getattr(example, "positions", None)
        )
        design, seen = replace(ours.design, terms=()), ours.seen
        bare = replace(seen, x=Covariates((), len(seen)))
        parts = (ours.call, design, ours.training, ours.response, Stack((law,)), ours.null)
        return cls(*parts, encoded=bare, law=law, ours=ours, has_offset=has_offset)

    @cached_property
    def has_a_likelihood(self) -> bool:
        """Whether it gives a probability to each value that our fits give one to."""
        example: Any = self.ours.densities(self.ours.seen.x.take(slice(1)))
        return self.law.is_whole or not len(example.atoms)

    def rows_at(
        self, x: Covariates, usable: Mask | None = None, model: Stack | None = None
    ) -> RowDensities:
        return self._rows_of(self.model, x, usable)

    def scores(self, observed: Observed, model: Stack | None = None) -> RowScores:
        law, x, z = self.law, observed.x, observed.z
        if law.of_levels:
            return super().scores(observed)
        if law.is_whole:  # the histogram leaves out the far tails, which only the log loss feels
            return super().scores(observed) | {"log_loss": -law.log_probability(x, z)}
        parts = [law.continuous_scores(x.take(part), z[part]) for part in chunks(len(z), law.chunk)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def encoded_rows(self, frame: pd.DataFrame) -> tuple[Covariates, Mask]:
        family, result = self.law.family, self.law.family.result
        sizes, usable = _sizes(self.ours, frame)
        exog = _as_exog(result.model, frame)
        try:
            usable &= result.predict(exog).reindex(exog.index).notna().to_numpy()
            offset = {"offset": sizes[usable]} if self.has_offset else {}
            mean = np.asarray(result.predict(exog[usable], **offset))
            se_obs = np.zeros(len(mean))
            if family.name == "OLS":
                se_obs = result.get_prediction(exog[usable]).se_obs
        except Exception as error:  # statsmodels passes on whatever its formula engine raises
            raise FlexCodeError(
                f"The statsmodels result cannot predict these rows ({error}). Pass rows with its "
                "columns, and with only the levels that it was fitted on."
            ) from error
        size = self.ours.statistics.sizes(self.ours.seen.x)
        has_trials = size is not None and size.are_trials
        trials = sizes[usable] if has_trials else np.ones(len(mean))
        # SciPy gives no support to a distribution whose parameters are impossible.
        if np.isnan(family.frozen(mean, se_obs, trials).support()[0]).any():
            raise FlexCodeError(
                f"For some rows the statsmodels result predicts a mean that no {family.name} "
                "distribution has. Refit it with a link that keeps the mean in range, such as the "
                "log or the logit."
            )
        return Covariates.of(np.c_[mean, se_obs, trials]), usable


def _as_exog(model: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """What its predict() takes: the frame if it has a formula, and else the columns it names."""
    table = frame.reset_index(drop=True)
    if getattr(model, "formula", None) is not None:
        return table
    table = table.assign(const=1.0)
    check_columns(table, model.exog_names)
    return table[model.exog_names].astype(float)


def _sizes(ours: Fit, frame: pd.DataFrame) -> tuple[Floats, Mask]:
    """Each row's offset or trials, as our fit reads them, and which rows have them."""
    factors = [factor for factor in ours.design.factors if not factor.variables]
    encoded = [factor.encode(frame) for factor in {f.name: f for f in factors}.values()]
    total = sum((block.values[:, 0] for block, _ in encoded), np.zeros(len(frame)))
    return total, np.all([np.ones(len(frame), bool), *(known for _, known in encoded)], axis=0)


def _fitted_rows(model: Any, ours: Fit) -> pd.DataFrame:
    """Without a formula, it is taken to have the rows of our data that have the same labels."""
    frame, labels = getattr(model.data, "frame", None), model.data.row_labels
    has_own_frame = frame is not None
    frame = pd.DataFrame(frame) if has_own_frame else ours.training.data
    if has_own_frame and len(frame) == len(model.endog):
        return frame
    if labels is not None and frame.index.equals(labels):
        return frame
    if labels is not None and frame.index.is_unique:
        return frame.reindex(labels)
    raise FlexCodeError(
        "compare() cannot tell which rows the statsmodels result was fitted on. Fit it with "
        "statsmodels.formula.api, on a frame whose row labels all differ."
    )


def _check_design(result: Any, frame: pd.DataFrame) -> None:
    """Refuse a result unless its own rows, read as new ones are, give its own predictions.

    Each half is read alone, which also shows up a term that depends on the other rows.
    """
    refusal = FlexCodeError(
        "compare() cannot rebuild the statsmodels result's design matrix from the columns of the "
        "data, as when they were transformed before the fit, or a term depends on other rows. Fit "
        "it with statsmodels.formula.api, and write any transformation in the formula, as in "
        "np.log(x) or center(x)."
    )
    own, rebuilt = result.model.predict(result.params, result.model.exog), []
    try:
        for rows in np.array_split(np.arange(len(frame)), 2):
            exog = _as_exog(result.model, frame.iloc[rows])
            rebuilt.append(result.predict(exog).reindex(exog.index))
    except Exception as error:  # statsmodels passes on whatever its formula engine raises
        raise refusal from error
    unit = np.abs(own).max() or 1.0  # so that tiny predictions do not all pass for equal
    if not _agree(own / unit, np.concatenate(rebuilt) / unit):
        raise refusal


def _how_it_was_fitted(
    model: Any, family: str, ours: Fit, frame: pd.DataFrame
) -> tuple[bool, bool]:
    """Whether to the log of our response, and whether with our offset. All else is refused."""
    name, size = ours.response.names[0], ours.statistics.sizes(ours.seen.x)
    given = (getattr(model, part, None) for part in ("offset", "exposure"))
    offset = sum((part for part in given if part is not None), np.zeros(len(model.endog)))
    with quietly(), np.errstate(all="ignore"):
        z, sizes = ours.responses_in(frame), _sizes(ours, frame)[0]
        is_trials = size is not None and size.are_trials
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
