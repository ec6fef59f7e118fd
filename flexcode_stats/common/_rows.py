"""The rows of a table, as every step that learns or scores receives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._splits import LEAST_GROUPS, Splits
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work, chunks

# By the number of responses. A surface has a hundred times the nodes of a line.
_TUNING_ROWS = {1: budget.LARGE, 2: budget.MEDIUM}
DRAWS_FOR_AN_ERROR = 20  # which give a standard error to within a sixth


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Covariates and responses, with all that says how much each row counts and who may see it."""

    x: Covariates
    z: Floats  # (n,), or (n, responses); for levels, their codes
    weights: Floats
    clusters: Indices  # rows with one code count as one draw
    positions: Indices  # in the user's frame
    # (n, 2): the interval that each response stands for, or None if each is just a point.
    intervals: Floats | None = None
    entries: Floats | None = None  # each row was seen only because its response is above this
    recorded: Floats | None = None  # each response as it was given, if `z` has been spread out
    # Which training row each is, so that a model can predict it without having seen it. None for
    # fresh rows. `splits` counts the training rows in the same way.
    leave_out: Indices | None = None
    # Rows with one code are held out together. Empty, as the splits are, unless they are fitted.
    held_together: Indices = field(default_factory=lambda: np.empty(0, int))
    copy_of: Indices | None = None  # a code that the copies of a row share, if there are any
    splits: Splits = field(default_factory=Splits.none)
    seed: int = 0
    work: Work = field(default_factory=Work)

    def __len__(self) -> int:
        return len(self.z)

    def mean(self, values: Floats) -> Floats:
        """The weighted mean of a value, or of a row of values, for each row."""
        return self.weights @ values / self.weights.sum()

    def error(self, values: Floats) -> float:
        """The standard error of `mean(values)`, in which a cluster is one draw."""
        terms = self._by_cluster(self.weights * (values - self.mean(values))) / self.weights.sum()
        count = len(terms)
        return float(np.sqrt(terms @ terms * count / (count - 1))) if count > 1 else np.nan

    def independent(self, values: Floats | None = None) -> float:
        """How many independent rows of equal weight these are worth (Kish, 1965).

        For a mean of `values` that is fewer, as far as the rows of a cluster agree in them: copies
        are worth one row, and the rows of a site that makes no difference are worth one each.
        """
        total = self.weights.sum()
        if not total:
            return 0.0
        apart, together = (
            total**2 / (w @ w) for w in (self.weights, self._by_cluster(self.weights))
        )
        if values is None:
            return float(apart)
        terms = self.weights * (values - self.mean(values))
        sums = self._by_cluster(terms)
        if not sums @ sums > 0:  # nothing shows how far a cluster's rows agree
            return float(together)
        return float(np.clip(apart * (terms @ terms) / (sums @ sums), together, apart))

    def evidence(self, values: Floats) -> float:
        """The n for a rule that asks an effect on `values` to beat chance by so much over n.

        It is more than the rows if their weights make a mean more precise than a random sample's
        (Rao and Scott, 1981), as when rare cases are oversampled or a row holds many cases.
        """
        if np.ptp(self.weights) == 0 or len(self._by_cluster(self.weights)) < DRAWS_FOR_AN_ERROR:
            return len(self)
        variance, error = self.mean((values - self.mean(values)) ** 2), self.error(values)
        return max(float(variance) / error**2, len(self)) if error else len(self)

    def _by_cluster(self, values: Floats) -> Floats:
        return 1.0 * np.bincount(_dense(self.clusters), values)

    def take(self, which: Indices) -> Self:
        """Some of the rows, which may repeat. To fit a model to them, renumber them."""
        return replace(
            self,
            x=self.x.take(which),
            z=self.z[which],
            weights=self.weights[which],
            clusters=self.clusters[which],
            held_together=self.held_together[which if len(self.held_together) else which[:0]],
            copy_of=None if self.copy_of is None else self.copy_of[which],
            positions=self.positions[which],
            intervals=None if self.intervals is None else self.intervals[which],
            entries=None if self.entries is None else self.entries[which],
            recorded=None if self.recorded is None else self.recorded[which],
            leave_out=self.left_out(which),
        )

    def with_points(self, z: Floats) -> Self:
        """With other responses, which are exact."""
        return replace(self, z=z, intervals=None, entries=None, recorded=None)

    def left_out(self, which: Indices) -> Indices | None:
        return None if self.leave_out is None else self.leave_out[which]

    def at_most(self, count: int) -> Self:
        if len(self) <= count:
            return self
        return self.take(subsample(np.arange(len(self)), count, 0, "at most"))

    def renumbered(self) -> Self:
        """Rows that were taken from a training table, as a training table of their own.

        They keep their splits, unless too few of them are left on one side.
        """
        assert self.leave_out is not None
        together = _dense(self.held_together)
        if together.max() + 1 < LEAST_GROUPS:  # only single rows can still be held out
            together = _dense(self.leave_out)
        splits = self.splits.take(self.leave_out)
        if len(splits.held) < 2:
            splits = Splits.usual(together, self.seed)
        return replace(
            self,
            weights=self.weights / self.weights.mean(),
            held_together=together,
            copy_of=None if self.copy_of is None else _dense(self.copy_of),
            leave_out=np.arange(len(self)),
        ).with_splits(splits)

    def with_splits(self, splits: Splits) -> Self:
        """To be fitted. A fit judges its models on what it holds out, so those are its draws."""
        return replace(self, splits=splits, clusters=self.held_together)

    def merged(self) -> Self:
        """One row for each set of copies, with the weight of them all."""
        if self.copy_of is None:
            return self
        distinct = self.take(np.unique(self.copy_of, return_index=True)[1])
        weights = np.bincount(self.copy_of, self.weights) * 1.0
        return replace(distinct, weights=weights, copy_of=None).renumbered()

    def without_covariates(self) -> Self:
        sizes = tuple(block for block in self.x.blocks if block.kind == "size")
        return replace(self, x=Covariates(sizes, len(self)))

    def all_held_out(self, folds: int, seed: int) -> Self:
        """With splits that hold out every row: the user's, and so many folds of the others."""
        return replace(self, splits=self.splits.completed(self.held_together, folds, seed))

    @cached_property
    def tuning(self) -> Self:
        """The held-out rows on which a fit is tuned."""
        most = _TUNING_ROWS[self.z.ndim]
        return self.take(subsample(self.splits.held, most, self.seed, "tuning"))

    def map(self, function: Callable[[Indices], Floats], chunk: int, label: str = "") -> Floats:
        """Apply a function to these rows' numbers, a few at a time, and join its results."""
        parts = (np.arange(len(self))[part] for part in chunks(len(self), chunk))
        return np.concatenate(self.work.map(function, parts, label))


def _dense(codes: Indices) -> Indices:
    """The same codes in the same order, counted from 0 with no gaps."""
    return np.unique(codes, return_inverse=True)[1]
