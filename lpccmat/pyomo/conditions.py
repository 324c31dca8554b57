"""Pyomo's ``Complementarity``, in each of its forms.

Two inequalities both hold, and one of them is tight. A range and a bare expression are complementary as in
`lpccmat.models.complementarity`. An equation holds, and says nothing of its bare partner.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.environ import is_fixed

from lpccmat.errors import LpccError
from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, complement, slacks
from lpccmat.pyomo.columns import Columns, Row, sides
from lpccmat.support.arrays import INFINITY, Floats


class Half(NamedTuple):
    """``lower <= body <= upper`` in Pyomo's expressions, with ``None`` for an end that is not stated."""

    lower: Any
    body: Any
    upper: Any

    @property
    def stated(self) -> int:
        return (self.lower is not None) + (self.upper is not None)


class Conditions:
    def __init__(self, columns: Columns) -> None:
        self._columns, self._equations, self._pairs, self._ranges = columns, list[Row](), list[Row](), list[Row]()

    def read(self, part: Any) -> None:
        """Take a condition as it was written."""
        name, written = part.name, written_halves(part)
        what = f"the condition {name!r}"
        if equations := [half for half in written if isinstance(half, EqualityExpression)]:
            if all(isinstance(half, RelationalExpression) for half in written):
                raise LpccError(
                    f"{what} has an equation and another relation, of which Pyomo imposes only the equation. State "
                    "those that must hold as constraints, or write complements(a == 0, b) with a bare b."
                )
            self._equations.append(self._columns.row(name, what, _half(equations[0], what), widen=True))
        else:
            self.add(name, *(_half(half, what) for half in written))

    def add(self, name: str, a: Half, b: Half) -> None:
        """Take two inequalities, or a range and a bare expression."""
        what, row = f"the condition {name!r}", self._columns.row
        if a.stated == b.stated == 1:
            self._add_pair(name, row(f"{name},1", what, a), row(f"{name},2", what, b))
        elif a.stated + b.stated == 2:
            ranged, bare = (a, b) if a.stated else (b, a)
            self._ranges += [self._columns.uncrossed(row(name, what, ranged)), row(name, what, (0, bare.body, 0))]
        else:
            raise LpccError(
                f"{what} states {a.stated + b.stated} bounds, and needs two: complements(a >= 0, b >= 0), or "
                "complements(inequality(lower, a, upper), b)."
            )

    def add_to(self, builder: Builder) -> None:
        """State them all, once the columns have their places."""
        g, lower, upper = self._stacked(self._equations)
        builder.add_rows(g.names, g.A, lower, upper)

        (g, lower, upper), ends = self._stacked(self._pairs), np.empty(len(self._pairs), np.int64)
        for sign, side in ((1, lower), (-1, upper)):
            chosen = np.flatnonzero(np.isfinite(side))
            ends[chosen] = slacks(builder, g.take(chosen), side[chosen], sign)
        builder.add_conflicts(ends[::2], ends[1::2])

        F, roots, _ = self._stacked(self._ranges[1::2])
        complement(builder, F, -roots, *self._stacked(self._ranges[::2]))

    def _stacked(self, rows: list[Row]) -> tuple[Terms, Floats, Floats]:
        return Terms.new(self._columns.matrix(rows), [row.name for row in rows]), *sides(rows)

    def _add_pair(self, name: str, a: Row, b: Row) -> None:
        """Add two complementary inequalities. One with an infinite side is never tight, so its partner must be."""
        ends = [row.lower if math.isfinite(row.lower) else row.upper for row in (a, b)]
        if all(abs(end) < INFINITY for end in ends):
            self._pairs += [a, b]
            return
        row, end = (a, ends[0]) if abs(ends[0]) < INFINITY else (b, ends[1])
        if abs(end) >= INFINITY:
            raise LpccError(f"the condition {name!r} has no finite side, so it cannot hold.")
        self._equations.append(row._replace(lower=end, upper=end))


def written_halves(part: Any) -> tuple[Any, Any]:
    if len(halves := list(getattr(part, "_args", ()))) != 2:
        raise LpccError(f"the condition {part.name!r} has no expression; give it complements(a, b).")
    return halves[0], halves[1]


def _half(written: Any, what: str) -> Half:
    if isinstance(written, bool | np.bool_):
        raise LpccError(f"{what} has a relation between two numbers, which Python has turned into {written}.")
    if isinstance(written, RangedExpression):
        return Half(*written.args)
    if isinstance(written, EqualityExpression | InequalityExpression):
        left, right = written.args
        if is_fixed(right) and not (is_fixed(left) and _is_infinite(left)):
            half = Half(None, left, right)
        else:
            half = Half(left, right, None) if is_fixed(left) else Half(0, right - left, None)
        end = half.upper if half.lower is None else half.lower
        return Half(end, half.body, end) if isinstance(written, EqualityExpression) else half
    if isinstance(written, RelationalExpression):
        raise LpccError(f"{what} has the relation {written}; use <=, >= or ==.")
    return Half(None, written, None)


def _is_infinite(side: Any) -> bool:
    return bool((side(exception=False) if callable(side) else side) in (-math.inf, math.inf))
