"""The regressions that a plan can list.

Each is a function that sizes the regression for the covariates, or gives None if it does not suit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._typing import Settings
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._forest import Forest, UntunedForest
from flexcode_stats.regression._neighbors import Kernel
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._on_logs import Logs, OnLogs
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.regression._sparse_additive import SparseAdditive
from flexcode_stats.regression._spectral import Spectral
from flexcode_stats.regression.linear._gaussian_process import GaussianProcess
from flexcode_stats.regression.linear._kriging import Kriging
from flexcode_stats.regression.linear._ridge import PenalisedSplines, Ridge
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.regression.trees._boosting import Boosting

_FEW_COLUMNS = 10  # up to which there is nothing to select among, or to rotate
_KERNEL_COLUMNS = 40  # the most for which a length scale each can be learnt
_WIDE, _TRIED_IF_WIDE = 200, 50  # past this many columns, a split tries only this many
_MOST_WORDS_FOR_TREES = 2_000  # trees need them as a dense matrix
_ROWS_PER_COLUMN = 150  # with more, trees find the columns that matter unaided
_SPLINE_CELLS = 3_000_000  # rows times columns, beyond which splines of them all are too slow
_TREE_ROWS, _TREES = 1_000_000, (64, 200)  # a forest's budget in rows times trees, and its limits
_MANY_ROWS = 2_000  # from which boosting takes longer steps, to save time
_ROWS_FOR_A_NETWORK = 150  # with fewer it learns nothing that the simple models do not
_ROWS_FOR_KRIGING = 1_000  # with fewer, no row has a neighbour near enough to show rough detail
_CHEAP_SPLINE_CELLS = 50_000  # rows times columns. With more, the trees are nearly as good.
_CELL_ROWS = 12  # with the same covariates


RegressionFor: TypeAlias = Callable[[Covariates], Regression | None]
_R = TypeVar("_R", bound=Regression)


@dataclass(frozen=True, eq=False)
class Given(Generic[_R]):
    """A regression that the user named, whatever the covariates."""

    regression: _R

    def __call__(self, x: Covariates) -> _R:
        return self.regression


def applicable(listed: Iterable[RegressionFor], x: Covariates) -> list[Regression]:
    return [sized for regression in listed if (sized := regression(x)) is not None]


def as_tuned(
    listed: RegressionFor, tuned: Mapping[str, Settings], x: Covariates
) -> Regression | None:
    """For a refit: with the settings that are under its name, or None if there are none."""
    regression = listed(x)
    if regression is None or (settings := tuned.get(regression.name)) is None:
        return None
    if type(regression) is not Forest or not settings:  # only a forest's tuning is worth saving
        return regression
    return UntunedForest(
        regression.n_trees,
        int(settings.get("leaf size", 0)) or regression.min_leaf,
        regression.max_features,
        regression.shared,
        int(settings.get("cuts", UntunedForest.buckets)),
        int(settings.get("per split", 0)) or None,
    )


def constant(x: Covariates) -> Regression:
    return Constant()


def forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, Forest(_trees(x), None, _tried(x)))


def residual_forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, Forest(_trees(x) * 2 // 3, None, _tried(x) or 0.6))


def hazard_forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, Forest(_trees(x), None, _tried(x) or 0.5))


def location_forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, Forest(_trees(x) // 2, 5, _tried(x) or 0.5))


def scale_forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, UntunedForest(_trees(x) // 2, _large_leaf(x), _tried(x)))


def coarse_forest(x: Covariates) -> Regression:
    return _unless_by_distance(x, UntunedForest(_trees(x) // 3, _large_leaf(x), _tried(x)))


def fine_forest(x: Covariates) -> Regression:
    leaf = _large_leaf(x) // 2 + 2
    return _unless_by_distance(x, UntunedForest(_trees(x) // 2, leaf, _tried(x) or 0.6))


def trial_forest(x: Covariates) -> Regression:
    """Just good enough to tell which transform suits a response."""
    return _unless_by_distance(x, UntunedForest(_TREES[0], None, _tried(x)))


def close_forest(x: Covariates) -> Regression:
    """Just good enough to tell whether the covariates leave next to no noise."""
    return _unless_by_distance(x, UntunedForest(_TREES[0] // 2, 2, _tried(x) or 1.0))


def boosted_trees(x: Covariates) -> Regression | None:
    if not suits_trees(x):
        return None
    return Boosting() if len(x) < _MANY_ROWS else Boosting(rate=0.12)


def ridge(x: Covariates) -> Regression:
    """For rows that are known by their distances, the spectral series is the linear method."""
    return Spectral() if x.kinds & {"distances", "gram"} else Ridge()


def ridge_on_logs(x: Covariates) -> Regression | None:
    return OnLogs(Ridge()) if x.width <= _WIDE and Logs.learn(x).change_anything else None


def splines(x: Covariates) -> Regression | None:
    """For a narrow table. A wide one has the sparse additive model."""
    is_narrow = _is_numeric(x) and "numeric" in x.kinds and sparse_additive(x) is None
    suits = is_narrow and len(x) * x.width <= _CHEAP_SPLINE_CELLS and np.ptp(x.matrix, axis=0).any()
    return PenalisedSplines() if suits else None


def linear_beside_trees(x: Covariates) -> Regression | None:
    """Where trees do badly or cannot be grown."""
    return ridge(x) if _words(x) or not suits_trees(x) else None


def sparse_additive(x: Covariates) -> Regression | None:
    is_wide = max(_FEW_COLUMNS, len(x) / _ROWS_PER_COLUMN) < x.width <= _SPLINE_CELLS / len(x)
    return SparseAdditive() if is_wide and suits_trees(x) else None


def kernel_ridge(x: Covariates) -> Regression | None:
    return GaussianProcess() if _is_numeric(x) and x.width <= _KERNEL_COLUMNS else None


def kernel_ridge_on_components(x: Covariates) -> Regression | None:
    suits = _is_numeric(x) and x.width > _FEW_COLUMNS and _has_few_components(x)
    return GaussianProcess(rotate=True) if suits else None


def kriging(x: Covariates) -> Regression | None:
    return Kriging() if kernel_ridge(x) and len(x) >= _ROWS_FOR_KRIGING else None


def kernel_smoother(x: Covariates) -> Regression | None:
    return Kernel() if x.kinds & {"curve", "samples"} and suits_trees(x) else None


def network(x: Covariates) -> Network | None:
    suits = _is_numeric(x) and len(x) >= _ROWS_FOR_A_NETWORK and x.width <= _WIDE
    return Network() if suits else None


FOR_LEVELS = (forest, sparse_additive, ridge, kernel_ridge, kernel_ridge_on_components)


def _unless_by_distance(x: Covariates, trees: Forest) -> Regression:
    """A kernel smoother takes a forest's place for distances, or words too many to split on."""
    return trees if suits_trees(x) else Kernel()


def _trees(x: Covariates) -> int:
    return int(np.clip(_TREE_ROWS // len(x), *_TREES))


def _tried(x: Covariates) -> float | None:
    """The share of the columns that a split tries, if there are too many to leave that open."""
    return _TRIED_IF_WIDE / x.width if x.width > _WIDE else None


def _large_leaf(x: Covariates) -> int:
    """A scale is noisier than a mean, so it needs large leaves."""
    return int(np.clip(len(x) // 30, 5, 20))


def _is_numeric(x: Covariates) -> bool:
    return suits_trees(x) and not _words(x)


def suits_trees(x: Covariates) -> bool:
    has_other_columns = _words(x) < x.width and _words(x) <= _MOST_WORDS_FOR_TREES
    return has_other_columns and not x.kinds & {"distances", "gram"}


def _words(x: Covariates) -> int:
    return sum(block.width for block in x.blocks if block.kind == "text")


def is_in_cells(x: Covariates) -> bool:
    """Whether most rows share their covariates with many others, as in a table of categories.

    Within such a cell, held-out locations differ only by the response that each left out. A forest
    that was given them would learn to read that response back.
    """
    rows = x.take(slice(None, None, len(x) // budget.MEDIUM + 1)).dense()
    keys = (rows * np.sqrt(np.arange(x.width) + np.pi)).sum(axis=1)
    sizes = np.unique(keys, return_counts=True)[1]
    return bool(sizes[sizes >= _CELL_ROWS].sum() > len(rows) / 2)


def _has_few_components(x: Covariates) -> bool:
    """Whether the columns are so correlated that a third as many components hold nine tenths."""
    sample = x.take(slice(None, None, len(x) // 300 + 1))
    scaled = Scaled.learn(sample).transform(sample)
    variances = np.linalg.svd(scaled - scaled.mean(axis=0), compute_uv=False) ** 2
    return bool(variances[: min(20, x.width // 3, len(sample) // 4)].sum() > 0.9 * variances.sum())
