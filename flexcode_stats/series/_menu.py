"""Which regressions suit the size, width and kinds of the covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats._covariates import Covariates
from flexcode_stats.regression._boosting import Boosting
from flexcode_stats.regression._forest import Forest
from flexcode_stats.regression._gaussian_process import GaussianProcess
from flexcode_stats.regression._neighbors import Kernel
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.regression._ridge import Ridge
from flexcode_stats.regression._scaling import Scaled
from flexcode_stats.regression._sparse_additive import SparseAdditive
from flexcode_stats.regression._spectral import Spectral

_NARROW, _WIDE, _SPLINE_CELLS = 40, 200, 3_000_000


@dataclass(frozen=True)
class Menu:
    smoother: Regression  # for the response's series
    residual: Regression  # for the residual's
    learners: tuple[Regression, ...]  # for further series of the response
    pilots: tuple[Regression, ...]  # quick models of the location, the most robust first
    location: tuple[Regression, ...]  # its other models
    scale: tuple[Regression, ...]
    hinted: bool  # whether the location may join the covariates


def menu_for(x: Covariates) -> Menu:
    n, p = len(x), x.width
    words = sum(block.width for block in x.blocks if block.kind == "text")
    if x.kinds & {"distances", "gram"}:
        return _without_trees(Spectral())
    if words == p or words > 10 * _WIDE:
        return _without_trees(Ridge())

    trees = int(np.clip(1_000_000 // n, 64, 200))
    share = 50 / p if p > _WIDE else None
    sparse = (SparseAdditive(),) if max(10, n / 150) < p <= _SPLINE_CELLS / n else ()
    # With enough rows, shallow trees find what is additive and deep ones what is local.
    boosters = [Boosting(4, 0.15), Boosting(10, 0.05, 64)] if n >= 2_000 else [Boosting()]
    location: list[Regression] = [*boosters, *sparse]
    if not words and p <= _NARROW:
        location.append(GaussianProcess())
    if not words and p > 10 and _has_few_components(x):
        location.append(GaussianProcess(rotate=True))
    if x.kinds & {"curve", "samples"}:
        location.append(Kernel())
    return Menu(
        smoother=Forest(trees, None, share),
        residual=Forest(trees * 2 // 3, None, share or 0.6),
        learners=(*sparse, Ridge()) if words else sparse,
        pilots=(Forest(trees // 2, 5, share or 0.5), Ridge()),
        location=tuple(location),
        scale=(Forest(trees // 2, int(np.clip(n // 30, 5, 20)), share or 0.5), *sparse),
        hinted=True,
    )


def _without_trees(linear: Regression) -> Menu:
    """For rows that are known by their distances, or by words too many to split on."""
    return Menu(Kernel(), Kernel(), (linear,), (Kernel(), linear), (), (Kernel(),), hinted=False)


def _has_few_components(x: Covariates) -> bool:
    """Whether the columns are so correlated that a third as many components hold nearly all."""
    sample = x.take(slice(None, None, len(x) // 300 + 1))
    scaled = Scaled.learn(sample).transform(sample)
    variances = np.linalg.svd(scaled - scaled.mean(axis=0), compute_uv=False) ** 2
    return bool(variances[: min(20, x.width // 3, len(sample) // 4)].sum() > 0.9 * variances.sum())
