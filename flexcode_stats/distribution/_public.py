"""What `distribution()` returns: SciPy's names, over one distribution for each row."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import (
    FlexCodeError,
    check_count,
    check_size,
    quietly,
)
from flexcode_stats.common._typing import Array, Floats, Level, Mask, Seed
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._arguments import probabilities
from flexcode_stats.distribution._rows import RowDensities

_NOBODY = 1e-12  # a smaller probability of going on is lost in the rounding of a cdf
_DRAWS_AT_ONCE = 1024  # of several responses, by one thread


class Distribution:
    """One distribution for each row. A row with missing covariates gives NaN.

    A method takes one value for all rows, or one for each. A single row takes any number. If the
    response is a date or a duration, so may its values be, and answers are in days.
    """

    def __init__(self, rows: RowDensities, names: Sequence[str], is_angle: bool = False) -> None:
        self._rows, self._names, self._is_angle = rows, list(names), is_angle

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {' and '.join(self._names)} for {len(self):,} rows>"

    def _evaluate(self, function: Callable[[Any, Array], Array], points: Floats) -> Floats:
        """Apply a function at one point for all rows, at one for each, or for one row at any."""
        each = ((len(self._names),)) if len(self._names) > 1 else ()
        rows, shape = self._rows, points.shape[: points.ndim - len(each)]
        if len(self) == 1 and shape not in ((), (1,)) and points.shape[len(shape) :] == each:
            points = points.reshape(-1, *each)
            rows = rows.repeated(len(points))
        else:
            points, shape = self._for_each_row(points, each), (len(self),)
        absent = np.isnan(points).any(axis=tuple(range(1, points.ndim)))
        values = rows.map(function, np.nan_to_num(points, posinf=1e300, neginf=-1e300))
        self._say_what_is_unknown(np.isnan(values) & rows.usable & ~absent)
        return (np.where(absent, np.nan, values) if absent.any() else values).reshape(shape)

    def _for_each_row(self, points: Floats, each: tuple[int, ...] = ()) -> Floats:
        shape = (len(self), *each)
        if points.shape not in (shape, each, (1, *each)):
            raise FlexCodeError(
                f"Give one value for all rows or one for each, shaped {shape}, not {points.shape}. "
                "For a grid, use predict(newdata, grid=...)."
            )
        return np.broadcast_to(points, shape)

    def _say_what_is_unknown(self, unknown: Mask) -> None:
        """Some values are NaN though nothing is missing, as past the last follow-up."""

    def _points(self, z: ArrayLike) -> Floats:
        return self._rows.read("The response", z)

    def _on_a_line(self, method: str) -> None:
        """Refuse a method that needs one number whose values have an order."""
        if self._is_angle:
            raise FlexCodeError(f"{method} is not defined for an angle, which has no first value.")

    def _limit(self, method: str, z: ArrayLike) -> Floats:
        self._on_a_line(method)
        limit = self._for_each_row(self._points(z))
        if np.isnan(limit).any():
            raise FlexCodeError(f"{method} cannot take a missing value. Fill it in.")
        return limit

    def _of_cause(self, cause: Level | None) -> Distribution:
        if cause is not None:
            raise no_causes()
        return self

    def _with(self, rows: RowDensities) -> Self:
        other = copy.copy(self)
        other._rows = rows
        return other

    def _labelled(self, values: Floats) -> Array:
        return values

    def pdf(self, z: ArrayLike) -> Floats:
        """The density at `z`: one value for all rows, or one for each.

        It leaves out point masses. For counts, its mass within half a unit of k is `pmf(k)`.
        """
        return self._evaluate(lambda density, own: density.continuous_at(own), self._points(z))

    def pmf(self, z: ArrayLike) -> Floats:
        """The probability of exactly `z`: of a level, a count or a point mass, and else 0."""
        return self._evaluate(lambda density, own: density.pmf(own), self._points(z))

    def logpmf(self, z: ArrayLike) -> Floats:
        """The log of `pmf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(z))

    def logpdf(self, z: ArrayLike) -> Floats:
        """The log of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(z))

    def cdf(self, z: ArrayLike, *, cause: Level | None = None) -> Floats:
        """The probability of a response of at most `z`; with `cause`, its cumulative incidence."""
        return self._of_cause(cause)._evaluate(lambda law, own: law.pit(own), self._points(z))

    def logcdf(self, z: ArrayLike) -> Floats:
        """The log of `cdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(z))

    def logsf(self, z: ArrayLike) -> Floats:
        """The log of `sf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.sf(z))

    def hazard(self, z: ArrayLike, *, cause: Level | None = None) -> Floats:
        """The rate of events at `z` among those who have reached it, or the rate of one `cause`.

        For whole numbers and at a point mass, it is the chance of `z` given that it is reached.
        A time between two whole ones is in the period that ends at the later. It is NaN where
        nobody is left.
        """
        self._on_a_line("hazard()")
        with quietly():
            points = self._evaluate(
                lambda law, own: np.ceil(own) if law.is_whole else own, self._points(z)
            )
        height = self._of_cause(cause)._evaluate(lambda law, own: law.at(own), points)
        with quietly():
            reached = self._evaluate(lambda law, own: 1 - law.pit(own) + law.pmf(own), points)
        return height / np.where(reached > _NOBODY, reached, np.nan)

    def given(self, *, above: ArrayLike) -> Self:
        """The distribution of those whose response is strictly `above` a value."""
        limit = self._limit("given()", above)
        with quietly():
            left = self.sf(limit)[self._rows.usable]
        count = np.count_nonzero(~(left > _NOBODY))
        if count:
            raise FlexCodeError(
                f"In {count:,} row(s) no response is known to lie above that. Use a lower value."
            )
        return self._with(self._rows.changed(lambda law, own: law.above(own)[0], limit))

    def sf(self, z: ArrayLike) -> Floats:
        """The probability of a response above `z`."""
        return 1 - self.cdf(z)

    def ppf(self, q: ArrayLike) -> Array:
        """The quantile at probability `q`. After `calibrate`, it is moved to hold that level."""
        levels = probabilities("q", q)
        if self._rows.recalibration:
            levels = levels if len(self) == 1 else self._for_each_row(levels)
            by_row = levels.reshape(len(self), levels.size // max(len(self), 1))
            levels = self._rows.recalibration(by_row).reshape(levels.shape)
        found = self._evaluate(lambda density, own: density.ppf(own[:, None])[:, 0], levels)
        return self._labelled(found)

    def isf(self, q: ArrayLike) -> Array:
        """The value that is exceeded with probability `q`."""
        return self.ppf(1 - probabilities("q", q))

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """The lower and upper ends of the interval that leaves equal probability on each side."""
        level = probabilities("confidence", confidence)
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def support(self) -> tuple[Array, Array]:
        """The least and the greatest values that have any probability."""
        return self.ppf(0), self.ppf(1)

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
    ) -> Floats:
        """The expectation of `func` of the response, which by default is the response itself.

        Only values from `lb` to `ub` count, both included. If `conditional`, the result is divided
        by their probability.
        """
        low = self._limit("expect()", -np.inf if lb is None else lb)
        high = self._limit("expect()", np.inf if ub is None else ub)
        function = func or np.positive
        total, mass = self._rows.map(lambda d, *ends: _expectation(d, function, *ends), low, high).T
        return total / np.where(mass > 0, mass, np.nan) if conditional else total

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draws, shaped (rows, size), or (rows, size, responses) if there are several."""
        check_count("size", size, 0)
        shape = (len(self), size, 3 if len(self._names) == 2 else len(self._names))
        check_size("The draws", shape, "Draw fewer, or for fewer rows at a time.")
        if not isinstance(random_state, np.random.RandomState | np.random.Generator):
            check_count("random_state", random_state, 0, optional=True)
            random_state = np.random.default_rng(random_state)
        uniform = random_state.random(shape)

        def draws(part: slice) -> Floats:
            return self._rows.map(lambda density, own: density.draw(own), uniform[:, part])

        if len(self._names) == 1 or len(self) > self._rows.chunk or size <= _DRAWS_AT_ONCE:
            return self._labelled(draws(slice(None)))
        with working(self._rows.n_jobs) as work:  # too few rows to keep every core busy
            return np.hstack(work.map(draws, chunks(size, _DRAWS_AT_ONCE), local=True))

    def mean(self, *, upto: ArrayLike | None = None) -> Floats:
        """The mean; on a circle, the mean direction. With `upto`, anything later counts as that."""
        if upto is None:
            return self._rows.map(lambda density: density.mean())
        self._on_a_line("upto=")
        return self._evaluate(_restricted_mean, self._points(upto))

    def var(self) -> Floats:
        """The variance; on a circle, that of the wrapped normal with the same concentration."""
        return self._rows.map(lambda density: density.var())

    def std(self) -> Floats:
        """The square root of `var`."""
        return np.sqrt(self.var())

    def moment(self, order: int) -> Floats:
        """The expectation of the response to a whole power."""
        check_count("order", order, 0)
        return self.expect(lambda z: z**order)

    def stats(self, moments: str = "mv") -> Floats | tuple[Floats, ...]:
        """Some of the mean "m", variance "v", skewness "s" and excess kurtosis "k", in that order.

        The last two rest on the far tails, of which the data says little.
        """
        if not (isinstance(moments, str) and moments and set(moments) <= set("mvsk")):
            raise FlexCodeError(f'moments={moments!r} must be some of the letters of "mvsk".')
        found = [get() for letter, get in (("m", self.mean), ("v", self.var)) if letter in moments]
        if "s" in moments or "k" in moments:
            shape = dict(zip("sk", self._skewness_and_kurtosis().T, strict=True))
            found += [shape[letter] for letter in "sk" if letter in moments]
        return found[0] if len(found) == 1 else tuple(found)

    def _skewness_and_kurtosis(self) -> Floats:
        ends = (self._limit("stats()", end) for end in (-np.inf, np.inf))
        return self._rows.map(
            lambda d, *own: skewness_and_kurtosis(*d.weighted_points(*own)), *ends
        )

    def entropy(self) -> Floats:
        """The expected log loss, in nats: of the density, or of a value's own probability."""
        return self._rows.map(lambda density: density.entropy())

    def median(self) -> Array:
        """The median; if bivariate, of each response."""
        if self._rows.recalibration and len(self._names) == 1 and not self._is_angle:
            return self.ppf(0.5)
        return self._labelled(self._rows.map(lambda density: density.median()))

    def mode(self) -> Array:
        """Where the density is highest."""
        return self._labelled(self._rows.map(lambda density: density.mode()))

    def n_modes(self) -> Floats:
        """The most pieces of at least 5% mass in the 50, 70 or 90% HPD region."""
        return self._rows.map(lambda density: density.n_modes())


def no_causes() -> FlexCodeError:
    return FlexCodeError("cause= is for competing events, as in Surv(time, cause). Leave it out.")


def _restricted_mean(density: Any, upto: Floats) -> Floats:
    """It is NaN where the cdf is."""
    line = density.marginals()[0]
    top = np.maximum(line.knots[:, -1], density.atoms.max(initial=-np.inf))
    limit = np.minimum(upto, top)  # further out, the difference would lose its digits
    return limit - density.shortfall(limit) + 0 * density.pit(upto)


def _expectation(density: Any, func: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """(rows, 2): the integral of the function between the limits, and the probability there."""
    points, weights = density.weighted_points(low, high)
    heights, counted = np.zeros(points.shape), weights > 0
    heights[counted] = _at_each(func, points[counted])
    return np.column_stack([np.vecdot(heights, weights), weights.sum(axis=1)])


def _at_each(func: Callable[[Any], Any], points: Floats) -> Floats:
    """As SciPy allows, a function may be of one number, and fail or mean another thing on many."""
    singly, few = np.vectorize(func, otypes=[float]), slice(None, None, len(points) // 4 + 1)
    with suppress(TypeError, ValueError):
        found = np.asarray(func(points), float)
        if found.shape == points.shape and np.allclose(found[few], singly(points[few]), atol=0):
            return found
    return singly(points)


def skewness_and_kurtosis(points: Floats, chances: Floats) -> Floats:
    """(rows, 2), of points that have these probabilities. The kurtosis is over a normal's."""
    offsets = points - np.vecdot(points, chances)[:, None]
    second, third, fourth = (np.vecdot(offsets**power, chances) for power in (2, 3, 4))
    second[second == 0] = np.nan  # of a single point mass
    return np.column_stack([third / second**1.5, fourth / second**2 - 3])
