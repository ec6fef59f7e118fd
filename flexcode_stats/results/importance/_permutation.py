"""How much the held-out loss rises without a covariate or a word."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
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
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.series._series import Series

_PREDICTIONS = 16_000  # shared among the covariates: about a second's worth
_LEAST_ROWS, _MOST_ROWS = 150, 2_000  # for each; fewer are all noise, and more add little
_MOST_SHUFFLES = 5  # of a small table, after which its own rows are the main source of error
# Of many covariates, the likeliest are measured alone and the rest in batches.
_ALONE, _BATCH = 16, 64
# A batch is split if its rise is this many standard errors, and this share of the likeliest's.
_CLEAR, _WORTH_SPLITTING = 3.0, 0.02
_LINES_IN_A_SURFACE = 8  # by the time that a row takes
_WORD_ROWS = 24  # for each of hundreds of words
_WORD_BATCH = 32  # words whose rows are predicted together, so that a call's overhead is slight


class Importances(NamedTuple):
    names: list[str]
    table: Floats  # (names, terms), or (names, 1)
    errors: Floats  # of the totals
    aspects: Floats  # (names, 3): the shares of each one's change, if they were asked for


def _splits_by_term(fit: Fit) -> bool:
    """Whether the fit is one series whose own coefficients add up to the loss."""
    return fit.model.sole is not None and fit.model.sole.expansion.volume is not None


def _series_over_a_plane(fit: Fit) -> list[tuple[Series, float]]:
    """The members of a pair and their weights, if all are series of the responses themselves."""
    model = fit.model
    if len(fit.response.names) != 2 or model.blocks is not None or model.level_effects is not None:
        return []
    series = [(member, weight) for member, weight in model.parts() if isinstance(member, Series)]
    return series if len(series) == len(model.members) else []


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
        self.budget = predictions // (1 if len(fit.response.names) == 1 else _LINES_IN_A_SURFACE)

    def _by_term(self, series: Series, x: Covariates, z: Floats, held: Indices | None) -> Floats:
        """Each term's part of the integral of (estimate - truth)^2 / reference, less a constant."""
        b = series.coefficients(x, self.fit.model.left_out(held))
        return b * (b - 2 * series.expansion.targets(z))

    def _losses(self, x: Covariates, z: Floats, held: Indices | None) -> Floats:
        """(rows, terms), or (rows, 1) if only the total is wanted."""
        sole = self.fit.model.sole
        axes = self.fit.response.axes
        if any(axis.circle for axis in axes):
            columns = map(Axis.unrolled, axes, z.reshape(len(z), -1).T)
            z = np.column_stack(list(columns)).reshape(z.shape)
        if sole is not None and _splits_by_term(self.fit):
            terms = self._by_term(sole, x, z, held) / (sole.expansion.volume or 1)
            return terms if self.by_term else terms.sum(axis=1, keepdims=True)
        if not self.by_term and (members := _series_over_a_plane(self.fit)):
            each = [w * self._by_term(one, x, z, held).sum(axis=1) for one, w in members]
            return np.sum(each, axis=0)[:, None]
        density = self.fit.densities(x, held)
        by_height = self.fit.model.is_chained and not self.by_term
        total = (log_loss if by_height else self.fit.response.scoring.loss)(density, z)[:, None]
        if not self.by_term:
            return total
        b, expansion = (
            terms_of(self.fit).projection(density),
            terms_of(self.fit).projection.expansion,
        )
        terms = b * (b - 2 * expansion.targets(z)) / (expansion.volume or 1)
        rest = total - terms.sum(axis=1, keepdims=True)
        return np.hstack([terms, rest]) if leaves_a_rest(self.fit) else terms

    def losses(self, x: Covariates, z: Floats, held: Indices | None) -> Floats:
        parts = chunks(len(z), self.fit.model.chunk)
        return np.concatenate(
            [self._losses(x.take(p), z[p], None if held is None else held[p]) for p in parts]
        )

    def _before(self, rows: Observed) -> Density | None:
        return self.fit.densities(rows.x, rows.leave_out) if self.by_aspect else None

    def _aspects(
        self, rows: Observed, before: Density | None, changed: Covariates, rise: float
    ) -> Floats:
        """The shares of the change in some rows' densities. No row counts for more than 1."""
        if before is None or not rise > 0:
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
            before = self._before(glimpse)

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
        names, found = [], []
        with working(self.fit.call.n_jobs) as work:
            for block, words in self.fit.design.vocabularies():
                names += list(words)
                batches = [np.arange(len(words))[part] for part in chunks(len(words), _WORD_BATCH)]
                for batch in work.map(partial(self._of_words, block), batches, local=True):
                    found += batch
        return Importances(names, *_stacked(found, len(found[0][0])))

    def _of_words(self, block: int, words: Indices) -> list[tuple[Floats, float, Floats]]:
        """The rise, its standard error and its aspects, for some columns of one text's counts."""
        rows = self.observed
        counts = rows.x.blocks[block].values[:, words].tocsc()
        holders = np.split(counts.indices, counts.indptr[1:-1])
        sampled = [own[:: len(own) // _WORD_ROWS + 1] if len(own) else [0] for own in holders]
        sizes, chosen = list(map(len, sampled)), np.concatenate(sampled)
        before = rows.take(chosen)
        after = _without_words(before.x, block, np.repeat(words, sizes))
        rises = self.losses(after, before.z, before.leave_out)
        rises -= self.losses(before.x, before.z, before.leave_out)

        found = []
        parts = np.split(np.arange(len(chosen)), np.cumsum(sizes)[:-1])
        for own, part in zip(holders, parts, strict=True):
            some, reach = before.take(part), rows.weights[own].sum() / rows.weights.sum()
            some, total = replace(some, weights=some.weights + 1e-300), rises[part].sum(axis=1)
            changes = self._aspects(
                some, self._before(some), after.take(part), float(some.mean(total))
            )
            found.append((reach * some.mean(rises[part]), reach * some.error(total), changes))
        return found


def _without_words(x: Covariates, block: int, words: Indices) -> Covariates:
    """With one column of a text's counts set to zero in each row."""
    counts = x.blocks[block].values.tocsr(copy=True)
    counts.data[counts.indices == np.repeat(words, np.diff(counts.indptr))] = 0
    counts.eliminate_zeros()
    without = replace(x.blocks[block], values=counts)
    return Covariates((*x.blocks[:block], without, *x.blocks[block + 1 :]), len(x))


def _stacked(
    found: Sequence[tuple[Floats, float, Floats]], terms: int
) -> tuple[Floats, Floats, Floats]:
    return (
        np.reshape([rises for rises, _, _ in found], (len(found), terms)),
        np.array([error for _, error, _ in found]),
        np.reshape([changes for _, _, changes in found], (len(found), len(ASPECTS))),
    )
