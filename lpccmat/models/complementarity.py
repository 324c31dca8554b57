"""The one mechanism: a function F that is complementary to ``lower <= g <= upper``.

That means F >= 0 where g is at its lower side, F <= 0 at its upper side, and F = 0 between them. So ``F = p - n``,
where the multiplier p >= 0 conflicts with the slack ``g - lower``, and n >= 0 with ``upper - g``. An infinite side has
neither, and an equation has one free multiplier. No number is computed on the way, so the result is exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.models.builder import Builder
from lpccmat.support.arrays import Floats, Ints, Matrix, named, units


class Terms(NamedTuple):
    """Linear functions, one in each row of A. ``rows`` has the problem's own row that is the same function, or -1."""

    A: Matrix
    names: Sequence[str]
    rows: Ints

    @classmethod
    def new(cls, A: Matrix, names: Sequence[str]) -> "Terms":
        return cls(A, names, np.full(len(names), -1))

    @classmethod
    def columns(cls, builder: Builder, columns: Ints) -> "Terms":
        return cls.new(units(columns, builder.lower.size), [builder.column_names[j] for j in columns.tolist()])

    def named(self, kind: str) -> list[str]:
        return [f"{kind}({name})" for name in self.names]

    def take(self, chosen: Ints) -> "Terms":
        return Terms(self.A[chosen], [self.names[k] for k in chosen.tolist()], self.rows[chosen])


KINDS = {1: "_lo", -1: "_up", 0: ""}
"""The ending of a name that belongs to a lower side, an upper side, or neither."""


def slacks(builder: Builder, g: Terms, sides: Floats, sign: int) -> Ints:
    """Require ``sign * (g - sides) >= 0``, and return columns that are zero exactly where g is at those sides.

    A variable that is held to zero is its own slack. A row of the problem becomes the equation that defines its slack.
    """
    columns = np.full(sides.size, -1)
    single = np.flatnonzero((np.diff(g.A.indptr) == 1) & (sides == 0))
    own, way = g.A.indices[g.A.indptr[single]], sign * g.A.data[g.A.indptr[single]]
    usable = (builder.lower[own] <= 0) & (builder.upper[own] >= 0)
    columns[single[usable]] = own[usable]
    builder.lower[own[usable & (way > 0)]] = builder.upper[own[usable & (way < 0)]] = 0.0
    builder.build_in(own[usable & (way > 0)], upper=False)
    builder.build_in(own[usable & (way < 0)], lower=False)

    rest = np.flatnonzero(columns < 0)
    names = named(f"slack{KINDS[sign]}", g.names, rest)
    columns[rest] = builder.add_columns(names, 0.0 if sign else -np.inf)
    rows = _as_equations(builder, g.take(rest)._replace(names=names), sides[rest])
    builder.add_entries(rows, columns[rest], -sign or -1)
    return columns


def multipliers(builder: Builder, g: Terms, lower: Floats, upper: Floats) -> Matrix:
    """Require ``lower <= g <= upper``. Return, over the columns so far, each F that is complementary to that."""
    fixed = np.flatnonzero(lower == upper)
    _as_equations(builder, g.take(fixed)._replace(names=named("fixed", g.names, fixed)), lower[fixed])
    parts = [(fixed, builder.add_columns(named("dual", g.names, fixed), -np.inf), np.ones(fixed.size))]
    # A row with two sides can define only one of its slacks.
    first = g._replace(rows=np.where(np.isfinite(upper), -1, g.rows))
    for sign, terms, side in ((1, first, lower), (-1, g, upper)):
        chosen = np.flatnonzero(np.isfinite(side) & (lower < upper))
        duals = builder.add_columns(named(f"dual{KINDS[sign]}", g.names, chosen))
        builder.add_conflicts(duals, slacks(builder, terms.take(chosen), side[chosen], sign))
        parts.append((chosen, duals, np.full(chosen.size, float(sign))))
    rows, columns, signs = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((signs, (rows, columns)), shape=(lower.size, builder.lower.size))


def complement(builder: Builder, F: Terms, constants: Floats, g: Terms, lower: Floats, upper: Floats) -> None:
    """Make ``F + constants`` complementary to ``lower <= g <= upper``."""
    builder.add_terms(_as_equations(builder, F, 0.0 - constants), -multipliers(builder, g, lower, upper))


def _as_equations(builder: Builder, g: Terms, sides: Floats) -> Ints:
    rows, new = g.rows.copy(), np.flatnonzero(g.rows < 0)
    rows[new] = builder.add_rows(g.take(new).names, g.A[new], 0.0, 0.0)
    builder.row_lower[rows] = builder.row_upper[rows] = sides
    return rows
