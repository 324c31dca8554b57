"""Bounds from duals.

For any multipliers y, ``min c x >= y·b + min over the box of (c - Aᵀy) x``, where b is the side of each
row that y's sign selects. With every rounding error subtracted, that is a proof, whatever produced y.
It fails only where a reduced cost may point toward an infinite bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpccmat.lp.highs import Outcome, Solver
from lpccmat.lp.rounding import combine, least_sum, least_terms
from lpccmat.support.arrays import EPS, Floats
from lpccmat.support.linear import Rows

DUAL_TOLERANCE = 1e-7
"""An unproven bound may overlook reduced costs of this relative size."""

NUDGES = (1e-13, 1e-12, 1e-11, 1e-10)
"""Relative changes of cost that are tried, to push reduced costs clear of zero on unbounded columns."""


class DualBound(NamedTuple):
    """A lower bound on a minimum, and whether it is proven."""

    value: float
    certified: bool


def dual_bound(
    cost: Floats,
    offset: float,
    rows: list[Rows],
    duals: Floats,
    box: tuple[Floats, Floats],
    x: Floats | None = None,
) -> DualBound:
    """Return the bound that the duals give on ``cost @ x + offset``. With no cost, above zero means infeasible."""
    reduced, error, terms = cost.copy(), np.zeros(cost.size), [np.array([offset])]
    blocks = np.split(np.nan_to_num(duals, posinf=0.0, neginf=0.0), np.cumsum([part.lower.size for part in rows]))
    for part, y in zip(rows, blocks, strict=False):
        side = np.where(y > 0, part.lower, part.upper)
        y = np.where(np.isfinite(side), y, 0.0)
        terms.append(y[y != 0] * side[y != 0])
        total, rounding = combine(part.A, y)
        reduced -= total
        error += rounding + EPS * np.abs(reduced)

    least = least_terms(reduced, error, *box)
    open_ = np.isinf(least)
    if open_.any():
        size = error[open_] / EPS + np.abs(cost).max()
        if (np.abs(reduced[open_]) > DUAL_TOLERANCE * size).any():
            return DualBound(-np.inf, True)
        near = np.clip(0.0 if x is None else x[open_], box[0][open_], box[1][open_])
        least[open_] = reduced[open_] * near - (np.abs(reduced) + error)[open_] * np.abs(near)
    value = least_sum(least, *terms)
    return DualBound(value, not open_.any()) if np.isfinite(value) else DualBound(-np.inf, True)


def nudged_bound(
    solver: Solver, cost: Floats, box: tuple[Floats, Floats], bound_from: Callable[[Floats], DualBound]
) -> DualBound | None:
    """Return a proven bound from the duals of costs that are nudged away from the infinite bounds.

    A basic column has a reduced cost of zero give or take rounding, which proves nothing if it is unbounded.
    The nudge makes that reduced cost clearly one-signed. No nudge helps a free column.
    """
    lower, upper = box
    push, proven = (np.isinf(upper) * 1.0 - np.isinf(lower)) * np.abs(cost).max(), None
    for nudge in () if (np.isinf(lower) & np.isinf(upper)).any() else NUDGES:
        solver.set_cost(cost - nudge * push, magnify=1024)
        if solver.run() is not Outcome.OPTIMAL:
            break
        if (found := bound_from(solver.duals)).certified and found.value > -np.inf:
            proven = found
            break
    solver.set_cost(cost)
    return proven
