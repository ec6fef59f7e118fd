"""The training rows and the user's choices, as every stage of a fit receives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexcode_stats._covariates import Covariates
from flexcode_stats._errors import FlexCodeError, check_choice, check_count
from flexcode_stats._random import child_seed, subsample
from flexcode_stats._splits import Splits
from flexcode_stats._typing import Array
from flexcode_stats._work import Work, chunks
from flexcode_stats.regression._protocol import Task
from flexcode_stats.series._space import Levels, Space

LOCATED = ("center", "location-scale")
TRANSFORMS = ("range", "log", "quantile", *LOCATED)


@dataclass(frozen=True)
class Choices:
    """The arguments of flexcode() that say which estimator to fit."""

    basis: object = "auto"
    regression: object = "auto"
    transform: str | None = None
    n_terms: int | None = None
    max_terms: int | None = None
    postprocess: str = "auto"

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, (None, *TRANSFORMS))
        check_choice("postprocess", self.postprocess, ("auto", "paper"))
        check_count("n_terms", self.n_terms, optional=True)
        check_count("max_terms", self.max_terms, optional=True)
        if self.n_terms and self.max_terms:
            raise FlexCodeError(
                "n_terms fixes the cutoff and max_terms caps the search for it. Give only one."
            )

    @property
    def paper(self) -> bool:
        return self.postprocess == "paper"


@dataclass(frozen=True, eq=False)
class Problem:
    x: Covariates
    z: Array  # (n,), or (n, 2) if bivariate; the codes of levels if discrete
    space: Space
    weights: Array
    groups: Array
    splits: Splits
    seed: int
    work: Work

    @property
    def bivariate(self) -> bool:
        return not isinstance(self.space, Levels) and len(self.space) == 2

    @cached_property
    def tuning(self) -> Array:
        """The held-out rows that settle tapers, sharpening and stacking. More would add little."""
        return subsample(self.splits.held, 2_000 if self.bivariate else 5_000, self.seed, "tuning")

    def over_tuning_rows(self, function: Callable[[Array], Array], label: str = "") -> Array:
        """Apply a function to the tuning rows, a few at a time, and join its results."""
        parts = chunks(len(self.tuning), 64 if self.bivariate else 512)
        return np.concatenate(self.work.map(function, (self.tuning[part] for part in parts), label))

    def task(self, purpose: str, leading: Array | None = None) -> Task:
        """The rows as a regression sees them, with a seed of its own for this purpose."""
        seed = child_seed(self.seed, purpose)
        leading = np.empty((len(self.z), 0)) if leading is None else leading
        return Task(self.x, leading, self.weights, self.groups, self.splits, seed, self.work)
