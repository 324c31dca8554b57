"""The columns of a relaxation: the entries of ``Y = [1; q] [1; z]ᵀ``.

Row 0 of Y is ``(1, z)`` and row ``1 + t`` is ``(q_t, v_t)``. The reduced form has no columns for
``v[T, δ(T)] = 0`` and ``v[T, T] = z[T]``. The literal form has them all, and more rows of Y for q̄.
A local lifting is reduced, and has ``v[T, j]`` only for the variables near T.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.neighbourhoods import Neighbourhoods, Pattern
from lpccmat.errors import LpccError, check_choice
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, entry_rows, row_entries, vector
from lpccmat.support.conflicts import Variables
from lpccmat.support.kernels import kernel
from lpccmat.support.labels import in_order_of

ZERO, ONE = -1, -2
"""What `Lifting.position` holds for the entries of Y that are constants."""

KINDS = ("z", "q", "v", "qbar", "vbar")


class Column(NamedTuple):
    """A column's meaning. The paper's u and ū are the ``v`` and ``vbar`` of variables with no conflict."""

    kind: str
    set: int | None
    variable: int | None


@dataclass(frozen=True, eq=False)
class Point:
    """A solution as the matrix Y. A direction of unboundedness has ``Y[0, 0] = 0`` in place of 1.

    In a local lifting Y and v are sparse arrays, without the products that have no column.
    """

    lifting: "Lifting"
    Y: Any

    @property
    def one(self) -> float:
        return float(self.Y[0, 0])

    @property
    def z(self) -> Floats:
        return _dense(self.Y[0:1, 1:])[0]  # type: ignore[no-any-return]

    @property
    def q(self) -> Floats:
        return _dense(self.Y[1 : 1 + self.lifting.count, 0:1])[:, 0]  # type: ignore[no-any-return]

    @property
    def v(self) -> Any:
        return self.Y[1 : 1 + self.lifting.count, 1:]


def _dense(part: Any) -> Any:
    return part.toarray() if sparse.issparse(part) else part


@dataclass(frozen=True, eq=False, repr=False)
class Lifting:
    """Which column holds each entry of Y."""

    problem: Problem
    disjunctions: Disjunctions
    reduced: bool = True
    near: Neighbourhoods | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        n, sets = self.problem.c.size, len(self.disjunctions)
        if not self.reduced:
            return n + 2 * sets * (1 + n)
        products = sets * n if self.near is None else self.near.columns.nnz
        return int(n + sets + products - self.disjunctions.left.nnz - self.disjunctions.right.nnz)

    @property
    def count(self) -> int:
        """The length of q."""
        return len(self.disjunctions)

    @property
    def radius(self) -> int | None:
        return None if self.near is None else self.near.radius

    @property
    def height(self) -> int:
        """The number of rows of Y."""
        return 1 + len(self.disjunctions) * (1 if self.reduced else 2)

    @cached_property
    def position(self) -> Ints:
        """The column of each entry of Y, or `ZERO` or `ONE`. A local lifting has `slots` instead."""
        n = self.problem.c.size
        position = np.full((self.height, 1 + n), ZERO, dtype=np.int32)
        position[0] = np.r_[ONE, :n]
        position[1:, 0] = n + np.arange(self.height - 1)
        v, start = position[1:, 1:], n + self.height - 1
        if self.reduced:
            left, right = self.disjunctions.left, self.disjunctions.right
            own = np.ones(v.shape, np.bool_)
            own[entry_rows(left), left.indices] = own[entry_rows(right), right.indices] = False
            v[own] = np.arange(start, self.width, dtype=np.int32)
            v[entry_rows(left), left.indices] = left.indices
        else:
            members = self.problem.members
            for group in (np.setdiff1d(np.arange(n), members), members):
                v[:, group] = start + np.arange(len(v) * group.size).reshape(len(v), group.size)
                start += len(v) * group.size
        return position

    @cached_property
    def slots(self) -> Ints:
        """In a local lifting, the column of ``v`` for each entry of ``near.columns``, or `ZERO`."""
        assert self.near is not None
        near, left, right = self.near.columns, self.disjunctions.left, self.disjunctions.right
        sides = (left.indptr, left.indices), (right.indptr, right.indices)
        return _number((near.indptr, near.indices), *sides, self.problem.c.size + len(self.disjunctions))

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The row and the column of Y that each column stands for."""
        n = self.problem.c.size
        if self.near is not None:
            near, sets, own = self.near.columns, len(self.disjunctions), self.slots >= n
            rows = np.r_[np.zeros(n, np.int32), 1 : 1 + sets, 1 + entry_rows(near)[own]]
            return rows, np.r_[1 : 1 + n, np.zeros(sets, np.int32), 1 + near.indices[own]]
        flat = self.position.ravel()
        cells = np.empty(self.width, np.int64)
        cells[:n] = 1 + np.arange(n)
        lifted = np.flatnonzero(flat >= n)
        cells[flat[lifted]] = lifted
        return np.divmod(cells, 1 + n)

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the bounds on all columns that follow from the given bounds on z."""
        if self.near is not None:
            copied, q = self.near.columns.indices[self.slots >= lower.size], np.zeros(len(self.disjunctions))
            return np.concatenate([lower, q, lower.take(copied).clip(max=0)]), np.concatenate(
                [upper, q + 1, upper.take(copied).clip(min=0)]
            )
        ends = []
        for bound, on_q, with_zero in ((lower, 0.0, np.minimum), (upper, 1.0, np.maximum)):
            end = np.empty(self.width + 2)  # two spare slots take the constants
            end[self.position[1:]] = np.r_[on_q, with_zero(bound, 0.0)]
            end[: bound.size] = bound
            if not self.reduced:
                left, right = self.disjunctions.left, self.disjunctions.right
                end[self.position[1 + entry_rows(right), 1 + right.indices]] = 0.0
                end[self.position[1 + len(self.disjunctions) + entry_rows(left), 1 + left.indices]] = 0.0
            ends.append(end[:-2])
        return ends[0], ends[1]

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the columns."""
        return self.box(self.problem.lower, self.problem.upper)

    def point(self, x: Floats, one: float = 1.0) -> Point:
        """Arrange the columns' values as Y."""
        if self.near is not None:
            (rows, columns), left = self.cells, self.disjunctions.left
            places = np.r_[0, rows, 1 + entry_rows(left)], np.r_[0, columns, 1 + left.indices]
            return Point(
                self, Matrix((np.r_[one, x, x[left.indices]], places), shape=(self.height, 1 + self.problem.c.size))
            )
        return Point(self, np.append(x, [one, 0.0])[self.position])

    def powers(self, of_columns: Ints) -> Ints:
        """Return the exponent of each column's unit, given those of z: a product with q has its variable's."""
        powers: Ints = np.r_[0, of_columns][self.cells[1]]
        return powers

    def lift(self, z: ArrayLike) -> Floats:
        """Return the columns' values at a point of the problem, where ``q_T = 1`` exactly when ``z[T] ≠ 0``."""
        z = vector("z", in_order_of(self.problem.column_names, "z", z), self.problem.c.size)
        q = (self.disjunctions.left @ np.abs(z) > 0).astype(np.float64)
        rows, columns = self.cells
        x: Floats = np.r_[1.0, q, 1 - q][rows] * np.r_[1.0, z][columns]
        return x

    def column(self, kind: str, set: int | str | None = None, variable: int | str | None = None) -> int | None:
        """Return the column with this meaning: ``None`` for a zero or what is not near, and z's own for ``v[T, T]``."""
        check_choice("kind", kind, KINDS[:3] if self.reduced else KINDS)
        sets, row, column = len(self.disjunctions), 0, 0
        if kind != "z":
            if not isinstance(set, int | np.integer) or not 0 <= set < sets:
                raise LpccError(f"set is {set!r}; there are {sets} sets, counted from 0.")
            row = 1 + set + sets * kind.endswith("bar")
        if not kind.startswith("q"):
            column = 1 + self._variables.position(variable, "variable")
        if self.near is None:
            found = self.position[row, column]
        elif row and column:
            near = self.near.columns
            places = near.indptr[row - 1] + np.flatnonzero(row_entries(near, row - 1) == column - 1)
            found = self.slots[places].max(initial=ZERO)
        else:
            found = self.problem.c.size + row - 1 if row else column - 1
        return None if found == ZERO else int(found)

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self.problem.column_names)

    def meaning(self, column: int) -> Column:
        """Return what a column stands for."""
        if not 0 <= column < self.width:
            raise LpccError(f"there is no column {column}; they run from 0 to {self.width - 1}.")
        row, entry = (int(part[column]) for part in self.cells)
        if row == 0:
            return Column("z", None, entry - 1)
        bar, t = divmod(row - 1, len(self.disjunctions))
        return Column(("v" if entry else "q") + "bar" * bar, t, entry - 1 if entry else None)

    def names(self, mark: str = "") -> list[str]:
        """Return ``pump``, ``q(T3)``, ``v(T3,pump)`` and so on; ``mark`` tells the levels of a hierarchy apart."""
        own, sets = self.problem.column_names, self.disjunctions.names
        heads = [f"{bar}{mark}({name}" for bar in ("", "bar") for name in sets]
        rows, columns = (part[len(own) :].tolist() for part in self.cells)
        cells = zip(rows, columns, strict=True)
        return [*own, *(f"v{heads[a - 1]},{own[j - 1]})" if j else f"q{heads[a - 1]})" for a, j in cells)]


@kernel
def _number(near: Pattern, left: Pattern, right: Pattern, start: int) -> Ints:
    """Number the near variables from ``start`` on, except each disjunction's own. All three are sorted."""
    slots = np.empty(near[1].size, np.int32)
    for t in range(near[0].size - 1):
        a, b = left[0][t], right[0][t]
        for k in range(near[0][t], near[0][t + 1]):
            if a < left[0][t + 1] and left[1][a] == near[1][k]:
                slots[k], a = near[1][k], a + 1
            elif b < right[0][t + 1] and right[1][b] == near[1][k]:
                slots[k], b = ZERO, b + 1
            else:
                slots[k], start = start, start + 1
    return slots
