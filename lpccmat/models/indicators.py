"""Rows that hold only while a binary has a given value.

Such a row becomes ``a x - over + under = side``. The two conflict with each other, which lets presolve bound them, and
whichever would break the row conflicts with the binary, or with its distance from 1.
"""

import math
from fractions import Fraction

import numpy as np

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.support.arrays import Bools, Ints, Matrix, named
from lpccmat.support.decimals import rounded, written


def add_indicators(builder: Builder, A: Matrix, rows: Ints, binaries: Ints, at_one: Bools) -> None:
    """Let each of these rows of A hold only while its binary is 1, or else only while it is 0."""
    switches = binaries.copy()
    builder.build_in(binaries)
    turned, place = np.unique(binaries[~at_one], return_inverse=True)
    switches[~at_one] = slacks(builder, Terms.columns(builder, turned), np.ones(turned.size), -1)[place]

    plain = _says_zero(builder, A, rows)
    builder.add_conflicts(switches[plain], A.indices[A.indptr[rows[plain]]])
    lower, upper = builder.row_lower[rows], builder.row_upper[rows]
    builder.drop_rows(rows[plain])
    above, below = ~plain & np.isfinite(upper), ~plain & np.isfinite(lower)

    # The lower side of a range gets a row of its own.
    ranged = np.flatnonzero(above & below & (lower < upper))
    copies = builder.add_rows(named("lower", builder.row_names, rows[ranged]), A[rows[ranged]], 0.0, 0.0)
    below[ranged], own = False, np.flatnonzero(above | below)
    rows, switches = np.r_[rows[own], copies], np.r_[switches[own], switches[ranged]]
    builder.row_lower[rows] = builder.row_upper[rows] = np.r_[np.where(above, upper, lower)[own], lower[ranged]]
    over, under = (builder.add_columns(named(kind, builder.row_names, rows)) for kind in ("over", "under"))
    builder.add_conflicts(over, under)
    for columns, sign, barred in ((over, -1, above), (under, 1, below)):
        builder.add_entries(rows, columns, sign)
        chosen = np.r_[barred[own], np.full(copies.size, sign > 0)]
        builder.add_conflicts(columns[chosen], switches[chosen])


def _says_zero(builder: Builder, A: Matrix, rows: Ints) -> Bools:
    """Return which rows, with its bounds, say just that one variable is zero."""
    single = np.diff(A.indptr)[rows] == 1
    first, sides = A.indptr[rows[single]], np.array([builder.row_lower, builder.row_upper])[:, rows[single]]
    (low, high), j = np.where(A.data[first] > 0, sides, -sides[::-1]), A.indices[first]
    from_below = (low == 0) | ((low < 0) & (builder.lower[j] >= 0))
    from_above = (high == 0) | ((high > 0) & (builder.upper[j] <= 0))
    builder.build_in(j[from_below & from_above & (low < 0)], upper=False)
    builder.build_in(j[from_below & from_above & (high > 0)], lower=False)
    single[single] = from_below & from_above
    return single  # type: ignore[no-any-return]


def add_converses(builder: Builder, A: Matrix, rows: Ints, binaries: Ints, at_one: Bools) -> None:
    """Let each of these rows of A fail unless its binary is 1, or else unless it is 0. Their columns are integers.

    Such a row's value moves in steps, so to fail it must miss one of its sides by a whole step.
    """
    misses = []
    for k, row in enumerate(rows.tolist()):
        entries = [written(value) for value in A.data[A.indptr[row] : A.indptr[row + 1]].tolist()]
        common = math.lcm(*(entry.denominator for entry in entries))
        step = Fraction(math.gcd(*(int(entry * common) for entry in entries)) or 1, common)
        if math.isfinite(side := builder.row_lower[row]):
            misses.append((k, -np.inf, rounded(step * (math.ceil(written(side) / step) - 1))))
        if math.isfinite(side := builder.row_upper[row]):
            misses.append((k, rounded(step * (math.floor(written(side) / step) + 1)), np.inf))
    owners, lower, upper = np.array(misses).reshape(-1, 3).T
    owners, names = owners.astype(np.int64), named("unless", builder.row_names, rows)
    switches = builder.add_binaries(own_names := [names[k] for k in owners])
    copies = builder.add_rows(own_names, A[rows[owners]], lower, upper)
    choices = builder.add_rows(names, None, 1.0 * at_one, 1.0 * at_one)
    builder.add_entries(choices[owners], switches, 1.0)
    builder.add_entries(choices, binaries, np.where(at_one, 1.0, -1.0))
    add_indicators(builder, builder.matrix(), copies, switches, np.ones(switches.size, np.bool_))
