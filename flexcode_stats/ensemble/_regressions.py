"""Which regressions suit the size, width and kinds of the covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.regression._forest import Forest, UntunedForest
from flexcode_stats.regression._neighbors import Kernel
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.regression._sparse_additive import SparseAdditive
from flexcode_stats.regression._spectral import Spectral
from flexcode_stats.regression.linear._gaussian_process import GaussianProcess
from flexcode_stats.regression.linear._ridge import Ridge
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.regression.trees._boosting import Boosting
from flexcode_stats.regression.trees._rotated import Rotated

_FEW_COLUMNS = 10  # up to which there is nothing to select among, or to rotate
_KERNEL_COLUMNS = 40  # the most for which a length scale each can be learnt
_WIDE, _TRIED_IF_WIDE = 200, 50  # past this many columns, a split tries only this many
_MOST_WORDS_FOR_TREES = 2_000  # trees need them as a dense matrix
_ROWS_PER_COLUMN = 150  # with more, trees find the columns that matter unaided
_SPLINE_CELLS = 3_000_000  # rows times columns, beyond which splines of them all are too slow
_TREE_ROWS, _TREES = 1_000_000, (64, 200)  # a forest's budget in rows times trees, and its limits
_MANY_ROWS = 2_000  # enough for deep trees, and for slanted ones
_ROWS_FOR_A_NETWORK = 150  # with fewer it learns nothing that the simple models do not
_CELL_ROWS, _SEARCHED_ROWS = 12, 3_000  # with the same covariates, and among which they are counted


@dataclass(frozen=True)
class SuitedRegressions:
    smoother: Regression  # for the response's series
    residual: Regression  # for the residual's
    learners: tuple[Regression, ...]  # for further series of the response
    pilots: tuple[Regression, ...]  # quick models of the location, the most robust first
    location: tuple[Regression, ...]  # its other models
    scale: tuple[Regression, ...]
    hinted: bool  # whether the location may join the covariates
    quick: bool = False  # whether to fit only the members that matter most
    network: Network | None = None  # for the location and for a density of its own


def suited_to(x: Covariates, quick: bool = False) -> SuitedRegressions:
    n, p, words = len(x), x.width, _words(x)
    if not suits_trees(x):
        return _without_trees(Spectral() if x.kinds & {"distances", "gram"} else Ridge())

    trees = int(np.clip(_TREE_ROWS // n, *_TREES))
    share = _TRIED_IF_WIDE / p if p > _WIDE else None
    selects = max(_FEW_COLUMNS, n / _ROWS_PER_COLUMN) < p <= _SPLINE_CELLS / n
    sparse = (SparseAdditive(),) if selects else ()
    scale_leaf = int(np.clip(n // 30, 5, 20))  # a scale is noisier than a mean, so leaves are large
    hinted = not _is_in_cells(x)
    if quick:
        coarse = UntunedForest(trees // 3, scale_leaf, share or 0.5)
        fine = UntunedForest(trees // 2, scale_leaf // 2 + 2, share or 0.6)
        return SuitedRegressions(fine, coarse, (), (coarse, Ridge()), (), (coarse,), hinted, quick)
    return SuitedRegressions(
        smoother=Forest(trees, None, share),
        residual=Forest(trees * 2 // 3, None, share or 0.6),
        learners=(*sparse, Ridge()) if words else sparse,
        pilots=(Forest(trees // 2, 5, share or 0.5), Ridge()),
        location=(*_tree_methods(n, trees, share), *sparse, *_kernel_methods(x)),
        scale=(UntunedForest(trees // 2, scale_leaf, share or 0.5), *sparse),
        hinted=hinted,
        network=Network() if n >= _ROWS_FOR_A_NETWORK and p <= _WIDE and not words else None,
    )


def suits_trees(x: Covariates) -> bool:
    has_other_columns = _words(x) < x.width and _words(x) <= _MOST_WORDS_FOR_TREES
    return has_other_columns and not x.kinds & {"distances", "gram"}


def _words(x: Covariates) -> int:
    return sum(block.width for block in x.blocks if block.kind == "text")


def _is_in_cells(x: Covariates) -> bool:
    """Whether most rows share their covariates with many others, as in a table of categories.

    Within such a cell, held-out locations differ only by the response that each left out. A forest
    that was given them would learn to read that response back.
    """
    rows = x.take(slice(None, None, len(x) // _SEARCHED_ROWS + 1)).dense()
    keys = (rows * np.sqrt(np.arange(x.width) + np.pi)).sum(axis=1)
    sizes = np.unique(keys, return_counts=True)[1]
    return bool(sizes[sizes >= _CELL_ROWS].sum() > len(rows) / 2)


def _tree_methods(n: int, trees: int, share: float | None) -> list[Regression]:
    """With enough rows, shallow trees find what is additive and deep ones what is local."""
    if n < _MANY_ROWS:
        return [Boosting()]
    deep = Boosting(depth=10, rate=0.06, buckets=32), UntunedForest(trees, 2, share or 0.4)
    return [Boosting(depth=4, rate=0.15), *map(Rotated, deep)]


def _kernel_methods(x: Covariates) -> list[Regression]:
    methods: list[Regression] = []
    if "text" not in x.kinds and x.width <= _KERNEL_COLUMNS:
        methods.append(GaussianProcess())
    if "text" not in x.kinds and x.width > _FEW_COLUMNS and _has_few_components(x):
        methods.append(GaussianProcess(rotate=True))
    if x.kinds & {"curve", "samples"}:
        methods.append(Kernel())
    return methods


def _without_trees(linear: Regression) -> SuitedRegressions:
    """For rows that are known by their distances, or by words too many to split on."""
    near = Kernel()
    return SuitedRegressions(near, near, (linear,), (near, linear), (), (near,), hinted=False)


def _has_few_components(x: Covariates) -> bool:
    """Whether the columns are so correlated that a third as many components hold nine tenths."""
    sample = x.take(slice(None, None, len(x) // 300 + 1))
    scaled = Scaled.learn(sample).transform(sample)
    variances = np.linalg.svd(scaled - scaled.mean(axis=0), compute_uv=False) ** 2
    return bool(variances[: min(20, x.width // 3, len(sample) // 4)].sum() > 0.9 * variances.sum())
