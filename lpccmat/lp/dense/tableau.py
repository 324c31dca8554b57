"""A dense tableau, ``basic = T @ nonbasic``, whose updates are delayed.

An exchange zeroes one row and one column of T and adds a matrix of rank one. The two vectors are only noted, so a
step costs as much as forming one row and one column, and a trial that is thrown away never touches T. `settle`
then applies them all in one pass.

The LP's columns and then its rows are the variables. Each has a position: the basic ones first, and the nonbasic
ones from `first_column` on. A fixed variable that is nonbasic from the start has none.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.simd import LANES, combine
from lpccmat.lp.dense.vectors import add, aligned, inner, padded, squares, zeros
from lpccmat.lp.simplex import copy
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean

PIVOT, TINY = 1e-7, 1e-14
"""Absolute: the least pivot, and the least entry that is not zero."""

DELAYED = 32
"""At most this many exchanges wait to be applied."""

VALUE, LOWER, UPPER, PRICE, KEEP = range(5)
"""What each position has. A price is a row's squared length, or a column's reduced cost. KEEP is 0 once exchanged."""

BASE, RANK, WIDTH, AGE, LAST_ROW = range(5)
"""A slot's counts: whose table it updates, by how many exchanges, its padded width, and its steps since `load`."""


class Slots(NamedTuple):
    """One thread's tableaux. Most arrays have an entry for each slot, but the ``box`` is that of the one in use."""

    tables: Floats
    columns: Floats
    rows: Floats
    state: Floats
    box: Floats
    variable: Ints
    position: Ints
    counts: Ints
    objective: Floats
    picked: Ints
    factors: Floats
    spare: Floats
    work: Ints

    @classmethod
    def of(cls, m: int, n: int, box: Floats, count: int) -> "Slots":
        # One column is to spare. An odd number of cache lines in a row spreads a column over the cache.
        height, width = padded(m), padded(n + 1) | LANES
        variables = box.shape[1]
        longest = padded(variables + DELAYED) + 2 * LANES
        return cls(
            aligned(count, m, width),
            zeros(count, DELAYED, height),
            zeros(count, DELAYED, width),
            zeros(count, 5, height + width),
            box,
            np.zeros((count, height + width), np.int32),
            np.zeros((count, variables), np.int32),
            np.zeros((count, 5), np.int64),
            np.zeros(count),
            np.zeros(longest, np.int64),
            np.zeros(longest),
            zeros(6, longest),
            np.zeros(1, np.int64),
        )


NOTHING = 5
"""This row of ``spare`` stays zero."""


@lean
def first_column(slots: Slots) -> int:
    return slots.columns.shape[2]  # type: ignore[no-any-return]


@lean
def _delayed(slots: Slots, vectors: Floats, rank: int, at: int) -> int:
    """List the waiting exchanges that reach this row or column, and return their number."""
    count, entries = 0, vectors[:, at]
    for k in range(rank):
        place, entry = np.uint64(count), entries[k]  # an unsigned index needs no check for a negative one
        slots.picked[place], slots.factors[place] = k, entry
        count += abs(entry) > TINY
    return count


@lean
def _form_row(slots: Slots, slot: int, i: int, count: int, out: Floats) -> None:
    keep = slots.state[slot, KEEP, first_column(slots) :] if slots.state[slot, KEEP, i] else slots.spare[NOTHING]
    combine(out, slots.tables[slots.counts[slot, BASE], i], keep, slots.rows[slot], slots.picked, slots.factors, count)


@lean
def form_row(slots: Slots, slot: int, i: int) -> int:
    """Form a row where `exchange` expects it, and return its index in the slot's ``rows``."""
    if slots.counts[slot, RANK] == DELAYED:
        settle(slots, slot, slot)
    rank = slots.counts[slot, RANK]
    _form_row(
        slots,
        slot,
        i,
        _delayed(slots, slots.columns[slot], rank, i),
        slots.rows[slot, rank, : slots.counts[slot, WIDTH]],
    )
    return rank  # type: ignore[no-any-return]


@lean
def form_column(slots: Slots, slot: int, j: int) -> int:
    """Form a column where `exchange` expects it, and return its index in the slot's ``columns``."""
    if slots.counts[slot, RANK] == DELAYED:
        settle(slots, slot, slot)
    rank, table = slots.counts[slot, RANK], slots.tables[slots.counts[slot, BASE]]
    out, keep = slots.columns[slot, rank], slots.spare[NOTHING]
    if slots.state[slot, KEEP, first_column(slots) + j]:
        keep, entries = slots.state[slot, KEEP], table[:, j]
        for i in range(entries.size):
            out[i] = entries[i]
    combine(
        out, out, keep, slots.columns[slot], slots.picked, slots.factors, _delayed(slots, slots.rows[slot], rank, j)
    )
    slots.work[0] += (DELAYED + rank) * (out.size + slots.counts[slot, WIDTH]) + 4000
    return rank  # type: ignore[no-any-return]


@lean
def weighted_rows(slots: Slots, slot: int, weights: Floats, out: Floats) -> None:
    """Set ``out`` to ``weights @ T``."""
    keep, nothing, count = slots.state[slot, KEEP], slots.spare[NOTHING], 0
    for i in range(weights.size):
        slots.picked[count], slots.factors[count] = i, weights[i]
        count += abs(weights[i]) * keep[i] > TINY
    combine(out, nothing, nothing, slots.tables[slots.counts[slot, BASE]], slots.picked, slots.factors, count)
    for k in range(slots.counts[slot, RANK]):
        slots.picked[k], slots.factors[k] = k, inner(weights, slots.columns[slot, k])
    combine(
        out, out, keep[first_column(slots) :], slots.rows[slot], slots.picked, slots.factors, slots.counts[slot, RANK]
    )


@lean
def exchange(slots: Slots, slot: int, i: int, j: int) -> None:
    """Swap a basic and a nonbasic variable, whose row and column were just formed. The point stays."""
    rank, state, p = slots.counts[slot, RANK], slots.state[slot], first_column(slots) + j
    row, cost = slots.rows[slot, rank, : slots.counts[slot, WIDTH]], state[PRICE, first_column(slots) :]
    scale, factor = -1 / row[j], cost[j]
    row[j], cost[j], slots.columns[slot, rank, i] = -1.0, 0.0, 1.0
    for k in range(row.size):
        row[k] *= scale
        cost[k] += factor * row[k]
    for k in range(rank):
        slots.columns[slot, k, i] = slots.rows[slot, k, j] = 0.0
    entering, leaving = slots.variable[slot, p], slots.variable[slot, i]
    slots.variable[slot, i], slots.variable[slot, p] = entering, leaving
    for field in (VALUE, LOWER, UPPER):
        state[field, i], state[field, p] = state[field, p], state[field, i]
    if leaving >= 0:
        slots.position[slot, leaving] = p
    if entering >= 0:
        slots.position[slot, entering] = i
        state[LOWER, i], state[UPPER, i] = slots.box[0, entering], slots.box[1, entering]
    state[KEEP, i] = state[KEEP, p] = 0.0
    slots.counts[slot, RANK] += 1
    slots.counts[slot, AGE] += 1


@lean
def fork(slots: Slots, slot: int, place: int) -> None:
    """Copy a settled slot to another place. The copy reads the same table, which must stay while it is in use."""
    for field in range(slots.state.shape[1]):
        copy(slots.state[place, field, : first_column(slots) + slots.counts[slot, WIDTH]], slots.state[slot, field])
    copy(slots.variable[place], slots.variable[slot])
    copy(slots.position[place], slots.position[slot])
    copy(slots.counts[place], slots.counts[slot])
    slots.objective[place] = slots.objective[slot]


@lean
def settle(slots: Slots, slot: int, place: int) -> None:
    """Move a slot to a place, with its exchanges applied to that one's table and the rows' lengths exact."""
    first, width, free = first_column(slots), slots.counts[slot, WIDTH], slots.spare[0]
    lower, upper = slots.state[slot, LOWER, first:], slots.state[slot, UPPER, first:]
    for j in range(width):
        free[j] = lower[j] < upper[j]
    for i in range(slots.tables.shape[1]):
        out, count = slots.tables[place, i, :width], _delayed(slots, slots.columns[slot], slots.counts[slot, RANK], i)
        if count or slots.counts[slot, BASE] != place or not slots.state[slot, KEEP, i] * slots.state[slot, PRICE, i]:
            _form_row(slots, slot, i, count, out)
            slots.state[slot, PRICE, i] = 1 + squares(out, free)
            slots.work[0] += width * (12 + count)
    if slot != place:
        fork(slots, slot, place)
    slots.state[place, KEEP] = 1.0
    slots.counts[place, BASE], slots.counts[place, RANK] = place, 0


@lean
def move(slots: Slots, slot: int, j: int, column: Floats, step: float) -> None:
    """Move a nonbasic variable, whose column is given, and the basic ones with it."""
    add(slots.state[slot, VALUE, : slots.tables.shape[1]], step, column)
    slots.state[slot, VALUE, first_column(slots) + j] += step
    slots.objective[slot] += step * slots.state[slot, PRICE, first_column(slots) + j]


@lean
def confine(slots: Slots, slot: int, v: int) -> None:
    """Take in a variable's bounds, which have been narrowed in the box."""
    low, high, state, p = slots.box[0, v], slots.box[1, v], slots.state[slot], slots.position[slot, v]
    if p >= 0:
        state[LOWER, p], state[UPPER, p] = min(max(state[LOWER, p], low), high), max(min(state[UPPER, p], high), low)
        value, j = min(max(state[VALUE, p], low), high), p - first_column(slots)
        if j >= 0 and value != state[VALUE, p]:
            move(slots, slot, j, slots.columns[slot, form_column(slots, slot, j)], value - state[VALUE, p])
            state[VALUE, p] = value


@lean
def point(slots: Slots, slot: int, x: Floats) -> None:
    """Write the values of the first variables to x."""
    for v in range(x.size):
        x[v] = slots.state[slot, VALUE, slots.position[slot, v]] if slots.position[slot, v] >= 0 else slots.box[0, v]
