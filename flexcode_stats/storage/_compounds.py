"""Objects of Python and of other libraries that are saved as plain state, and need no pickle."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from flexcode_stats.common._covariates import Matrix
from flexcode_stats.common._typing import Array
from flexcode_stats.storage import _frames

_TWISTER_WORDS = 624  # the length of the Mersenne Twister's state


@cache
def _splitters() -> dict[str, type]:
    from sklearn import model_selection

    return {
        name: cls
        for name, cls in vars(model_selection).items()
        if isinstance(cls, type) and hasattr(cls, "get_n_splits") and not inspect.isabstract(cls)
    }


class Compound(NamedTuple):
    takes: Callable[[object], bool]
    state: Callable[[Any], object]
    rebuild: Callable[[Any], object]


def _exactly(*types: type) -> Callable[[object], bool]:
    return lambda value: type(value) in types


def _splitter_state(splitter: object) -> _frames.State:
    known = getattr(splitter, "cvargs", {}) | vars(splitter)
    names = inspect.signature(type(splitter)).parameters
    return {"name": type(splitter).__name__, "options": {name: known[name] for name in names}}


def _sparse_state(matrix: Matrix) -> list[object]:
    matrix = matrix.tocsr()
    return [matrix.data, matrix.indices, matrix.indptr, matrix.shape]


def _sparse_from(state: list[Any]) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(tuple(state[:3]), shape=state[3])
    matrix.check_format(full_check=True)
    # SciPy does not look at the row pointers of a matrix that claims to be empty.
    if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
        raise IndexError("a sparse matrix points outside its arrays")
    return matrix


def _is_twister(value: object) -> bool:
    """Whether it is a RandomState of the usual kind, as scikit-learn's splitters take."""
    return (
        type(value) is np.random.RandomState
        and value.get_state(legacy=False)["bit_generator"] == "MT19937"
    )


def _twister_from(state: tuple[Any, ...]) -> np.random.RandomState:
    generator, position = np.random.RandomState(0), state[2]
    generator.set_state(state)
    # NumPy follows the position without checking it.
    if not 0 <= position <= _TWISTER_WORDS:
        raise IndexError("a random state points outside its array")
    return generator


def _objects_from(state: list[Any]) -> Array:
    cells, shape = state
    return np.fromiter(cells, object).reshape(shape)


COMPOUNDS = {
    "tuple": Compound(_exactly(tuple), list, tuple),
    "range": Compound(_exactly(range), lambda r: [r.start, r.stop, r.step], lambda s: range(*s)),
    "frame": Compound(
        lambda value: isinstance(value, pd.DataFrame), _frames.frame_state, _frames.frame_from
    ),
    "series": Compound(
        lambda value: isinstance(value, pd.Series), _frames.series_state, _frames.series_from
    ),
    "objects": Compound(
        lambda value: type(value) is np.ndarray and value.dtype == object,
        lambda array: [list(array.flat), array.shape],
        _objects_from,
    ),
    "time": Compound(
        _exactly(pd.Timestamp, pd.Timedelta, datetime.datetime, datetime.timedelta),
        lambda time: pd.Series([time]),
        lambda series: series.iloc[0],
    ),
    "numpy-time": Compound(_exactly(np.datetime64, np.timedelta64), np.array, lambda a: a[()]),
    "sparse": Compound(sparse.issparse, _sparse_state, _sparse_from),
    "splitter": Compound(
        lambda value: hasattr(value, "get_n_splits") and type(value) in _splitters().values(),
        _splitter_state,
        lambda state: _splitters()[state["name"]](**state["options"]),
    ),
    "random-state": Compound(_is_twister, lambda generator: generator.get_state(), _twister_from),
}
