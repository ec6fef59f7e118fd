"""Orthonormal bases in which a density is expanded.

Pass a name or an instance as ``basis=``. To write your own, subclass `Basis`.
"""

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._fourier import Fourier
from flexcode_stats.basis._wavelet import Wavelet

__all__ = ["Basis", "Cosine", "Fourier", "Wavelet"]
