"""The rows within a radius of each disjunction, and their variables.

A row that holds a member is one step away, a row that shares a variable with such a row is two, and so on. A long
row takes one step for every `STRIDE` entries, and so does passing through a variable that is in many rows. So a
coupling row comes in only at a radius that is large anyway, and in the end all that is connected comes in.
"""

from dataclasses import dataclass

import numpy as np

from lpccmat.errors import LpccError, TooLargeError
from lpccmat.support.arrays import Ints, Matrix, as_matrix, frozen
from lpccmat.support.kernels import kernel, lean

STRIDE = 16

Pattern = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Row t of each 0/1 matrix holds what is near disjunction t. Its members are among its ``columns``."""

    radius: int
    rows: Matrix
    columns: Matrix


def check_radius(radius: object, formulation: str = "cover") -> None:
    """Refuse what is no radius. Only the duality identity has something to lift at radius 0."""
    least = int(formulation != "duality")
    if radius is not None and (isinstance(radius, bool) or not isinstance(radius, int | np.integer) or radius < least):
        raise LpccError(
            f"radius is {radius!r}; it must be a whole number from {least} up, or None for the whole model."
        )


class Surroundings:
    """Finds neighbourhoods in one matrix. ``by_column`` has the rows that each column leads to: by default, its own."""

    def __init__(self, A: Matrix, by_column: Pattern | None = None) -> None:
        self._shape, self._rows = A.shape, _for_kernel(_pattern(A))
        self.width = A.shape[1]
        self._columns = _for_kernel(by_column or _pattern(A.tocsc()))

    def near(self, left: Matrix, right: Matrix, radius: int, most: float = np.inf) -> Neighbourhoods:
        """Return the neighbourhoods of the disjunctions with these sides, unless they have over ``most`` columns."""
        return self.from_columns(_pattern(left), _pattern(right), radius, most)

    def wider(self, left: Matrix, right: Matrix, radius: int, most: float) -> tuple[Neighbourhoods | None, bool]:
        """Double the radius until it takes in more rows. Return what is then near, up to ``most`` columns.

        Also say whether the given radius had all the rows that any can have.
        """
        rows = self.near(left, right, radius).rows.nnz
        while True:
            near = self.near(left, right, radius := 2 * radius or 1)
            if not 0 < near.columns.nnz <= most:
                return None, False
            if near.rows.nnz > rows or radius > self._rows[1].size:
                return near, near.rows.nnz == rows

    def from_columns(self, left: Pattern, right: Pattern, radius: int, most: float) -> Neighbourhoods:
        """The same, for sides that are given as bare patterns."""
        (m, n), count, sides = self._shape, left[0].size - 1, (_for_kernel(left), _for_kernel(right))
        room = 4 * (left[1].size + right[1].size) + int(min(m + n, most)) + 1000
        while True:
            rows, columns = ((np.zeros(count + 1, np.int32), np.empty(room, np.int32)) for _ in range(2))
            steps = int(min(radius, 2 * (self._rows[1].size + m + n)))
            if _search(self._rows, self._columns, *sides, steps, rows, columns):
                break
            if room > min(most, 2**29):
                raise TooLargeError(
                    f"at radius {radius} the relaxation would have over {room:,} rows or columns. "
                    "Take a smaller radius, or raise max_nonzeros (--max-nonzeros)."
                )
            room = int(min(4 * room, most + 1))
        return Neighbourhoods(int(radius), _matrix(rows, m), _matrix(columns, n))


@lean
def place_in_row(indptr: Ints, indices: Ints, i: np.int64, j: np.int64) -> int:
    """Return the place of the entry (i, j) in a sorted pattern, or -1. Row i must not be empty."""
    low, high = int(indptr[i]), int(indptr[i + 1])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if indices[middle] <= j else (low, middle)
    return low if indices[low] == j else -1


def _pattern(A: Matrix) -> Pattern:
    return A.indptr, A.indices


def _for_kernel(pattern: Pattern) -> Pattern:
    return frozen(pattern[0].astype(np.int32, copy=False)), frozen(pattern[1].astype(np.int32, copy=False))


def _matrix(found: Pattern, width: int) -> Matrix:
    indptr, indices = found[0], found[1][: found[0][-1]]
    result = as_matrix(np.ones(indices.size, np.bool_), indices, indptr, (indptr.size - 1, width))
    result.sort_indices()
    return result


@kernel
def _search(
    by_row: Pattern, by_column: Pattern, left: Pattern, right: Pattern, radius: int, rows: Pattern, columns: Pattern
) -> bool:
    """Search breadth first from each disjunction, and say whether there was room for what it reached."""
    (row_ptr, row_columns), (column_ptr, column_rows) = by_row, by_column
    (rows_ptr, rows_found), (columns_ptr, columns_found) = rows, columns
    m, n, room = row_ptr.size - 1, column_ptr.size - 1, rows_found.size
    # A distance is kept as base + steps. Each search has a lower base, so all older distances are too far.
    to_row, to_column, queue, queued = np.full(m, 1), np.full(n, 1), np.full(n + 1, 0), np.full(n, False)
    row_count = column_count = 0
    for t in range(left[0].size - 1):
        base, done, waiting = -(t + 1) * (radius + 1), 0, 0
        for side in range(2):
            indptr, indices = right if side else left
            if column_count + indptr[t + 1] - indptr[t] > room:
                return False
            for k in range(indptr[t], indptr[t + 1]):
                columns_found[column_count] = queue[waiting] = indices[k]
                to_column[indices[k]], column_count, waiting = base, column_count + 1, waiting + 1
        while done != waiting:
            j, done = queue[done], done + 1 if done < n else 0
            queued[j], first, stop = False, column_ptr[j], column_ptr[j + 1]
            start = to_column[j] + (to_column[j] > base) * ((stop - first - 1) // STRIDE)
            for k in range(first, stop if start < base + radius else first):
                row = column_rows[k]
                reach = start + 1 + (row_ptr[row + 1] - row_ptr[row] - 1) // STRIDE
                if reach > base + radius or reach >= to_row[row]:
                    continue
                if row_count == room or column_count + row_ptr[row + 1] - row_ptr[row] > room:
                    return False
                if to_row[row] > base + radius:
                    rows_found[row_count], row_count = row, row_count + 1
                to_row[row] = reach
                for entry in range(row_ptr[row], row_ptr[row + 1]):
                    other = row_columns[entry]
                    if to_column[other] > base + radius:
                        columns_found[column_count], column_count = other, column_count + 1
                    if reach < to_column[other]:
                        to_column[other] = reach
                        if reach < base + radius and not queued[other]:
                            queue[waiting], queued[other], waiting = other, True, waiting + 1 if waiting < n else 0
        rows_ptr[t + 1], columns_ptr[t + 1] = row_count, column_count
    return True
