"""How much the held-out loss rises without a covariate or a word."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._scores import log_loss
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed

_PREDICTIONS = 16_000  # shared among the covariates: about a second's worth
_LEAST_ROWS, _MOST_ROWS = 150, 2_000  # for each; fewer are all noise, and more add little
_MOST_SHUFFLES = 5  # of a small table, after which its own rows are the main source of error
# Of many covariates, the likeliest are measured alone and the rest in batches.
_ALONE, _BATCH = 16, 64
# A batch is split if its rise is this many standard errors, and this share of the likeliest's.
_CLEAR, _WORTH_SPLITTING = 3.0, 0.02
_WORD_ROWS = 24  # for each of hundreds of words


class Importances(NamedTuple):
    names: list[str]
    table: Floats  # (names, terms), or (names, 1)
    errors: Floats  # of the totals


def _splits_by_term(fit: Fit) -> bool:
    """Whether the fit is one series whose own coefficients add up to the loss."""
    return fit.model.sole is not None and fit.model.sole.expansion.volume is not None


def leaves_a_rest(fit: Fit) -> bool:
    """Whether the terms of the projected density miss some of the loss."""
    return not _splits_by_term(fit) and bool(fit.response.axes)


class Permutation:
    """The rise in each row's loss when a covariate is shuffled or a word is taken out."""

    def __init__(
        self, fit: Fit, observed: Observed, by_term: bool, budget: int = _PREDICTIONS
    ) -> None:
        self.fit, self.observed, self.by_term = fit, observed, by_term
        # A surface costs about as much as eight lines, unless only its coefficients are needed.
        lines = 1 if _splits_by_term(fit) or len(fit.response.names) == 1 else 8
        self.budget = budget // lines

    def _losses(self, x: Covariates, z: Floats, held: Indices | None) -> Floats:
        """(rows, terms), or (rows, 1) if only the total is wanted."""
        sole = self.fit.model.sole
        axes = self.fit.response.axes
        if any(axis.circle for axis in axes):
            columns = map(Axis.unrolled, axes, z.reshape(len(z), -1).T)
            z = np.column_stack(list(columns)).reshape(z.shape)
        if sole is not None and _splits_by_term(self.fit):
            b, expansion = sole.coefficients(x, self.fit.model.left_out(held)), sole.expansion
            terms = b * (b - 2 * expansion.targets(z)) / (expansion.volume or 1)
            return terms if self.by_term else terms.sum(axis=1, keepdims=True)
        density = self.fit.densities(x, held)
        by_height = self.fit.model.is_chained and not self.by_term
        total = (log_loss if by_height else self.fit.response.scoring.loss)(density, z)[:, None]
        if not self.by_term:
            return total
        b, expansion = self.fit.projection(density), self.fit.projection.expansion
        terms = b * (b - 2 * expansion.targets(z)) / (expansion.volume or 1)
        rest = total - terms.sum(axis=1, keepdims=True)
        return np.hstack([terms, rest]) if leaves_a_rest(self.fit) else terms

    def losses(self, x: Covariates, z: Floats, held: Indices | None) -> Floats:
        parts = chunks(len(z), self.fit.model.chunk)
        return np.concatenate(
            [self._losses(x.take(p), z[p], None if held is None else held[p]) for p in parts]
        )

    def of(self, variables: Sequence[str]) -> Importances:
        return Importances(list(variables), *self._of_sets([[name] for name in variables]))

    def of_many(self, ranked: Sequence[str]) -> Importances:
        """For covariates in the order in which they are likely to matter.

        All but the first are shuffled in batches. A batch that matters is then measured one by one,
        and any other shares its rise equally among its members.
        """
        first = self.of(ranked[:_ALONE])
        notable = _WORTH_SPLITTING * first.table.sum(axis=1).clip(0).sum()
        batches = [ranked[_ALONE:][part] for part in chunks(len(ranked) - _ALONE, _BATCH)]
        rises, errors = self._of_sets(batches)
        alone: list[str] = []
        names: list[str] = []
        table, shared_errors = [], []
        for batch, rise, error in zip(batches, rises, errors, strict=True):
            if rise.sum() > max(_CLEAR * error, notable):
                alone += batch
            else:
                names += batch
                table += [rise / len(batch)] * len(batch)
                shared_errors += [error / np.sqrt(len(batch))] * len(batch)
        more = self.of(alone)
        return Importances(
            first.names + more.names + names,
            np.vstack([first.table, more.table, *table]),
            np.r_[first.errors, more.errors, shared_errors],
        )

    def _of_sets(self, sets: Sequence[Sequence[str]]) -> tuple[Floats, Floats]:
        """The rise, and its standard error, when each set of covariates is shuffled together."""
        each = int(np.clip(self.budget // max(len(sets), 1), _LEAST_ROWS, _MOST_ROWS))
        rows = self.observed.at_most(each)
        n = len(rows.z)
        orders = [
            stream(0, "importance", k).permutation(n)
            for k in range(np.clip(each // n, 1, _MOST_SHUFFLES))
        ]
        with working(self.fit.call.n_jobs) as work:
            base = self.losses(rows.x, rows.z, rows.leave_out)

            def shuffled(variables: Sequence[str], order: Indices) -> Covariates:
                return self.fit.design.shuffled(rows.frame, rows.x, variables, order)

            def rise(variables: Sequence[str]) -> tuple[Floats, float]:
                losses = np.array(
                    [self.losses(shuffled(variables, o), rows.z, rows.leave_out) for o in orders]
                )
                rises = np.mean(losses - base, axis=0)  # so that equal losses give exactly 0
                return rows.mean(rises), rows.error(rises.sum(axis=1))

            found = work.map(rise, sets, local=True)
        table = np.reshape([rises for rises, _ in found], (len(found), base.shape[1]))
        return table, np.array([error for _, error in found])

    def of_words(self) -> Importances:
        """Only the rows that hold a word change without it, so a few of those are predicted."""
        rows = self.observed
        share = rows.weights / rows.weights.sum()

        def rise(job: tuple[int, int, Indices]) -> tuple[Floats, float]:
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
            rises = self.losses(x, some.z, some.leave_out) - self.losses(
                some.x, some.z, some.leave_out
            )
            some, reach = replace(some, weights=some.weights + 1e-300), share[holders].sum()
            return reach * some.mean(rises), reach * some.error(rises.sum(axis=1))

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
        return Importances(
            names,
            np.array([rises for rises, _ in found]),
            np.array([error for _, error in found]),
        )
