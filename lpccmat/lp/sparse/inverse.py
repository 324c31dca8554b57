"""Sums of the rows of a basis's inverse, in time for their entries alone."""

from typing import TypeAlias

import numpy as np

from lpccmat.lp.seam import load
from lpccmat.lp.simplex import box_of
from lpccmat.lp.sparse import SparseLp, basis_of
from lpccmat.lp.sparse.bases import is_current, row_at
from lpccmat.lp.sparse.solves import add_to, clear, solve_row
from lpccmat.lp.warm import FILL
from lpccmat.support.arrays import Flags, Floats, Ints, Matrix, canonical
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import LinearProgram

MOST_ENTRIES = 1_000_000

Csr: TypeAlias = tuple[Ints, Ints, Floats]


def basis_multipliers(lp: LinearProgram, codes: Flags, costs: Matrix) -> Matrix:
    """Return for each row of costs the y that leaves no reduced cost on the basis; zero once they are too many."""
    own = SparseLp.of(lp, box_of(lp, (lp.lower, lp.upper)), 1, FILL)
    given = costs.indptr.astype(np.int64), costs.indices.astype(np.int64), costs.data
    room = min(costs.shape[0] * lp.A.shape[0], MOST_ENTRIES)
    indptr, indices, data = np.zeros(given[0].size, np.int64), np.empty(room, np.int64), np.empty(room)
    _solve_each(own, codes, given, np.full(codes.size, -1), (indptr, indices, data))
    indptr = np.maximum.accumulate(indptr)
    return canonical(Matrix((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(costs.shape[0], lp.A.shape[0])))


@kernel
def _solve_each(own: SparseLp, codes: Flags, costs: Csr, place_of: Ints, found: Csr) -> None:
    load(own, 0, codes)
    _solve_loaded(own, costs, place_of, found)


@lean
def _solve_loaded(own: SparseLp, costs: Csr, place_of: Ints, found: Csr) -> None:
    lp, basis, (indptr, indices, data), end = own.simplex, basis_of(own, 0), found, 0
    for place in range(basis.basic.size):
        place_of[basis.basic[place]] = place
    for k in range(indptr.size - 1 if is_current(lp, basis) else 0):
        for e in range(costs[0][k], costs[0][k + 1]):
            if place_of[costs[1][e]] >= 0:
                add_to(lp.row, place_of[costs[1][e]], -costs[2][e])
        count = solve_row(lp.file, basis.factors, lp.row, False, lp.work)
        if end + count > data.size:
            break
        for at in lp.row.listed[:count]:
            indices[end], data[end], end = lp.file.indices[row_at(lp, basis) + at], lp.row.values[at], end + 1
        clear(lp.row, count)
        indptr[k + 1] = end
