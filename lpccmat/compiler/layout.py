"""The map from a relaxation's columns and rows to what they mean, and back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Column, Lifting, Point
from lpccmat.errors import LpccError
from lpccmat.support.arrays import Floats, vector


class Row(NamedTuple):
    """A row's meaning: its family, and the labels of its two factors.

    A left label is ``1``, ``T3`` for q or ``~T3`` for 1 - q. A right label is ``1``, a row's side
    (``le(power)``, ``ge(power)``, ``eq(power)``), a bound (``lo(pump)``, ``up(pump)``), or ``f7`` for a
    listed inequality. A row that is kept without factors has no left label, and its name or number on the
    right. Under ``duality``, a left label is a bound or a row of the leader's, and ``z(price)`` a column itself.
    """

    family: str
    left: str
    right: str


@dataclass(frozen=True)
class Numbered:
    """A block of rows that is kept without factors, such as separated cuts. A row has a label, or else its number."""

    name: str
    count: int
    labels: Sequence[str] | None = None

    def __len__(self) -> int:
        return self.count

    def labels_at(self, rows: range) -> Sequence[str]:
        return list(map(str, rows)) if self.labels is None else self.labels


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """What each column and row of a relaxation stands for.

    Above level 1, the variables and rows that are lifted are those of the level below, ``inner``.
    """

    lifting: Lifting
    blocks: tuple[Products | Numbered, ...]
    inner: "Layout | None" = None

    @property
    def level(self) -> int:
        return 1 if self.inner is None else 1 + self.inner.level

    @property
    def partition(self) -> list[list[int]]:
        """The positions in each set T; for ``edge``, the first end of each conflict."""
        return self.lifting.disjunctions.sets

    @property
    def radius(self) -> int | None:
        """The radius of a local lifting; ``None`` if each disjunction is multiplied with the whole problem."""
        return self.lifting.radius

    def column(self, kind: str, set: int | str | None = None, variable: int | str | None = None) -> int | None:
        """Return the column of a ``z``, ``q``, ``v``, ``qbar`` or ``vbar``; ``None`` if it is zero or not near.

        Under ``duality`` the kinds are ``z`` and ``product``, whose ``set`` is a leader's column.
        """
        return self.lifting.column(kind, set, variable)

    def column_meaning(self, column: int) -> Column:
        return self.lifting.meaning(column)

    def column_names(self) -> list[str]:
        return self.lifting.names(self._mark)

    def row_ranges(self) -> list[tuple[str, range]]:
        """Return each block's family and its rows."""
        return [(block.name, rows) for block, rows in self._placed()]

    def row(self, family: str, left: str, right: str) -> int | None:
        """Return the row with this meaning; ``None`` if there is none, as when a bound implies it."""
        for block, rows in self._placed():
            if block.name != family:
                continue
            if isinstance(block, Numbered):
                if not left and right in (labels := block.labels_at(rows)):
                    return rows[labels.index(right)]
                continue
            match = np.ones(len(block), np.bool_)
            for factors, used, label in zip((block.left, block.right), block.indices(), (left, right), strict=True):
                match &= np.isin(used, [k for k in range(len(factors)) if factors.label(k) == label])
            if match.any():
                return rows[int(match.argmax())]
        return None

    def row_meaning(self, row: int) -> Row:
        for block, rows in self._placed():
            if rows.start <= row < rows.stop:
                if isinstance(block, Numbered):
                    return Row(block.name, "", str(row) if block.labels is None else block.labels[row - rows.start])
                left, right = (int(side[row - rows.start]) for side in block.indices())
                return Row(block.name, block.left.label(left), block.right.label(right))
        raise LpccError(f"there is no row {row}; there are {sum(map(len, self.blocks))}, counted from 0.")

    def row_names(self) -> list[str]:
        """Return names such as ``rows(T3,le(power))`` and ``odd_cycle(4711)``, which written files have too."""
        names: list[str] = []
        for block, rows in self._placed():
            head = block.name.replace("-", "_") + self._mark  # to a solver, a hyphen is a minus
            if isinstance(block, Numbered):
                names += [f"{head}({label})" for label in block.labels_at(rows)]
            else:
                pairs = zip(*(side.tolist() for side in block.indices()), strict=True)
                names += [f"{head}({block.left.label(a)},{block.right.label(b)})" for a, b in pairs]
        return names

    def split(self, x: ArrayLike) -> Point:
        """Return a solution's ``z``, ``q`` and full matrix ``v``; above level 1, those of level 1."""
        point = self.lifting.point(vector("x", x, self.lifting.width))
        return point if self.inner is None else self.inner.split(point.z)

    def lift(self, z: ArrayLike) -> Floats:
        """Return the value of every column at a feasible point of the problem."""
        return self.lifting.lift(z if self.inner is None else self.inner.lift(z))

    @property
    def _mark(self) -> str:
        return "" if self.inner is None else str(self.level)

    def _placed(self) -> Iterator[tuple[Products | Numbered, range]]:
        start = 0
        for block in self.blocks:
            yield block, range(start, start + len(block))
            start += len(block)
