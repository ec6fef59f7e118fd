"""Periodised orthonormal wavelets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._errors import FlexCodeError, suggestion
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats

_DEPTH = 14  # halvings in the table of a wavelet: finer values against memory
_CELLS = 2**_DEPTH


@cache
def orthogonal_families() -> tuple[str, ...]:
    """PyWavelets' orthogonal wavelets, less "dmey", whose filter is only roughly orthogonal."""
    names = pywt.wavelist(kind="discrete")
    return tuple(name for name in names if name != "dmey" and pywt.Wavelet(name).orthogonal)


@cache
def _first_of_each_level(family: str) -> Floats:
    """Invert the transform of a unit vector at each level; its other wavelets are shifts of it."""
    signals = np.zeros((_DEPTH, 1))
    for level in range(_DEPTH):
        detail = np.zeros_like(signals)
        detail[level, 0] = 1
        signals = pywt.idwt(signals, detail, family, mode="periodization")
    return signals * np.sqrt(_CELLS)


@stored("wavelet")
@dataclass(frozen=True)
class Wavelet(Basis):
    """The constant, then wavelets from coarse to fine: for a density with local sharp features.

    Parameters
    ----------
    family : str, default "db3"
        An orthogonal wavelet of PyWavelets: "haar", "db3", "sym4", "coif2" and so on.

    Examples
    --------
    >>> import numpy as np
    >>> Wavelet("haar").evaluate(np.array([0.1, 0.9]), 2).round(3)
    array([[ 1.,  1.],
           [ 1., -1.]])
    """

    family: str = "db3"

    def __post_init__(self) -> None:
        if self.family not in orthogonal_families():
            raise FlexCodeError(
                f"{self.family!r} is not an orthogonal wavelet."
                f"{suggestion(self.family, orthogonal_families())} "
                "Choose 'haar', or one of the families 'db1'..., 'sym2'..., 'coif1'...."
            )

    @property
    def name(self) -> str:
        return self.family

    def evaluate(self, u: Floats, n_terms: int) -> Floats:
        if n_terms > _CELLS:
            raise FlexCodeError(f"A wavelet basis has at most {_CELLS:,} terms. Lower n_terms.")
        term = np.arange(1, n_terms)
        level = np.frexp(term)[1] - 1
        shift = (term - 2**level) * (_CELLS >> level)
        cell = np.clip(np.asarray(u) * _CELLS, 0, _CELLS - 1).astype(int)
        values = np.ones((len(cell), n_terms))
        values[:, 1:] = _first_of_each_level(self.family)[level, (cell[:, None] - shift) % _CELLS]
        return values
