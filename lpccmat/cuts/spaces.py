"""The variables and right factors over which the hull of a disjunction is taken.

That is the whole problem, or else a block for each of several disjunctions, with its own copies of what is near it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.compiler import factors
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.neighbourhoods import Surroundings
from lpccmat.lp.rounding import UNDERFLOW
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
    pattern,
    ranges,
    units,
)


@dataclass(frozen=True, eq=False)
class Space:
    """Each column is an entry of ``[1; z]``, given in ``variables``. Block k starts at ``starts[k]``, with its 1."""

    factors: Factors
    variables: Ints
    starts: Ints
    lower: Floats
    upper: Floats
    member: Bools

    def row_ends(self, count: int) -> Ints:
        """Return where each block starts and the last ends, in ``count`` rows over the columns laid end to end."""
        return np.append(np.add.outer(self.variables.size * np.arange(count), self.starts), count * self.variables.size)

    def block_sums(self, values: Floats) -> Floats:
        """Return rows over the columns with each entry replaced by the sum of its block."""
        return np.add.reduceat(values, self.starts, axis=1)[:, self._block]

    def flags(self, sides: Matrix) -> Bools:
        """Return which columns are copies of the variables in each block's row of ``sides``."""
        flags = np.zeros(self.variables.size, np.bool_)
        flags[_places(self._block, self.variables, entry_rows(sides), 1 + sides.indices)] = True
        return flags

    def combined(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return rows of multipliers times the factors, a bound on each entry's rounding, and the size of its terms."""
        forms = zip((y, np.abs(y), (y != 0) * 1.0), self._transposed, strict=True)
        total, size, count = (np.ascontiguousarray((F @ multipliers.T).T) for multipliers, F in forms)
        return total, EPS * (1.0 + count) * size + UNDERFLOW * count, size

    @cached_property
    def _transposed(self) -> list[Matrix]:
        """The factors' entries, their sizes and their pattern."""
        F = self.factors.matrix
        return [
            Matrix((data, F.indices, F.indptr), shape=F.shape).T for data in (F.data, np.abs(F.data), np.ones(F.nnz))
        ]

    @cached_property
    def _block(self) -> Ints:
        blocks: Ints = np.cumsum(self.variables == 0) - 1
        return blocks


class Regions(NamedTuple):
    """Pieces of a model, which may overlap. Row k of each pattern is piece k, and a column has an ``owner`` or -1."""

    owner: Ints
    rows: Matrix
    columns: Matrix

    @classmethod
    def around(cls, problem: Problem, owner: Ints) -> "Regions":
        """Take the rows that have an owner's columns and no other's, and all rows that lie within their columns."""
        A, owned = pattern(problem.A.indptr, problem.A.indices, owner.size), np.flatnonzero(owner >= 0)
        touched = Matrix(A[:, owned] @ units(owner[owned], int(owner.max()) + 1))
        alone = kept_entries(touched, (np.diff(touched.indptr) == 1)[entry_rows(touched)])
        columns = canonical(Matrix((alone.T @ A > 0) * 1.0))
        return cls(owner, Containment(A).within(columns), columns)


class Containment:
    """Finds the rows of a matrix that lie within sets of columns.

    A row is tried only where a set has its rarest column, so a column that all sets and many rows share costs nothing.
    """

    def __init__(self, A: Matrix) -> None:
        uses = np.bincount(A.indices, minlength=A.shape[1])
        filled = np.flatnonzero(np.diff(A.indptr))
        rarest = np.minimum.reduceat(uses[A.indices] * A.shape[1] + A.indices, A.indptr[filled]) % A.shape[1]
        self._A, self._by_rarest = A, Matrix((np.ones(filled.size), (rarest, filled)), shape=A.shape[::-1])

    def within(self, columns: Matrix) -> Matrix:
        """Return the pattern of the rows that lie within each row of ``columns``, whose indices are sorted."""
        A, tried = self._A, canonical(Matrix(columns @ self._by_rarest))
        lengths = A.indptr[tried.indices + 1] - A.indptr[tried.indices]
        trial, width = np.repeat(np.arange(tried.nnz), lengths), np.int64(A.shape[1])
        wanted = entry_rows(tried)[trial] * width + A.indices[ranges(A.indptr[tried.indices], lengths)]
        held = np.append(entry_rows(columns) * width + columns.indices, np.iinfo(np.int64).max)
        missing = np.bincount(trial[held[np.searchsorted(held, wanted)] != wanted], minlength=tried.nnz)
        return canonical(kept_entries(tried, missing == 0))


class Spaces:
    """A problem's rows and bounds as factors, and any cuts that are fed back."""

    def __init__(self, problem: Problem) -> None:
        self._problem, (m, n) = problem, problem.A.shape
        rows = factors.stack(factors.equations(problem), factors.inequalities(problem))
        bounds = factors.stack(factors.lower_bounds(problem), factors.upper_bounds(problem))
        # A bound at zero gives a factor with one entry, and becomes a bound on v instead of a row.
        shifted = np.flatnonzero(np.diff(bounds.matrix.indptr) == 2)
        self._own = factors.stack(rows, bounds.take(shifted))
        self._sources = Matrix(units(np.r_[rows.sources, m + bounds.sources[shifted]], m + n).T)
        self._member = np.isin(np.arange(-1, n), problem.members)
        self.feed(rows.take(np.arange(0)))

    def feed(self, more: Factors) -> None:
        """Add these factors, in place of those fed before."""
        self._fed = Containment(Matrix(more.matrix[:, 1:]))
        self.whole = self._space(factors.stack(self._own, more), np.arange(self._member.size))

    @property
    def entries(self) -> int:
        """The size of the whole model's space, with the fed factors."""
        return int(self.whole.factors.matrix.nnz + self.whole.variables.size)

    @cached_property
    def surroundings(self) -> Surroundings:
        return Surroundings(self._problem.A)

    def stacked(self, rows: Matrix, columns: Matrix) -> Space:
        """Return a block for each neighbourhood, with its rows, its bounds, and the fed factors that lie within it."""
        shared = self._fed.within(columns)
        chosen = canonical(
            sparse.hstack([sparse.hstack([rows, columns], format="csr") @ self._sources, shared], format="csr")
        )
        variables = np.insert(columns.indices + 1, columns.indptr[:-1], 0)
        F, owner = self.whole.factors.take(chosen.indices), entry_rows(chosen)
        places = _places(np.cumsum(variables == 0) - 1, variables, owner[entry_rows(F.matrix)], F.matrix.indices)
        matrix = Matrix((F.matrix.data, places, F.matrix.indptr), shape=(len(F), variables.size))
        return self._space(Factors(canonical(matrix), F.equation), variables)

    def _space(self, F: Factors, variables: Ints) -> Space:
        # The copy of the constant, q, lies between 0 and 1 as the copy of a nonnegative variable does.
        lower, upper = np.r_[0.0, self._problem.lower][variables], np.r_[1.0, self._problem.upper][variables]
        return Space(F, variables, np.flatnonzero(variables == 0), lower, upper, self._member[variables])


def _places(blocks: Ints, variables: Ints, wanted_blocks: Ints, wanted: Ints) -> Ints:
    """Return the columns that hold the wanted blocks' copies of the wanted variables."""
    width = np.int64(variables.max() + 1)
    return np.searchsorted(blocks * width + variables, wanted_blocks * width + wanted)
