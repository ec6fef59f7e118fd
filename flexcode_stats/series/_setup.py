"""Checking the arguments that describe the rows and the response, and making a Problem of them."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit

from flexcode_stats._covariates import Covariates
from flexcode_stats._errors import FlexCodeError, check_count, check_positive, suggestion, warn
from flexcode_stats._random import child_seed, stream
from flexcode_stats._repeats import copies, joined_groups
from flexcode_stats._splits import LEAST_FITTED, Splits
from flexcode_stats._typing import Array
from flexcode_stats.series._space import Axis

_HELD_ROWS = 20_000
_LEAST_GROUPS = 3
_LONGITUDES = ("lon", "long", "lng", "longitude")


def seed_from(random_state: object) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    check_count("random_state", random_state, 0)
    return int(random_state) % 2**31  # type: ignore[call-overload]


def checked_jobs(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise FlexCodeError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all cores.")
    return int(n_jobs or 1)


def checked_weights(weights: Any, n: int) -> Array:
    try:
        values = np.ones(n) if weights is None else np.array(weights, float)
    except (TypeError, ValueError) as error:
        raise FlexCodeError(
            "weights must be numbers with none missing. Convert or fill them."
        ) from error
    if values.shape != (n,):
        raise FlexCodeError(
            f"weights has shape {values.shape}, but there are {n:,} rows. Give one for each."
        )
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise FlexCodeError(
            "weights must be finite and not negative, and "
            f"{bad.sum():,} are missing or are not, such "
            f"as {values[bad][0]:g} at position {bad.argmax()}. Mend "
            "them; a weight of 0 leaves a row out."
        )
    if n and not values.any():
        raise FlexCodeError("The weights are all zero. Give some rows a positive weight.")
    return values


def _by_name(argument: str, value: Any, names: Sequence[str]) -> list[Any]:
    """An option's value for each response."""
    if not isinstance(value, Mapping):
        if value is not None and len(names) == 2:
            raise FlexCodeError(
                f"With two responses, give {argument} by name: {{{names[1]!r}: {value!r}}}."
            )
        return [value] * len(names)
    for name in value.keys() - set(names):
        raise FlexCodeError(
            f"{argument} names {name!r}, which is not a response.{suggestion(name, names)} "
            f"Use {' or '.join(map(repr, names))}."
        )
    return [value.get(name) for name in names]


def axes_of(z: Array, names: Sequence[str], bounds: Any, period: Any) -> tuple[Axis, ...]:
    """The axes of a numeric response."""
    columns = z.reshape(len(z), -1).T
    options = zip(_by_name("bounds", bounds, names), _by_name("period", period, names), strict=True)
    return tuple(
        _axis(column, name, *own, may_cut=len(names) == 2)
        for column, name, own in zip(columns, names, options, strict=True)
    )


def _axis(z: Array, name: str, bounds: Any, period: Any, may_cut: bool) -> Axis:
    check_positive("period", period, optional=True)
    values, counts = np.unique(z if period is None else z % period, return_counts=True)
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise constant_response(name, f"{values[0]:g}")
    few = len(values) <= 12 and len(z) >= 3 * len(values) and not np.any(values % 1)
    if few or counts.max() > len(z) / 2:
        cause = (
            f"takes only {len(values)} values"
            if few
            else f"is {values[counts.argmax()]:g} in most rows"
        )
        warn(
            f"The response {name} {cause}, so its density is a rough guide. For the probability of "
            f"each value, write C({name})."
        )
    if period is not None:
        if bounds is not None:
            raise FlexCodeError(
                f"{name} has both a period and bounds, but a circle has no ends. Give one."
            )
        if np.ptp(z) > 5 * period:
            warn(
                f"{name} spans {np.ptp(z) / period:.0f} periods. "
                "Check that period= is in its units."
            )
        return Axis.periodic(z, float(period), may_cut)
    seam = (z.min() < -150 and z.max() > 150) or (0 <= z.min() < 10 and 350 < z.max() <= 360)
    if is_longitude(name) and seam:
        warn(
            f"{name} has longitudes on both sides of the line where "
            "they wrap round, and those will "
            f"be taken as far apart. Pass period={{{name!r}: 360}}."
        )
    return _bounded(z, name, bounds)


def is_longitude(name: str) -> bool:
    return any(
        word in _LONGITUDES for word in name.lower().replace(".", "_").replace(" ", "_").split("_")
    )


def constant_response(name: str, value: object) -> FlexCodeError:
    return FlexCodeError(
        f"The response {name} is constant (always {value}), so it has no distribution to estimate. "
        "Check the column, and which rows were dropped."
    )


def _bounded(z: Array, name: str, bounds: Any) -> Axis:
    try:
        low, high = (None, None) if bounds is None else bounds
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise FlexCodeError(
            f"bounds={bounds!r} must be (lower, upper) in that order, with None for no limit."
        )
    if (outside := (z < low) | (z > high)).any():
        raise FlexCodeError(
            f"{name} is outside bounds={bounds!r} in {outside.sum():,} row(s), with values such as "
            f"{z[outside][0]:g}. Widen the bounds, or remove those rows."
        )
    return Axis(low, high)


def with_copies(groups: Array, x: Covariates, z: Array) -> tuple[Array, int]:
    """Groups in which the copies of a row are together, and how many rows copy an earlier one."""
    codes = copies(x, z)
    if codes is None or (joined := joined_groups(groups, codes)).max() + 1 < _LEAST_GROUPS:
        return groups, 0
    return joined, len(z) - int(codes.max()) - 1


def make_splits(validation: Any, groups: Array, z: Array, seed: int, named: Array | None) -> Splits:
    """From None, a fraction or a scikit-learn splitter. `named` are the user's own groups."""
    n, n_groups = len(groups), groups.max() + 1
    if n_groups < _LEAST_GROUPS:
        raise FlexCodeError(
            f"groups has {n_groups} value(s), too few to hold any out. It needs at least 3."
        )
    if validation is None:
        return Splits.folds(groups, 5, seed, used=int(np.clip(np.ceil(5 * _HELD_ROWS / n), 1, 5)))
    if hasattr(validation, "split") and hasattr(validation, "get_n_splits"):
        # A splitter knows nothing of the copies that we found, so we part them afterwards.
        pairs = _pairs_of(validation, z, named, seed)
        rows = np.arange(n)
        return given_splits(pairs, rows if named is None else named, rows).parting(groups)
    if isinstance(validation, numbers.Real) and 0 < float(validation) < 1:
        count = int(np.clip(round(float(validation) * n_groups), 1, n_groups - 1))
        held = stream(seed, "validation").permutation(n_groups)[groups] < count
        pairs = [(np.flatnonzero(~held), np.flatnonzero(held))]
    else:
        raise FlexCodeError(
            f"validation={validation!r} must be None, a fraction "
            "between 0 and 1, a data frame, or a "
            "scikit-learn splitter such as KFold(10)."
        )
    return given_splits(pairs, groups, np.arange(n))


def for_rows_in_use(validation: Any, rows: Array, n_given: int) -> Any:
    """A PredefinedSplit counts the rows as they were given, before any was left out."""
    if not isinstance(validation, PredefinedSplit):
        return validation
    if len(validation.test_fold) != n_given:
        raise FlexCodeError(
            f"validation has a test_fold of {len(validation.test_fold):,} rows, but the data has "
            f"{n_given:,}. Give a fold, or -1, for each row."
        )
    return PredefinedSplit(validation.test_fold[rows])


def _pairs_of(
    splitter: Any, z: Array, groups: Array | None, seed: int
) -> list[tuple[Array, Array]]:
    """A splitter's training and held-out rows. If it has no seed of its own, it follows ours."""
    own = copy.deepcopy(splitter)
    if getattr(own, "random_state", 0) is None:
        own.random_state = child_seed(seed, "splitter")
    try:
        pairs = [
            (np.asarray(a), np.asarray(b)) for a, b in own.split(np.zeros((len(z), 1)), z, groups)
        ]
    except ValueError as error:
        raise FlexCodeError(f"validation={splitter!r} cannot split these rows: {error}") from error
    if any(np.any(rows >= len(z)) for pair in pairs for rows in pair):
        raise FlexCodeError(
            f"validation={splitter!r} names rows beyond the {len(z):,} that can be used. For fixed "
            "rows use PredefinedSplit, which allows for those that are left out."
        )
    return pairs


def given_splits(pairs: list[tuple[Array, Array]], groups: Array, final: Array) -> Splits:
    for fitted, held in pairs:
        if np.intersect1d(groups[fitted], groups[held]).size:
            raise FlexCodeError(
                "validation puts rows of one group on both sides of "
                "a split. Use a splitter such as "
                "GroupKFold, or validation data from other groups."
            )
    splits = Splits.given(pairs, len(groups), final)
    if len(splits.held) < 2 or min(map(len, splits.train)) < LEAST_FITTED:
        raise FlexCodeError(
            "validation must leave at least 5 rows to fit and 2 to hold out. Change its sizes."
        )
    return splits
