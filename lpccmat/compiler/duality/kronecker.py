"""The Kronecker builder for two factors that are both rows over ``[1; z]``.

The row is ``kron(ℓ, r)`` as for a disjunction, but here two of its entries can stand for the same column: a leader's x
comes from either factor, and x_i x_j is x_j x_i. Such entries are added up. That can cancel digits, so the row's sides
then give way by what the rounding is worth.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.factors import Csr
from lpccmat.compiler.kronecker import Products, Side
from lpccmat.compiler.levels.identities import Identities
from lpccmat.compiler.neighbourhoods import place_in_row
from lpccmat.lp.rounding import doubt
from lpccmat.support.arrays import EPS, Floats, Ints, Matrix, as_matrix, frozen
from lpccmat.support.kernels import kernel, lean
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


def identity_rows(lifting: LeaderLifting, found: Identities, terms: tuple[Ints, Ints, Floats]) -> Rows:
    """Return each identity as an equation. A term is a leader's column, a follower's, and their weight."""
    count, room = found.exact.size, np.count_nonzero(found.linear != 0) + terms[2].size
    indptr, indices, data = np.zeros(count + 2, np.int32), np.empty(room, np.int32), np.empty(room)
    products = frozen(lifting.products.indptr), frozen(lifting.products.indices)
    _by_follower(products, frozen(found.owner), frozen(found.linear), terms, (indptr, indices, data))
    A = as_matrix(data, indices, indptr[:-1], (count, lifting.width))
    return Rows(A, np.zeros(count), np.zeros(count))


@kernel
def _by_follower(
    products: tuple[Ints, Ints], owner: Ints, linear: Floats, terms: tuple[Ints, Ints, Floats], result: Csr
) -> None:
    """Sort the identities' terms by follower, keeping them in the order of their products' columns."""
    (given, own, weights), (indptr, indices, data), n = terms, result, linear.size
    for j in range(n):
        if linear[j] != 0:
            indptr[owner[j] + 2] += 1
    for k in range(own.size):
        indptr[owner[own[k]] + 2] += 1
    for follower in range(2, indptr.size):
        indptr[follower] += indptr[follower - 1]
    for j in range(n):
        if linear[j] != 0:
            at = indptr[owner[j] + 1]
            indices[at], data[at], indptr[owner[j] + 1] = j, linear[j], at + 1
    for k in range(own.size):
        at = indptr[owner[own[k]] + 1]
        indices[at], data[at] = n + _place(products, np.int64(given[k]), np.int64(own[k])), weights[k]
        indptr[owner[own[k]] + 1] = at + 1


@lean
def _place(products: tuple[Ints, Ints], i: np.int64, j: np.int64) -> int:
    """Return the number of the product of two columns, which is listed under one of them."""
    indptr, others = products
    if j < i and indptr[j] < indptr[j + 1]:
        i, j = j, i
    return place_in_row(indptr, others, i, j)


@kernel
def _products(
    products: tuple[Ints, Ints], left: Side, right: Side, pairs: tuple[Ints, Ints], box: Box, target: Target
) -> None:
    (l_ptr, l_index, l_value, l_equation), (r_ptr, r_index, r_value, r_equation) = left, right
    (indptr, indices, data, lower, upper), n = target, products[0].size - 1
    # Rows come by left factor, so the products of one leader's column at a time are spread out for looking up.
    table, loaded = np.full(1 + n, -1, np.int32), np.int64(0)
    u, one = np.uint64, np.uint64(1)  # unsigned indices spare the checks for negative ones
    for row in range(pairs[0].size):
        a, b, start = u(pairs[0][row]), u(pairs[1][row]), u(indptr[row])
        last = np.int64(l_index[u(l_ptr[a + one]) - one])
        if loaded != last:
            for place in range(products[0][loaded - (loaded > 0)], products[0][loaded]):
                table[1 + products[1][place]] = -1
            table[0], loaded = last - 1, last
            for place in range(products[0][last - 1], products[0][last]):
                table[1 + products[1][place]] = n + place

        end, constant, top, repeats = start, 0.0, np.int64(-1), False
        for i in range(u(l_ptr[a]), u(l_ptr[a + one])):
            first, weight = np.int64(l_index[i]), l_value[i]
            for k in range(u(r_ptr[b]), u(r_ptr[b + one])):
                second, value, at = np.int64(r_index[k]), weight * r_value[k], end
                column = second - 1 if first == 0 else np.int64(table[u(second)]) if first == loaded else -1
                if column < 0 and first == 0:
                    constant = value
                    continue
                if column < 0:
                    column = n + _place(products, first - 1, second - 1) if second else first - 1
                if column <= top:  # they come nearly in order
                    while at > start and indices[at - one] > column:
                        indices[at], data[at], at = indices[at - one], data[at - one], at - one
                    repeats = repeats or bool(at > start and indices[at - one] == column)
                indices[at], data[at], end, top = column, value, end + one, np.int64(max(top, column))

        kept, error = start if repeats else end, 0.0
        for k in range(u(kept), u(end)):
            at = u(k)
            if kept == start or indices[kept - one] != indices[at]:
                indices[kept], data[kept], kept = indices[at], data[at], kept + one
            elif data[kept - one] + data[at] == 0:
                kept -= one
            else:
                rounding = doubt(data[kept - one]) + doubt(data[at])
                if rounding > 0:
                    error += 2 * rounding * max(-box[0][indices[at]], box[1][indices[at]])
                data[kept - one] += data[at]
        error += 4 * EPS * abs(constant) * (error > 0)
        indptr[row + 1], lower[row] = kept, 0.0 - constant - error
        upper[row] = 0.0 - constant + error if l_equation[a] or r_equation[b] else np.inf
