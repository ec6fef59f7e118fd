"""The log and the exponential in single precision, for kernels.

A call to the C library's stops a loop from using the processor's vectors. These are plain
arithmetic, which is about five times as quick there, and they are good to a few last digits.
"""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._compiled import compiled

_F = np.float32
_FRACTION_BITS, _BIAS = 23, 127  # of a float32
_ROOT_HALF = 0x3F3504F3  # the bits of sqrt(1 / 2)
_LOG_2 = _F(np.log(2))


@compiled(fastmath=True, forceinline=True)
def log(value: np.float32) -> np.float32:
    """Of a positive number 2^e m, with m near 1: e log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = _F(value).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF) >> _FRACTION_BITS
    m = np.int32(bits - (exponent << _FRACTION_BITS)).view(_F)
    t = (m - _F(1)) / (m + _F(1))
    square = t * t
    series = _F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7)))
    return _F(np.int32(exponent)) * _LOG_2 + t * series


@compiled(fastmath=True, forceinline=True)
def exp(value: np.float32) -> np.float32:
    """Of n log 2 + r, which must be under 80: 2^n times Taylor's series in r. It stops at -80."""
    value = value if value > _F(-80) else _F(-80)  # past which it would be subnormal, and slow
    n = np.floor(value / _LOG_2 + _F(0.5))
    r = value - n * _LOG_2
    last = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    series = _F(1) + r * (_F(1) + r * (_F(0.5) + r * last))
    return series * np.int32((np.int32(n) + _BIAS) << _FRACTION_BITS).view(_F)
