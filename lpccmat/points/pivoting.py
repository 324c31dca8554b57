"""Block principal pivoting, for complementarity problems: as many equations as pairs and other free columns.

Choose one end of each pair to be zero, and solve the equations for the rest by a sparse factorisation. Then swap every
pair whose other end came out with the wrong sign. If that stops reducing their number, swap only the last one, which
ends on every P-matrix (Júdice and Pires, after Murty).
"""

import numpy as np

from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock

ROUNDS, PATIENCE = 200, 10
"""The most factorisations, and how many block swaps in a row may gain nothing."""


def is_square(problem: Problem) -> bool:
    """Say whether the problem is such a system: all rows are equations, and each member has a sign and one conflict."""
    members, signed = problem.members, (problem.lower == 0) | (problem.upper == 0)
    if problem.integer.any() or (problem.row_lower != problem.row_upper).any() or not signed[members].all():
        return False
    others = np.count_nonzero(np.delete(problem.lower < problem.upper, members))
    return bool(0 < 2 * problem.conflict_count == members.size and problem.A.shape[0] == members.size // 2 + others)


def pivoted(problem: Problem, clock: Clock) -> tuple[Floats, Floats] | None:
    """Return a solution of a square problem and the row duals of its basis, if the method finds one."""
    from scipy.sparse.linalg import splu  # slow to load

    A, pairs, way = problem.A.tocsc(), problem.conflicts, np.where(problem.lower == 0, 1.0, -1.0)
    others = np.setdiff1d(np.flatnonzero(problem.lower < problem.upper), pairs)
    fixed = np.where(problem.lower == problem.upper, problem.lower, 0.0)
    sides, each = problem.row_lower - A @ fixed, np.arange(len(pairs))
    end, fewest, idle = np.diff(A.indptr)[pairs].argmin(axis=1), np.inf, 0  # a slack has the shorter column
    # The row of a variable's two bounds needs one of its own columns in the basis.
    bare = (abs(A[:, np.r_[pairs[each, end], others]]).sum(axis=1) == 0) & (np.diff(problem.A.indptr) > 0)
    end[np.isin(pairs[each, 1 - end], problem.A.indices[problem.A.indptr[1:][bare] - 1])] ^= 1
    for _ in range(ROUNDS):
        clock.check()
        basis, x = np.r_[pairs[each, end], others], fixed.copy()
        try:
            factors = splu(A[:, basis])
        except RuntimeError:  # singular
            return None
        clock.meter.count(5e-8 * factors.nnz)
        x[basis] = factors.solve(sides)
        wrong = np.flatnonzero((way * x)[basis[each]] < -RESIDUE * np.abs(x).max())
        if not wrong.size:
            x[basis] += factors.solve(problem.row_lower - A @ x)
            return x, factors.solve(problem.sign * problem.c[basis], "T")
        fewest, idle = min(fewest, wrong.size), 0 if wrong.size < fewest else idle + 1
        if idle > 4 * PATIENCE:
            return None
        end[wrong if idle < PATIENCE else wrong[-1]] ^= 1
    return None
