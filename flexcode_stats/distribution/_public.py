"""The objects that `distribution()` returns: SciPy's names, over one distribution for each row."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count, check_size, warn
from flexcode_stats.common._levels import are_numbers, labelled, require_order
from flexcode_stats.common._typing import Array, Floats, Level, Seed
from flexcode_stats.common._work import chunks, working
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._rows import RowDensities

_WORTH_SAYING = 0.01  # a probability past the last follow-up that can move a mean
_DRAWS_AT_ONCE = 1024  # of several responses, by one thread


def probabilities(argument: str, q: ArrayLike) -> Floats:
    values = as_floats(argument, q)
    if np.any((values < 0) | (values > 1)):
        raise FlexCodeError(f"{argument} must lie between 0 and 1. For 95%, write 0.95.")
    return values


def checked_levels(level: ArrayLike) -> Floats:
    levels = np.atleast_1d(as_floats("level", level))
    if levels.ndim != 1 or not len(levels) or not np.all((levels > 0) & (levels < 1)):
        raise FlexCodeError(
            f"level={level!r} must lie strictly between 0 and 1. For 95%, write 0.95."
        )
    return levels


def as_floats(argument: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise FlexCodeError(f"{argument} must be numbers. Convert it.") from error


class Distribution:
    """One distribution for each row. A row with missing covariates gives NaN."""

    def __init__(self, rows: RowDensities, names: Sequence[str]) -> None:
        self._rows, self._names = rows, list(names)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {' and '.join(self._names)} for {len(self):,} rows>"

    def _evaluate(self, function: Callable[[Any, Array], Array], points: Floats) -> Floats:
        """Apply a function at one point for all rows, or at one for each."""
        shape = (len(self), len(self._names)) if len(self._names) > 1 else (len(self),)
        if points.shape not in (shape, shape[1:], (1, *shape[1:])):
            raise FlexCodeError(
                f"Give one value for all rows or one for each, shaped {shape}, not {points.shape}. "
                "For a grid, use predict(newdata, grid=...)."
            )
        points = np.broadcast_to(points, shape)
        absent = np.isnan(points) if len(shape) == 1 else np.isnan(points).any(axis=1)
        values = self._rows.map(function, np.nan_to_num(points, posinf=1e300, neginf=-1e300))
        return np.where(absent, np.nan, values) if absent.any() else values

    def _points(self, z: ArrayLike) -> Floats:
        return as_floats("The response", z)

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

    def cdf(self, z: ArrayLike) -> Floats:
        """The probability of a response of at most `z`."""
        return self._evaluate(lambda density, own: density.pit(own), self._points(z))

    def sf(self, z: ArrayLike) -> Floats:
        """The probability of a response above `z`."""
        return 1 - self.cdf(z)

    def ppf(self, q: ArrayLike) -> Array:
        """The quantile at probability `q`."""
        found = self._evaluate(
            lambda density, own: density.ppf(own[:, None])[:, 0], probabilities("q", q)
        )
        return self._labelled(found)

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

    def mean(self) -> Floats:
        """The mean; on a circle, the mean direction."""
        return self._rows.map(lambda density: density.mean())

    def var(self) -> Floats:
        """The variance; on a circle, that of the wrapped normal with the same concentration."""
        return self._rows.map(lambda density: density.var())

    def std(self) -> Floats:
        """The square root of `var`."""
        return np.sqrt(self.var())

    def median(self) -> Array:
        """The median; if bivariate, of each response."""
        return self._labelled(self._rows.map(lambda density: density.median()))

    def mode(self) -> Array:
        """Where the density is highest."""
        return self._labelled(self._rows.map(lambda density: density.mode()))

    def n_modes(self) -> Floats:
        """The most pieces of at least 5% mass in the 50, 70 or 90% HPD region."""
        return self._rows.map(lambda density: density.n_modes())


def positions_of(argument: str, given: str | Sequence[str], names: Sequence[str]) -> list[int]:
    """Of one or two of the responses, each given by name or by position."""
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    found = []
    for name in listed:
        if not (isinstance(name, numbers.Integral) and 0 <= int(name) < len(names)):
            check_choice(argument, name, names)
        found.append(names.index(name) if isinstance(name, str) else int(name))
    if not 1 <= len(set(found)) == len(found) <= 2:
        raise FlexCodeError(f"{argument}={given!r} must be one response, or two different ones.")
    return found


class JointDistribution(Distribution):
    """A point has the responses in the formula's order, and `mean()` has a column for each."""

    def __init__(
        self,
        rows: RowDensities,
        names: Sequence[str],
        laws: Sequence[Callable[[Any], Density]] = (),
    ) -> None:
        super().__init__(rows, names)
        self._laws = laws  # which round the counts among them

    def marginal(self, name: str | Sequence[str]) -> Distribution:
        """The distribution of one response alone, or of a list of two."""
        which = positions_of("name", name, self._names)
        build: Callable[[slice], Any] = self._rows.build

        def marginal(part: slice) -> Density:
            density = build(part).of_responses(which)
            return self._laws[which[0]](density) if self._laws and len(which) == 1 else density

        kind = Distribution if len(which) == 1 else BivariateDistribution
        return kind(replace(self._rows, build=marginal, kept={}), [self._names[k] for k in which])

    def cov(self) -> Floats:
        """The covariance matrices, shaped (rows, responses, responses)."""
        return self._rows.map(lambda density: density.cov())

    def cdf(self, z: ArrayLike) -> Floats:
        """The probability that every response is at most its `z`."""
        return self._evaluate(lambda density, own: density.cdf(own), self._points(z))

    def ppf(self, q: ArrayLike) -> Array:
        """Not defined for several responses: see `marginal`."""
        raise FlexCodeError(
            "Several responses have no joint quantile. Use "
            f"distribution(newdata).marginal({self._names[0]!r}).ppf(q), or hpd()."
        )


class BivariateDistribution(JointDistribution):
    """The joint distribution of two responses."""


class DiscreteDistribution(Distribution):
    """Values are the response's levels. Quantiles need ordered levels, and moments numeric ones."""

    def __init__(
        self,
        rows: RowDensities,
        name: str,
        levels: Sequence[Level],
        ordered: bool,
        encode: Callable[[object], Floats],
    ) -> None:
        super().__init__(rows, [name])
        self._levels, self._ordered, self._encode = levels, ordered, encode

    def _points(self, z: ArrayLike) -> Floats:
        return self._encode(z)

    def _labelled(self, values: Floats) -> Array:
        return labelled(self._levels, values)

    def pdf(self, z: ArrayLike) -> Floats:
        """The same as `pmf`."""
        return self.pmf(z)

    def cdf(self, z: ArrayLike) -> Floats:
        """The probability of `z` or a lower level."""
        require_order(self._names[0], self._ordered, "cdf")
        return super().cdf(z)

    def ppf(self, q: ArrayLike) -> Array:
        """The lowest level whose cdf reaches `q`."""
        require_order(self._names[0], self._ordered, "quantile")
        return super().ppf(q)

    def median(self) -> Array:
        """The lowest level whose cdf reaches one half."""
        require_order(self._names[0], self._ordered, "median")
        return super().median()

    def _need_numbers(self) -> None:
        if not are_numbers(self._levels):
            raise FlexCodeError(
                f"The levels of {self._names[0]} are not numbers, so there is no mean or sd. "
                "Use the mode or the probabilities."
            )

    def mean(self) -> Floats:
        """The mean of numeric levels."""
        self._need_numbers()
        return super().mean()

    def var(self) -> Floats:
        """The variance of numeric levels."""
        self._need_numbers()
        return super().var()


class CensoredDistribution(Distribution):
    """Nothing is known of the shape past the last follow-up, whose probability is `sf` of it.

    There `pdf`, `cdf` and quantiles are NaN, and a draw is infinite.
    """

    def __init__(self, rows: RowDensities, names: Sequence[str], last: float) -> None:
        super().__init__(rows, names)
        self._last = last

    def cdf(self, z: ArrayLike) -> Floats:
        """The probability of a response of at most `z`."""
        return warn_if_unknown(super().cdf(z), self._rows, self._last)

    def ppf(self, q: ArrayLike) -> Array:
        """The quantile at probability `q`."""
        return warn_if_unknown(super().ppf(q), self._rows, self._last)

    def median(self) -> Array:
        """The median."""
        return warn_if_unknown(super().median(), self._rows, self._last)

    def mean(self) -> Floats:
        """The restricted mean: that of the response or the last follow-up, whichever is less."""
        return self._restricted(lambda law: law.mean())

    def var(self) -> Floats:
        """The restricted variance."""
        return self._restricted(lambda law: law.var())

    def _restricted(self, moment: Callable[[Mixed], Floats]) -> Floats:
        found = self._rows.columns(lambda law: {"moment": moment(law), "past": law.masses[:, 0]})
        if (most := np.nanmax(found["past"], initial=0)) > _WORTH_SAYING:
            warn(
                f"Up to {most:.0%} of the probability lies past the last follow-up, so means and "
                f"spreads are restricted: they count anything later as {self._last:.6g}."
            )
        return found["moment"]


def warn_if_unknown(values: Floats, rows: RowDensities, last: float) -> Floats:
    """Say why values are NaN, if it is not for missing covariates."""
    if np.isfinite(last) and (count := np.count_nonzero(np.isnan(values[rows.usable]))):
        warn(
            f"{count:,} value(s) lie past the last follow-up, at {last:.6g}, where the data says "
            "nothing of the shape. They are NaN."
        )
    return values
