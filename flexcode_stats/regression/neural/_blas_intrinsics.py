"""The product of `_blas` as a call of SciPy's routine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats

_intrinsic: Any = intrinsic  # callers leave out the first argument, which a type cannot say
_SYMBOL = "flexcode_stats_sgemm"  # cached code finds the routine by this name in each new process
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "sgemm"))


@_intrinsic
def multiply(
    _: object,
    out: types.Array,
    a: types.Array,
    a_is_transposed: types.Boolean,
    b: types.Array,
    b_is_transposed: types.Boolean,
    rows: types.Integer,
    inner: types.Integer,
    columns: types.Integer,
) -> tuple[Signature, Callable[..., object]]:
    """As `plain_multiply`. Nothing checks the bounds."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        def data(n: int) -> ir.Value:
            return context.make_array(signature.args[n])(context, builder, args[n]).data

        def held(value: ir.Value) -> ir.Value:  # Fortran takes everything by its address
            return cgutils.alloca_once_value(builder, value)

        def letter(is_transposed: ir.Value) -> ir.Value:
            return held(builder.select(is_transposed, *(ir.IntType(8)(ord(c)) for c in "TN")))

        # Little-endian 64-bit sizes read the same to a BLAS of 32-bit integers and one of 64.
        m, k, n = args[5:]
        a_step, b_step = builder.select(args[2], m, k), builder.select(args[4], k, n)
        one, zero = (held(ir.FloatType()(number)) for number in (1, 0))
        # Fortran's matrices lie column by column, so it is asked for the transpose, b' a'.
        given = [letter(args[4]), letter(args[2]), held(n), held(m), held(k), one]
        given += [data(3), held(b_step), data(1), held(a_step), zero, data(0), held(n)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, _SYMBOL), given)

    sizes = [types.int64] * 3
    return types.void(out, a, types.boolean, b, types.boolean, *sizes), generate


@compiled()
def _use(out: Floats, a: Floats, b: Floats) -> None:
    multiply(out, a, False, b, False, 2, 3, 2)


def are_right() -> bool:
    a, out = np.arange(6, dtype=np.float32), np.zeros(4, np.float32)
    _use(out, a, a + 1)
    return np.array_equal(out, (a.reshape(2, 3) @ (a + 1).reshape(3, 2)).ravel())
