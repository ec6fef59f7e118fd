"""Type aliases shared by the whole package."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
Indices: TypeAlias = NDArray[np.integer]  # positions, codes and counts
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]  # where the type of the entries really varies

PlotKind: TypeAlias = Literal[
    "density",
    "hpd",
    "bands",
    "centiles",
    "effects",
    "slopes",
    "explain",
    "worm",
    "coverage",
    "pit",
    "importance",
    "tuning",
    "scatter",
    "diagnostics",
    "survival",
    "forecast",
]
Settings: TypeAlias = dict[str, int | float | str]
Level: TypeAlias = str | int | float | bool
Probabilities: TypeAlias = float | Sequence[float] | Floats

TransformName: TypeAlias = Literal["range", "log", "quantile", "center", "location-scale"]
Postprocess: TypeAlias = Literal["auto", "paper"]
OutlierRule: TypeAlias = Literal["auto", "keep"]
SupportName: TypeAlias = Literal["auto", "integers", "continuous"]
Atoms: TypeAlias = Literal["auto"] | Sequence[float] | None
Missing: TypeAlias = Literal["drop", "keep", "raise"]
Progress: TypeAlias = bool | Literal["auto"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

_Limits: TypeAlias = Sequence[float | None]
Bounds: TypeAlias = _Limits | Mapping[str, _Limits] | None
Period: TypeAlias = float | Mapping[str, float] | None


class Splitter(Protocol):
    """A scikit-learn splitter, such as KFold."""

    def get_n_splits(self) -> int: ...
