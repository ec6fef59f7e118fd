"""Extrapolation, and its variance, from how the fit changes inside the range of the data.

A row at a distance d past the edge of a covariate gets the density at that edge, moved and widened.
Let the fit's centre change by c, with variance v, over the distances d that lie inside the data.
The centre goes on by c^3 / (c^2 + v), which is all of a straight trend and none of a wandering one.
The variance grows by the mean square by which that would have missed those changes, and by
|c| sqrt(v) more: a trend that has bent at all may bend further than it has, the more so if it is
steep. On 120 real tables that term takes the share that are sure and wrong from 10% to 7%.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._reach import tail_scale
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._scales import standardised
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble.extrapolation._linear import LinearFormula

_MOST_FEATURES = 24  # each costs a hundred predictions, the first time that a row is past it
_COLLINEAR = 0.95  # a correlation, which is the usual variance inflation factor of 10
_KEPT_ROWS, _NEAR_ROWS, _WALKED_ROWS = 48, 12, 4  # of those nearest an edge, a few walk to it
_STEPS = 24  # of a walk across the range. Changes are read over up to half of it.
_RECENCY = 6.0  # a change at the far end counts exp(-6) times as much as one at the edge
_FAR = 1e9  # ranges, past which nothing more can be said, and squares would overflow
_MOST_MARGIN = 0.05  # of the range. Ordinary new rows pass the last one by a little.
# The noise itself may be other than it was. Over one range, this many times its variance is added.
_EXTRA_VARIANCE = 3.0


class Place(NamedTuple):
    """Where some densities lie, on one or more scales: each (rows, scales)."""

    centre: Floats
    spread: Floats
    is_free: Mask  # to move, and not held by a bound or by the end of the responses


class LocationScale(Protocol):
    """How one sort of density is located, and how it is moved."""

    def place(self, density: Any, x: Covariates) -> Place: ...

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Density: ...


class InteriorChanges(NamedTuple):
    """The change in the centre over 0, 1, 2, ... steps of the walk: (steps, scales)."""

    means: Floats
    variances: Floats
    spread: Floats  # (scales,), at the edge
    influence: (
        Floats  # (scales,), from 0 to 1: how far the covariate moves the centre, beside the noise
    )
    explained: Floats  # (scales,): the centre's share of the response's variance along the walk

    @classmethod
    def of(cls, place: Place) -> InteriorChanges:
        centre, spread, is_free = (part.reshape(-1, _STEPS + 1, part.shape[1]) for part in place)
        counts = np.where(is_free, 1, 1e-4)
        moments = [np.zeros((2, centre.shape[2]))]
        for lag in range(1, _STEPS // 2 + 1):
            changes = centre[:, lag:] - centre[:, :-lag]
            recency = np.exp(_RECENCY * np.arange(lag, _STEPS + 1) / _STEPS)[:, None]
            weights = recency * counts[:, lag:] * counts[:, :-lag]
            mean = np.average(changes, (0, 1), weights)
            moments.append(np.array([mean, np.average((changes - mean) ** 2, (0, 1), weights)]))
        reach = np.ptp(centre, axis=1).mean(axis=0)
        influence = reach / (reach + spread.mean(axis=(0, 1)))
        of_centre = centre.var(axis=1).mean(axis=0)
        explained = of_centre / (of_centre + spread.mean(axis=(0, 1)) ** 2)
        means, variances = np.swapaxes(moments, 0, 1)
        return cls(means, variances, spread[:, -1].mean(axis=0), influence, explained)

    def over(self, distances: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the change, for distances in ranges: (rows, scales)."""
        steps, far = np.arange(len(self.means)), np.maximum(2 * distances, 1)[:, None]
        mean, variance = (
            np.column_stack([np.interp(distances * _STEPS, steps, scale) for scale in table.T])
            for table in (self.means, self.variances)
        )
        return mean * far, variance * far**2


@stored("edges")
@dataclass(frozen=True, eq=False)
class CovariateRanges:
    """Where the numeric features of the training rows end."""

    features: Indices
    ends: Floats  # (2, features): the lower and the upper
    leverages: Floats  # of a row that is one range from the rest, as for a slope by least squares
    sample: Covariates
    location_scale: LocationScale
    linear: LinearFormula | None = None  # on the first of those scales

    @classmethod
    def of(
        cls, rows: Rows, blocks: int | None, location_scale: LocationScale
    ) -> CovariateRanges | None:
        """Along the numbers in so many `blocks`. Of many, only those that go most with z count."""
        x = rows.x
        is_open = np.isin(np.arange(len(x.blocks)), np.arange(len(x.blocks))[:blocks])
        is_open &= np.array([block.kind == "numeric" for block in x.blocks], bool)
        features = np.flatnonzero(np.repeat(is_open, [block.width for block in x.blocks]))
        few = rows.at_most(budget.LARGE)
        columns = _read(few.x, features)
        ranks = few.z.reshape(len(few), -1)[:, 0].argsort().argsort() - (len(few) - 1) / 2
        sds = columns.std(axis=0)
        order = np.argsort(-np.abs(ranks @ columns) / (sds + 1e-300), kind="stable")
        likeliest = np.sort(order[np.ptp(columns, axis=0)[order] > 0][:_MOST_FEATURES])
        kept = _apart_from_the_rest(columns, likeliest)
        if not len(kept):
            return None
        ends = np.column_stack([_ends(_read(x, features[[k]])[:, 0]) for k in kept])
        leverages = (np.diff(ends, axis=0)[0] / sds[kept]) ** 2 / rows.independent()
        sample = x.take(subsample(np.arange(len(x)), _KEPT_ROWS, rows.seed, "edges"))
        return cls(features[kept], ends, leverages, sample, location_scale)

    def distances(self, x: Covariates) -> Floats:
        """(rows, features), in ranges: negative below the lower end, and 0 inside."""
        values = _read(x, self.features)
        return ((values - values.clip(*self.ends)) / np.diff(self.ends, axis=0)).clip(-_FAR, _FAR)

    def nearest(self, x: Covariates, reach: float = 0.0) -> Covariates:
        """Within so many ranges of the ends."""
        limits = self.ends + reach * np.array([[-1], [1]]) * np.diff(self.ends, axis=0)
        return _written(x, self.features, _read(x, self.features).clip(*limits))

    def interior(
        self, k: int, is_upper: bool, inside: Callable[[Covariates], Density]
    ) -> InteriorChanges:
        """Some rows from near an edge are walked across the data, up to it."""
        feature, toward = self.features[[k]], 1 if is_upper else -1
        near = np.argsort(-toward * _read(self.sample, feature)[:, 0], kind="stable")
        x = self.sample.take(near[: _NEAR_ROWS : _NEAR_ROWS // _WALKED_ROWS].repeat(_STEPS + 1))
        start, stop = self.ends[::toward, k]
        walk = np.linspace(start, stop, _STEPS + 1)
        x = _written(x, feature, np.resize(walk, len(x))[:, None])
        return InteriorChanges.of(self.location_scale.place(inside(x), x))


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A model's densities anywhere, from those `inside` its ranges."""

    ranges: CovariateRanges
    inside: Callable[..., Density]
    _interiors: dict[tuple[int, bool], InteriorChanges] = field(default_factory=dict)

    def __call__(self, x: Covariates, leave_out: Indices | None) -> Density:
        ranges, location_scale = self.ranges, self.ranges.location_scale
        distances = ranges.distances(x)
        if not distances.any():
            return self.inside(x, leave_out)
        nearest = ranges.nearest(x)
        density = self.inside(nearest, leave_out)
        centre, spread, _ = location_scale.place(density, nearest)
        changes = self._changes(distances, spread)
        mean, variance = np.sum([change[:2] for change in changes], axis=0)
        extra = np.sum([change.extra for change in changes], axis=0)
        shift = mean**3 / (mean**2 + variance + 1e-300)
        added = variance + (mean - shift) ** 2 + np.abs(mean) * np.sqrt(variance)
        if ranges.linear is not None:
            x, by_interior = ranges.nearest(x, _FAR), centre[:, 0] + shift[:, 0]
            target, added[:, 0] = ranges.linear.pooled(x, by_interior, added[:, 0])
            shift[:, 0] = target - centre[:, 0]
        return location_scale.moved(density, nearest, shift, np.sqrt(added + extra))

    def reliance(self, feature: int, values: Floats) -> tuple[Floats, Floats]:
        """How far extrapolating to these values may move an answer, and how far it widens it.

        Both are in the answer's own sds. The widening allows for a change in the noise by the
        covariate's `influence`, which is cautious: a forest's wiggle along an idle covariate earns
        one of 0.4. So the move counts that allowance only by the share of variance
        that is `explained`.
        """
        (k,) = np.flatnonzero(self.ranges.features == feature).tolist()
        distances = np.zeros((len(values), len(self.ranges.features)))
        low, high = self.ranges.ends[:, k]
        distances[:, k] = (values - values.clip(low, high)) / (high - low)
        squares = np.zeros((2, len(values)))
        for c in self._changes(distances.clip(-_FAR, _FAR), None):
            moved = c.mean**2 + c.variance + c.extra_if_explained
            widened = c.variance + c.extra
            squares += (np.array([moved, widened]) / c.spread**2).max(axis=2)
        return np.sqrt(squares[0]), np.sqrt(squares[1])

    def _changes(self, distances: Floats, spread: Floats | None) -> list[_Change]:
        """One for each edge that any row is past. With no `spread`, it is the one at the edge."""
        changes = []
        for is_upper, past in enumerate(np.maximum([-distances, distances], 0)):
            for k in np.flatnonzero(past.any(axis=0)).tolist():
                key = (k, bool(is_upper))
                if key not in self._interiors:
                    self._interiors[key] = self.ranges.interior(*key, self.inside)
                interior, own = self._interiors[key], past[:, [k]]
                sds = interior.spread if spread is None else spread
                of_slope = self.ranges.leverages[k] * own**2
                extra = (_EXTRA_VARIANCE * interior.influence * own + of_slope) * sds**2
                if_explained = (_EXTRA_VARIANCE * interior.explained * own + of_slope) * sds**2
                changes.append(_Change(*interior.over(own[:, 0]), extra, if_explained, sds))
        return changes


class _Change(NamedTuple):
    mean: Floats
    variance: Floats
    extra: Floats  # more variance, which the interior cannot show
    extra_if_explained: Floats  # the same, with `explained` in place of `influence`
    spread: Floats


def _apart_from_the_rest(columns: Floats, chosen: Indices) -> Indices:
    """Those of the chosen columns that are not collinear with one that is left out.

    To hold some channels of a spectrum at their edges, and not their neighbours, makes a spectrum
    that never occurs. A linear model that reads their differences is then far out.
    """
    standard = standardised(columns)
    is_tied = np.abs(standard[:, chosen].T @ standard) > _COLLINEAR * len(columns)
    is_left_out = ~np.isin(np.arange(columns.shape[1]), chosen)
    for _ in chosen:  # one that is left out may take its own neighbours with it
        is_left_out[chosen] = np.any(is_tied & is_left_out, axis=1)
    return chosen[~is_left_out[chosen]]


def _ends(values: Floats) -> Floats:
    ordered = np.sort(values)
    margin = np.array([tail_scale(-ordered[::-1]), tail_scale(ordered)])
    return ordered[[0, -1]] + np.array([-1, 1]) * margin.clip(0, _MOST_MARGIN * np.ptp(values))


def _places(x: Covariates, features: Indices) -> list[tuple[int, int]]:
    """Each feature's block, and its column in that."""
    starts = np.cumsum([0, *(block.width for block in x.blocks)])
    blocks = np.searchsorted(starts, features, "right") - 1
    return list(zip(blocks.tolist(), (features - starts[blocks]).tolist(), strict=True))


def _read(x: Covariates, features: Indices) -> Floats:
    columns = [x.blocks[block].values[:, j] for block, j in _places(x, features)]
    return np.array(columns).reshape(len(features), len(x)).T


def _written(x: Covariates, features: Indices, values: Floats) -> Covariates:
    blocks, places = list(x.blocks), _places(x, features)
    for block in {block for block, _ in places}:
        blocks[block] = replace(blocks[block], values=blocks[block].values.copy())
    for (block, j), column in zip(places, values.T, strict=True):
        blocks[block].values[:, j] = column
    return Covariates(tuple(blocks), len(x))
