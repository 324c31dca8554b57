"""The followers' rows without their slacks, and the paths that lead along them."""

import numpy as np

from lpccmat.compiler.factors import Csr
from lpccmat.compiler.neighbourhoods import Pattern, Surroundings
from lpccmat.lp.tolerances import NOISE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints, as_matrix, frozen
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Box, Rows


def without_slacks(
    problem: Problem, follows: Bools, is_slack: Bools, is_leader: Bools
) -> tuple[Rows, Surroundings, Ints]:
    """Return the rows, with each slack that is in one of the followers' rows replaced by that row's new sides.

    The surroundings lead along the followers' rows, and end at the leader's columns. Last come the other rows that
    hold the leader's columns alone.
    """
    A, sides = problem.A, (problem.row_lower.copy(), problem.row_upper.copy())
    given, box = (frozen(A.indptr), frozen(A.indices), frozen(A.data)), (frozen(problem.lower), frozen(problem.upper))
    (indptr, indices, data), by_column, leading = _reduce(given, sides, box, follows, is_slack, is_leader)
    reduced = as_matrix(data, indices, indptr, A.shape)
    return Rows(reduced, *sides), Surroundings(reduced, by_column), np.flatnonzero(leading)


@kernel
def _reduce(
    A: Csr, sides: Box, box: Box, follows: Bools, is_slack: Bools, is_leader: Bools
) -> tuple[Csr, Pattern, Bools]:
    (row_ptr, columns, values), (lower, upper), m, n = A, sides, follows.size, is_slack.size
    count, slack, leading = np.zeros(n, np.int32), np.full(m, -1, np.int32), np.zeros(m, np.bool_)
    u = np.uint64  # unsigned indices spare the checks for negative ones
    for row in range(m):
        leaders = slacks = 0
        for k in range(u(row_ptr[row]), u(row_ptr[row + 1])):
            j = u(columns[k])
            leaders += is_leader[j]
            if follows[row] and not is_leader[j]:
                count[j] += 1
                if is_slack[j]:
                    slack[row], slacks = -1 if slacks else np.int64(k), slacks + 1
        leading[row] = not follows[row] and 0 < leaders == row_ptr[row + 1] - row_ptr[row]
    for row in range(m):
        if slack[row] >= 0 and count[columns[slack[row]]] > 1:
            slack[row] = -1
        elif slack[row] >= 0:
            j, entry, side = u(columns[slack[row]]), values[slack[row]], lower[row]
            most, least = max(entry * box[0][j], entry * box[1][j]), min(entry * box[0][j], entry * box[1][j])
            lower[row] = side - most - (2 * NOISE * (abs(side) + abs(most)) if most != 0 else 0.0)
            upper[row] = side - least + (2 * NOISE * (abs(side) + abs(least)) if least != 0 else 0.0)
            count[j] = 0

    indptr, indices, data = np.zeros(m + 1, np.int32), np.empty(columns.size, np.int32), np.empty(columns.size)
    column_ptr, rows, end = np.zeros(n + 2, np.int32), np.empty(columns.size, np.int32), 0
    for column in range(n):
        column_ptr[column + 2] = column_ptr[column + 1] + count[column]
    for row in range(m):
        for k in range(u(row_ptr[row]), u(row_ptr[row + 1])):
            if np.int64(k) != slack[row]:
                j = u(columns[k])
                indices[u(end)], data[u(end)], end = columns[k], values[k], end + 1
                if follows[row] and not is_leader[j]:
                    rows[u(column_ptr[j + u(1)])] = row
                    column_ptr[j + u(1)] += 1
        indptr[row + 1] = end
    return (indptr, indices[:end], data[:end]), (column_ptr[:-1], rows[: column_ptr[-1]]), leading
