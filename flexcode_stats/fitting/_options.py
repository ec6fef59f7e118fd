"""The options of a fit, and the checks of those that describe its rows and its workers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count
from flexcode_stats.common._typing import (
    Atoms,
    Bounds,
    Floats,
    Indices,
    Missing,
    OutlierRule,
    Period,
    Postprocess,
    Progress,
    Seed,
    Splitter,
    SupportName,
    TransformName,
)
from flexcode_stats.distribution._rows import Reader
from flexcode_stats.formula._reading import DURATION, in_days
from flexcode_stats.formula._table import TableLike, column
from flexcode_stats.regression._names import RegressionOption
from flexcode_stats.response._base import LeftSide
from flexcode_stats.series._choices import BasisOption, Choices, is_auto

ROW_OPTIONS = ("weights", "freq_weights", "groups")  # which have a value for each row

PerRow: TypeAlias = str | ArrayLike | None  # a column's name, or a value for each row
ValidationOption: TypeAlias = float | Splitter | TableLike | None


@dataclass(frozen=True, kw_only=True)
class RowOptions:
    """The options that flexcode() and the baselines share."""

    bounds: Bounds = None
    support: SupportName = "auto"
    atoms: Atoms = "auto"
    weights: PerRow = None
    freq_weights: PerRow = None
    validation: ValidationOption = None
    groups: PerRow = None
    missing: Missing = "drop"
    n_jobs: int | None = -1
    random_state: Seed = 0
    progress: Progress = "auto"


@dataclass(frozen=True, kw_only=True)
class Options(RowOptions):
    """The keyword arguments of flexcode(), which documents them."""

    basis: BasisOption = "auto"
    regression: RegressionOption = "auto"
    transform: TransformName | None = None
    n_terms: int | None = None
    max_terms: int | None = None
    postprocess: Postprocess = "auto"
    outliers: OutlierRule = "auto"
    period: Period = None
    time: str | None = None

    def __post_init__(self) -> None:
        check_choice("progress", self.progress, ("auto", True, False))
        checked_jobs(self.n_jobs)

    @property
    def choices(self) -> Choices:
        return Choices(
            self.basis,
            self.regression,
            self.transform,
            self.n_terms,
            self.max_terms,
            self.postprocess,
            self.outliers,
        )

    @property
    def named_columns(self) -> list[str]:
        given = (self.weights, self.freq_weights, self.groups, self.time)
        return [name for name in given if isinstance(name, str)]

    def left_side(
        self, names: Sequence[str], z: Floats, readers: Sequence[Reader] = ()
    ) -> LeftSide:
        """With `readers`, bounds and atoms may be dates or durations, as the responses are."""
        bounds, atoms, period = self.bounds, self.atoms, self.period
        if readers:
            by_name = dict(zip(names, readers, strict=True))
            bounds, atoms = _read("bounds", bounds, by_name), _read("atoms", atoms, by_name)
            period = _read("period", period, dict.fromkeys(names, partial(in_days, DURATION)))
        return LeftSide(tuple(names), z, None, bounds, period, self.support, atoms)

    def changed(self) -> dict[str, object]:
        """The options that differ from their defaults."""
        values = (
            (option.name, getattr(self, option.name), option.default) for option in fields(self)
        )
        return {
            name: value
            for name, value, default in values
            if not (type(value) is type(default) and value == default)
        }


def _read(argument: str, given: Any, readers: Mapping[str, Reader]) -> Any:
    """An option's values as numbers. It is for one response, or has them by name."""
    if isinstance(given, Mapping):
        return {
            name: _read(argument, own, {name: readers[name]}) if name in readers else own
            for name, own in given.items()
        }
    if given is None or is_auto(given) or len(readers) > 1:
        return given
    if pd.api.types.is_list_like(given):
        return tuple(_read(argument, own, readers) for own in given)
    (read,) = readers.values()
    return float(read(argument, given))


def seed_from(random_state: Seed) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    check_count("random_state", random_state, 0)
    return int(random_state) % 2**31


def checked_jobs(n_jobs: int | None) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise FlexCodeError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all cores.")
    return int(n_jobs or 1)


def checked_weights(weights: ArrayLike | None, n: int) -> Floats:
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
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise FlexCodeError(
            f"weights must be finite and not negative, and {bad.sum():,} are missing or are not, "
            f"such as {values[bad][0]:g} at position {bad.argmax()}. Mend them; a weight of 0 "
            "leaves a row out."
        )
    if n and not values.any():
        raise FlexCodeError("The weights are all zero. Give some rows a positive weight.")
    return values


def per_row(argument: str, given: str | ArrayLike, frame: pd.DataFrame) -> pd.Series:
    """A column of the frame, or the values that were given for its rows."""
    if isinstance(given, str):
        return column(frame, given)
    if np.shape(given) != (len(frame),):
        raise FlexCodeError(
            f"{argument} must name a column or have one value for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(given)}."
        )
    values = pd.Series(given)
    if isinstance(given, pd.Series) and not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise FlexCodeError(
                f"{argument} is a Series with another index than the data's. Pass its .to_numpy()."
            )
        return values.loc[frame.index]
    return values


def group_codes(values: pd.Series) -> Indices:
    codes = pd.factorize(values)[0]
    if codes.min(initial=0) < 0:
        raise FlexCodeError("groups has missing values. Give every row a group.")
    return codes
