"""Two ways to state a range that hide a follower until a column is substituted.

A multiplier may be defined as ``d = p - n``, with d in the stationarity rows and p and n in the pairs. And the two
slacks of a range may be tied by ``s + t = width``, in place of a row for each side.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import NOISE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, canonical, entry_rows, kept_entries, row_entries
from lpccmat.support.clock import Clock
from lpccmat.support.decimals import decimal_sum
from lpccmat.support.pacing import paced


class Equations(NamedTuple):
    """``A z = sides``. Each row is the sum of multiples of the problem's rows in ``sources``, perhaps not ``exact``."""

    A: Matrix
    sides: Floats
    sources: Matrix
    exact: Bools

    def take(self, rows: Ints) -> "Equations":
        return Equations._make(part[rows] for part in self)


def substituted(problem: Problem, pairs: Ints, equations: Equations, clock: Clock) -> Equations | None:
    """Return the equations with such columns substituted, if there are any."""
    E, by_column, n = equations.A, Matrix(equations.A.T), problem.c.size
    count, length, partner = np.diff(by_column.indptr), np.diff(E.indptr), np.full(n, -1)
    partner[pairs[:, 0]] = pairs[:, 1]
    lone, free = (count == 1) & (partner >= 0) & (count[partner] > 0), np.isinf(problem.lower) & np.isinf(problem.upper)
    definitions, steps = defaultdict(list), []  # a step takes a column out of a target row by a source row
    lone_ones, free_ones, other_members = ((E != 0) @ (1.0 * kind) for kind in (lone, free, ~lone & (partner >= 0)))
    wanted = (lone_ones == length - 1) & np.where(length == 3, free_ones, other_members * (length == 2)).astype(bool)
    for row in paced(np.flatnonzero(wanted).tolist(), clock):
        columns = row_entries(E, row)
        j, partners = int(columns[~lone[columns]][0]), partner[columns[lone[columns]]]
        theirs, others = [row_entries(by_column, k) for k in partners], np.setdiff1d(row_entries(by_column, j), row)
        if len(partners) == 2 and free[j] and all(rows.size == 1 and rows[0] != row for rows in theirs):
            definitions[j].append((length[theirs[0][0]], row, others))
        elif len(partners) == 1 == others.size and partner[j] >= 0:
            steps += [(row, others[0], j)] * np.array_equal(theirs[0], row_entries(by_column, partner[j]))
    for j, options in definitions.items():  # a stationarity row can look the same, but its pairs' rows are bounds
        _, row, others = max(options, key=lambda option: option[0])
        steps += [(other, row, j) for other in others]
    if not steps:
        return None

    target, source, column = np.array(steps, np.int64).T
    factors = -E[target, column] / E[source, column]
    added = Matrix((factors, (target, source)), shape=(length.size,) * 2)
    A, sides, exact = canonical(Matrix(E + added @ E)), equations.sides.copy(), equations.exact.copy()
    A = kept_entries(A, np.abs(A.data) > NOISE * np.abs(np.asarray(E[entry_rows(A), A.indices])))
    for row, other, factor in paced(zip(target.tolist(), source.tolist(), factors.tolist(), strict=True), clock):
        sides[row] = decimal_sum(sides[row], factor * equations.sides[other])
        exact[row] &= abs(factor) == 1
    exact &= np.diff(A.indptr) == length + (added != 0) @ (length - 2)  # no other entries met
    return Equations(A, sides, Matrix(equations.sources + abs(added) @ equations.sources), exact)
