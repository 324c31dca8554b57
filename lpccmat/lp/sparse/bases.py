"""The state of the sparse simplex method: a few saved bases, each with its point and its prices."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.simplex import resting_value
from lpccmat.lp.sparse.factors import (
    EPOCH,
    FAILURES,
    FIRST_OF_L,
    FIRST_OF_U,
    PLACE_OF,
    ROW_AT,
    TOP,
    WORK,
    File,
    Lines,
    factorise,
    header,
)
from lpccmat.lp.sparse.markowitz import Elimination
from lpccmat.lp.sparse.solves import (
    AGE,
    AT,
    COST,
    DEBT,
    L_FROM,
    MOST_UPDATES,
    SINCE,
    U_FROM,
    UPDATES,
    Vector,
    add_to,
    clear,
    solve_column,
    solve_row,
)
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import LinearProgram

IN_BASIS, RISES, FALLS, FREE, FIXED = 4, 1, 2, 3, 0
"""A variable's status. The first two bits say which ways a nonbasic one can move."""


class Simplex(NamedTuple):
    """One thread's LP. ``column`` and ``row`` are room for solves, and ``entries`` for a pivot row."""

    matrix: Lines
    cost: Floats
    box: Floats
    file: File
    column: Vector
    row: Vector
    entries: Vector
    work: Ints

    @classmethod
    def of(cls, lp: LinearProgram, box: Floats, room: int, work: Ints) -> "Simplex":
        (m, n), cost = lp.A.shape, np.r_[lp.sign * lp.c, np.zeros(lp.A.shape[0]), lp.sign * lp.offset]
        file = File.of(3 * room)
        return cls(Lines.of(lp.A), cost, box, file, Vector.of(m), Vector.of(m), Vector.of(m + n), work)


class Basis(NamedTuple):
    """One saved basis. A ``price`` is a nonbasic variable's reduced cost, or a basic one's steepest-edge weight.

    The objective comes after the variables' values. ``suspects`` marks each place that may be out of its bounds.
    """

    value: Floats
    price: Floats
    status: Flags
    basic: Flags
    suspects: Flags
    factors: Ints


@lean
def is_current(lp: Simplex, basis: Basis) -> bool:
    """Say whether the basis's factors are still in the file, and can take one more update."""
    has_room = lp.file.counts[TOP] + 3 * basis.basic.size + 3 < lp.file.indices.size
    is_kept: bool = basis.factors[SINCE] == lp.file.counts[EPOCH]
    return is_kept and has_room and basis.factors[UPDATES] < MOST_UPDATES


@lean
def refactorise(lp: Simplex, room: Elimination, basis: Basis, afresh: bool) -> bool:
    """Factorise, and say whether there was room. Compute the point and prices ``afresh``, or if the basis changed."""
    factors, counts, is_repaired = basis.factors, lp.file.counts, False
    factors[AT], factors[SINCE] = factorise(lp.matrix, basis.basic, lp.file, room), -1
    lp.work[0] += 12 * counts[WORK]
    if factors[AT] < 0:
        counts[FAILURES] += 1
        return False
    factors[SINCE], factors[COST] = counts[EPOCH], counts[WORK]
    factors[U_FROM], factors[L_FROM] = counts[FIRST_OF_U], counts[FIRST_OF_L]
    factors[DEBT] = factors[UPDATES] = 0
    for v in basis.basic:
        is_repaired |= basis.status[v] != IN_BASIS
    if is_repaired:
        for v in range(basis.status.size):
            basis.status[v] &= FREE
        for v in basis.basic:
            basis.status[v], basis.price[v] = IN_BASIS, 1.0
    if afresh or is_repaired:
        _compute_prices(lp, basis)
        _compute_point(lp, basis)
        factors[AGE] = 0
        lp.work[0] += 8 * lp.matrix.indices.size + 50 * basis.status.size
    basis.suspects[:] = ~np.uint64(0)
    if basis.basic.size & 63:
        basis.suspects[-1] >>= np.uint64(64 - (basis.basic.size & 63))
    return True


@lean
def rest_at(lp: Simplex, basis: Basis, v: int, value: float) -> None:
    """Make a variable nonbasic at this value."""
    low, high = lp.box[0, v], lp.box[1, v]
    basis.value[v], basis.status[v] = value, RISES * (value < high) + FALLS * (value > low)


@lean
def add_column(lp: Simplex, basis: Basis, v: int, factor: float) -> None:
    """Add a multiple of a variable's column to ``lp.column``."""
    start, index, value = lp.matrix
    place_of = lp.file.indices[header(basis.factors[AT], PLACE_OF, basis.basic.size) :]
    for e in range(start[v], start[v + 1]):
        add_to(lp.column, place_of[index[e]], factor * value[e])


@lean
def follow(lp: Simplex, basis: Basis, count: int, step: float, weight: float) -> None:
    """Move the basic variables against the solved ``lp.column``, add its squares to their weights, and clear it."""
    (entries, marks, listed), lower, upper = lp.column, lp.box[0], lp.box[1]
    for place in listed[:count]:
        v, entry, entries[place] = basis.basic[place], entries[place], 0.0
        basis.value[v] = value = basis.value[v] - step * entry
        basis.price[v] += weight * entry * entry
        basis.suspects[place >> 6] |= np.uint64((value < lower[v]) | (value > upper[v])) << np.uint64(place & 63)
    marks[:] = 0
    lp.work[0] += 40 * count


@lean
def _compute_prices(lp: Simplex, basis: Basis) -> None:
    (start, index, value), m, y = lp.matrix, basis.basic.size, lp.row.values
    place_of = lp.file.indices[header(basis.factors[AT], PLACE_OF, m) :]
    for place in range(m):
        if lp.cost[basis.basic[place]] != 0:
            add_to(lp.row, place, lp.cost[basis.basic[place]])
    count = solve_row(lp.file, basis.factors, lp.row, False, lp.work)
    for v in range(basis.status.size):
        if basis.status[v] != IN_BASIS:
            price = lp.cost[v]
            for e in range(start[v], start[v + 1]):
                price -= value[e] * y[place_of[index[e]]]
            basis.price[v] = price
    clear(lp.row, count)


@lean
def _compute_point(lp: Simplex, basis: Basis) -> None:
    """Put each nonbasic variable where its reduced cost asks, and solve for the basic ones."""
    for v in range(basis.status.size):
        value = 0.0
        if basis.status[v] != IN_BASIS:
            value = resting_value(lp.box[0, v], lp.box[1, v], basis.price[v], basis.status[v] == FALLS)
            rest_at(lp, basis, v, value)
            if basis.status[v] == FREE and value != 0:  # an artificial bound holds it like a real one
                basis.status[v] = RISES if basis.price[v] > 0 else FALLS
            if value != 0:
                add_column(lp, basis, v, value)
        basis.value[v] = value
    follow(lp, basis, solve_column(lp.file, basis.factors, lp.column, False, lp.work), 1.0, 0.0)
    objective = lp.cost[-1]
    for j in range(basis.status.size - basis.basic.size):
        objective += lp.cost[j] * basis.value[j]
    basis.value[-1] = objective


@lean
def row_at(lp: Simplex, basis: Basis) -> int:
    """Return the offset in the file of each place's row."""
    return header(basis.factors[AT], ROW_AT, basis.basic.size)
