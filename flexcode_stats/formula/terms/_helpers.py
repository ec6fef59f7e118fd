"""The functions that every formula may call."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import warn
from flexcode_stats.common._typing import Array

Numbers: TypeAlias = pd.Series | Array


class _Centre:
    """As patsy's, but missing values are passed over and no row is looped over."""

    def memorize_chunk(self, x: Numbers, *_: object, **__: object) -> None:
        values = np.asarray(x, float)
        self.mean = np.nanmean(values, axis=0)
        self.count = np.count_nonzero(~np.isnan(values), axis=0)
        varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
        self.squares = np.nansum((values - self.mean) ** 2, axis=0) * varies

    def memorize_finish(self) -> None:
        """One chunk holds all the rows."""

    def transform(self, x: Numbers) -> Numbers:
        return x - self.mean


class _Standardise(_Centre):
    def transform(
        self, x: Numbers, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> Numbers:
        scale = np.sqrt(self.squares / (self.count - ddof)) if rescale else 1.0
        return (x - self.mean * center) / np.where(scale > 0, scale, 1)


class _ClampedSpline:
    """patsy's bs(), with the knots of the training rows, and new values held within its bounds."""

    def memorize_chunk(
        self,
        x: Numbers,
        df: int | None = None,
        knots: ArrayLike | None = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
    ) -> None:
        low = np.min(x) if lower_bound is None else lower_bound
        high = np.max(x) if upper_bound is None else upper_bound
        self.bounds, self.shape = (low, high), (degree, include_intercept)
        # This call has patsy check the options, and count the columns.
        width = patsy.bs(np.clip(x, low, high), df, knots, *self.shape, low, high).shape[1]
        levels = np.linspace(0, 1, width - degree - include_intercept + 2)[1:-1]
        self.knots = np.quantile(x, levels) if knots is None else knots

    def memorize_finish(self) -> None:
        """One chunk holds all the rows."""

    def transform(self, x: Numbers, *_: object, **__: object) -> Numbers:
        low, high = self.bounds
        outside = np.count_nonzero((x < low) | (x > high))
        if outside:
            warn(
                f"{outside} value(s) lie outside the range [{low:g}, {high:g}] on which bs() was "
                "fitted, and were clamped to it. To go further, set lower_bound and upper_bound."
            )
        return patsy.bs(np.clip(x, low, high), None, self.knots, *self.shape, low, high)


STATEFUL: dict[str, Callable[..., object]] = {
    "center": patsy.stateful_transform(_Centre),
    "standardize": patsy.stateful_transform(_Standardise),
    "scale": patsy.stateful_transform(_Standardise),
    "bs": patsy.stateful_transform(_ClampedSpline),
    "cr": patsy.builtins.cr,
    "cc": patsy.builtins.cc,
    "te": patsy.builtins.te,
}


def _log(x: Numbers, base: float = np.e) -> Numbers:
    return np.log(x) / np.log(base)


def _unary(function: np.ufunc) -> Callable[[Numbers], Numbers]:
    """NumPy would take a second argument for the place to write the result."""
    return lambda x: function(x)


HELPERS: dict[str, Callable[..., object]] = {
    **STATEFUL,
    "I": patsy.builtins.I,
    "log": _log,
    **{f: _unary(getattr(np, f)) for f in ("log2", "log10", "log1p", "exp", "sqrt", "abs")},
}
