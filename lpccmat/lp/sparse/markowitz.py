"""Gaussian elimination on the nucleus of a basis, which is what is left once its singletons are pivoted.

Each pivot is the entry that can cause least fill among a few of the shortest columns, if it is not small in its column
(Markowitz's rule, with Zlatev's limited search). The active submatrix is kept by columns, and its pattern by rows.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean

THRESHOLD, SINGULAR, TINY = 0.1, 1e-11, 1e-14
"""A pivot's least share of its column's largest entry; the least pivot; and the least entry that is not zero."""

SEARCHED = 3
"""This many columns are searched for a pivot."""

START, LENGTH, END, COUNT, NEXT, PREVIOUS = range(6)
"""A line's stretch of the pool, with room up to `END`; its active entries; and a column's links to those as long."""


class Elimination(NamedTuple):
    """Room to factorise in. The *lines* are the variables' columns and then the rows, and ``indices`` lists lines.

    ``place`` is each line's number in the order of the pivots, or -1. ``pivots`` receives the row and the variable of
    each entry of L and U, and ``entries`` its value. ``sizes`` has the pivots and the entries so far.
    """

    lines: Ints
    place: Ints
    shortest: Ints
    listed: Ints
    indices: Flags
    value: Floats
    dense: Floats
    pivots: Flags
    entries: Floats
    sizes: Ints

    @classmethod
    def of(cls, m: int, variables: int, room: int) -> "Elimination":
        count = variables + m
        lines, place = np.zeros((count, 6), np.int64), np.zeros(count, np.int64)
        lists = lines, place, np.zeros(m + 1, np.int64), np.zeros(m + 1, np.int64)
        pool = np.empty(room, np.uint32), np.empty(room), np.zeros(count)
        return cls(*lists, *pool, np.empty((room, 2), np.uint32), np.empty(room), np.zeros(3, np.int64))


PLACED, ENTRIES, USED = range(3)


@lean
def place_pivot(room: Elimination, row: int, column: int) -> None:
    room.place[row] = room.place[column] = room.sizes[PLACED]
    room.sizes[PLACED] += 1


@lean
def add_entry(room: Elimination, row: int, column: int, value: float) -> None:
    k = np.uint64(room.sizes[ENTRIES])
    room.pivots[k, 0], room.pivots[k, 1], room.entries[k] = row, column, value
    room.sizes[ENTRIES] += 1


@lean
def open_line(room: Elimination, line: int) -> None:
    """Give a line an empty stretch of the pool, with room for its active entries and some fill."""
    own, start = room.lines[line], room.sizes[USED]
    own[START], own[LENGTH], own[END] = start, 0, start + own[COUNT] + 3
    room.sizes[USED] = own[END]


@lean
def append(room: Elimination, line: int, other: int, value: float) -> None:
    """Add an entry to a line. One that has no room left moves to the end of the pool, unless that is overdrawn."""
    lines, start, length = room.lines, room.lines[line, START], room.lines[line, LENGTH]
    if start + length == lines[line, END]:
        moved = room.sizes[USED]
        room.sizes[USED] += 2 * length
        if room.sizes[USED] > room.indices.size:
            return
        for k in range(length):
            room.indices[moved + k], room.value[moved + k] = room.indices[start + k], room.value[start + k]
        lines[line, START], lines[line, END], start = moved, room.sizes[USED], moved
    room.indices[start + length], room.value[start + length], lines[line, LENGTH] = other, value, length + 1


@lean
def link(room: Elimination, column: int) -> None:
    lines, length = room.lines, room.lines[column, LENGTH]
    first = room.shortest[length]
    lines[column, NEXT], lines[column, PREVIOUS], room.shortest[length] = first, -1, column
    if first >= 0:
        lines[first, PREVIOUS] = column


@lean
def _unlink(room: Elimination, column: int) -> None:
    following, previous = room.lines[column, NEXT], room.lines[column, PREVIOUS]
    if following >= 0:
        room.lines[following, PREVIOUS] = previous
    if previous >= 0:
        room.lines[previous, NEXT] = following
    else:
        room.shortest[room.lines[column, LENGTH]] = following


@lean
def eliminate(room: Elimination, columns: int) -> int:
    """Pivot so many linked columns, but for dependent ones. Return the work, or -1 if the room ran out."""
    lines, work, length = room.lines, 0, 0
    for left in range(columns, 0, -1):
        length = max(length - 1, 0)  # a pivot takes at most one entry from a column
        while room.shortest[length] < 0:
            length += 1
        row, column = _choose_pivot(room, length, min(left, SEARCHED))
        _unlink(room, column)
        start, count = lines[column, START], 0
        for k in range(start, start + lines[column, LENGTH]):
            lines[room.indices[k], COUNT] -= 1
        if row < 0:
            lines[column, LENGTH] = -1
            continue
        if room.sizes[ENTRIES] + lines[row, LENGTH] + lines[column, LENGTH] > room.entries.size:
            return -1
        place_pivot(room, row, column)
        pivot = _take_entry(room, column, row)
        add_entry(room, row, column, pivot)
        for k in range(start, start + lines[column, LENGTH]):
            if abs(room.value[k]) > TINY:
                add_entry(room, int(room.indices[k]), column, room.value[k])
                room.listed[count], room.dense[room.indices[k]] = room.indices[k], room.value[k] / pivot
                count += 1
        lines[column, LENGTH] = -1
        for k in range(lines[row, START], lines[row, START] + lines[row, LENGTH]):
            other = int(room.indices[k])
            if lines[other, LENGTH] >= 0:
                work += 8 + count + lines[other, LENGTH]
                _update(room, other, row, count)
                if room.sizes[USED] > room.indices.size:
                    return -1
        for k in range(count):
            room.dense[room.listed[k]] = 0.0
    return work


@lean
def _choose_pivot(room: Elimination, length: int, searched: int) -> tuple[int, int]:
    """Return the pivot's row and column, from columns of at least this length. A dependent column has the row -1."""
    lines, column, best_row, best_column, least = room.lines, room.shortest[length], -1, -1, np.inf
    for _ in range(searched):
        while column < 0:
            length += 1
            column = room.shortest[length]
        start, largest = lines[column, START], 0.0
        for k in range(start, start + length):
            largest = max(largest, abs(room.value[k]))
        if not SINGULAR < largest < np.inf:
            return -1, column
        for k in range(start, start + length):
            share = abs(room.value[k]) / largest
            fill = (length - 1) * (lines[room.indices[k], COUNT] - 1) - share / 2
            if share >= THRESHOLD and fill < least:
                best_row, best_column, least = int(room.indices[k]), column, fill
        if least < length:
            break
        column = lines[column, NEXT]
    return best_row, best_column


@lean
def _take_entry(room: Elimination, column: int, row: int) -> float:
    """Remove a column's entry in a row, and return it."""
    k = room.lines[column, START]
    last = k + room.lines[column, LENGTH] - 1
    while room.indices[k] != row:
        k += 1
    value: float = room.value[k]
    room.indices[k], room.value[k] = room.indices[last], room.value[last]
    room.lines[column, LENGTH] -= 1
    return value


@lean
def _update(room: Elimination, column: int, row: int, count: int) -> None:
    """Move a column's entry in the pivot's row to U, and subtract that multiple of the ``listed`` multipliers."""
    _unlink(room, column)
    factor, lines = _take_entry(room, column, row), room.lines
    if abs(factor) > TINY:
        add_entry(room, row, column, factor)
        start, met = np.uint64(lines[column, START]), 0
        for k in range(start, start + np.uint64(lines[column, LENGTH] if count else 0)):
            multiplier = room.dense[room.indices[k]]
            room.value[k] -= factor * multiplier
            lines[room.indices[k], NEXT], met = column, met + (multiplier != 0)  # a row's link marks it as met
        for t in range(count if met < count else 0):
            other = room.listed[t]
            if lines[other, NEXT] != column:
                append(room, column, other, -factor * room.dense[other])
                append(room, other, column, 0.0)
                lines[other, COUNT] += 1
    link(room, column)
