"""Factors: affine functions that are nonnegative, or zero, at every feasible point.

A left factor is a row over ``[1; q]`` and a right factor is a row over ``[1; z]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.compiler.lifting import Lifting
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, canonical, pattern


@dataclass(frozen=True, eq=False)
class Factors:
    """One factor in each row of ``matrix``; column 0 is the constant. Found ones have no labels."""

    matrix: Matrix
    equation: Bools
    labels: Sequence[str] | None = None

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def label(self, index: int) -> str:
        return f"f{index}" if self.labels is None else self.labels[index]

    def take(self, indices: Ints) -> "Factors":
        """Return some of the factors, without labels."""
        return Factors(canonical(self.matrix[indices]), self.equation[indices])


def affine(
    constants: ArrayLike, linear: Matrix, labels: Sequence[str] | None = None, *, equation: bool = False
) -> Factors:
    """Return the factors ``constants + linear @ x``."""
    count = linear.shape[0]
    first = np.broadcast_to(np.asarray(constants, dtype=np.float64), count)
    starts = linear.indptr[:-1]
    entries = (np.insert(linear.data, starts, first), np.insert(linear.indices + 1, starts, 0))
    matrix = Matrix((*entries, linear.indptr + np.arange(count + 1)), shape=(count, 1 + linear.shape[1]))
    return Factors(canonical(matrix), np.full(count, equation), labels)


def stack(*parts: Factors) -> Factors:
    """Return the factors of all the parts, in order."""
    labelled = all(part.labels is not None for part in parts)
    return Factors(
        canonical(sparse.vstack([part.matrix for part in parts], format="csr")),
        np.concatenate([part.equation for part in parts]),
        [label for part in parts for label in part.labels or ()] if labelled else None,
    )


def units(indices: Ints, size: int) -> Matrix:
    """Return the given rows of the identity."""
    return pattern(np.arange(indices.size + 1), indices, size)


def one(size: int) -> Factors:
    """Return the factor 1, on either side."""
    return affine(1.0, Matrix((1, size)), ["1"])


def indicators(lifting: Lifting) -> Factors:
    """Return the left factors ``q_T``."""
    sets = lifting.disjunctions
    return affine(0.0, units(np.arange(len(sets)), lifting.height - 1), sets.names)


def complements(lifting: Lifting) -> Factors:
    """Return the left factors ``1 - q_T``, which the literal form has as variables."""
    sets, size = lifting.disjunctions, lifting.height - 1
    labels = [f"~{name}" for name in sets.names]
    if lifting.reduced:
        return affine(1.0, -units(np.arange(len(sets)), size), labels)
    return affine(0.0, units(np.arange(len(sets), size), size), labels)


def sides(lifting: Lifting) -> Factors:
    """Return the left factors ``q_T`` and then ``1 - q_T``."""
    return stack(indicators(lifting), complements(lifting))


def _slacks(A: Matrix, side: Floats, chosen: Bools, names: Sequence[str], kind: str) -> Factors:
    rows, sign = np.flatnonzero(chosen & np.isfinite(side)), -1.0 if kind in ("le", "up") else 1.0
    labels = [f"{kind}({names[i]})" for i in rows.tolist()]
    return affine(-sign * side[rows], sign * A[rows], labels, equation=kind == "eq")


def equations(problem: Problem) -> Factors:
    """Return ``a z - b = 0`` for each equation."""
    return _slacks(problem.A, problem.row_lower, problem.row_lower == problem.row_upper, problem.row_names, "eq")


def inequalities(problem: Problem) -> Factors:
    """Return the slack of each finite side of the other rows."""
    ranged = problem.row_lower != problem.row_upper
    return stack(
        _slacks(problem.A, problem.row_upper, ranged, problem.row_names, "le"),
        _slacks(problem.A, problem.row_lower, ranged, problem.row_names, "ge"),
    )


def _bound_slacks(problem: Problem, side: Floats, kind: str) -> Factors:
    n = side.size
    return _slacks(units(np.arange(n), n), side, np.ones(n, np.bool_), problem.column_names, kind)


def lower_bounds(problem: Problem) -> Factors:
    """Return ``z_j - lower_j``. An infinite bound is simply not a factor, so no big-M is needed."""
    return _bound_slacks(problem, problem.lower, "lo")


def upper_bounds(problem: Problem) -> Factors:
    """Return ``upper_j - z_j``."""
    return _bound_slacks(problem, problem.upper, "up")
