"""The table that importance() returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._aspects import ASPECTS
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import named_column, rows_to_score
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.tables._base import numbered_terms
from flexcode_stats.results.importance._by_coefficient import ByCoefficient
from flexcode_stats.results.importance._native import native_by_feature
from flexcode_stats.results.importance._permutation import Importances, Permutation, leaves_a_rest

ImportanceMethod: TypeAlias = Literal["permutation", "native"]
Together: TypeAlias = Mapping[str, Sequence[str]] | None
_MANY = 100  # covariates, past which most are screened in batches
_BUDGET_IF_MANY = 8_000  # predictions for each stage, since each reads every column


@dataclass(frozen=True)
class Ranking:
    """What importance() is asked for."""

    method: ImportanceMethod = "permutation"
    by_coefficient: bool = False
    by_word: bool = False
    by_aspect: bool = False
    together: Together = None

    def check(self, fit: Fit) -> None:
        check_choice("method", self.method, get_args(ImportanceMethod))
        for name in ("by_coefficient", "by_aspect"):
            check_choice(name, getattr(self, name), (True, False))
        if self.by_word and not any(fit.design.vocabularies()):
            raise FlexCodeError("by_word=True needs a text() term in the formula. Leave it out.")
        if self.by_word and self.together is not None:
            raise FlexCodeError("together= joins covariates, and not words. Leave out one of them.")
        is_permuted = self.method == "permutation"
        if self.by_coefficient and is_permuted and fit.response.scoring.main_loss != "cde_loss":
            raise FlexCodeError(
                "The log loss does not split by coefficient, and is the only one for a censored "
                "response or for three responses or more. Leave out by_coefficient=, or use "
                'method="native".'
            )
        if self.by_aspect and (self.by_coefficient or not is_permuted):
            raise FlexCodeError(
                'by_aspect=True splits the shares of method="permutation", and does not go with '
                '"native" or by_coefficient=. Call once for each.'
            )
        if self.by_aspect and not has_aspects(fit):
            raise FlexCodeError(
                "Levels with no order have no centre or spread. Leave out by_aspect=, or ask "
                "by_coefficient=True, which has a column for each level."
            )


def has_aspects(fit: Fit) -> bool:
    response = fit.response
    return response.scoring.has_a_cdf or len(response.names) > 1 or fit.statistics.has_two_values


def importance(fit: Fit, data: TableLike | None, asked: Ranking) -> pd.DataFrame:
    asked.check(fit)
    if data is None and asked in (Ranking(), Ranking(by_aspect=True)):
        table = usual_importance(fit, asked.by_aspect)
        return table.copy() if asked.by_aspect else table[["importance", "se", "share"]]
    return _table(fit, data, asked)


def usual_importance(fit: Fit, needs_aspects: bool = False) -> pd.DataFrame:
    """The one table that the summary, the figure and importance() share.

    It has the aspects if they are quick, which they are for one response.
    """
    by_aspect = needs_aspects or (len(fit.response.names) == 1 and has_aspects(fit))
    key = ("importance", by_aspect)
    if key not in fit.derived:
        fit.derived[key] = _table(fit, None, Ranking(by_aspect=by_aspect))
    return fit.derived[key]


def _table(fit: Fit, data: TableLike | None, asked: Ranking) -> pd.DataFrame:
    sets = _sets(fit, asked.together)
    if asked.method == "native":
        names, table, errors, aspects = _native(fit, data, asked.by_word, sets)
    else:
        names, table, errors, aspects = _permuted(fit, _rows(fit, data, asked.by_word), asked, sets)
    index, total = pd.Index(names, name="word" if asked.by_word else "covariate"), table.sum(axis=1)
    order = np.argsort(-total, kind="stable")
    if asked.by_coefficient:
        return ByCoefficient(_by_coefficient(fit, index, table, asked.method).iloc[order])
    share = np.maximum(total, 0) / (np.maximum(total, 0).sum() or 1)
    columns = {"importance": total, "se": errors, "share": share}
    if asked.by_aspect:
        columns |= dict(zip(ASPECTS, share * aspects.T, strict=True))
    return pd.DataFrame(columns, index).iloc[order]


def _sets(fit: Fit, together: Together) -> dict[str, list[str]]:
    """The covariates of each row of the table."""
    variables = list(fit.design.variables)
    if not isinstance(together, Mapping | None):
        raise FlexCodeError(
            f'together={together!r} must be a dict of lists, such as {{"place": ["lat", "lon"]}}.'
        )
    sets = {
        name: list(members) if pd.api.types.is_list_like(members) else [str(members)]
        for name, members in (together or {}).items()
    }
    if not all(sets.values()):
        raise FlexCodeError("together= has a set with no covariate. List some, or leave it out.")
    joined = [member for members in sets.values() for member in members]
    for member in joined:
        check_choice("together", member, variables)
    alone = {name: [name] for name in variables if name not in joined}
    taken = [name for name in sets if name in alone]
    if taken:
        raise FlexCodeError(f"together= names a set {taken[0]!r}, as a covariate is. Rename it.")
    if len(set(joined)) < len(joined):
        raise FlexCodeError("together= has a covariate in two sets. Keep it in one.")
    return alone | sets


def _rows(fit: Fit, data: TableLike | None, by_word: bool) -> Observed:
    if data is None:  # a rare word needs every row that holds it
        return fit.seen.take(fit.training.held) if by_word else rows_to_score(fit, None)
    frame = fit.frame_of(data)
    is_table_of_cases = named_column(fit, frame, "freq_weights") is not None
    rows = (
        rows_to_score(fit, frame)
        if by_word or is_table_of_cases or len(frame) >= LEAST_ROWS
        else None
    )
    if rows is None or (len(rows) < LEAST_ROWS and not by_word):
        raise FlexCodeError(
            f"importance() shuffles a covariate among the rows, so it needs at least {LEAST_ROWS} "
            "complete ones. To see why one row gets its prediction, use explain(rows)."
        )
    return rows


def can_be_screened(fit: Fit) -> bool:
    """Whether importance() is quick. Very many covariates need a measure to be ranked by first."""
    return len(fit.design.variables) <= _MANY or bool(_likeliest_first(fit))


def _likeliest_first(fit: Fit, together: Together = None) -> list[str] | None:
    """The covariates by the regressions' own measure, or None if they have none."""
    try:
        return _table(fit, None, Ranking("native", together=together)).index.tolist()
    except FlexCodeError:
        return None


def _permuted(fit: Fit, rows: Observed, asked: Ranking, sets: dict[str, list[str]]) -> Importances:
    measure = partial(Permutation, fit, rows, asked.by_coefficient, asked.by_aspect)
    if asked.by_word:
        return measure().of_words()
    if len(sets) > _MANY and (ranked := _likeliest_first(fit, asked.together)):
        return measure(_BUDGET_IF_MANY).of_many({name: sets[name] for name in ranked})
    return measure().of_sets(sets)


def _by_coefficient(fit: Fit, index: pd.Index, table: Floats, method: str) -> pd.DataFrame:
    """No covariate moves the constant term."""
    if method == "native":  # of the targets that the regression was tuned on, whatever the kind
        return numbered_terms(table, index, constant=0)
    if not leaves_a_rest(fit):
        return fit.response.tables.coefficient_table(table, index, constant=0)
    return fit.response.tables.coefficient_table(table[:, :-1], index, 0).assign(rest=table[:, -1])


def _native(
    fit: Fit, data: TableLike | None, by_word: bool, sets: dict[str, list[str]]
) -> Importances:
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
        names, join = list(sets), np.max if counts_selections else np.sum
        variables = fit.design.variables
        terms_of = (sorted({k for name in own for k in variables[name]}) for own in sets.values())
        totals = [
            join(np.vstack([table[starts[k] : starts[k + 1]] for k in terms]), axis=0)
            for terms in terms_of
        ]
        rows = np.reshape(totals, (len(names), table.shape[1]))
    return Importances(names, rows, np.full(len(names), np.nan), np.empty(0))
