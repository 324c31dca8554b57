"""The Kronecker builder for two factors that are both rows over ``[1; z]``.

The row is ``kron(ℓ, r)`` as for a disjunction, but here two of its entries can stand for the same column: a leader's x
comes from either factor, and x_i x_j is x_j x_i. Such entries are added up. That can cancel digits, so the row's sides
then give way by what the rounding is worth.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.kronecker import Products, Side
from lpccmat.lp.rounding import doubt
from lpccmat.support.arrays import EPS, Floats, Ints, Matrix, frozen
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Box, Rows

Target: TypeAlias = tuple[Ints, Ints, Floats, Floats, Floats]
"""Rows as CSR, and their sides."""


def assemble(lifting: LeaderLifting, head: Sequence[Rows], blocks: Sequence[Products], room: int) -> Rows:
    """Return the ``head`` rows and then the blocks' products, which have at most ``room`` entries."""
    count = sum(rows.lower.size for rows in head) + sum(map(len, blocks))
    room += sum(rows.A.nnz for rows in head)
    indptr, indices, data = np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    lower, upper, row = np.empty(count), np.empty(count), 0
    for rows in head:
        span, entries = slice(row, row + rows.lower.size), slice(indptr[row], indptr[row] + rows.A.nnz)
        indices[entries], data[entries], lower[span], upper[span] = rows.A.indices, rows.A.data, rows.lower, rows.upper
        indptr[1:][span], row = rows.A.indptr[1:] + indptr[row], span.stop
    products = frozen(lifting.products.indptr), frozen(lifting.products.indices)
    for block in blocks:
        left, right = (
            (f.matrix.indptr, f.matrix.indices, f.matrix.data, f.equation) for f in (block.left, block.right)
        )
        target = indptr[row:], indices, data, lower[row:], upper[row:]
        _products(products, left, right, block.indices(), lifting.bounds, target)
        row += len(block)
    A = Matrix((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(count, lifting.width))
    A.has_canonical_format = True
    return Rows(A, lower, upper)


@kernel
def _place(products: tuple[Ints, Ints], i: int, j: int) -> int:
    """Return the number of the product of two columns, by bisection. It is listed under one of them."""
    indptr, others = products
    if j < i and indptr[j] < indptr[j + 1]:
        i, j = j, i
    low, high = int(indptr[i]), int(indptr[i + 1])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if others[middle] <= j else (low, middle)
    return low


@kernel
def _products(
    products: tuple[Ints, Ints], left: Side, right: Side, pairs: tuple[Ints, Ints], box: Box, target: Target
) -> None:
    (l_ptr, l_index, l_value, l_equation), (r_ptr, r_index, r_value, r_equation) = left, right
    (indptr, indices, data, lower, upper), n = target, products[0].size - 1
    for row in range(pairs[0].size):
        a, b, start = pairs[0][row], pairs[1][row], int(indptr[row])
        end, constant = start, 0.0
        for i in range(l_ptr[a], l_ptr[a + 1]):
            for k in range(r_ptr[b], r_ptr[b + 1]):
                first, second, value = int(l_index[i]) - 1, int(r_index[k]) - 1, l_value[i] * r_value[k]
                column = max(first, second) if min(first, second) < 0 else n + _place(products, first, second)
                if column < 0:
                    constant = value
                    continue
                at, end = end, end + 1
                while at > start and indices[at - 1] > column:  # they come nearly in order
                    indices[at], data[at], at = indices[at - 1], data[at - 1], at - 1
                indices[at], data[at] = column, value

        kept, error = start, 0.0
        for at in range(start, end):
            if kept == start or indices[kept - 1] != indices[at]:
                indices[kept], data[kept], kept = indices[at], data[at], kept + 1
            elif data[kept - 1] + data[at] == 0:
                kept -= 1
            else:
                rounding = doubt(data[kept - 1]) + doubt(data[at])
                if rounding > 0:
                    error += 2 * rounding * max(-box[0][indices[at]], box[1][indices[at]])
                data[kept - 1] += data[at]
        error += 4 * EPS * abs(constant) * (error > 0)
        indptr[row + 1], lower[row] = kept, 0.0 - constant - error
        upper[row] = 0.0 - constant + error if l_equation[a] or r_equation[b] else np.inf
