"""Rows that compare a product of two linear terms with zero.

`lpccmat.models.products` finds factors by division, which rounds. Here they keep the model's own digits. Also, one
factor with a sign is enough: for ``f >= 0``, the row ``f g <= 0`` says that f conflicts with the positive part of g.
Those are the rows that ``mpec.simple_nonlinear`` makes of a range.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.models.factoring import ONE, Affine, Quadratic, factors
from lpccmat.models.products import add_products
from lpccmat.models.signs import Signs
from lpccmat.problem import Problem
from lpccmat.pyomo.columns import Row
from lpccmat.support.arrays import Ints


class Factor(NamedTuple):
    """An affine function that always has this ``sign``, or else that is 0.

    With a ``part`` of 1 or -1, only its positive or its negative part is in the conflict.
    """

    name: str
    affine: Affine
    sign: int
    part: int = 0


def add_product_rows(
    builder: Builder,
    problem: Problem,
    rows: Sequence[Row],
    place: dict[int, int],
    refuse: Callable[[int, str], Exception],
    conditional: Sequence[int],
) -> None:
    """Replace those of the problem's rows that have products by conflicts. The ``conditional`` rows prove no sign."""
    if not (quadratic := [i for i, row in enumerate(rows) if row.products]):
        return
    linear, place = np.delete(np.arange(len(rows)), [*quadratic, *conditional]), place | {ONE: ONE}
    sides = {"row_lower": problem.row_lower[linear], "row_upper": problem.row_upper[linear]}
    signs, found, others = Signs(problem.changed(A=problem.A[linear], **sides)), list[Factor](), dict[int, Quadratic]()
    for i in quadratic:
        row = _placed(rows[i], place)
        each_is_zero = not row.terms and signs.force_each_to_zero(row.products, (row.lower, row.upper))
        if each_is_zero or (conflict := _conflict(row, signs)) is None:
            others[i] = row.products
        else:
            found += conflict
    taken = [i for i in quadratic if i not in others]
    add_products(builder, problem, others, refuse, [*taken, *conditional])
    builder.drop_rows(np.array(taken, np.int64))
    builder.add_conflicts(*_members(builder, found).reshape(-1, 2).T)


def _placed(row: Row, place: dict[int, int]) -> Row:
    pairs = ((place[a], place[b], value) for (a, b), value in row.products.items())
    terms, *both = ({place[key]: value for key, value in affine.items()} for affine in (row.terms, *row.factors))
    return row._replace(terms=terms, products={(min(i, j), max(i, j)): value for i, j, value in pairs}, factors=both)


def _conflict(row: Row, signs: Signs) -> list[Factor] | None:
    """Return the two factors that a row puts in conflict, none if it always holds, or ``None`` if it is no conflict."""
    equation = row.lower == row.upper
    if not equation and math.isfinite(row.lower) == math.isfinite(row.upper):
        return [] if math.isinf(row.lower) else None
    way, side = (1, row.upper) if math.isfinite(row.upper) else (-1, row.lower)
    if not (both := row.factors or _factors(row, side)):
        return None
    f, g = (Factor(f"{row.name},{k}", affine, _sign(affine, signs)) for k, affine in enumerate(both, 1))
    if equation or way * f.sign * g.sign > 0:
        return [f, g]
    if f.sign and g.sign:
        return []
    if f.sign or g.sign:
        return [f, g._replace(part=way * f.sign)] if f.sign else [f._replace(part=way * g.sign), g]
    return None


def _factors(row: Row, side: float) -> Sequence[Affine]:
    """Factor an expanded row. What multiplies a term of one factor alone is the other, in exact digits."""
    terms = row.products | {(ONE, j): value for j, value in row.terms.items()} | ({(ONE, ONE): -side} if side else {})
    if (both := factors(terms)) is None:
        return ()

    def exact(f: Affine, g: Affine) -> Affine:
        k = next((k for k in g if k not in f), None)
        if k is None or any((min(j, k), max(j, k)) not in terms for j in f):
            return f
        return {j: math.copysign(1, g[k]) * terms[min(j, k), max(j, k)] for j in f}

    return exact(*both), exact(*both[::-1])


def _sign(affine: Affine, signs: Signs) -> int:
    lead, factor = signs.factor(affine)
    return lead * factor.sign


def _members(builder: Builder, found: list[Factor]) -> Ints:
    """Return a column for each factor, which can be zero exactly where the factor, or its part, is."""
    entries = [(k, j, value) for k, f in enumerate(found) for j, value in f.affine.items() if j != ONE]
    at, columns, values = np.array(entries).reshape(-1, 3).T
    A = sparse.csr_array((values, (at.astype(int), columns.astype(int))), shape=(len(found), builder.lower.size))
    terms, sides = Terms.new(A, [f.name for f in found]), np.array([0.0 - f.affine.get(ONE, 0.0) for f in found])
    (signs, parts), members = np.array([f[2:] for f in found]).reshape(-1, 2).T, np.empty(len(found), np.int64)
    for sign in (1, -1, 0):
        chosen = np.flatnonzero((signs == sign) & (parts == 0))
        members[chosen] = slacks(builder, terms.take(chosen), sides[chosen], sign)
    for part in (1, -1):
        chosen = np.flatnonzero(parts == part)
        members[chosen] = builder.add_columns(names := [f"part({found[k].name})" for k in chosen.tolist()])
        rows = builder.add_rows(names, part * A[chosen], -math.inf, part * sides[chosen])
        builder.add_entries(rows, members[chosen], -1.0)
    return members
