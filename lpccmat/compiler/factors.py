"""Factors: affine functions that are nonnegative, or zero, at every feasible point.

A left factor is a row over ``[1; q]`` and a right factor is a row over ``[1; z]``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.lifting import Lifting
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, canonical, frozen, named, units
from lpccmat.support.kernels import kernel

Csr = tuple[Ints, Ints, Floats]


class Labels(Sequence[str]):
    """Labels that are spelt out only when one is read, which would take longer than a local compile."""

    def __init__(self, count: int, spell: Callable[..., list[str]], *arguments: Any) -> None:
        self._count, self._spell, self._arguments = count, spell, arguments

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    @cached_property
    def _all(self) -> list[str]:
        return self._spell(*self._arguments)


def _joined(*parts: Sequence[str]) -> list[str]:
    return [label for part in parts for label in part[:]]


def _of_sets(prefix: str, sets: Disjunctions) -> list[str]:
    return [prefix + name for name in sets.names]


@dataclass(frozen=True, eq=False)
class Factors:
    """One factor in each row of ``matrix``; column 0 is the constant. Found ones have no labels.

    The slacks of rows and bounds have that row or column in ``sources``.
    """

    matrix: Matrix
    equation: Bools
    labels: Sequence[str] | None = None
    sources: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def label(self, index: int) -> str:
        return f"f{index}" if self.labels is None else self.labels[index]

    def distinct(self, rng: np.random.Generator) -> Ints:
        """Return one index for each different factor."""
        return np.unique(self.matrix @ rng.random(self.matrix.shape[1]), return_index=True)[1]

    def take(self, indices: Ints) -> "Factors":
        """Return some of the factors, without labels."""
        return Factors(canonical(self.matrix[indices]), self.equation[indices])


def affine(
    constants: ArrayLike, linear: Matrix, labels: Sequence[str] | None = None, *, equation: bool = False
) -> Factors:
    """Return the factors ``constants + linear @ x``."""
    count = linear.shape[0]
    first = np.full(count, constants, dtype=np.float64)
    return Factors(canonical(_with_constants(linear, np.arange(count), 1.0, first)), np.full(count, equation), labels)


def _with_constants(A: Matrix, rows: Ints, sign: float, constants: Floats) -> Matrix:
    room = A.nnz + rows.size
    indptr, indices, data = np.zeros(rows.size + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    given = (frozen(part.astype(np.int32, copy=False)) for part in (A.indptr, A.indices))
    _prepend((next(given), next(given), frozen(A.data)), rows, sign, constants, (indptr, indices, data))
    return Matrix((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(rows.size, 1 + A.shape[1]))


@kernel
def _prepend(A: Csr, rows: Ints, sign: float, constants: Floats, result: Csr) -> None:
    """Write ``[constants, sign * A[rows]]`` with no stored zeros."""
    (given_ptr, given_indices, given_data), (indptr, indices, data), end = A, result, 0
    for i in range(rows.size):
        if constants[i] != 0:
            indices[end], data[end], end = 0, constants[i], end + 1
        for k in range(given_ptr[rows[i]], given_ptr[rows[i] + 1]):
            indices[end], data[end], end = 1 + given_indices[k], sign * given_data[k], end + 1
        indptr[i + 1] = end


def stack(*parts: Factors) -> Factors:
    """Return the factors of all the parts, in order."""
    labelled = all(part.labels is not None for part in parts)
    matrices = [part.matrix for part in parts]
    starts = np.cumsum([0, *(matrix.nnz for matrix in matrices)]).tolist()
    indptr = np.concatenate(
        [np.zeros(1, np.int32), *(m.indptr[1:] + at for m, at in zip(matrices, starts, strict=False))]
    )
    data, indices = np.concatenate([m.data for m in matrices]), np.concatenate([m.indices for m in matrices])
    return Factors(
        Matrix((data, indices, indptr), shape=(indptr.size - 1, matrices[0].shape[1])),
        np.concatenate([part.equation for part in parts]),
        Labels(sum(map(len, parts)), _joined, *(part.labels for part in parts)) if labelled else None,
        np.concatenate([part.sources for part in parts]),
    )


def one(size: int) -> Factors:
    """Return the factor 1, on either side."""
    return affine(1.0, Matrix((1, size)), ["1"])


def indicators(lifting: Lifting) -> Factors:
    """Return the left factors ``q_T``."""
    sets = lifting.disjunctions
    return affine(0.0, units(np.arange(len(sets)), lifting.height - 1), Labels(len(sets), _of_sets, "", sets))


def complements(lifting: Lifting) -> Factors:
    """Return the left factors ``1 - q_T``, which the literal form has as variables."""
    sets, size = lifting.disjunctions, lifting.height - 1
    labels = Labels(len(sets), _of_sets, "~", sets)
    if lifting.reduced:
        return affine(1.0, -units(np.arange(len(sets)), size), labels)
    return affine(0.0, units(np.arange(len(sets), size), size), labels)


def sides(lifting: Lifting) -> Factors:
    """Return the left factors ``q_T`` and then ``1 - q_T``."""
    return stack(indicators(lifting), complements(lifting))


def _slacks(A: Matrix, side: Floats, chosen: Bools, names: Sequence[str], kind: str) -> Factors:
    rows, sign = np.flatnonzero(chosen & np.isfinite(side)), -1.0 if kind in ("le", "up") else 1.0
    matrix = _with_constants(A, rows, sign, -sign * side[rows])
    return Factors(matrix, np.full(rows.size, kind == "eq"), Labels(rows.size, named, kind, names, rows), rows)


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
