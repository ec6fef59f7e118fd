"""Which rows are fitted and which are held out."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Indices

LEAST_FITTED = 5  # rows on the training side of a split
LEAST_GROUPS = 3  # so that a fit without one of them still sees how groups differ
_FOLDS = 5  # each more costs a fit, and leaves the others only a few more rows


@dataclass(frozen=True, eq=False)
class Splits:
    """Pairs of training and held-out rows. No row is held out twice, and some may never be."""

    train: tuple[Indices, ...]
    fold: Indices  # for each row, the split that holds it out, or -1
    final: Indices  # the rows of the fit that predicts new data
    chosen: bool = False  # by the user, so that even a smoother must follow them

    @classmethod
    def none(cls) -> Splits:
        """Of rows that are only scored."""
        return cls((), np.empty(0, int), np.empty(0, int))

    @classmethod
    def usual(cls, groups: Indices, seed: int) -> Splits:
        return cls.folds(groups, _FOLDS, seed, used=math.ceil(_FOLDS * budget.AMPLE / len(groups)))

    @classmethod
    def folds(cls, groups: Indices, count: int, seed: int, used: int | None = None) -> Splits:
        """Deal the groups into `count` folds, and hold out the first `used` of them in turn."""
        n_groups = int(groups.max()) + 1
        count = min(count, n_groups)
        fold = (stream(seed, "folds").permutation(n_groups) % count)[groups]
        used = min(used or count, count)
        train = tuple(np.flatnonzero(fold != k) for k in range(used))
        return cls(train, np.where(fold < used, fold, -1), np.arange(len(groups)))

    @classmethod
    def given(cls, pairs: Iterable[tuple[Indices, Indices]], n: int, final: Indices) -> Splits:
        """Follow the user's pairs; a row held out several times counts where it first is."""
        fold = np.full(n, -1)
        train: list[Indices] = []
        for fitted, held in pairs:
            fresh = held[fold[held] < 0]
            if len(fresh):
                fold[fresh] = len(train)
                train.append(fitted)
        return cls(tuple(train), fold, final, chosen=True)

    def take(self, rows: Indices) -> Splits:
        """The same splits of these rows, which may repeat."""
        pairs = [[np.flatnonzero(np.isin(rows, side)) for side in pair] for pair in self.pairs()]
        final = np.flatnonzero(np.isin(rows, self.final))
        usable = ((fitted, held) for fitted, held in pairs if len(fitted) >= LEAST_FITTED)
        return replace(Splits.given(usable, len(rows), final), chosen=self.chosen)

    @property
    def held(self) -> Indices:
        """Every row that some split holds out."""
        return np.flatnonzero(self.fold >= 0)

    @property
    def fitted(self) -> list[Indices]:
        """The rows of every fit: each split's, and last the final one's."""
        return [*self.train, self.final]

    def pairs(self) -> list[tuple[Indices, Indices]]:
        return [(rows, np.flatnonzero(self.fold == k)) for k, rows in enumerate(self.train)]

    def to_average(self, finals: int = 1) -> list[tuple[Indices, Indices]]:
        """The pairs of a method that predicts new rows by the average of its splits' models.

        Folds treat all rows alike, but the user's splits may never fit some. So those are followed
        by pairs that fit the final rows and hold out none, whose models alone predict new rows.
        """
        return self.pairs() + [(self.final, self.final[:0])] * (finals if self.chosen else 0)

    def completed(self, groups: Indices, count: int, seed: int) -> Splits:
        """Splits that hold out every row: the user's, and folds of the rows that those leave."""
        if not self.chosen:
            return Splits.folds(groups, count, seed)
        rest = np.flatnonzero(self.fold < 0)
        codes = np.unique(groups[rest], return_inverse=True)[1]
        if len(rest) == 0 or codes.max() == 0:
            return self
        inner = [(rest[a], rest[b]) for a, b in Splits.folds(codes, count, seed).pairs()]
        return Splits.given([*self.pairs(), *inner], len(groups), self.final)
