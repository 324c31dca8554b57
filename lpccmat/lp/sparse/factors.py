"""The LU factors of a basis. Factors and updates are only ever appended to one file, so a saved basis is an offset.

Rows and basic variables are numbered in the order of the pivots: slacks, column singletons, row singletons, and then
the nucleus. L has a unit diagonal. Each triangle is stored by columns and by rows, so that every solve can skip zeros.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.sparse.markowitz import (
    COUNT,
    ENTRIES,
    NEXT,
    PLACED,
    PREVIOUS,
    Elimination,
    add_entry,
    append,
    eliminate,
    link,
    open_line,
    place_pivot,
)
from lpccmat.support.arrays import Flags, Floats, Ints, Matrix
from lpccmat.support.kernels import lean

L_COLUMNS, U_COLUMNS, U_ROWS, L_ROWS, ROW_AT, PLACE_OF, HEADER = range(7)
"""Factors begin with m indices for each of these: where a triangle's lines start, each place's row and each row's
place. One more index after the starts ends the last line. The first m values are the inverses of U's diagonal."""

TOP, EPOCH, FAILURES, FIRST_OF_U, FIRST_OF_L, WORK = range(6)
"""The file's end; how often it was begun again, and was too small; and the last factors' first column in each
triangle, and their work."""

WORKING_SET = 400_000, 4
"""The file is begun again once it has this many entries, and holds this many factors. So it stays in the cache."""


class Lines(NamedTuple):
    """The columns of ``[-A, I]``, and then the rows of -A."""

    start: Flags
    indices: Flags
    value: Floats

    @classmethod
    def of(cls, A: Matrix) -> "Lines":
        m, columns = A.shape[0], A.tocsc()
        start = np.r_[columns.indptr, A.nnz + 1 + np.arange(m), A.nnz + m + A.indptr[1:]].astype(np.uint32)
        index = np.concatenate([columns.indices, np.arange(m), A.indices]).astype(np.uint32)
        return cls(start, index, np.concatenate([-columns.data, np.ones(m), -A.data]))


class File(NamedTuple):
    """Indices and values, at the same offsets."""

    indices: Flags
    value: Floats
    counts: Ints

    @classmethod
    def of(cls, room: int) -> "File":
        return cls(np.empty(room, np.uint32), np.empty(room), np.zeros(6, np.int64))


@lean
def header(at: int, part: int, m: int) -> int:
    """Return the offset of a part of the factors that begin ``at``."""
    return at + part * m + (part > L_ROWS)


@lean
def factorise(matrix: Lines, basic: Flags, file: File, room: Elimination) -> int:
    """Append the factors, and put ``basic`` in their order. Return their offset, or -1 if there is no room.

    Slacks take the place of dependent columns.
    """
    m = basic.size
    variables = room.place.size - m
    file.counts[WORK] = 0
    for _ in range(3):
        _pivot_singletons(matrix, basic, file, room)
        work = _pivot_nucleus(matrix, basic, room)
        if work < 0:
            break
        file.counts[WORK] += 2 * work + 6 * m + 8 * room.sizes[ENTRIES]
        if room.sizes[PLACED] == m:
            return _write(basic, file, room)
        row = 0
        for k in range(m):
            if room.place[basic[k]] < 0:
                while room.place[variables + row] >= 0:
                    row += 1
                basic[k], row = variables - m + row, row + 1
    return -1


@lean
def _pivot_singletons(matrix: Lines, basic: Flags, file: File, room: Elimination) -> None:
    """Pivot the slacks, then columns with one active entry, and then such rows. None of them causes any fill."""
    (start, index, _), lines, place, stack, m = matrix, room.lines, room.place, room.listed, basic.size
    variables, top = place.size - m, 0
    room.sizes[:], place[:variables], place[variables:] = 0, m, -1
    for i in range(variables, variables + m):
        lines[i, COUNT], lines[i, NEXT], lines[i, PREVIOUS] = 0, -1, 0
    for v in basic:
        place[v] = -1
        if v >= variables - m:
            place_pivot(room, v + m, int(v))
    file.counts[FIRST_OF_U] = room.sizes[PLACED]
    for v in basic:
        if place[v] < 0:
            count = 0
            for e in range(start[v], start[v + 1]):
                count += place[variables + index[e]] < 0
            lines[v, COUNT], stack[top], top = count, v, top + (count == 1)
    while top:
        top -= 1
        v = stack[top]
        if lines[v, COUNT] == 1:
            e = int(start[v])
            while place[variables + index[e]] >= 0:
                e += 1
            row = variables + int(index[e])
            place_pivot(room, row, v)
            for f in range(start[row], start[row + 1]):
                j = index[f]
                if place[j] < 0:
                    lines[j, COUNT] -= 1
                    stack[top], top = j, top + (lines[j, COUNT] == 1)
    file.counts[FIRST_OF_L] = room.sizes[PLACED]
    for v in basic:
        for e in range(start[v], start[v + (place[v] < 0)]):
            lines[variables + index[e], COUNT] += 1
            lines[variables + index[e], PREVIOUS] ^= int(v)  # so a row that has one column left knows it
    for row in range(variables, variables + m):
        stack[top], top = row, top + (place[row] < 0 and lines[row, COUNT] == 1)
    while top:
        top -= 1
        if lines[stack[top], COUNT] == 1:
            v = lines[stack[top], PREVIOUS]
            place_pivot(room, stack[top], v)
            for e in range(start[v], start[v + 1]):
                row = variables + int(index[e])
                lines[row, COUNT] -= 1
                lines[row, PREVIOUS] ^= v
                stack[top], top = row, top + (place[row] < 0 and lines[row, COUNT] == 1)


@lean
def _pivot_nucleus(matrix: Lines, basic: Flags, room: Elimination) -> int:
    """List the entries that stay as they are, and eliminate the rest. Return what `eliminate` does."""
    (start, index, value), place, m = matrix, room.place, basic.size
    variables, columns = place.size - m, m - room.sizes[PLACED]
    room.shortest[: columns + 1] = -1
    for row in range(variables, variables + (m if columns else 0)):
        if place[row] < 0:
            open_line(room, row)
    for k in range(m):
        v = int(basic[k])
        if place[v] < 0:
            open_line(room, v)
        for e in range(start[v], start[v + (v < variables - m)]):
            row = variables + int(index[e])
            if place[v] < 0 and place[row] < 0:
                append(room, v, row, value[e])
                append(room, row, v, 0.0)
            else:
                add_entry(room, row, v, value[e])
        if place[v] < 0:
            link(room, v)
    return eliminate(room, columns)


@lean
def _write(basic: Flags, file: File, room: Elimination) -> int:
    """Sort the entries into the four triangles."""
    m, count, place, pivots = basic.size, room.sizes[ENTRIES], room.place, room.pivots
    size, at = HEADER * m + 1 + 2 * count, file.counts[TOP]
    if 2 * size > file.indices.size:
        return -1
    if at + size > min(max(WORKING_SET[0], WORKING_SET[1] * size), file.indices.size - size):
        at, file.counts[EPOCH] = 0, file.counts[EPOCH] + 1
    ends, inverse, variables = file.indices[at : at + 4 * m + 1], file.value[at : at + m], place.size - m
    row_at, place_of = file.indices[header(at, ROW_AT, m) :], file.indices[header(at, PLACE_OF, m) :]
    ends[:], inverse[:] = 0, 1.0
    for i in range(m):
        place_of[i], row_at[place[variables + i]], room.listed[place[basic[i]]] = place[variables + i], i, basic[i]
    for k in range(m):
        basic[k] = room.listed[k]
    for e in range(count):
        i, k = place[pivots[e, 0]], place[pivots[e, 1]]
        pivots[e, 0], pivots[e, 1] = i, k
        if i == k:
            inverse[k] = 1 / room.entries[e]
        else:
            ends[(L_COLUMNS if i > k else U_COLUMNS) * m + k] += 1
            ends[(L_ROWS if i > k else U_ROWS) * m + i] += 1
    top = header(at, HEADER, m)
    for line in range(ends.size):
        ends[line] = top = top + int(ends[line])
    for e in range(count):
        i, k = int(pivots[e, 0]), int(pivots[e, 1])
        if i != k:
            entry = room.entries[e] * inverse[k] if i > k else room.entries[e]
            column, row = (L_COLUMNS if i > k else U_COLUMNS) * m + k, (L_ROWS if i > k else U_ROWS) * m + i
            ends[column] -= 1
            ends[row] -= 1
            file.indices[ends[column]], file.value[ends[column]] = i, entry
            file.indices[ends[row]], file.value[ends[row]] = k, entry
    file.counts[TOP] = top
    return at  # type: ignore[no-any-return]
