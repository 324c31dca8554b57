"""Quadratic rows that state conflicts.

A sum of products that all have one sign is zero only if each of them is. And ``f g = 0``, for affine f and g, is a
conflict between their slacks. If the bounds and the linear rows give ``f >= 0``, then ``f g <= 0`` says that f
conflicts with the positive part of g. That part is g itself if ``g >= 0``, and the row always holds if ``g <= 0``.

A row that is none of these may have a binary in each product, or be a sum of such products that was multiplied out.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.models.factoring import ONE, Affine, Quadratic, factors, in_decimals
from lpccmat.models.signs import Factor, Signs
from lpccmat.models.sums import Sums
from lpccmat.models.switched import add_switched_terms, is_binary
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints, Matrix, named

NO_PRODUCT = (
    "is quadratic and not a conflict. A conflict is a product of two linear terms that is zero, such as x * y = 0 or "
    "(x - 1) * y <= 0 with y >= 0, or a sum of them. Any other product must have a binary factor, or else "
    "needs a nonlinear solver."
)
NO_BINARY = "is quadratic, in {}, and lpccmat takes only products that have a binary factor there. Use a QP solver."
NO_SIGNS = (
    "is quadratic and not a conflict: it is a product, but no bounds or rows give either factor a sign. State one of "
    "the two signs, or write the row as an equation."
)
TWO_SIDES = (
    "is quadratic and not a conflict: it is a product between two sides, and no bounds or rows give its two factors "
    "the signs that would force it to zero. State those signs, or keep only the side at which the product is zero."
)


def add_products(
    builder: Builder,
    problem: Problem,
    products: Mapping[int, Quadratic],
    refuse: Callable[[int, str], Exception],
    conditional: Sequence[int] = (),
    known_factors: Mapping[int, Sequence[Affine]] | None = None,
) -> None:
    """State these quadratic terms of rows or the `OBJECTIVE` by conflicts. The ``conditional`` rows prove no sign.

    A row's two ``known_factors``, whose product is the row less its finite side, are used with their own digits.
    With them, the terms may be left out.
    """
    if not products:
        return
    builder.build_in([ends for terms in products.values() for ends in terms])
    kept = np.delete(np.arange(problem.A.shape[0]), [*products.keys() - {OBJECTIVE}, *conditional])
    linear = problem.changed(A=problem.A[kept], row_lower=problem.row_lower[kept], row_upper=problem.row_upper[kept])
    signs, sums, binary, switched = Signs(linear), Sums(linear), is_binary(problem), dict[int, Quadratic]()
    pairs, found, names = list[tuple[int, int]](), list[Factor](), list[str]()
    for row, terms in products.items():
        unswitched = next((ends for ends in terms if not binary[list(ends)].any()), None)
        if row == OBJECTIVE:
            if unswitched:
                raise refuse(row, NO_BINARY.format("*".join(problem.column_names[j] for j in unswitched)))
            switched[row] = terms
            continue
        entries, sides = dict(_entries(problem.A, row)), (float(problem.row_lower[row]), float(problem.row_upper[row]))
        if not entries and signs.force_each_to_zero(terms, sides):
            pairs += terms
            continue
        body = terms | {(ONE, j): value for j, value in entries.items()}
        both = _conflict(body, sides, (known_factors or {}).get(row, ()), signs)
        if isinstance(both, str):
            if not terms:
                raise refuse(row, both)
            if not unswitched:
                switched[row] = terms
                continue
            if (summed := _summed(body, sides, sums)) is None:
                raise refuse(row, both)
            both = summed
        found += both
        names += [f"{builder.row_names[row]},{k + 1}" for k in range(len(both))]
    builder.drop_rows(np.array([row for row in products if row not in switched], np.int64))
    builder.add_conflicts(*np.array(pairs, np.int64).reshape(-1, 2).T)
    builder.add_conflicts(*_members(builder, found, names).reshape(-1, 2).T)
    add_switched_terms(builder, binary, switched)


def _entries(A: Matrix, row: int) -> Iterator[tuple[int, float]]:
    span = slice(A.indptr[row], A.indptr[row + 1])
    return zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)


def _conflict(body: Quadratic, sides: tuple[float, float], known: Sequence[Affine], signs: Signs) -> list[Factor] | str:
    """Return the two factors that a row puts in conflict, none if it always holds, or why it is refused."""
    finite = [(way, side) for way, side in ((1, sides[1]), (-1, sides[0])) if math.isfinite(side)]
    reason = NO_PRODUCT
    for way, side in finite:
        if not (both := known or _factors(body, side)):
            continue
        (first_lead, f), (second_lead, g) = map(signs.factor, both)
        barred = way * first_lead * second_lead  # the sign that f g may not have
        if sides[0] == sides[1] or f.sign * g.sign == barred:
            return [f, g]
        if len(finite) == 2:
            reason = TWO_SIDES
        elif f.sign and g.sign:
            return []
        elif f.sign:
            return [f, g._replace(part=barred * f.sign)]
        elif g.sign:
            return [f._replace(part=barred * g.sign), g]
        else:
            reason = NO_SIGNS
    return reason if finite else []


def _summed(body: Quadratic, sides: tuple[float, float], sums: Sums) -> list[Factor] | None:
    """Return the factors, in twos, of the products whose sum is what the row allows to be at most zero."""
    for way, side in ((1, sides[1]), (-1, sides[0])):
        if math.isfinite(side):
            moved = body | ({(ONE, ONE): -side} if side else {})
            if found := sums.factors({ends: way * value for ends, value in moved.items()}):
                return found
    return None


def _factors(body: Quadratic, side: float) -> list[Affine]:
    return list(map(in_decimals, factors(body | ({(ONE, ONE): -side} if side else {})) or ()))


def _members(builder: Builder, found: list[Factor], names: list[str]) -> Ints:
    """Return a column for each factor, which can be zero exactly where the factor, or its part, is."""
    entries = np.array([(k, *entry) for k, f in enumerate(found) for entry in f.terms.items()]).reshape(-1, 3)
    A = sparse.csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(int))), shape=(len(found), builder.lower.size))
    sides, signs, parts = np.array([(f.side, f.sign, f.part) for f in found]).reshape(-1, 3).T
    columns = np.empty(len(found), np.int64)
    for sign in (1, -1, 0):
        chosen = np.flatnonzero((signs == sign) & (parts == 0))
        columns[chosen] = slacks(builder, Terms.new(A, names).take(chosen), sides[chosen], sign)
    for part in (1, -1):
        chosen = np.flatnonzero(parts == part)
        columns[chosen] = builder.add_columns(part_names := named("part", names, chosen))
        rows = builder.add_rows(part_names, part * A[chosen], -math.inf, part * sides[chosen])
        builder.add_entries(rows, columns[chosen], -1.0)
    return columns
