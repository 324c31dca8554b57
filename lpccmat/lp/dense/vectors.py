"""The vector operations that a dense simplex step is made of."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean, loose

LANES = 8
"""Rows are padded with zeros to a multiple of this many entries, which is a cache line."""

PLACES = (1 << 24) - 1


@lean
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


def zeros(*shape: int) -> Floats:
    """Return an array that starts on a cache line."""
    size = int(np.prod(shape))
    room = np.zeros(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size].reshape(shape)


def _combine(_: Any, out: Any, base: Any, keep: Any, matrix: Any, rows: Any, factors: Any, count: Any) -> Any:
    """LLVM would store the sum after each row. Here a stretch of it stays in registers until all rows are added."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, a)
            for kind, a in zip(signature.args[:6], arguments, strict=False)
        ]
        out, base, keep, matrix, rows, factors = (array.data for array in arrays)
        width, stride, count = arrays[0].nitems, builder.extract_value(arrays[3].shape, 1), arguments[6]
        start = width.type(0)
        for lanes in (4 * LANES, 2 * LANES, LANES):
            vector, stop = ir.VectorType(ir.DoubleType(), lanes), builder.and_(width, width.type(-lanes))
            total, first = cgutils.alloca_once(builder, vector), ir.VectorType(ir.IntType(32), lanes)(None)

            def at(data: Any, index: Any, vector: Any = vector) -> Any:
                return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

            with cgutils.for_range_slice(builder, start, stop, width.type(lanes)) as (j, _):
                builder.store(builder.fmul(*(builder.load(at(a, j), align=8) for a in (base, keep))), total)
                with cgutils.for_range(builder, count) as loop:
                    row, factor = (builder.load(builder.gep(a, [loop.index])) for a in (rows, factors))
                    factor = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                    entries = builder.load(at(matrix, builder.add(builder.mul(row, stride), j)), align=8)
                    term = builder.fmul(builder.shuffle_vector(factor, factor, first), entries, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
                builder.store(builder.load(total), at(out, j), align=8)
            start = stop
        return context.get_dummy_value()

    return numba.void(out, base, keep, matrix, rows, factors, numba.intp), generate


_combined = intrinsic(_combine)


@lean
def combine(out: Floats, base: Floats, keep: Floats, matrix: Floats, rows: Ints, factors: Floats, count: int) -> None:
    """Set a padded ``out`` to ``base * keep + factors[:count] @ matrix[rows[:count]]``. ``base`` may be ``out``."""
    _combined(out, base, keep, matrix, rows, factors, count)


@loose
def inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@loose
def squares(a: Floats, weights: Floats) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * a[j] * weights[j]
    return total


@lean
def add(out: Floats, factor: float, a: Floats) -> None:
    for j in range(out.size):
        out[j] += factor * a[j]


@lean
def copy(out: Any, a: Any) -> None:
    for j in range(out.size):
        out[j] = a[j]


@lean
def bits(value: float) -> int:
    """Return an integer that sorts as a nonnegative number does. A minimum or maximum of integers vectorises."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@lean
def ranked(score: float, place: int) -> int:
    """Return the `bits` of a score, with its place in the last of them."""
    return (bits(score) & ~PLACES) | place
