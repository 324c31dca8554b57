"""The rows within a radius of each disjunction, and their variables.

A row that holds a member is one step away, a row that shares a variable with such a row is two, and so on. A long
row takes one step for every `STRIDE` entries, and so does passing through a variable that is in many rows. So a
coupling row comes in only at a radius that is large anyway, and in the end all that is connected comes in.
"""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from lpccmat.errors import LpccError, TooLargeError
from lpccmat.support.arrays import Ints, Matrix, frozen
from lpccmat.support.kernels import kernel

STRIDE = 16

Pattern = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Row t of each 0/1 matrix holds what is near disjunction t. Its members are among its ``columns``."""

    radius: int
    rows: Matrix
    columns: Matrix


def check_radius(radius: object) -> None:
    if radius is not None and (isinstance(radius, bool) or not isinstance(radius, int | np.integer) or radius < 1):
        raise LpccError(f"radius is {radius!r}; it must be a whole number from 1 up, or None for the whole model.")


class Surroundings:
    """Finds neighbourhoods in one matrix."""

    def __init__(self, A: Matrix) -> None:
        self._shape, self._rows, self._columns = A.shape, _pattern(A), _pattern(A.tocsc())

    def near(self, left: Matrix, right: Matrix, radius: int, most: float = np.inf) -> Neighbourhoods:
        """Return the neighbourhoods of the disjunctions with these sides, unless they have over ``most`` columns."""
        (m, n), count, room = self._shape, left.shape[0], 4 * (left.nnz + right.nnz) + 1000
        while True:
            rows, columns = ((np.zeros(count + 1, np.int32), np.empty(room, np.int32)) for _ in range(2))
            steps = int(min(radius, 2 * (self._rows[1].size + m + n)))
            if _search(self._rows, self._columns, _pattern(left), _pattern(right), steps, rows, columns):
                break
            if room > min(most, 2**29):
                raise TooLargeError(
                    f"at radius {radius} the relaxation would have over {room:,} rows or columns. "
                    "Take a smaller radius, or raise max_nonzeros (--max-nonzeros)."
                )
            room = int(min(4 * room, most + 1))
        return Neighbourhoods(int(radius), _matrix(rows, m), _matrix(columns, n))


def _pattern(A: Matrix) -> Pattern:
    return frozen(A.indptr.astype(np.int32, copy=False)), frozen(A.indices.astype(np.int32, copy=False))


def _matrix(found: Pattern, width: int) -> Matrix:
    indptr, indices = found[0], found[1][: found[0][-1]]
    result = Matrix((np.ones(indices.size, np.bool_), indices, indptr), shape=(indptr.size - 1, width))
    result.sort_indices()
    return result


@kernel
def _search(
    by_row: Pattern, by_column: Pattern, left: Pattern, right: Pattern, radius: int, rows: Pattern, columns: Pattern
) -> bool:
    """Run Dijkstra's method from each disjunction, and say whether there was room for what it reached."""
    m, n, room = by_row[0].size - 1, by_column[0].size - 1, rows[1].size
    row_mark, column_mark, distance = np.full(m, -1), np.full(n, -1), np.empty(n, np.int64)
    row_count = column_count = 0
    heap = [0][:0]  # of rows, as distance * m + row
    for t in range(left[0].size - 1):
        visited = column_count
        for indptr, indices in (left, right):
            for k in range(indptr[t], indptr[t + 1]):
                if column_count == room:
                    return False
                j = indices[k]
                columns[1][column_count], column_mark[j], distance[j], column_count = j, t, 0, column_count + 1
        while visited < column_count or heap:
            if visited < column_count:
                j, visited = columns[1][visited], visited + 1
                first, stop = by_column[0][j], by_column[0][j + 1]
                start = distance[j] + (distance[j] > 0) * ((stop - first - 1) // STRIDE)
                for k in range(first, stop if start < radius else first):
                    row = by_column[1][k]
                    steps = start + 1 + (by_row[0][row + 1] - by_row[0][row] - 1) // STRIDE
                    if steps <= radius and row_mark[row] != t:
                        heappush(heap, steps * m + row)
                continue
            steps, row = divmod(heappop(heap), m)
            if row_mark[row] == t:
                continue
            if row_count == room or column_count + by_row[0][row + 1] - by_row[0][row] > room:
                return False
            rows[1][row_count], row_mark[row], row_count = row, t, row_count + 1
            for k in range(by_row[0][row], by_row[0][row + 1]):
                j = by_row[1][k]
                if column_mark[j] != t:
                    columns[1][column_count], column_mark[j], distance[j], column_count = j, t, steps, column_count + 1
        rows[0][t + 1], columns[0][t + 1] = row_count, column_count
    return True
