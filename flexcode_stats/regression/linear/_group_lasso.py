"""The group lasso along a penalty path, for many targets at once."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._covariates import Matrix
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.regression.linear._least_squares import centred_gram

_TOLERANCE = 1e-3  # relative change at which to stop: loose, since only the support is kept
_STEP_BUDGET = 0.3  # over the tolerance, the most steps: a finer answer may take longer
_ENTERING = 10  # groups that may always enter at once: fewer passes against a larger Gram matrix
_POWER_STEPS = 30  # of the power method, for the Gram matrix's largest eigenvalue
_STEP_SHARE = 0.9  # of the longest safe step, since the power method falls short
_LEAST_EIGENVALUE = 1e-12  # keeps constant columns from dividing by zero
_REFIT_RIDGE = 1e-3  # lets collinear columns be refitted, and hardly shrinks the others


class GroupLasso:
    """Minimises |y - X b|^2 / 2 + penalty * sum over groups of size_g * |b_g|, with an intercept.

    If `tied`, a group's norm spans all targets, so they share one support and count as one "unit".
    Otherwise each target is a unit with its own support and penalty. Only the groups that have
    broken the optimality conditions are ever iterated on.
    """

    def __init__(
        self, design: Matrix, owner: Indices, y: Floats, weights: Floats, tied: bool
    ) -> None:
        self.design, self.owner, self.tied = design, owner, tied
        self.share = weights / weights.sum()
        self.centre = self.share @ y
        self.y = y - self.centre
        self.sizes = np.sqrt(np.bincount(owner))[:, None]
        self.cross = design.T @ (self.y * self.share[:, None])
        self.gradient = self.cross
        self.columns: Indices = np.empty(0, int)
        self.slopes: Floats = np.empty((0, y.shape[1]))
        self.mean: Floats = np.empty(0)
        self.gram: Floats = np.empty((0, 0))

    def _norms(self, values: Floats, owner: Indices) -> Floats:
        """(groups present, units)."""
        squares = np.add.reduceat(values**2, np.flatnonzero(np.diff(owner, prepend=-1)))
        return np.sqrt(squares.sum(axis=1, keepdims=True) if self.tied else squares)

    def largest_penalty(self) -> Floats:
        """For each unit, the penalty at which the first group enters."""
        return (self._norms(self.cross, self.owner) / self.sizes).max(axis=0)

    def advance(self, penalty: Floats, most: int, tolerance: float = _TOLERANCE) -> bool:
        """Solve at a penalty for each unit, starting from the last solution.

        Gives up, and returns False, if that takes more than `most` columns.
        """
        settled = False
        while True:
            pull = (self._norms(self.gradient, self.owner) / self.sizes / penalty).max(axis=1)
            pull[self.owner[self.columns]] = 0
            room = max(_ENTERING, len(np.unique(self.owner[self.columns])))
            entering = np.argsort(-pull)[: min(room, np.count_nonzero(pull > 1))]
            if len(entering) and len(self.columns) >= most:
                return False
            if len(entering):
                self._admit(entering)
            elif settled or not len(self.columns):
                return True
            self._descend(penalty, tolerance)
            fitted = self.design[:, self.columns] @ self.slopes - self.mean @ self.slopes
            self.gradient = self.design.T @ ((self.y - fitted) * self.share[:, None])
            settled = True

    def _admit(self, groups: Indices) -> None:
        columns = np.union1d(self.columns, np.flatnonzero(np.isin(self.owner, groups)))
        slopes = np.zeros((len(columns), self.y.shape[1]))
        slopes[np.searchsorted(columns, self.columns)] = self.slopes
        self.columns, self.slopes = columns, slopes
        self.mean, self.gram = centred_gram(self.design[:, columns], self.share)
        vector = np.cos(np.arange(len(columns)))
        for _ in range(_POWER_STEPS):
            vector = self.gram @ vector / (np.linalg.norm(vector) or 1)
        self.step = _STEP_SHARE / max(float(np.linalg.norm(vector)), _LEAST_EIGENVALUE)

    def _descend(self, penalty: Floats, tolerance: float) -> None:
        """Accelerated proximal gradient descent, restarted whenever momentum points uphill."""
        owner, cross = self.owner[self.columns], self.cross[self.columns]
        groups, position = np.unique(owner, return_inverse=True)
        threshold = self.step * self.sizes[groups] * penalty
        ahead, age = self.slopes, 0
        for _ in range(int(_STEP_BUDGET / tolerance)):
            moved = ahead + self.step * (cross - self.gram @ ahead)
            moved *= (1 - threshold / np.maximum(self._norms(moved, owner), threshold))[position]
            change = moved - self.slopes
            age = 0 if np.vdot(ahead - moved, change) > 0 else age + 1
            ahead, self.slopes = moved + age / (age + 3) * change, moved
            if np.linalg.norm(change) <= tolerance * np.linalg.norm(moved):
                break

    def support(self) -> Mask:
        """(groups, units): which are not zero."""
        chosen = np.zeros((len(self.sizes), 1 if self.tied else self.y.shape[1]), bool)
        owner = self.owner[self.columns]
        if len(owner):
            chosen[np.unique(owner)] = self._norms(self.slopes, owner) > 0
        return chosen

    def errors(self, design: Matrix, y: Floats, weights: Floats) -> Floats:
        """Squared errors on other rows, (2, units): as it is, and refitted without shrinkage."""
        refit = np.zeros_like(self.slopes)
        for unit, chosen in enumerate(self.support()[self.owner[self.columns]].T):
            targets = slice(None) if self.tied else slice(unit, unit + 1)
            gram = self.gram[np.ix_(chosen, chosen)] + _REFIT_RIDGE * np.eye(chosen.sum())
            refit[chosen, targets] = np.linalg.solve(
                gram, self.cross[self.columns[chosen], targets]
            )
        active = design[:, self.columns]
        errors = np.array(
            [
                weights @ (y - self.centre - active @ slopes + self.mean @ slopes) ** 2
                for slopes in (self.slopes, refit)
            ]
        )
        return errors.sum(axis=1, keepdims=True) if self.tied else errors
