"""Sparse additive models, and the lasso as their linear case."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Matrix
from flexcode_stats.common._errors import check_choice, check_count
from flexcode_stats.common._random import child_seed, subsample
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask, Settings
from flexcode_stats.common._work import Work
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.linear._group_lasso import GroupLasso
from flexcode_stats.regression.linear._least_squares import LeastSquares, linear_predictor, ridge
from flexcode_stats.regression.linear._splines import Additive, additive_features

# Shares of the penalty that admits nothing; finer steps cost more solves.
_PATH = np.geomspace(1, 0.002, 24)
_PATIENCE = 3  # steps without progress before stopping: more may find a late covariate
# Selection sees only each spline's smoothest functions and a sample of rows, for speed.
_SELECTING_FUNCTIONS = 5
_DF_FACTOR, _DF_RANGE = 1.5, (6, 20)  # generous, since the penalty and not the size smooths
# The path ends at this many columns: more could overfit, and the Gram matrix grows as their square.
_ROWS_PER_COLUMN, _COLUMN_LIMITS = 3, (250, 1_500)
_FLOOR = 1e-12  # keeps a constant target from dividing by zero
_UNCHANGED = 1e-9  # of a target's variance: a smaller rise in the error is rounding
_NOISE_FACTOR = 4  # a slope counts from two standard errors, squared


@stored("sparse-additive-options")
@dataclass(frozen=True)
class SparseAdditive(Regression):
    """Sparse additive models, ``regression="sam"``: for many covariates of which few matter.

    A group lasso on spline blocks selects the covariates. They are then refitted without its
    shrinkage, each coefficient with its own smoothness.

    Parameters
    ----------
    support : {"common", "separate"}, default "common"
        Select once for all coefficients, or for each apart as in the paper.
    df : int, optional
        Spline functions for each covariate, at least 3. By default 6 to 20, as rows allow.

    Examples
    --------
    >>> from flexcode_stats import datasets, flexcode
    >>> data = datasets.make_irrelevant(400, dimension=50)
    >>> fit = flexcode("z ~ .", data, regression=SparseAdditive(support="separate"))
    >>> fit.importance(method="native").index[0]
    'x1'
    """

    support: Literal["common", "separate"] = "common"
    df: int | None = None

    name = "sam"
    term_limit = 256

    def __post_init__(self) -> None:
        check_choice("support", self.support, ("common", "separate"))
        check_count("df", self.df, 3, optional=True)

    def prepare(self, task: Task) -> Learner:
        size = self.df or int(np.clip(_DF_FACTOR * len(task) ** (1 / 3), *_DF_RANGE))
        return _AdditiveLearner(task, size, self.support == "common")


@stored("lasso-options")
@dataclass(frozen=True)
class Lasso(Regression):
    """The lasso, ``regression="lasso"``: `SparseAdditive` with straight lines for splines.

    Parameters
    ----------
    support : {"common", "separate"}, default "common"
        Select once for all coefficients, or for each apart.

    Examples
    --------
    >>> Lasso(support="separate")
    Lasso(support='separate')
    """

    support: Literal["common", "separate"] = "common"

    name = "lasso"
    term_limit = 256

    def __post_init__(self) -> None:
        check_choice("support", self.support, ("common", "separate"))

    def prepare(self, task: Task) -> Learner:
        return _AdditiveLearner(task, 1, self.support == "common")


class _AdditiveLearner:
    def __init__(self, task: Task, size: int, common: bool) -> None:
        self.task, self.common = task, common
        self.additive = additive_features(task.x, size)
        self.design, self.owner = self.additive.transform(task.x), self.additive.owner
        if common:
            self.supports = self._select(task.leading)
            self.used = np.asarray(self.supports.any(axis=(0, 2)))
            self.solver = self._refit(self.supports[..., 0], self.used, task)
        else:
            shape = (len(task.splits.train) + 1, len(self.additive.components), 0)
            self.supports = np.empty(shape, bool)

    def __call__(self, targets: Floats) -> Predictor:
        if self.common:
            used, fits = self.used, self.solver.solve(targets)[0]
        else:
            used, fits = self._fit_separately(targets)
        features = self.additive.keep(np.flatnonzero(used))
        selected = _selected(features, fits[-1][0], targets, self.task.x.width)
        count = np.count_nonzero(self.supports[-1, :, : targets.shape[1]].any(axis=1))
        settings: Settings = {"selected": f"{count} of {len(used)}"}
        return linear_predictor(features, fits, self.task, settings, selected)

    def _fit_separately(self, targets: Floats) -> tuple[Mask, list[tuple[Floats, Floats]]]:
        fresh = targets[:, self.supports.shape[2] :]
        if fresh.size:
            self.supports = np.dstack([self.supports, self._select(fresh)])
        used = np.asarray(self.supports[..., : targets.shape[1]].any(axis=(0, 2)))
        serial = replace(self.task, work=Work())

        def refit(j: int) -> list[tuple[Floats, Floats]]:
            return self._refit(self.supports[..., j], used, serial).solve(targets[:, [j]])[0]

        columns = self.task.work.map(refit, range(targets.shape[1]), "refitting")
        by_split = zip(*columns, strict=True)
        return used, [
            (np.hstack([f[0] for f in fs]), np.hstack([f[1] for f in fs])) for fs in by_split
        ]

    def _refit(self, supports: Mask, used: Mask, task: Task) -> LeastSquares:
        """A solver on the `used` components, in which each split keeps to its own support."""
        kept = np.flatnonzero(used[self.owner])
        columns = [np.flatnonzero(support[self.owner[kept]]) for support in supports]
        return LeastSquares(self.design[:, kept], task, ridge(self.additive.penalty[kept]), columns)

    def _select(self, targets: Floats) -> Mask:
        """Which components each split, and last the final fit, selects: (splits, groups, units)."""
        if not len(self.owner):
            shape = (len(self.task.splits.train) + 1, 0, 1 if self.common else targets.shape[1])
            return np.zeros(shape, bool)
        rank = np.arange(len(self.owner)) - np.searchsorted(self.owner, self.owner)
        whole = np.array([len(part.features) > 1 for part in self.additive.components])
        smooth = np.flatnonzero((rank < _SELECTING_FUNCTIONS) | whole[self.owner])
        return _best_on_path(
            self.design[:, smooth], self.owner[smooth], targets, self.task, self.common
        )


def _best_on_path(design: Matrix, owner: Indices, y: Floats, task: Task, tied: bool) -> Mask:
    """Lower every split's penalty, until held-out error stops falling or room runs out."""
    pairs = [*task.splits.pairs(), (task.splits.final, np.empty(0, int))]
    sample = partial(subsample, most=budget.HUGE, seed=child_seed(task.seed, "selection"))
    pairs = [(sample(fitted), sample(held)) for fitted, held in pairs]
    paths = [
        GroupLasso(design[rows], owner, y[rows], task.weights[rows], tied) for rows, _ in pairs
    ]
    # One scale for all units lets the strong signals in first, while there is room for them.
    spread = np.ones(1) if tied else np.maximum(y.std(axis=0), _FLOOR)
    top = spread * max(_FLOOR, *((path.largest_penalty() / spread).max() for path in paths))
    most = int(np.clip(len(task) // _ROWS_PER_COLUMN, *_COLUMN_LIMITS))

    def step(job: tuple[GroupLasso, Indices, Floats]) -> tuple[GroupLasso, Floats | None]:
        path, rows, penalty = job
        solved = path.advance(penalty, most)
        return path, path.errors(design[rows], y[rows], task.weights[rows]) if solved else None

    best, stalled = np.full(len(top), np.inf), np.zeros(len(top), int)
    supports = np.array([path.support() for path in paths])
    margin = np.linalg.norm(y.var(axis=0)) if tied else y.var(axis=0)
    for share in _PATH:
        # A unit that has stalled gets a penalty that empties it, so that it costs nothing more.
        penalty = top * np.where(stalled < _PATIENCE, share, 2)
        jobs = [(path, held, penalty) for path, (_, held) in zip(paths, pairs, strict=True)]
        done = task.work.map(step, jobs, "selecting covariates")
        paths, errors = [path for path, _ in done], [e for _, e in done if e is not None]
        if len(errors) < len(paths):
            break
        error = np.sum(errors, axis=0).min(axis=0)
        better = (error < best - margin) & (stalled < _PATIENCE)
        best[better] = error[better]
        supports[..., better] = np.array([path.support()[:, better] for path in paths])
        # While the refit is unchanged the path has only been waiting for the next covariate.
        stalled = np.where(better, 0, stalled + (error > best + _UNCHANGED * margin))
        if (stalled >= _PATIENCE).all():
            break
    return supports


def _selected(features: Additive, slopes: Floats, targets: Floats, width: int) -> Mask:
    """(features, targets): whether a coefficient gives a covariate more than noise would."""
    selected = np.zeros((width, targets.shape[1]), bool)
    noise, owner = _NOISE_FACTOR * targets.var(axis=0) / len(targets), features.owner
    for k, component in enumerate(features.components):
        selected[component.features] = (slopes[owner == k] ** 2).sum(axis=0) > noise
    return selected
