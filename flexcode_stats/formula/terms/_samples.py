"""`samples()`: a set of draws from some distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Block, SampleSets
from flexcode_stats.common._errors import FlexCodeError, check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.formula.terms._encoders import Cells

# A set's features: its centre, spread and both tails in a few columns.
_QUANTILES = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98])


@stored("samples")
@dataclass(frozen=True, eq=False)
class Samples:
    """Its distance is a divergence. Its features are quantiles, moments and the log of its size."""

    k: int
    typical: Floats  # the set that stands in for a missing one

    @classmethod
    def learn(cls, cells: Cells, k: int = 2) -> Samples:
        check_count("k", k)
        sets = _sets(cells, None)
        size = int(np.median([len(points) for points in sets]))
        return cls(k, np.quantile(np.concatenate(sets), (np.arange(size) + 0.5) / size, axis=0))

    def encode(self, cells: Cells) -> Block:
        given = iter(_sets(cells, self.typical.shape[1]))
        sets = [next(given) if present else self.typical for present in cells.present]
        offsets = np.cumsum([0, *map(len, sets)])
        values = np.concatenate([self.typical[:0], *sets])
        pool = SampleSets(values, offsets, np.arange(len(sets)), self.k)
        return Block("samples", _features(values, offsets), sets=pool)


def _features(values: Floats, offsets: Indices) -> Floats:
    sizes = np.diff(offsets)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    below, share = np.divmod(offsets[:-1, None] + _QUANTILES * (sizes[:, None] - 1), 1)
    below = below.astype(int)
    above = np.minimum(below + 1, offsets[1:, None] - 1)
    features = [np.log(sizes)]
    for column in values.T:
        ordered = column[np.lexsort((column, owner))]
        mean = np.bincount(owner, column, len(sizes)) / sizes
        spread = np.sqrt(np.bincount(owner, (column - mean[owner]) ** 2, len(sizes)) / sizes)
        features += [mean, spread, ordered[below] * (1 - share) + ordered[above] * share]
    return np.column_stack(features)


def _sets(cells: Cells, dimensions: int | None) -> list[Floats]:
    sets = []
    for position, cell in enumerate(cells.values):
        try:
            points = np.array(list(cell), float)
        except (TypeError, ValueError):
            points = np.empty(0)
        points = points[:, None] if points.ndim == 1 else points
        dimensions = dimensions or points.shape[-1]
        if points.shape[1:] != (dimensions,) or not points.size or not np.isfinite(points).all():
            raise FlexCodeError(
                f"{cells.name} needs an array of finite numbers in each row, all shaped (m,) or "
                f"all (m, d) with m at least 1, and row {cells.row(position)!r} is not. Mend it, "
                "or set it to None to mark it as missing."
            )
        sets.append(points)
    return sets
