"""Windows of a long LP: small relaxations of it, each made of the rows near some of its columns.

A bound that holds over a window holds over the LP. One LP for each column then takes linear time in all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.lp.tolerances import FAR
from lpccmat.support.arrays import Bools, Ints, Matrix, entry_rows, kept_entries, pattern, ranges
from lpccmat.support.components import components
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


def windows(whole: Window, wanted: Bools, graph: Matrix | None) -> Iterator[tuple[Window, Ints]]:
    """Yield windows around the wanted columns, each with the positions in it of those that it is for.

    The box of the ``whole`` stands in for the rows that are left out. The edges of the ``graph`` lead on as rows do.
    """
    (lp, box, _), (m, n) = whole, whole.lp.A.shape
    edges = np.column_stack(sparse.triu(Matrix((n, n)) if graph is None else graph).nonzero())
    A = Matrix(sparse.vstack([lp.A, pattern(2 * np.arange(len(edges) + 1), edges.ravel(), n)], format="csr"))
    is_link = (np.diff(A.indptr)[entry_rows(A)] <= HUB) & (np.bincount(A.indices, minlength=n)[A.indices] <= HUB)
    by_column = Matrix(kept_entries(A, is_link).T)
    order = _order(by_column, np.r_[lp.row_lower == lp.row_upper, np.ones(len(edges), np.bool_)])
    lower, upper = (np.where(np.abs(end) <= FAR, end, own) for end, own in zip(box, (lp.lower, lp.upper), strict=True))
    for run in np.split(order, np.arange(CORE, n, CORE)):
        core = np.sort(run[wanted[run]])
        rows, columns = _around(core, A, by_column)
        rows = rows[rows < m]
        if rows.size:
            part = A[rows]
            part = Matrix((part.data, np.searchsorted(columns, part.indices), part.indptr), (rows.size, columns.size))
            sides, bounds = (lp.row_lower[rows], lp.row_upper[rows]), (lower[columns], upper[columns])
            own = LinearProgram(np.zeros(columns.size), part, *sides, *bounds, 0.0, "min")
            yield Window(own, (box[0][columns], box[1][columns]), columns), np.searchsorted(columns, core)


def _order(by_column: Matrix, is_tight: Bools) -> Ints:
    """Order the columns with neighbours near. Those that tight rows join, such as a follower's, stay together."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # it loads SciPy's linear algebra

    n, both = by_column.shape[0], sparse.block_array([[None, by_column], [by_column.T, None]], format="csr")
    place = np.argsort(reverse_cuthill_mckee(both, symmetric_mode=True))[:n]
    tight = kept_entries(by_column, is_tight[by_column.indices])
    part, first = components(entry_rows(tight), n + tight.indices, both.shape[0])[:n], np.full(n, both.shape[0])
    np.minimum.at(first, part, place)
    return np.lexsort((place, first[part]))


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
