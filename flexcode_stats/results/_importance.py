"""importance(): which covariates the density depends on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._covariates import Covariates
from flexcode_stats._errors import FlexCodeError, check_choice
from flexcode_stats._random import stream
from flexcode_stats._typing import Array
from flexcode_stats._work import chunks, working
from flexcode_stats.distribution._scores import cde_loss, mean_and_error
from flexcode_stats.results._fit import Fit, Observed
from flexcode_stats.results._native import native_by_feature
from flexcode_stats.results._prediction import term_labels
from flexcode_stats.series._space import Levels

_PREDICTIONS, _LEAST_ROWS, _MOST_ROWS = 40_000, 150, 3_000
_WORD_ROWS = 24


def importance(
    fit: Fit, data: Any, method: str, by_coefficient: bool, by_word: bool
) -> pd.DataFrame:
    check_choice("method", method, ("permutation", "native"))
    check_choice("by_coefficient", by_coefficient, (True, False))
    if by_word and not any(fit.design.vocabularies()):
        raise FlexCodeError("by_word=True needs a text() term in the formula. Leave it out.")
    if method == "native":
        if data is not None:
            raise FlexCodeError(
                'method="native" is measured while fitting and takes no data. Leave data out.'
            )
        names, table = _native(fit, by_word)
        errors = np.full(len(names), np.nan)
    else:
        key = f"importance {by_coefficient} {by_word}"
        found = fit.memo.get(key) if data is None else None
        if found is None:
            # A rare word needs every row that holds it.
            everyone = by_word and data is None
            rows = fit.seen.take(fit.training.held) if everyone else fit.observed(data)
            measure = Permutation(fit, rows, by_coefficient)
            found = measure.of_words() if by_word else measure.of(list(fit.design.variables))
        if data is None:
            fit.memo[key] = found
        names, table, errors = found
    index, total = pd.Index(names, name="word" if by_word else "covariate"), table.sum(axis=1)
    order = np.argsort(-total, kind="stable")
    if by_coefficient:
        return _by_coefficient(fit, index, table, method).iloc[order]
    share = np.maximum(total, 0) / (np.maximum(total, 0).sum() or 1)
    return pd.DataFrame({"importance": total, "se": errors, "share": share}, index).iloc[order]


def _splits_by_term(fit: Fit) -> bool:
    """Whether the fit is one series whose own coefficients add up to the loss."""
    return fit.model.sole is not None and fit.model.sole.expansion.volume is not None


def _by_coefficient(fit: Fit, index: pd.Index, table: Array, method: str) -> pd.DataFrame:
    if fit.discrete and method == "permutation":
        return pd.DataFrame(table, index, term_labels(fit, 0))
    table = np.pad(table, ((0, 0), (1, 0)))  # no covariate moves the constant term
    labels = [f"beta_{i + 1}" for i in range(table.shape[1])]
    if method == "permutation" and not _splits_by_term(fit):
        labels[-1] = "rest"
    return pd.DataFrame(table, index, labels)


def _native(fit: Fit, by_word: bool) -> tuple[list[str], Array]:
    table, counts_selections = native_by_feature(fit.model, fit.seen.x)
    starts = np.cumsum([0, *(block.width for block in fit.seen.x.blocks)])
    if by_word:
        words = [
            (word, starts[k] + j)
            for k, own in fit.design.vocabularies()
            for j, word in enumerate(own)
        ]
        return [word for word, _ in words], table[[feature for _, feature in words]]
    combine = np.max if counts_selections else np.sum
    rows = [
        combine(np.vstack([table[starts[k] : starts[k + 1]] for k in terms]), axis=0)
        for terms in fit.design.variables.values()
    ]
    return list(fit.design.variables), np.reshape(rows, (len(rows), table.shape[1]))


class Permutation:
    """The rise in each row's CDE loss when a covariate is shuffled or a word is taken out."""

    def __init__(
        self, fit: Fit, observed: Observed, by_term: bool, budget: int = _PREDICTIONS
    ) -> None:
        self.fit, self.observed, self.by_term = fit, observed, by_term
        self.budget = budget // 8 if fit.bivariate and not _splits_by_term(fit) else budget

    def _losses(self, x: Covariates, z: Array, held: Array | None) -> Array:
        """(rows, terms), or (rows, 1) if only the total is wanted."""
        model, sole = self.fit.model, self.fit.model.sole
        if not isinstance(self.fit.space, Levels):
            pairs = zip(self.fit.space, z.reshape(len(z), -1).T, strict=True)
            z = np.column_stack([a.inward(c) if a.circle else c for a, c in pairs]).reshape(z.shape)
        if sole is not None and _splits_by_term(self.fit):
            b, expansion = sole.coefficients(x, held), sole.expansion
            terms = b * (b - 2 * expansion.targets(z)) / expansion.volume
            return terms if self.by_term else terms.sum(axis=1, keepdims=True)
        density = model.density(x, held)
        total = cde_loss(density, z)[:, None]
        if not self.by_term:
            return total
        b, expansion = self.fit.projection(density), self.fit.projection.expansion
        terms = b * (b - 2 * expansion.targets(z)) / expansion.volume
        return (
            terms
            if self.fit.discrete
            else np.hstack([terms, total - terms.sum(axis=1, keepdims=True)])
        )

    def losses(self, x: Covariates, z: Array, held: Array | None) -> Array:
        parts = chunks(len(z), self.fit.model.chunk)
        return np.concatenate(
            [self._losses(x.take(p), z[p], None if held is None else held[p]) for p in parts]
        )

    def of(self, variables: Sequence[str]) -> tuple[list[str], Array, Array]:
        """The names, their mean rises (names, terms), and the standard errors of the totals."""
        each = int(np.clip(self.budget // max(len(variables), 1), _LEAST_ROWS, _MOST_ROWS))
        rows = self.observed.at_most(each)
        n = len(rows.z)
        orders = [
            stream(0, "importance", k).permutation(n) for k in range(np.clip(each // n, 1, 5))
        ]
        with working(self.fit.call.n_jobs) as work:
            base = self.losses(rows.x, rows.z, rows.held)

            def rise(variable: str) -> tuple[Array, float]:
                shuffled = (
                    self.fit.design.shuffled(rows.frame, rows.x, variable, o) for o in orders
                )
                rises = np.mean(
                    [self.losses(x, rows.z, rows.held) - base for x in shuffled], axis=0
                )
                error = mean_and_error(rises.sum(axis=1), rows.weights, rows.groups)[1]
                return np.average(rises, axis=0, weights=rows.weights), error

            found = work.map(rise, variables, local=True)
        table = np.reshape([rises for rises, _ in found], (len(found), base.shape[1]))
        return list(variables), table, np.array([error for _, error in found])

    def of_words(self) -> tuple[list[str], Array, Array]:
        """Only the rows that hold a word change without it, so a few of those are predicted."""
        rows = self.observed
        share = rows.weights / rows.weights.sum()

        def rise(job: tuple[int, int, Array]) -> tuple[Array, float]:
            k, j, holders = job
            some = rows.take(
                holders[:: len(holders) // _WORD_ROWS + 1] if len(holders) else np.arange(1)
            )
            block = some.x.blocks[k]
            without = replace(
                block, values=block.values.multiply(np.arange(block.width) != j).tocsr()
            )
            without.values.eliminate_zeros()
            x = Covariates((*some.x.blocks[:k], without, *some.x.blocks[k + 1 :]), len(some.z))
            rises = self.losses(x, some.z, some.held) - self.losses(some.x, some.z, some.held)
            weights, reach = some.weights + 1e-300, share[holders].sum()
            error = mean_and_error(rises.sum(axis=1), weights)[1]
            return reach * np.average(rises, axis=0, weights=weights), reach * error

        names, jobs = [], []
        for k, words in self.fit.design.vocabularies():
            counts = rows.x.blocks[k].values.tocsc()
            names += list(words)
            jobs += [
                (k, j, holders)
                for j, holders in enumerate(np.split(counts.indices, counts.indptr[1:-1]))
            ]
        with working(self.fit.call.n_jobs) as work:
            found = work.map(rise, jobs, local=True)
        return (
            names,
            np.array([rises for rises, _ in found]),
            np.array([error for _, error in found]),
        )
