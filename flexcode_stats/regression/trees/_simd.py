"""Two operations on runs of 16 floats, for the kernel that grows trees.

Numba vectorises a loop over a row's targets only behind checks that cost more than the loop. These
are single vector instructions, which LLVM splits up on processors with narrower ones. The arrays
must be C-contiguous float32, positions count through them flat, and nothing checks the bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_intrinsic: Any = intrinsic  # callers leave out the first argument, which a type cannot say

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


def _run(context: Any, builder: Any, kind: Any, array: Any, position: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    )


@_intrinsic
def combine(_: Any, out: Any, i: Any, a: Any, j: Any, factor: Any, b: Any, k: Any) -> Any:
    """out[i:i + 16] = a[j:j + 16] + factor * b[k:k + 16]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, first, second = (
            _run(context, builder, signature.args[n], *args[n : n + 2]) for n in (0, 2, 5)
        )
        scalar = builder.insert_element(ir.Constant(_VECTOR, None), args[4], ir.IntType(32)(0))
        scaled = builder.fmul(
            _shuffled(builder, scalar, [0] * WIDTH), builder.load(second, align=4)
        )
        builder.store(builder.fadd(builder.load(first, align=4), scaled), target, align=4)

    return types.void(out, types.intp, a, types.intp, types.float32, b, types.intp), generate


@_intrinsic
def sum_of_squares(_: Any, a: Any, i: Any) -> Any:
    """Of a[i:i + 16]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.load(_run(context, builder, signature.args[0], *args), align=4)
        total = builder.fmul(vector, vector)
        for half in (8, 4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [n ^ half for n in range(WIDTH)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(a, types.intp), generate
