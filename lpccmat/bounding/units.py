"""A run works on the scaled problem. What it shows to the user, and takes from the user, is converted here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.relaxation import Relaxation, base_blocks, build, plain
from lpccmat.cuts.pool import Cuts, Separator, WithCuts
from lpccmat.errors import LpccError
from lpccmat.presolve.scaling import Scaling
from lpccmat.results import Step
from lpccmat.support.arrays import Ints, Matrix, canonical, entry_rows, interval, matrix, reduce_rows
from lpccmat.support.labels import aligned
from lpccmat.support.linear import Rows

SMALLEST_ENTRY = -28
"""The exponent of the least entry in a cut that is handed out, since other solvers drop those below 1e-9."""


def users_step(scaling: Scaling, step: Step) -> Step:
    return step._replace(bound=scaling.value(step.bound))


def scaled_progress(scaling: Scaling, progress: Callable[[Step], None] | None) -> Callable[[Step], None] | None:
    return None if progress is None else lambda step: progress(users_step(scaling, step))


def users_cuts(cuts: Rows, powers: Ints) -> Rows:
    """Return cuts over columns with these exponents in the user's units, each with its largest entry near 1."""
    A = cuts.A
    sizes = np.frexp(A.data)[1] - 1.0 - powers[A.indices]
    # Entries that are no more than rounding margins have no say.
    least = reduce_rows(
        np.minimum, np.where(np.abs(A.data) >= 2.0 ** (SMALLEST_ENTRY - 1), sizes, np.inf), A.indptr, 0.0
    )
    rows = np.minimum(reduce_rows(np.maximum, sizes, A.indptr, 0.0), least - SMALLEST_ENTRY).astype(np.int64)
    data = np.ldexp(A.data, -powers[A.indices] - rows[entry_rows(A)])
    return Rows(
        Matrix((data, A.indices, A.indptr), shape=A.shape), np.ldexp(cuts.lower, -rows), np.ldexp(cuts.upper, -rows)
    )


def users_relaxation(scaling: Scaling, lp: WithCuts) -> Relaxation:
    """Build the same blocks from the user's numbers, and convert the cuts."""
    layout = lp.base.layout
    lifting = replace(layout.lifting, problem=scaling.restored(layout.lifting.problem))
    if isinstance(lifting, LeaderLifting):
        base = users_lifted(scaling, lp.base)
    elif all(isinstance(block, Products) for block in layout.blocks):
        names = {block.name for block in layout.blocks}
        base = build(lifting, [block for block in base_blocks(lifting) if block.name in names])
    else:
        base = plain(lifting.problem)
    return replace(lp, base=base, cuts=users_cuts(lp.cuts, lifting.powers(scaling.columns))).joined()


def users_lifted(scaling: Scaling, lp: Relaxation) -> Relaxation:
    """Return a relaxation with products in the user's units. Its first rows are the problem's own."""
    lifting = replace(lp.layout.lifting, problem=scaling.restored(lp.layout.lifting.problem))
    problem, powers, m = lifting.problem, lifting.powers(scaling.columns), lifting.problem.A.shape[0]
    rows = users_cuts(Rows(lp.A[m:], lp.row_lower[m:], lp.row_upper[m:]), powers)
    A = Matrix((problem.A.data, problem.A.indices, problem.A.indptr), shape=(m, lifting.width))
    sides = np.r_[problem.row_lower, rows.lower], np.r_[problem.row_upper, rows.upper]
    return Relaxation(
        np.pad(problem.c, (0, lifting.width - problem.c.size)),
        canonical(sparse.vstack([A, rows.A], format="csr")),
        *sides,
        *lifting.bounds,
        problem.offset,
        problem.sense,
        replace(lp.layout, lifting=lifting),
    )


def scaled_separator(scaling: Scaling, separator: Separator) -> Callable[[Point], Sequence[Cuts]]:
    """Return a separator that shows the user's one its own units, and checks and scales what comes back."""

    @cache
    def users_lifting(lifting: Lifting) -> Lifting:
        return replace(lifting, problem=scaling.restored(lifting.problem))

    def scaled(point: Point) -> Sequence[Cuts]:
        Y = point.Y * np.ldexp(1.0, np.r_[0, scaling.columns])
        if isinstance(point.lifting, LeaderLifting):
            Y = Y * np.ldexp(1.0, np.r_[0, scaling.columns[point.lifting.leader]])[:, None]
        found = separator(Point(users_lifting(point.lifting), Matrix(Y) if sparse.issparse(Y) else Y))
        listed = found if isinstance(found, list | tuple) else [] if found is None else [found]
        names = scaling.original.column_names
        return [_scaled_cuts(cuts, names, point.lifting.powers(scaling.columns)) for cuts in listed]

    return scaled


def _scaled_cuts(cuts: object, names: Sequence[str], powers: Ints) -> Cuts:
    if not isinstance(cuts, Cuts):
        raise LpccError(f"a separator returned {type(cuts).__name__}; it must return Cuts, a list, or None.")
    what = {part: f"the {cuts.name} cuts' {part}" for part in ("A", "lower", "upper")}
    inputs = {what["A"]: (cuts.A, "ij"), what["lower"]: (cuts.lower, "i"), what["upper"]: (cuts.upper, "i")}
    (A, lower, upper), _ = aligned(inputs, {"j": names})
    A = matrix(what["A"], A)
    if A.shape[1] not in (len(names), powers.size):
        raise LpccError(
            f"the {cuts.name} cuts have {A.shape[1]} columns; they need the problem's {len(names)} "
            f"or the relaxation's {powers.size}."
        )
    lower, upper = interval((what["lower"], what["upper"]), lower, upper, A.shape[0])
    A.data = np.ldexp(A.data, powers[A.indices])
    return replace(cuts, A=A, lower=lower, upper=upper)
