"""How much the held-out loss rises without a covariate or a word."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._aspects import ASPECTS, aspects
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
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
    aspects: Floats  # (names, 3): the shares of each one's change, if they were asked for


def _splits_by_term(fit: Fit) -> bool:
    """Whether the fit is one series whose own coefficients add up to the loss."""
    return fit.model.sole is not None and fit.model.sole.expansion.volume is not None


def leaves_a_rest(fit: Fit) -> bool:
    """Whether the terms of the projected density miss some of the loss."""
    return not _splits_by_term(fit) and bool(fit.response.axes)


class Permutation:
    """The rise in each row's loss when a covariate is shuffled or a word is taken out."""

    def __init__(
        self,
        fit: Fit,
        observed: Observed,
        by_term: bool,
        by_aspect: bool,
        predictions: int = _PREDICTIONS,
    ) -> None:
        self.fit, self.observed, self.by_term, self.by_aspect = fit, observed, by_term, by_aspect
        # A surface costs about as much as eight lines, unless only its coefficients are needed.
        lines = 1 if _splits_by_term(fit) or len(fit.response.names) == 1 else 8
        self.budget = predictions // lines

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

    def _aspects(self, rows: Observed, before: Density, changed: Covariates, rise: float) -> Floats:
        """The shares of the change in some rows' densities. No row counts for more than 1."""
        if not (self.by_aspect and rise > 0):
            return np.zeros(len(ASPECTS))
        parts = aspects(before, self.fit.densities(changed, rows.leave_out))
        total = rows.mean(parts / (1 + parts.sum(axis=1, keepdims=True)))
        return total / total.sum() if total.any() else np.eye(len(ASPECTS))[-1]

    def of_sets(self, sets: Mapping[str, Sequence[str]]) -> Importances:
        return Importances(list(sets), *self._of_sets(list(sets.values())))

    def of_many(self, sets: Mapping[str, Sequence[str]]) -> Importances:
        """For covariates in the order in which they are likely to matter.

        All but the first are shuffled in batches. A batch that matters is then measured one by one,
        and any other shares its rise equally among its members.
        """
        ranked = list(sets)
        first = self.of_sets({name: sets[name] for name in ranked[:_ALONE]})
        notable = _WORTH_SPLITTING * first.table.sum(axis=1).clip(0).sum()
        batches = [ranked[_ALONE:][part] for part in chunks(len(ranked) - _ALONE, _BATCH)]
        rises, errors, changes = self._of_sets(
            [[v for name in b for v in sets[name]] for b in batches]
        )
        alone: list[str] = []
        names: list[str] = []
        table, shared_errors, shared_changes = [], [], []
        for batch, rise, error, change in zip(batches, rises, errors, changes, strict=True):
            if rise.sum() > max(_CLEAR * error, notable):
                alone += batch
            else:
                names += batch
                table += [rise / len(batch)] * len(batch)
                shared_errors += [error / np.sqrt(len(batch))] * len(batch)
                shared_changes += [change] * len(batch)
        more = self.of_sets({name: sets[name] for name in alone})
        return Importances(
            first.names + more.names + names,
            np.vstack([first.table, more.table, *table]),
            np.r_[first.errors, more.errors, shared_errors],
            np.vstack([first.aspects, more.aspects, *shared_changes]),
        )

    def _of_sets(self, sets: Sequence[Sequence[str]]) -> tuple[Floats, Floats, Floats]:
        """The rise, its standard error and its aspects, when each set is shuffled together."""
        each = int(np.clip(self.budget // max(len(sets), 1), _LEAST_ROWS, _MOST_ROWS))
        rows = self.observed.at_most(each)
        n = len(rows.z)
        orders = [
            stream(0, "importance", k).permutation(n)
            for k in range(np.clip(each // n, 1, _MOST_SHUFFLES))
        ]
        with working(self.fit.call.n_jobs) as work:
            base = self.losses(rows.x, rows.z, rows.leave_out)
            few = subsample(np.arange(n), budget.GLANCE, 0, "aspects")
            glimpse = rows.take(few)
            before = self.fit.densities(glimpse.x, glimpse.leave_out)

            def shuffled(variables: Sequence[str], order: Indices) -> Covariates:
                return self.fit.design.shuffled(rows.frame, rows.x, variables, order)

            def rise(variables: Sequence[str]) -> tuple[Floats, float, Floats]:
                each = [shuffled(variables, order) for order in orders]
                losses = np.array([self.losses(x, rows.z, rows.leave_out) for x in each])
                rises = np.mean(losses - base, axis=0)  # so that equal losses give exactly 0
                total = rises.sum(axis=1)
                changes = self._aspects(glimpse, before, each[0].take(few), float(rows.mean(total)))
                return rows.mean(rises), rows.error(total), changes

            found = work.map(rise, sets, local=True)
        return _stacked(found, base.shape[1])

    def of_words(self) -> Importances:
        """Only the rows that hold a word change without it, so a few of those are predicted."""
        rows = self.observed
        share = rows.weights / rows.weights.sum()

        def rise(job: tuple[int, int, Indices]) -> tuple[Floats, float, Floats]:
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
            total = rises.sum(axis=1)
            changes: Floats = np.zeros(len(ASPECTS))
            if self.by_aspect:
                before = self.fit.densities(some.x, some.leave_out)
                changes = self._aspects(some, before, x, float(some.mean(total)))
            return reach * some.mean(rises), reach * some.error(total), changes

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
        return Importances(names, *_stacked(found, len(found[0][0])))


def _stacked(
    found: Sequence[tuple[Floats, float, Floats]], terms: int
) -> tuple[Floats, Floats, Floats]:
    return (
        np.reshape([rises for rises, _, _ in found], (len(found), terms)),
        np.array([error for _, error, _ in found]),
        np.reshape([changes for _, _, changes in found], (len(found), len(ASPECTS))),
    )
