"""Quadratic rows that state conflicts.

A sum of products that all have one sign is zero only if each of them is. And ``f g = 0``, for affine f and g, is a
conflict between their slacks; so is ``f g <= 0``, if the bounds and the linear rows give f and g the same sign.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.models.factoring import ONE, Quadratic, factors
from lpccmat.models.signs import Factor, Signs
from lpccmat.support.arrays import Ints, Matrix
from lpccmat.support.linear import LinearProgram

NO_PRODUCT = (
    "is quadratic and not a conflict. A conflict is a product of two linear terms that is zero, such as x * y = 0 or "
    "(x - 1) * y <= 0 with x >= 1 and y >= 0; any other quadratic row needs a nonlinear solver."
)
NO_SIGNS = (
    "is quadratic and not a conflict: it is a product, but no bounds or rows give its two factors the signs that would "
    "force it to zero. State those signs, or write the row as an equation."
)


def add_products(
    builder: Builder,
    lp: LinearProgram,
    products: Mapping[int, Quadratic],
    refuse: Callable[[int, str], Exception],
    conditional: Sequence[int] = (),
) -> None:
    """Replace the rows that have these quadratic terms too by conflicts. The ``conditional`` rows prove no sign."""
    linear = np.delete(np.arange(lp.A.shape[0]), [*products, *conditional])
    signs = Signs(lp.changed(A=lp.A[linear], row_lower=lp.row_lower[linear], row_upper=lp.row_upper[linear]))
    pairs, found, names = list[tuple[int, int]](), list[Factor](), list[str]()
    for row, terms in products.items():
        entries, sides = dict(_entries(lp.A, row)), (float(lp.row_lower[row]), float(lp.row_upper[row]))
        if not entries and signs.force_each_to_zero(terms, sides):
            pairs += terms
            continue
        both = _forced_factors(terms | {(ONE, j): value for j, value in entries.items()}, sides, signs)
        if isinstance(both, str):
            raise refuse(row, both)
        found += both
        names += [f"{builder.row_names[row]},{k}" for k in (1, 2)]
    builder.drop_rows(np.array(list(products), np.int64))
    builder.add_conflicts(*np.array(pairs, np.int64).reshape(-1, 2).T)
    builder.add_conflicts(*_slacks(builder, found, names).reshape(-1, 2).T)


def _entries(A: Matrix, row: int) -> Iterator[tuple[int, float]]:
    span = slice(A.indptr[row], A.indptr[row + 1])
    return zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)


def _forced_factors(terms: Quadratic, sides: tuple[float, float], signs: Signs) -> list[Factor] | str:
    """Return two factors of which the row makes one zero, or why there are none."""
    reason = NO_PRODUCT
    for way, side in ((1, sides[1]), (-1, sides[0])):
        if math.isfinite(side) and (both := factors(terms | ({(ONE, ONE): -side} if side else {}))):
            (a, f), (b, g) = map(signs.factor, both)
            if sides[0] == sides[1] or way * a * f.sign * b * g.sign > 0:
                return [f, g]
            reason = NO_SIGNS
    return reason


def _slacks(builder: Builder, found: list[Factor], names: list[str]) -> Ints:
    entries = np.array([(k, *entry) for k, f in enumerate(found) for entry in f.terms.items()]).reshape(-1, 3)
    A = sparse.csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(int))), shape=(len(found), builder.lower.size))
    sides, signs = np.array([(f.side, f.sign) for f in found]).reshape(-1, 2).T
    columns = np.empty(len(found), np.int64)
    for sign in (1, -1, 0):
        chosen = np.flatnonzero(signs == sign)
        columns[chosen] = slacks(builder, Terms.new(A, names).take(chosen), sides[chosen], sign)
    return columns
