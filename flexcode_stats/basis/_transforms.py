"""Between coefficients and values at the middles of equal cells, by FFT where a basis has one.

Coefficients leave out the constant term.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._fourier import Fourier
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Array, Floats

_FEW_TERMS = 100  # up to which a matrix product is quicker
# Cells for each term, and the fewest in all: more draw a finer density, in more time and memory.
_WAVE_CELLS, _LEAST_WAVE_CELLS = 2, 256
_OTHER_CELLS, _LEAST_OTHER_CELLS = 4, 512  # powers of two, to line up with a wavelet's jumps
_BLOCK = 64  # cells come in multiples of this, which the Fourier transform handles quickly


def middles(cells: int) -> Floats:
    return (np.arange(cells) + 0.5) / cells


@dataclass(frozen=True, eq=False)
class Transform:
    basis: Basis
    n_terms: int

    @property
    def cells(self) -> int:
        """Enough to resolve the last term."""
        if isinstance(self.basis, Cosine | Fourier):
            blocks = max(_WAVE_CELLS * self.n_terms, _LEAST_WAVE_CELLS) / _BLOCK
            return _BLOCK * int(fft.next_fast_len(math.ceil(blocks), real=True))
        return max(_LEAST_OTHER_CELLS, _OTHER_CELLS << (self.n_terms - 1).bit_length())

    @cached_property
    def _table(self) -> Floats:
        return np.ascontiguousarray(self.basis.evaluate(middles(self.cells), self.n_terms)[:, 1:])

    def _is(self, kind: type[Basis]) -> bool:
        return type(self.basis) is kind and self.n_terms > _FEW_TERMS

    @cached_property
    def _half_cell(self) -> Array:
        """Each frequency's phase at the middle of the first cell."""
        return np.exp(1j * np.pi * np.arange(1, self.n_terms // 2 + 1) / self.cells)

    def analyse(self, masses: Floats) -> Floats:
        """The mean of each function under masses on the cells."""
        if self._is(Cosine):
            return fft.dct(masses)[:, 1 : self.n_terms] * np.sqrt(0.5)
        if self._is(Fourier):
            waves = fft.rfft(masses)[:, 1 : self.n_terms // 2 + 1].conj() * self._half_cell
            return np.sqrt(2) * waves.view(float)[:, : self.n_terms - 1]
        return masses @ self._table

    def synthesise(self, coefficients: Floats) -> Floats:
        """The series, with its constant 1, in each cell. An FFT keeps their precision."""
        if not (self._is(Cosine) or self._is(Fourier)):
            values = coefficients @ self._table.T
            values += 1
            return values
        padded = np.zeros(
            (len(coefficients), self.cells + 2 * self._is(Fourier)), coefficients.dtype
        )
        padded[:, 0] = 1
        if self._is(Cosine):
            np.multiply(coefficients, 0.5**0.5, out=padded[:, 1 : self.n_terms])
            return fft.dct(padded, 3, overwrite_x=True)
        padded[:, 2 : self.n_terms + 1] = coefficients
        waves = padded.view(np.result_type(padded, 1j))
        used = waves[:, 1 : 1 + self.n_terms // 2]
        used[:] = used.conj() * (self._half_cell * 0.5**0.5).astype(waves.dtype)
        return fft.irfft(waves, self.cells, norm="forward", overwrite_x=True)
