"""Hypersparse solves with a basis, and its updates.

A vector marks its nonzeros in a bitset. A triangular solve visits the marks in order and sets those of the fill ahead
of it, so it takes time for the nonzeros alone, with no search of the triangle's graph.

Updates are in Huangfu and Hall's middle product form, ``B = L T₁ … Tₖ U``. When column p is replaced by a, the new
factor is ``I + (ã - uₚ) ẽᵀ``, where ã is a solved with all but U, and ẽ is row p of U's inverse. Those are as sparse as
Forrest and Tomlin's vectors, but U does not change, so a basis shares its factors with all that come from it.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.sparse.factors import L_COLUMNS, L_ROWS, TOP, U_COLUMNS, U_ROWS, File, header
from lpccmat.lp.sparse.markowitz import TINY
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.kernels.instructions import highest_bit, trailing_zeros

ONE = np.uint64(1)

AT, SINCE, U_FROM, L_FROM, COST, DEBT, AGE, UPDATES = range(8)
"""A saved basis: its factors' offset, epoch, first column in each triangle, and work; the work that its updates have
added to solves; its steps since its point was computed afresh; and the number of updates, before their offsets."""

MOST_UPDATES = 100


class Vector(NamedTuple):
    """Values by place, and a mark on each that may not be zero. After a solve, ``listed`` has those that are not."""

    values: Floats
    marks: Flags
    listed: Flags

    @classmethod
    def of(cls, size: int) -> "Vector":
        return cls(np.zeros(size), np.zeros((size + 63) // 64, np.uint64), np.zeros(size + 1, np.uint32))


@lean
def mark(marks: Flags, place: int) -> None:
    marks[np.uint64(place) >> np.uint64(6)] |= ONE << (np.uint64(place) & np.uint64(63))


@lean
def add_to(x: Vector, place: int, value: float) -> None:
    x.values[np.uint64(place)] += value
    mark(x.marks, place)


@lean
def clear(x: Vector, count: int) -> None:
    for place in x.listed[:count]:
        x.values[place] = 0.0
    x.marks[:] = 0


@lean
def collect(x: Vector) -> int:
    """List the nonzeros, and return their number. Tiny values become zero."""
    count = 0
    for w in range(x.marks.size):
        word = x.marks[w]
        while word:
            place, word = np.uint64(64 * w + trailing_zeros(word)), word & (word - ONE)
            kept = abs(x.values[place]) > TINY
            x.listed[np.uint64(count)], x.values[place] = place, x.values[place] if kept else 0.0
            count += kept
    return count


@lean
def _sweep(file: File, basis: Ints, triangle: int, x: Vector, work: Ints) -> None:
    """Solve with one triangle, whose lines each reach only places that come later in the sweep."""
    (values, marks, _), index, entries, m = x, file.indices, file.value, x.values.size
    start, inverse, spent = index[header(basis[AT], triangle, m) :], entries[basis[AT] :], 0
    is_upper, descends = U_COLUMNS <= triangle <= U_ROWS, triangle & 1
    first = (0 if triangle == U_ROWS else basis[U_FROM if is_upper else L_FROM]) >> 6
    for t in range(first, marks.size):
        w = np.uint64(marks.size - 1 - t + first if descends else t)
        word = marks[w]
        while word:
            bit = np.uint64(highest_bit(word) if descends else trailing_zeros(word))
            place = (w << np.uint64(6)) + bit
            value = values[place]
            if abs(value) > TINY:
                values[place] = value = value * inverse[place] if is_upper else value
                for e in range(start[place], start[place + ONE]):
                    values[index[e]] -= entries[e] * value
                    mark(marks, index[e])
                spent += 4 + int(start[place + ONE] - start[place])
            word = marks[w] & ((ONE << bit) - ONE if descends else ~ONE << bit)
    work[0] += 12 * (spent + marks.size)


@lean
def _apply_updates(file: File, basis: Ints, transposed: bool, x: Vector, work: Ints) -> None:
    """An update starts with the offsets at which its ẽ and its ``ã - uₚ`` end, and with its inverse pivot."""
    index, entries, values, count, spent = file.indices, file.value, x.values, basis[UPDATES], 0
    for t in range(count):
        at = np.uint64(basis[UPDATES + (count - t if transposed else 1 + t)])
        row, column = (at + ONE + ONE, np.uint64(index[at])), (np.uint64(index[at]), np.uint64(index[at + ONE]))
        (read, read_end), (written, written_end) = (column, row) if transposed else (row, column)
        total = 0.0
        for e in range(read, read_end):
            total += entries[e] * values[index[e]]
        spent += 6 + int(read_end - read)
        if abs(total) > TINY:
            total *= entries[at]
            for e in range(written, written_end):
                values[index[e]] -= entries[e] * total
                mark(x.marks, index[e])
            spent += int(written_end - written)
    basis[DEBT] += spent
    work[0] += 9 * spent


@lean
def _append(file: File, top: int, x: Vector) -> int:
    """Write a vector's nonzeros from this offset on, and return where they end."""
    count = collect(x)
    index, entries = file.indices[top:], file.value[top:]
    for t in range(count):
        index[t], entries[t] = x.listed[t], x.values[x.listed[t]]
    return top + count


@lean
def solve_row(file: File, basis: Ints, x: Vector, for_update: bool, work: Ints) -> int:
    """Solve ``Bᵀ y = x`` in place, and return the number of nonzeros. ``for_update``, begin one with ẽ."""
    _sweep(file, basis, U_ROWS, x, work)
    if for_update:
        file.indices[file.counts[TOP]] = _append(file, file.counts[TOP] + 2, x)
    _apply_updates(file, basis, True, x, work)
    _sweep(file, basis, L_ROWS, x, work)
    return collect(x)


@lean
def solve_column(file: File, basis: Ints, x: Vector, for_update: bool, work: Ints) -> int:
    """Solve ``B y = x`` in place, and return the number of nonzeros. ``for_update``, go on with it by ã."""
    _sweep(file, basis, L_COLUMNS, x, work)
    _apply_updates(file, basis, False, x, work)
    if for_update:
        file.indices[file.counts[TOP] + 1] = _append(file, int(file.indices[file.counts[TOP]]), x)
    _sweep(file, basis, U_COLUMNS, x, work)
    return collect(x)


@lean
def end_update(file: File, basis: Ints, m: int, place: int, pivot: float) -> None:
    """Complete the update that the two solves began."""
    at, line = file.counts[TOP], header(basis[AT], U_COLUMNS, m) + place
    top = int(file.indices[at + 1])
    for e in range(file.indices[line], file.indices[line + 1]):
        file.indices[top], file.value[top], top = file.indices[e], -file.value[e], top + 1
    file.indices[top], file.value[top] = place, -1 / file.value[basis[AT] + place]
    file.indices[at + 1], file.value[at], file.counts[TOP] = top + 1, 1 / pivot, top + 1
    basis[UPDATES] += 1
    basis[UPDATES + basis[UPDATES]] = at
