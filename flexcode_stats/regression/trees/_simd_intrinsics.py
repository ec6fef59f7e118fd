"""The operations of `_simd` as vector instructions, which LLVM splits up on narrower processors.

Numba vectorises a loop over a row's targets only behind checks that cost more than the loop.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats
from flexcode_stats.regression.trees._simd import WIDTH

_intrinsic: Any = intrinsic  # callers leave out the first argument, which a type cannot say

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


def _vector_pointer(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    position: ir.Value,
) -> ir.Value:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), _VECTOR.as_pointer())


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    )


@_intrinsic
def combine(
    _: object,
    out: types.Array,
    i: types.Integer,
    a: types.Array,
    j: types.Integer,
    factor: types.Number,
    b: types.Array,
    k: types.Integer,
) -> tuple[Signature, Callable[..., object]]:
    """out[i:i + 16] = a[j:j + 16] + factor * b[k:k + 16]."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        target, first, second = (
            _vector_pointer(context, builder, signature.args[n], *args[n : n + 2])
            for n in (0, 2, 5)
        )
        scalar = builder.insert_element(ir.Constant(_VECTOR, None), args[4], ir.IntType(32)(0))
        scaled = builder.fmul(
            _shuffled(builder, scalar, [0] * WIDTH), builder.load(second, align=4)
        )
        builder.store(builder.fadd(builder.load(first, align=4), scaled), target, align=4)

    return types.void(out, types.intp, a, types.intp, types.float32, b, types.intp), generate


@_intrinsic
def sum_of_squares(
    _: object, a: types.Array, i: types.Integer
) -> tuple[Signature, Callable[..., object]]:
    """Of a[i:i + 16]."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        vector = builder.load(_vector_pointer(context, builder, signature.args[0], *args), align=4)
        total = builder.fmul(vector, vector)
        for half in (8, 4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [n ^ half for n in range(WIDTH)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(a, types.intp), generate


@compiled()
def _use_both(values: Floats) -> np.float32:
    combine(values, 0, values, 0, 2, values, WIDTH)
    return sum_of_squares(values, 0)


def are_right() -> bool:
    values = np.arange(2 * WIDTH, dtype=np.float32)
    expected = np.sum((values[:WIDTH] + 2 * values[WIDTH:]) ** 2)
    return bool(_use_both(values) == expected)
