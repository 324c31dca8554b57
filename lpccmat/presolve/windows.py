"""Windows of a long LP: small relaxations of it, each made of the rows near some of its columns.

A bound that holds over a window holds over the LP. One LP for each column then takes linear time in all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.lp.tolerances import FAR
from lpccmat.support.arrays import Bools, Ints, Matrix, entry_rows, kept_entries, ranges
from lpccmat.support.linear import Box, LinearProgram

CORE, WIDTH, STEPS = 300, 1500, 12
"""A window grows from `CORE` columns, by their rows, up to `WIDTH` columns or for so many steps."""

HUB = 200
"""A row with more entries is in no window, and a column in more rows brings none of them in."""


class Window(NamedTuple):
    """An LP over some ``columns`` of another, in their order, and a ``box`` that its points can be taken to lie in."""

    lp: LinearProgram
    box: Box
    columns: Ints


def windows(lp: LinearProgram, box: Box, wanted: Bools) -> Iterator[tuple[Window, Ints]]:
    """Yield windows around the wanted columns, each with the positions in it of those that it is for.

    The ``box`` has the bounds that the whole LP implies, which stand in for the rows that are left out.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # it loads SciPy's linear algebra

    A, n = lp.A, lp.c.size
    is_link = (np.diff(A.indptr)[entry_rows(A)] <= HUB) & (np.bincount(A.indices, minlength=n)[A.indices] <= HUB)
    links = kept_entries(A, is_link)
    by_column = Matrix(links.T)
    order = reverse_cuthill_mckee(sparse.block_array([[None, by_column], [links, None]], format="csr"), True)
    lower, upper = (np.where(np.abs(end) <= FAR, end, own) for end, own in zip(box, (lp.lower, lp.upper), strict=True))
    for run in np.split(order[order < n], np.arange(CORE, n, CORE)):
        core = np.sort(run[wanted[run]])
        rows, columns = _around(core, A, by_column)
        if rows.size:
            part = A[rows]
            part = Matrix((part.data, np.searchsorted(columns, part.indices), part.indptr), (rows.size, columns.size))
            sides, bounds = (lp.row_lower[rows], lp.row_upper[rows]), (lower[columns], upper[columns])
            own = LinearProgram(np.zeros(columns.size), part, *sides, *bounds, 0.0, "min")
            yield Window(own, (box[0][columns], box[1][columns]), columns), np.searchsorted(columns, core)


def _around(core: Ints, A: Matrix, by_column: Matrix) -> tuple[Ints, Ints]:
    """Return the rows and the columns that a breadth-first search from these columns has room for."""
    rows, columns = core[:0], core
    for _ in range(STEPS):
        reached = np.unique(_entries(by_column, columns))
        wider = np.union1d(columns, _entries(A, reached))
        if reached.size == rows.size or wider.size > WIDTH:
            break
        rows, columns = reached, wider
    return rows, columns


def _entries(A: Matrix, rows: Ints) -> Ints:
    columns: Ints = A.indices[ranges(A.indptr[rows], A.indptr[rows + 1] - A.indptr[rows])]
    return columns
