"""A dense primal simplex method, for many costs over one small polytope with a known inner point.

HiGHS spends about 100 µs on a step of a small dense LP. Here the equations are eliminated once, and a
step on what is left takes a few. Only approximate duals come out, so the caller must prove what it derives.
"""

import numpy as np

from lpccmat.support.arrays import Bools, Floats, Ints
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import LinearProgram

FEASIBLE, PIVOT = 1e-9, 1e-7


class Tableau:
    """The LP's columns and then its rows are its variables; each basic one is a sum over the nonbasic ones."""

    def __init__(self, lp: LinearProgram, inside: Floats) -> None:
        A = lp.A.toarray()
        m, n = A.shape
        rows = 1 / np.maximum(np.abs(A).max(axis=1, initial=0.0), 1e-100)
        columns = np.maximum(np.abs(A * rows[:, None]).max(axis=0, initial=0.0), 1e-3)
        self._scale = np.r_[columns, rows]
        lower, upper = np.r_[lp.lower, lp.row_lower] * self._scale, np.r_[lp.upper, lp.row_upper] * self._scale
        self._start = np.clip(np.r_[inside, A @ inside] * self._scale, lower, upper), lower, upper
        table, basic, nonbasic = A * rows[:, None] / columns, n + np.arange(m), np.arange(n)
        fixed = upper - lower <= FEASIBLE
        _eliminate(table, basic, nonbasic, fixed)
        gone, kept = fixed[nonbasic], ~fixed[basic]
        self._basic, self._free, self._fixed = basic[kept], nonbasic[~gone], nonbasic[gone]
        self._table, self._rest = np.ascontiguousarray(table[kept][:, ~gone]), table[kept][:, gone]
        self._columns = n

    def solve(self, costs: Floats) -> tuple[Floats, Floats]:
        """Return the minimum and the row duals for each row of costs."""
        n = self._columns
        full = np.pad(costs, ((0, 0), (0, self._scale.size - n))) / self._scale
        values, reduced = np.empty(len(costs)), np.zeros_like(full)
        _solve_all(self._table, self._basic, self._free, *self._start, full, values, reduced)
        # Not @, whose BLAS threads would fight with ours.
        on_fixed = np.einsum("ki,ij->kj", (full - reduced)[:, self._basic], self._rest)
        reduced[:, self._fixed] = full[:, self._fixed] + on_fixed
        return values, (reduced * self._scale)[:, n:]


@kernel
def _exchange(table: Floats, row: int, column: int, norms: Floats) -> None:
    """Swap a basic and a nonbasic variable, and leave each column's squared length, plus 1, in ``norms``."""
    pivot, own = table[row, column], table[row]
    for j in range(own.size):
        own[j] /= -pivot
        norms[j] = 1.0
    own[column] = 1 / pivot
    for i in range(len(table)):
        other, factor = table[i], table[i, column]
        if i != row and factor != 0:
            other[column] = 0.0
            for j in range(own.size):
                other[j] += factor * own[j]
        for j in range(own.size):
            norms[j] += other[j] * other[j]


@kernel
def _eliminate(table: Floats, basic: Ints, nonbasic: Ints, fixed: Bools) -> None:
    """Make every fixed row nonbasic, unless the others imply it."""
    norms = np.empty(nonbasic.size)
    for row in range(basic.size):
        if fixed[basic[row]]:
            column, largest = -1, PIVOT
            for j in range(nonbasic.size):
                if not fixed[nonbasic[j]] and abs(table[row, j]) > largest:
                    column, largest = j, abs(table[row, j])
            if column >= 0:
                _exchange(table, row, column, norms)
                basic[row], nonbasic[column] = nonbasic[column], basic[row]


@kernel
def _ratio_test(
    table: Floats, column: int, sign: float, basic: Ints, x: Floats, lower: Floats, upper: Floats
) -> tuple[int, float]:
    """Harris's rule: of the rows that block within a tolerance, the one with the largest pivot."""
    row, step, limit, largest = -1, np.inf, np.inf, 0.0
    for tolerant in (True, False):
        for i in range(basic.size):
            rate, v = sign * table[i, column], basic[i]
            if abs(rate) > PIVOT:
                room = max(0.0, upper[v] - x[v] if rate > 0 else x[v] - lower[v])
                if tolerant:
                    limit = min(limit, (room + FEASIBLE) / abs(rate))
                elif room <= limit * abs(rate) and abs(rate) > largest:
                    row, step, largest = i, room / abs(rate), abs(rate)
    return row, step


@kernel
def _solve_all(
    first: Floats,
    first_basic: Ints,
    first_free: Ints,
    start: Floats,
    lower: Floats,
    upper: Floats,
    costs: Floats,
    values: Floats,
    reduced: Floats,
) -> None:
    m, n = first.shape
    for case in range(len(costs)):
        table, basic, nonbasic, x, cost = first.copy(), first_basic.copy(), first_free.copy(), start.copy(), costs[case]
        d, norms = np.empty(n), np.empty(n)
        for j in range(n):
            d[j], norms[j] = cost[nonbasic[j]], 1.0
        for i in range(m):
            for j in range(n):
                d[j] += cost[basic[i]] * table[i, j]
                norms[j] += table[i, j] ** 2
        for _ in range(10 * (m + n)):
            column, steepest = -1, 0.0
            for j in range(n):
                v = nonbasic[j]
                movable = (d[j] < -FEASIBLE and x[v] < upper[v]) or (d[j] > FEASIBLE and x[v] > lower[v])
                if movable and d[j] ** 2 > steepest * norms[j]:
                    column, steepest = j, d[j] ** 2 / norms[j]
            if column < 0:
                break
            v, sign = nonbasic[column], -1.0 if d[column] > 0 else 1.0
            end = upper[v] if sign > 0 else lower[v]
            row, step = _ratio_test(table, column, sign, basic, x, lower, upper)
            if abs(end - x[v]) <= step:
                row, step = -1, abs(end - x[v])
            if step == np.inf:
                break
            x[v] = end if row < 0 else x[v] + sign * step
            for i in range(m):
                x[basic[i]] += sign * step * table[i, column]
            if row >= 0:
                x[basic[row]] = upper[basic[row]] if sign * table[row, column] > 0 else lower[basic[row]]
                _exchange(table, row, column, norms)
                basic[row], nonbasic[column] = v, basic[row]
                factor, d[column] = d[column], 0.0
                for j in range(n):
                    d[j] += factor * table[row, j]
        values[case] = 0.0
        for v in range(x.size):
            values[case] += cost[v] * x[v]
        for j in range(n):
            reduced[case, nonbasic[j]] = d[j]
