"""What `distribution()` returns for several responses, for levels and for a censored response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import (
    FlexCodeError,
    quietly,
    warn,
)
from flexcode_stats.common._levels import are_numbers, labelled, require_order
from flexcode_stats.common._typing import Array, Floats, Level, Mask
from flexcode_stats.distribution._arguments import as_floats, positions_of
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._public import Distribution, no_causes, skewness_and_kurtosis
from flexcode_stats.distribution._rows import RowDensities

_WORTH_SAYING = 0.01  # a probability past the last follow-up that can move a mean


class JointDistribution(Distribution):
    """A point has the responses in the formula's order, and `mean()` has a column for each."""

    def __init__(
        self,
        rows: RowDensities,
        names: Sequence[str],
        laws: Sequence[Callable[[Any], Density]] = (),
        angles: Sequence[str] = (),
    ) -> None:
        super().__init__(rows, names)
        self._laws = laws  # which round the counts among them
        self._angles = angles

    def _points(self, z: ArrayLike) -> Floats:
        given = np.asarray(z, object) if self._rows.readers else None
        if given is None or given.shape[-1:] != (len(self._names),):
            return as_floats("The response", z)
        each = enumerate(self._rows.readers)
        return np.stack([read("The response", given[..., k].tolist()) for k, read in each], axis=-1)

    def _on_a_line(self, method: str) -> None:
        raise FlexCodeError(
            f"{method} is for one response. Use marginal({self._names[0]!r}) first."
        )

    def marginal(self, name: str | Sequence[str]) -> Distribution:
        """The distribution of one response alone, or of a list of two."""
        which = positions_of("name", name, self._names)
        build: Callable[[slice], Any] = self._rows.build

        def marginal(part: slice) -> Density:
            density = build(part).of_responses(which)
            return self._laws[which[0]](density) if self._laws and len(which) == 1 else density

        readers = tuple(self._rows.readers[k] for k in which if self._rows.readers)
        rows = replace(self._rows, build=marginal, kept={}, readers=readers)
        laws = [self._laws[k] for k in which if self._laws]
        names = [self._names[k] for k in which]
        if len(names) == 1:
            return Distribution(rows, names, names[0] in self._angles)
        return BivariateDistribution(rows, names, laws, self._angles)

    def cov(self) -> Floats:
        """The covariance matrices, shaped (rows, responses, responses)."""
        return self._rows.map(lambda density: density.cov())

    def cdf(self, z: ArrayLike, *, cause: Level | None = None) -> Floats:
        """The probability that every response is at most its `z`."""
        return self._of_cause(cause)._evaluate(
            lambda density, own: density.cdf(own), self._points(z)
        )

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

    def cdf(self, z: ArrayLike, *, cause: Level | None = None) -> Floats:
        """The probability of `z` or a lower level."""
        require_order(self._names[0], self._ordered, "cdf")
        return super().cdf(z, cause=cause)

    def ppf(self, q: ArrayLike) -> Array:
        """The lowest level whose cdf reaches `q`."""
        require_order(self._names[0], self._ordered, "quantile")
        return super().ppf(q)

    def median(self) -> Array:
        """The lowest level whose cdf reaches one half."""
        require_order(self._names[0], self._ordered, "median")
        return super().median()

    def _on_a_line(self, method: str) -> None:
        raise FlexCodeError(
            f"{method} is for a number, not for levels. Work from predict()'s table."
        )

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
    ) -> Floats:
        """The expectation of `func` of the level, over the levels from `lb` to `ub`."""
        if func is None:
            self._need_numbers()
        weights, codes = self._rows.map(lambda law: law.values), np.arange(len(self._levels))
        for limit, is_inside in ((lb, np.greater_equal), (ub, np.less_equal)):
            if limit is not None:
                require_order(self._names[0], self._ordered, "limits")
                weights = weights * is_inside(
                    codes, self._for_each_row(self._points(limit))[:, None]
                )
        total, mass = (
            weights @ np.array(list(map(func or float, self._levels)), float),
            weights.sum(axis=1),
        )
        return total / np.where(mass > 0, mass, np.nan) if conditional else total

    def moment(self, order: int) -> Floats:
        """The expectation of numeric levels to a whole power."""
        self._need_numbers()
        return super().moment(order)

    def _skewness_and_kurtosis(self) -> Floats:
        self._need_numbers()
        return self._rows.map(lambda law: skewness_and_kurtosis(law.positions, law.values))

    def _need_numbers(self) -> None:
        if not are_numbers(self._levels):
            raise FlexCodeError(
                f"The levels of {self._names[0]} are not numbers, so there is no mean or sd. "
                "Use the mode or the probabilities."
            )

    def mean(self, *, upto: ArrayLike | None = None) -> Floats:
        """The mean of numeric levels."""
        self._need_numbers()
        return super().mean(upto=upto)

    def var(self) -> Floats:
        """The variance of numeric levels."""
        self._need_numbers()
        return super().var()


class CensoredDistribution(Distribution):
    """Nothing is known of the shape past the last follow-up, whose probability is `sf` of it.

    There `pdf`, `cdf` and quantiles are NaN, and a draw is infinite.
    """

    def __init__(
        self, rows: RowDensities, names: Sequence[str], last: float, causes: Sequence[Level]
    ) -> None:
        super().__init__(rows, names)
        self._last, self._causes = last, causes

    def _say_what_is_unknown(self, unknown: Mask) -> None:
        warn_if_unknown(unknown, self._last)

    def _of_cause(self, cause: Level | None) -> Distribution:
        return self if cause is None else self._with(of_cause(self._rows, self._causes, cause))

    def pdf(self, z: ArrayLike) -> Floats:
        """The density at `z`."""
        with quietly():
            return super().pdf(z)

    def median(self) -> Array:
        """The median."""
        return self.ppf(0.5)

    def support(self) -> tuple[Array, Array]:
        """The least value, and the greatest, which is infinite if the follow-up ended early."""
        with quietly():
            low, high = super().support()
        return low, np.where(np.isnan(high) & self._rows.usable, np.inf, high)

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
    ) -> Floats:
        """As for any number, but `ub` must not be past the last follow-up."""
        if np.any((np.inf if ub is None else self._points(ub)) > self._last):
            raise FlexCodeError(
                f"Nothing is known past the last follow-up. Give ub={self._last:.6g} or less, or "
                "use mean(upto=)."
            )
        return super().expect(func, lb, ub, conditional)

    def mean(self, *, upto: ArrayLike | None = None) -> Floats:
        """The mean, restricted to `upto` or else to the last follow-up."""
        return self._restricted("mean") if upto is None else super().mean(upto=upto)

    def var(self) -> Floats:
        """The restricted variance."""
        return self._restricted("var")

    def _need_the_whole_law(self, method: str) -> None:
        if np.isfinite(self._last):
            raise FlexCodeError(
                f"{method} needs the whole distribution, and nothing is known past the last "
                f"follow-up. Use mean(upto=), or expect() with ub={self._last:.6g}."
            )

    def moment(self, order: int) -> Floats:
        """As for any number, if the follow-up outlasted every row."""
        self._need_the_whole_law("moment()")
        return super().moment(order)

    def entropy(self) -> Floats:
        """As for any number, if the follow-up outlasted every row."""
        self._need_the_whole_law("entropy()")
        return super().entropy()

    def _skewness_and_kurtosis(self) -> Floats:
        self._need_the_whole_law("The skewness or the kurtosis")
        return super()._skewness_and_kurtosis()

    def _restricted(self, moment: str) -> Floats:
        if np.isinf(self._last):
            return self._rows.map(lambda law: getattr(law, moment)())
        found, past, beyond = self._rows.map(
            lambda law: np.column_stack(
                np.broadcast_arrays(getattr(law, moment)(), law.masses[:, -1], law.atoms[-1])
            )
        ).T
        most = np.nanmax(past, initial=0)
        if most > _WORTH_SAYING:
            warn(
                f"Up to {most:.0%} of the probability lies past the last follow-up, so means and "
                f"spreads are restricted: they count anything later as {np.nanmax(beyond):.6g}."
            )
        return found


def cause_number(causes: Sequence[Level], cause: Level) -> int:
    if not causes:
        raise no_causes()
    if isinstance(cause, bool) or cause not in causes:
        raise FlexCodeError(
            f"cause={cause!r} is not known. Choose from {', '.join(map(repr, causes))}."
        )
    return 1 + causes.index(cause)


def of_cause(rows: RowDensities, causes: Sequence[Level], cause: Level) -> RowDensities:
    number = cause_number(causes, cause)
    return rows.changed(lambda density: density.of_cause(number))


def warn_if_unknown(unknown: Mask, last: float) -> None:
    if np.isfinite(last) and (count := np.count_nonzero(unknown)):
        warn(
            f"{count:,} value(s) lie past the last follow-up, at {last:.6g}, where the data says "
            "nothing of the shape. They are NaN."
        )
