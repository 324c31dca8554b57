"""Conflicts between binaries that a row has no room for together."""

import numpy as np
from scipy import sparse

from lpccmat.lp.tolerances import GAP
from lpccmat.problem import Problem
from lpccmat.support.arrays import Matrix, entry_rows, kept_entries, reduce_rows
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.sets import Sets

LONGEST = 30
"""A row with more such binaries is left as it is, since their pairs would be too many."""


def with_binary_conflicts(problem: Problem) -> Problem:
    """Return the problem with only its binaries' conflicts, and one for each two that take over half of a row's room.

    Examples
    --------
    >>> with_binary_conflicts(Problem([1, 1, 1], [[3, 4, 2]], row_upper=5, upper=1, integer=True)).conflicts.tolist()
    [[0, 1]]
    """
    A, limit = Matrix(sparse.vstack([problem.A, -problem.A])), np.r_[problem.row_upper, -problem.row_lower]
    least = A.data * np.where(A.data > 0, problem.lower[A.indices], problem.upper[A.indices])
    room = limit + reduce_rows(np.add, GAP * np.abs(least) - least, A.indptr, 0.0) + GAP * np.abs(limit)
    is_binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    cliques = kept_entries(A, is_binary[A.indices] & (A.data > np.maximum(room, 0)[entry_rows(A)] / 2))
    cliques = cliques[np.flatnonzero(np.diff(cliques.indptr) <= LONGEST)]
    pairs = np.r_[problem.listed().conflicts, np.column_stack(sparse.triu(cliques.T @ cliques, 1).nonzero())]
    pairs = distinct_pairs(pairs[is_binary[pairs].all(axis=1)], problem.c.size)
    return problem.unchecked(pairs=pairs, sets=Sets.of((), (), problem.column_names))
