"""A sum of complementarities that was multiplied out.

If a polynomial is a positive sum of products, each of a bound's slack and a bound's or row's slack, then it is never
negative. It is zero only if each of those products is. An LP finds the sum, which is then checked term by term.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from lpccmat.lp.highs import Outcome, Solver
from lpccmat.lp.refinement import refined
from lpccmat.models.factoring import ONE, ROUNDING, Quadratic
from lpccmat.models.signs import Factor
from lpccmat.support.arrays import Floats, Ints, Matrix, canonical, ranges, scale_rows
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram, Rows

MOST_ENTRIES = 2_000_000
"""The products that are tried have at most this many terms in all."""

LEAST_WEIGHT = 1e-10
"""A product whose largest term is a smaller share of the polynomial's is taken for the LP's rounding."""


class Sums:
    """Finds the complementarities between one LP's bounds and rows whose sum is a given polynomial."""

    def __init__(self, lp: LinearProgram) -> None:
        self._lp = lp

    def factors(self, polynomial: Quadratic) -> list[Factor] | None:
        """Return the two factors of each product in turn, if the polynomial is such a sum."""
        columns, ends = np.unique(np.array([*polynomial, (ONE, ONE)]), return_inverse=True)
        (first, second), slacks = ends.reshape(-1, 2)[:-1].T, self._slacks(columns[1:])
        # A product is tried if it has one of the polynomial's quadratic terms.
        both = Matrix((1.0 * (first > 0), (first, second)), shape=(columns.size,) * 2)
        is_bound = np.diff(slacks[:, 1:].indptr) == 1
        left, right = (abs(slacks[is_bound]) @ (both + both.T) @ abs(slacks).T).nonzero()
        left, lengths = np.flatnonzero(is_bound)[left], np.diff(slacks.indptr).astype(np.int64)
        left, right = (side[~is_bound[right] | (left <= right)] for side in (left, right))
        if not 0 < lengths[left] @ lengths[right] <= MOST_ENTRIES:
            return None
        keys, products, values = _multiplied_out(slacks, left, right)
        _, rows = np.unique(np.r_[first * columns.size + second, keys], return_inverse=True)
        A = canonical(Matrix((values, (rows[first.size :], products)), shape=(rows.max() + 1, left.size)))
        target = np.zeros(A.shape[0])
        target[rows[: first.size]] = list(polynomial.values())
        if (used := _used_columns(A, target)) is None:
            return None
        return [_factor(slacks[[k]], columns) for k in np.column_stack([left, right])[used].ravel().tolist()]

    def _slacks(self, columns: Ints) -> Matrix:
        """Return the slacks of the bounds and rows that have only these columns, over a 1 and then those."""
        lp = self._lp
        rows, counts = np.unique(self._by_column[:, columns].indices, return_counts=True)
        rows = rows[counts == np.diff(lp.A.indptr)[rows]]
        A = Matrix(sparse.vstack([sparse.eye_array(columns.size), lp.A[rows][:, columns]], format="csr"))
        sides = np.r_[lp.lower[columns], lp.row_lower[rows], lp.upper[columns], lp.row_upper[rows]]
        kept = np.flatnonzero(np.isfinite(sides))
        whole = Matrix(sparse.hstack([Matrix(-sides[kept, None]), A[kept % A.shape[0]]], format="csr"))
        return canonical(scale_rows(np.where(kept < A.shape[0], 1.0, -1.0), whole))

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self._lp.A.tocsc()


def _multiplied_out(F: Matrix, left: Ints, right: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the key, the product and the value of each term in the products of these rows of F."""
    lengths = np.diff(F.indptr)
    products, a = np.repeat(np.arange(left.size), lengths[left]), ranges(F.indptr[left], lengths[left])
    counts = lengths[right[products]]
    products, a, b = np.repeat(products, counts), np.repeat(a, counts), ranges(F.indptr[right[products]], counts)
    low, high = np.sort([F.indices[a], F.indices[b]], axis=0).astype(np.int64)
    return low * F.shape[1] + high, products, F.data[a] * F.data[b]


def _used_columns(A: Matrix, target: Floats) -> Ints | None:
    """Return columns of A of which the target is a positive sum, if there are any."""
    cost, target = abs(A).max(axis=0).toarray().ravel(), target / np.abs(target).max()
    box = np.zeros(cost.size), np.full(cost.size, np.inf)
    solver = Solver(LinearProgram(cost, A, target, target, *box, 0.0, "min"), Clock(), presolve="off")
    if solver.run_with_fallbacks() is not Outcome.OPTIMAL:
        return None
    weights = refined(solver, solver.claim(Outcome.OPTIMAL), [Rows(A, target, target)], cost).x
    if weights is None:
        return None
    weights[weights * cost <= LEAST_WEIGHT] = 0.0
    return np.flatnonzero(weights) if (np.abs(A @ weights - target) <= ROUNDING * (abs(A) @ weights)).all() else None


def _factor(slack: Matrix, columns: Ints) -> Factor:
    terms = dict(zip(columns[slack.indices].tolist(), slack.data.tolist(), strict=True))
    side = 0.0 - terms.pop(ONE, 0.0)
    return Factor(terms, side, 1)
