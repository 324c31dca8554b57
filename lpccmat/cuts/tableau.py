"""Cuts from the tableau: Gomory's mixed-integer cuts, and the same for a conflict or a set that the point breaks.

Each side of a disjunction is an inequality ``p·x >= q``. Multiples of the rows clear it of the basic variables. The cut
then takes the weaker of the two sides' entries for each other variable. Any cut would do, since its right-hand side is
derived afresh on each side, with the check of `lpccmat.lp.certificate`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.compiler.lifting import Point
from lpccmat.cuts.pool import Cuts
from lpccmat.lp.checked import CheckedLp
from lpccmat.lp.highs import Outcome
from lpccmat.lp.rounding import least_terms
from lpccmat.lp.simplex import box_of, slack_basis
from lpccmat.lp.sparse.inverse import basis_multipliers
from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import Problem
from lpccmat.support.arrays import (
    EPS,
    Bools,
    Floats,
    Ints,
    Matrix,
    canonical,
    entry_rows,
    kept_entries,
    reduce_rows,
    scale_rows,
    units,
)
from lpccmat.support.linear import Box, LinearProgram

AWAY = 0.01
"""A side must cut off the point by this much."""

LONG, DENSE, RANGE = 20, 0.05, 1e5
"""A cut is dropped if it has more entries than the first plus this share of the columns, or they range more widely."""

ROUND_SECONDS, ENTRY_SECONDS = 0.01, 1e-6
"""The work of a round, and that for each entry of the LP and of the multipliers."""


class Side(NamedTuple):
    """One side ``p·x >= q`` of each disjunction, and the multipliers y that clear it of the basic variables."""

    p: Matrix
    q: Floats
    y: Matrix


class TableauCuts:
    """A separator for the problem's LP in ``lp``. The ``box`` holds at all of its points."""

    def __init__(self, problem: Problem, lp: CheckedLp, box: Box) -> None:
        self._problem, self._lp, self._box, self._rng = problem, lp, box, np.random.default_rng(0)

    def __call__(self, point: Point) -> list[Cuts]:
        solver, problem = self._lp.solver, self._problem
        if not point.one or solver.run() is not Outcome.OPTIMAL or (x := solver.x) is None:
            return []
        lp, size = self._lp.program(), np.abs(x)
        fractional = self._rng.permutation(np.flatnonzero(problem.integer & (np.abs(x % 1 - 0.5) < 0.5 - AWAY)))
        pairs, (_, *of_sets) = problem.pairs[(size[problem.pairs] > AWAY).all(axis=1)], problem.sets.splits(size, AWAY)
        # The two sides of each conflict follow one another.
        zeros = sparse.vstack([units(pairs[:, 0], x.size), of_sets[0], units(pairs[:, 1], x.size), of_sets[1]], "csr")
        order = np.add.outer(self._rng.permutation(zeros.shape[0] // 2), [0, zeros.shape[0] // 2]).ravel()
        p, count = canonical(Matrix(zeros[order].multiply(-np.sign(x)))), fractional.size
        codes = solver.basis(box_of(lp, (lp.lower, lp.upper)), slack_basis(lp))
        y = basis_multipliers(lp, codes, Matrix(sparse.vstack([units(fractional, x.size), -p], "csr")))
        y = _without_noise(y, 1e-12)
        solver.clock.meter.count(ROUND_SECONDS + ENTRY_SECONDS * (lp.A.nnz + y.nnz))
        first, second = (Side(p[k::2], np.zeros(p.shape[0] // 2), y[count + k :: 2]) for k in range(2))
        kinds = _splits(lp, problem.integer, x, fractional, y[:count]), (first, second)
        return [cuts for sides in kinds if sides[0].q.size for cuts in _merged(lp, self._box, x, sides)]


def _without_noise(A: Matrix, share: float) -> Matrix:
    size = np.abs(A.data)
    return kept_entries(A, size > share * reduce_rows(np.maximum, size, A.indptr, 0.0)[entry_rows(A)])


def _splits(lp: LinearProgram, integer: Bools, x: Floats, fractional: Ints, y: Matrix) -> tuple[Side, Side]:
    """Each fractional integer's row of the tableau is rounded to the whole numbers that give the deepest cut."""
    p = Matrix(y @ lp.A)
    way, rest = np.where(x - lp.lower <= lp.upper - x, 1.0, -1.0)[p.indices], -x[fractional][entry_rows(p)] % 1
    p.data = integer[p.indices] * way * np.floor(way * p.data + rest)
    below = np.floor((p := canonical(p)) @ x)
    return Side(-p, -below, y), Side(p, below + 1, -y)


def _merged(lp: LinearProgram, box: Box, x: Floats, sides: tuple[Side, Side]) -> list[Cuts]:
    """Return the cuts, apart by whether they are proven."""
    distances = [side.q - side.p @ x for side in sides]
    scales = [np.where(distance > AWAY / 2, 1 / np.maximum(distance, AWAY / 2), 0.0) for distance in distances]
    scaled = [
        Side(scale_rows(scale, p), scale * q, scale_rows(scale, y))
        for scale, (p, q, y) in zip(scales, sides, strict=True)
    ]
    on_rows = _weaker([-side.y for side in scaled], lp.A @ x, lp.row_lower, lp.row_upper)
    alpha = Matrix(_weaker([side.p + side.y @ lp.A for side in scaled], x, lp.lower, lp.upper) + on_rows @ lp.A)
    alpha = _without_noise(alpha, 1e-9)
    least, largest = (reduce_rows(pick, np.abs(alpha.data), alpha.indptr, 1.0) for pick in (np.minimum, np.maximum))
    kept = np.flatnonzero((largest <= RANGE * least) & (np.diff(alpha.indptr) <= LONG + DENSE * x.size))
    alpha = alpha[kept]
    found = [_least(lp, box, x, alpha, Side(p[kept], q[kept], Matrix(on_rows + y)[kept])) for p, q, y in scaled]
    beta, proven = np.minimum(found[0][0], found[1][0]), found[0][1] & found[1][1]
    groups = {flag: np.flatnonzero(np.isfinite(beta) & (proven == flag)) for flag in (True, False)}
    return [Cuts(alpha[rows], beta[rows], name="tableau", proven=flag) for flag, rows in groups.items()]


def _weaker(entries: list[Matrix], value: Floats, lower: Floats, upper: Floats) -> Matrix:
    """Return the larger entries for the variables near a lower bound, the smaller near an upper one; none if fixed."""
    way = np.where(value - lower <= upper - value, 1.0, -1.0) * (lower < upper)
    first, second = (Matrix(each.multiply(way)) for each in entries)
    return canonical(Matrix(first.maximum(second).multiply(way)))


def _least(lp: LinearProgram, box: Box, x: Floats, alpha: Matrix, side: Side) -> tuple[Floats, Bools]:
    """Return a lower bound on each ``α·x`` on one side, from ``α = p + y A + d``; and whether it is proven.

    It allows twice what the sums need for their rounding, and the other half covers the decimals.
    """
    p, q, y = side
    y = kept_entries(y, np.isfinite(np.where(y.data > 0, lp.row_lower[y.indices], lp.row_upper[y.indices])))
    on_rows = y.data * np.where(y.data > 0, lp.row_lower[y.indices], lp.row_upper[y.indices])
    # One matrix of complex numbers keeps each d beside the size of its terms.
    both = Matrix(alpha - p - y @ lp.A + 1j * (abs(alpha) + abs(p) + abs(y) @ abs(lp.A)))
    d, size, j, rows = both.data.real, both.data.imag, both.indices, entry_rows(both)
    error = (np.diff(y.indptr)[rows] + 8) * EPS * size
    terms = least_terms(d, error, box[0][j], box[1][j])
    is_residue = np.isinf(terms) & (np.abs(d) <= RESIDUE * size)
    terms = np.where(is_residue, d * x[j] - (np.abs(d) + error) * (1 + np.abs(x[j])), terms)
    total, sizes = (
        take(q) + reduce_rows(np.add, take(on_rows), y.indptr, 0.0) + reduce_rows(np.add, take(terms), both.indptr, 0.0)
        for take in (np.positive, np.abs)
    )
    count = np.diff(y.indptr) + np.diff(both.indptr) + 8
    return total - count * EPS * sizes, np.bincount(rows, is_residue, q.size) == 0
