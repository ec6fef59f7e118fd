"""The table that importance() returns."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.tables._base import numbered_terms
from flexcode_stats.results.importance._native import native_by_feature
from flexcode_stats.results.importance._permutation import Importances, Permutation, leaves_a_rest

ImportanceMethod: TypeAlias = Literal["permutation", "native"]
_MANY = 100  # covariates, past which most are screened in batches
_BUDGET_IF_MANY = 8_000  # predictions for each stage, since each reads every column


def importance(
    fit: Fit, data: TableLike | None, method: ImportanceMethod, by_coefficient: bool, by_word: bool
) -> pd.DataFrame:
    check_choice("method", method, get_args(ImportanceMethod))
    check_choice("by_coefficient", by_coefficient, (True, False))
    if by_word and not any(fit.design.vocabularies()):
        raise FlexCodeError("by_word=True needs a text() term in the formula. Leave it out.")
    if by_coefficient and method == "permutation" and fit.response.scoring.main_loss != "cde_loss":
        raise FlexCodeError(
            "The log loss does not split by coefficient, and is the only one for a censored "
            "response or for three responses or more. Leave out by_coefficient=, or use "
            'method="native".'
        )
    if method == "native":
        names, table, errors = _native(fit, data, by_word)
    else:
        rows = _rows(fit, data, by_word)
        names, table, errors = _permuted(fit, rows, by_coefficient, by_word)
    index, total = pd.Index(names, name="word" if by_word else "covariate"), table.sum(axis=1)
    order = np.argsort(-total, kind="stable")
    if by_coefficient:
        return _by_coefficient(fit, index, table, method).iloc[order]
    share = np.maximum(total, 0) / (np.maximum(total, 0).sum() or 1)
    return pd.DataFrame({"importance": total, "se": errors, "share": share}, index).iloc[order]


def _rows(fit: Fit, data: TableLike | None, by_word: bool) -> Observed:
    if data is None:  # a rare word needs every row that holds it
        return fit.seen.take(fit.training.held) if by_word else fit.observed(None)
    frame = fit.frame_of(data)
    is_table_of_cases = fit.named_column(frame, "freq_weights") is not None
    rows = fit.observed(frame) if by_word or is_table_of_cases or len(frame) >= LEAST_ROWS else None
    if rows is None or (len(rows) < LEAST_ROWS and not by_word):
        raise FlexCodeError(
            f"importance() shuffles a covariate among the rows, so it needs at least {LEAST_ROWS} "
            "complete ones. To see why one row gets its prediction, use explain(rows)."
        )
    return rows


def can_be_screened(fit: Fit) -> bool:
    """Whether importance() is quick. Very many covariates need a measure to be ranked by first."""
    return len(fit.design.variables) <= _MANY or bool(_likeliest_first(fit))


def _likeliest_first(fit: Fit) -> list[str] | None:
    """The covariates by the regressions' own measure, or None if they have none."""
    try:
        return importance(fit, None, "native", False, False).index.tolist()
    except FlexCodeError:
        return None


def _permuted(fit: Fit, rows: Observed, by_coefficient: bool, by_word: bool) -> Importances:
    names = list(fit.design.variables)
    if by_word:
        return Permutation(fit, rows, by_coefficient).of_words()
    if len(names) > _MANY and (ranked := _likeliest_first(fit)):
        return Permutation(fit, rows, by_coefficient, _BUDGET_IF_MANY).of_many(ranked)
    return Permutation(fit, rows, by_coefficient).of(names)


def _by_coefficient(fit: Fit, index: pd.Index, table: Floats, method: str) -> pd.DataFrame:
    """No covariate moves the constant term."""
    if method == "native":  # of the targets that the regression was tuned on, whatever the kind
        return numbered_terms(table, index, constant=0)
    if not leaves_a_rest(fit):
        return fit.response.tables.coefficient_table(table, index, constant=0)
    return fit.response.tables.coefficient_table(table[:, :-1], index, 0).assign(rest=table[:, -1])


def _native(fit: Fit, data: TableLike | None, by_word: bool) -> Importances:
    if data is not None:
        raise FlexCodeError(
            'method="native" is measured while fitting and takes no data. Leave data out.'
        )
    table, counts_selections = native_by_feature(fit.model, fit.seen.x)
    starts = np.cumsum([0, *(block.width for block in fit.seen.x.blocks)])
    if by_word:
        texts = list(fit.design.vocabularies())
        names = [word for _, words in texts for word in words]
        rows = np.vstack([table[starts[k] : starts[k + 1]] for k, _ in texts])
    else:
        names, join = list(fit.design.variables), np.max if counts_selections else np.sum
        totals = [
            join(np.vstack([table[starts[k] : starts[k + 1]] for k in terms]), axis=0)
            for terms in fit.design.variables.values()
        ]
        rows = np.reshape(totals, (len(names), table.shape[1]))
    return Importances(names, rows, np.full(len(names), np.nan))
