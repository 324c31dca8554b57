"""The columns of the formulation ``duality``: the entries of ``Y = [1; x] [1; z]ᵀ`` that are near the leader's x."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.compiler.lifting import Column, Lifting, Point
from lpccmat.errors import LpccError, check_choice
from lpccmat.lp.rounding import UNDERFLOW, doubt
from lpccmat.support.arrays import EPS, Floats, Ints, Matrix, entry_rows, frozen, vector
from lpccmat.support.kernels import kernel
from lpccmat.support.labels import in_order_of
from lpccmat.support.linear import Box, Rows


@dataclass(frozen=True, eq=False, repr=False)
class LeaderLifting(Lifting):
    """The leader's columns stand in for q, and there are no disjunctions.

    After z comes a column for each entry (i, j) of the square ``products``, in order, which stands for ``z[i] z[j]``.
    The first is one of ``leader``. If both are, the product is listed once, with ``i <= j``.
    """

    leader: Ints = field(kw_only=True)
    products: Matrix = field(kw_only=True)
    steps: int | None = field(kw_only=True)

    @property
    def width(self) -> int:
        return int(self.problem.c.size + self.products.nnz)

    @property
    def count(self) -> int:
        return self.leader.size

    @property
    def radius(self) -> int | None:
        return self.steps

    @property
    def height(self) -> int:
        return 1 + self.leader.size

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The two columns of each product."""
        return entry_rows(self.products), self.products.indices

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        n, (first, second) = self.problem.c.size, self.ends
        return np.r_[np.zeros(n, np.int64), 1 + np.searchsorted(self.leader, first)], 1 + np.r_[:n, second]

    def places(self, first: Ints, second: Ints) -> Ints:
        """Return the columns of these products, which are given as they are listed."""
        n = np.int64(self.problem.c.size)
        return n + np.searchsorted(self.ends[0] * n + self.ends[1], first * n + second)

    def moved(self, other: "LeaderLifting", rows: Rows) -> Rows:
        """Return rows over another lifting's columns as rows over these, which must have the products that they use."""
        A, columns = rows.A, np.r_[: self.problem.c.size, self.places(*other.ends)].astype(np.int32)
        return replace(rows, A=Matrix((A.data, columns[A.indices], A.indptr), shape=(A.shape[0], self.width)))

    def box(self, lower: Floats, upper: Floats) -> Box:
        """A product lies between the products of its columns' bounds, rounded outward unless those are exact."""
        box = np.empty(self.width), np.empty(self.width)
        box[0][: lower.size], box[1][: upper.size] = lower, upper
        _multiply_bounds(frozen(self.products.indptr), frozen(self.products.indices), box)
        return box

    def point(self, x: Floats, one: float = 1.0) -> Point:
        (n, (rows, columns)), (first, second) = (self.problem.c.size, self.cells), self.ends
        both = np.flatnonzero(np.isin(second, self.leader) & (first != second))
        rows = np.r_[0, rows, 1 : self.height, 1 + np.searchsorted(self.leader, second[both])]
        columns = np.r_[0, columns, np.zeros(self.count, np.int64), 1 + first[both]]
        values = np.r_[one, x, x[self.leader], x[n + both]]
        return Point(self, Matrix((values, (rows, columns)), shape=(self.height, 1 + n)))

    def powers(self, of_columns: Ints) -> Ints:
        return np.concatenate([of_columns, of_columns[self.ends[0]] + of_columns[self.ends[1]]])

    def lift(self, z: ArrayLike) -> Floats:
        z = vector("z", in_order_of(self.problem.column_names, "z", z), self.problem.c.size)
        return np.concatenate([z, z[self.ends[0]] * z[self.ends[1]]])

    def column(self, kind: str, set: int | str | None = None, variable: int | str | None = None) -> int | None:
        check_choice("kind", kind, ("z", "product"))
        j = self._variables.position(variable, "variable")
        if kind == "z":
            return j
        i = self._variables.position(set, "set")
        first, second = self.ends
        found = np.flatnonzero(((first == i) & (second == j)) | ((first == j) & (second == i)))
        return int(self.problem.c.size + found[0]) if found.size else None

    def meaning(self, column: int) -> Column:
        if not 0 <= column < self.width:
            raise LpccError(f"there is no column {column}; they run from 0 to {self.width - 1}.")
        if (k := column - self.problem.c.size) < 0:
            return Column("z", None, int(column))
        return Column("product", int(self.ends[0][k]), int(self.ends[1][k]))

    def names(self, mark: str = "") -> list[str]:
        own, ends = self.problem.column_names, zip(*(end.tolist() for end in self.ends), strict=True)
        return [*own, *(f"product({own[i]},{own[j]})" for i, j in ends)]


@kernel
def _multiply_bounds(indptr: Ints, others: Ints, box: Box) -> None:
    (lower, upper), n = box, indptr.size - 1
    for i in range(n):
        for k in range(indptr[i], indptr[i + 1]):
            least, most, j = np.inf, -np.inf, np.uint64(others[k])
            for a in (lower[i], upper[i]):
                for b in (lower[j], upper[j]):
                    corner, margin = 0.0 if a == 0 or b == 0 else a * b, 0.0
                    if 0 < abs(corner) < np.inf and (doubt(a) > 0 or doubt(b) > 0):
                        margin = 6 * EPS * abs(corner) + UNDERFLOW
                    least, most = min(least, corner - margin), max(most, corner + margin)
            lower[n + k], upper[n + k] = least, most
