"""The factors of the formulation ``duality``, and which of the leader's multiplies which of the followers'.

A factor comes from a *source*: row i, or column j as the source m + j.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lpccmat.compiler.factors import Csr, Factors, Labels
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.neighbourhoods import Neighbourhoods, Pattern
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, as_matrix, frozen
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Box, Rows

EQUATION, ITSELF, SIGN, INEQUALITY = 1, 2, 4, 8
"""A factor's kind. A column itself may have either sign, and so multiplies only equations. A sign is an inequality of
one term, and the product of two signs is the column's own bound."""

BLOCKS = {
    "equations": (ITSELF, EQUATION),
    "leader-equations": (EQUATION, ITSELF),
    "products": (SIGN | INEQUALITY, SIGN | INEQUALITY),
}
"""The kinds of each block's left and right factors."""

Listed: TypeAlias = tuple[Ints, Ints, Floats, Ints, Ints, Bools]
"""Factors as CSR, and for each its source, its kind, and whether it is of an upper side."""


def paired(
    problem: Problem, rows: Rows, leader: Ints, leading: Ints, near: Neighbourhoods
) -> tuple[list[Products], int]:
    """Pair each factor of the leader's columns and its ``leading`` rows with those that all its columns reach.

    Also return how many entries the products have at most.
    """
    m, n = rows.A.shape
    reached, number = np.zeros(m + n, np.bool_), np.zeros(1 + n, np.int32)
    reached.put(near.rows.indices, True)
    reached[m:].put(near.columns.indices, True)
    number[1 + leader] = np.arange(leader.size)
    left, left_kinds = _factors(problem, rows, np.concatenate([m + leader, leading]), itself=True)
    right, right_kinds = _factors(problem, rows, np.flatnonzero(reached), itself=bool((left_kinds == EQUATION).any()))
    reach = (near.rows.indptr, near.rows.indices), (near.columns.indptr, near.columns.indices)
    sides = (left.matrix.indptr, left.matrix.indices, left_kinds), (right.matrix.indptr, right.sources, right_kinds)
    blocks, total = [], 0
    for name, kinds in BLOCKS.items():
        if (left_kinds & kinds[0]).any() and (right_kinds & kinds[1]).any():
            lefts, rights, entries = _pair_up(*sides, kinds, number, reach, m)
            blocks.append(Products(name, left, right, (lefts, rights)))
            total += int(entries)
    return blocks, total


def _factors(problem: Problem, rows: Rows, sources: Ints, *, itself: bool) -> tuple[Factors, Ints]:
    A, box = (rows.A.indptr, rows.A.indices, rows.A.data), (frozen(problem.lower), frozen(problem.upper))
    indptr, indices, data, sources, kinds, upper = _list(A, (rows.lower, rows.upper), box, sources, itself)
    labels = Labels(kinds.size, _labels, problem.row_names, problem.column_names, sources, kinds, upper)
    matrix = as_matrix(data, indices, indptr, (kinds.size, 1 + problem.c.size))
    return Factors(matrix, kinds == EQUATION, labels, sources), kinds


def _labels(rows: Sequence[str], columns: Sequence[str], sources: Ints, kinds: Ints, upper: Bools) -> list[str]:
    def label(source: int, kind: int, is_upper: bool) -> str:
        if source < len(rows):
            return f"{'eq' if kind == EQUATION else 'le' if is_upper else 'ge'}({rows[source]})"
        return f"{'z' if kind == ITSELF else 'up' if is_upper else 'lo'}({columns[source - len(rows)]})"

    return list(map(label, sources.tolist(), kinds.tolist(), upper.tolist()))


@kernel
def _list(A: Csr, sides: Box, box: Box, chosen: Ints, itself: bool) -> Listed:
    """Return the slack of each finite side of the chosen sources, and with ``itself`` each of those columns too."""
    (row_ptr, row_columns, row_values), m, most = A, sides[0].size, 3 * chosen.size
    room = 0
    for source in chosen:
        if source < m:
            length = 1 + int(row_ptr[source + 1] - row_ptr[source])
            room += length if sides[0][source] == -np.inf or sides[1][source] == np.inf else 2 * length
        else:
            room += 5
    indptr, indices, data = np.empty(most + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    sources, kinds, upper = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.bool_)
    u, one = np.uint64, np.uint64(1)  # unsigned indices spare the checks for negative ones
    count, end, indptr[0] = u(0), u(0), 0
    for source in chosen:
        i = u(source if source < m else source - m)
        low, high = (sides[0][i], sides[1][i]) if source < m else (box[0][i], box[1][i])
        for way in range(3 if itself and source >= m else 2):
            side, sign, start = low if way == 0 else high if way == 1 else 0.0, -1.0 if way == 1 else 1.0, end
            if abs(side) == np.inf or (way == 1 and low == high):
                continue
            if side != 0:
                indices[end], data[end], end = 0, -sign * side, end + one
            if source < m:
                for k in range(u(row_ptr[i]), u(row_ptr[i + one])):
                    indices[end], data[end], end = 1 + row_columns[k], sign * row_values[k], end + one
            else:
                indices[end], data[end], end = 1 + source - m, sign, end + one
            kind = SIGN if end == start + one else INEQUALITY
            kinds[count], sources[count] = ITSELF if way == 2 else EQUATION if low == high else kind, source
            upper[count], indptr[count + one], count = way == 1, end, count + one
    return indptr[: count + one], indices[:end], data[:end], sources[:count], kinds[:count], upper[:count]


@kernel
def _pair_up(
    left: tuple[Ints, Ints, Ints],
    right: tuple[Ints, Ints, Ints],
    kinds: tuple[int, int],
    number: Ints,
    reach: tuple[Pattern, Pattern],
    m: int,
) -> tuple[Ints, Ints, int]:
    """Pair each left factor with the right ones that it reaches.

    ``number`` has the row of ``reach`` for each entry of a left factor. A source's factors are listed together.
    """
    (indptr, indices, left_kinds), (right_ptr, sources, right_kinds), room = left, right, 0
    first, seen = np.full(m + number.size, sources.size, np.int32), np.zeros(m + number.size, np.int32)
    u, one, count = np.uint64, np.uint64(1), np.uint64(sources.size)
    for factor in range(sources.size - 1, -1, -1):
        first[u(sources[u(factor)])] = factor
    for a in range(left_kinds.size):
        t = number[indices[indptr[a + 1] - 1]]
        room += 2 * int(reach[0][0][t + 1] - reach[0][0][t] + reach[1][0][t + 1] - reach[1][0][t])
    lefts, rights, end, turn, entries = np.empty(room, np.int32), np.empty(room, np.int32), u(0), 0, 0
    for a in range(left_kinds.size):
        start, stop = indptr[a] + (indices[indptr[a]] == 0), indptr[a + 1]
        wanted, length = kinds[1] & ~(left_kinds[a] & SIGN), np.int64(stop - indptr[a])
        # A fixed column's products with the followers' equations follow from its own equation.
        fixed = left_kinds[a] == ITSELF and left_kinds[a - 1] == EQUATION and indices[indptr[a] - 1] == indices[start]
        for entry in range(start, stop if left_kinds[a] & kinds[0] and not (a and fixed) else start):
            t, turn = number[indices[entry]], turn + 1
            for part in range(2):
                near_ptr, near = reach[part]
                for k in range(u(near_ptr[t]), u(near_ptr[t + 1])):
                    source = near[k] + part * m
                    if entry > start and seen[u(source)] != turn - 1:
                        continue
                    seen[u(source)], b = turn, u(first[u(source)]) if entry == stop - 1 else count
                    while b < count and sources[b] == source:
                        if right_kinds[b] & wanted:
                            lefts[end], rights[end], end = a, b, end + one
                            entries += length * (right_ptr[b + one] - right_ptr[b])
                        b += one
    return lefts[:end], rights[:end], entries
