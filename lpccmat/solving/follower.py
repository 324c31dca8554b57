"""The followers' answers, checked on their own LPs at the leader's values.

By weak duality, the multipliers in the point limit what a follower could gain. The LPs are solved where that is not
enough. A convex quadratic follower is optimal exactly where the LP of its gradient is, so that LP checks it too.
"""

import warnings
from collections.abc import Callable

import numpy as np

from lpccmat.errors import LpccWarning
from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import LowerLevel, Problem
from lpccmat.results import BilevelAnswer, FollowerAnswer, Solution, Status
from lpccmat.support.arrays import Bools, Floats

ACTIVE, AGREEMENT = 1e-9, 1e-6
"""Relative to their terms: a row or bound this near to its side is at it, and two values this near agree."""


def follower_answers(
    problem: Problem, lower: LowerLevel, x: Floats, solve: Callable[[Problem], Solution]
) -> tuple[BilevelAnswer, tuple[FollowerAnswer, ...]]:
    """Return both levels' values, and each follower's. A warning says if one could do better, or that is not known."""
    z, count = x[: lower.lp.c.size], lower.signs.size
    own = np.isin(np.arange(z.size), lower.columns)
    # A quadratic term is in the gradient twice.
    terms = z[lower.columns] * lower.costs_at(np.where(own, z / 2, z))
    objectives = lower.signs * np.bincount(lower.owner, terms, count) + 0.0
    gains, checked, status = _best_moves(lower, x, solve)
    optima = objectives + lower.signs * gains

    leader = dict(zip(problem.column_names, z.tolist(), strict=False))
    values: list[dict[str, float]] = [{} for _ in range(count)]
    for j, k in zip(lower.columns.tolist(), lower.owner.tolist(), strict=True):
        values[k][problem.column_names[j]] = leader.pop(problem.column_names[j])
    if not checked[k := int(checked.argmin())]:
        found = f"gives {optima[k]:.10g}, not {objectives[k]:.10g}" if gains[k] < 0 else f"ended as {status}"
        whose = "the follower's" if count == 1 else f"followers[{k}]'s"
        warnings.warn(f"the answer is not confirmed: {whose} own LP {found}.", LpccWarning, stacklevel=3)
    answers = tuple(map(FollowerAnswer, values, objectives.tolist(), optima.tolist(), checked.tolist()))
    all_values = {name: value for each in values for name, value in each.items()}
    totals = float(objectives.sum()), float(optima.sum()), bool(checked.all())
    return BilevelAnswer(leader, all_values, problem.evaluate(x), *totals), answers


def _best_moves(lower: LowerLevel, x: Floats, solve: Callable[[Problem], Solution]) -> tuple[Floats, Bools, Status]:
    """Return how far each follower can lower its cost, whether that is next to nothing, and how the LP ended."""
    lp, columns, owner, count = lower.lp, lower.columns, lower.owner, lower.signs.size
    z, A = x[: lp.c.size], lp.A[:, columns]
    cost, sizes = lower.costs_at(z), np.abs(lp.c[columns]) + abs(lower.gradient) @ np.abs(z)
    cost[np.abs(cost) <= RESIDUE * sizes] = 0.0
    # The LP is in the move away from the answer, so that rounding in the leader's values cannot make it infeasible.
    row_lower, row_upper = _room(lp.row_lower, lp.row_upper, lp.A @ z, abs(lp.A) @ np.abs(z))
    down, up = _room(lp.lower[columns], lp.upper[columns], z[columns], np.abs(z[columns]))
    # Rounding in a price could make it unbounded. In a convex problem a short move shows as much as a long one.
    reach = np.where(np.bincount(owner, np.diff(lower.gradient.indptr), count), 1.0, np.inf)
    np.maximum.at(reach, owner, np.abs(z[columns]))
    down, up = np.maximum(down, -reach[owner]), np.minimum(up, reach[owner])

    y = lower.signs[lower.row_owner] * lower.duals_at(x)
    reduced, largest = cost - y @ A, np.zeros(count)
    np.maximum.at(largest, owner, sizes)
    reduced[np.abs(reduced) <= ACTIVE * np.minimum(sizes + np.abs(y) @ abs(A), largest[owner])] = 0.0
    if not (_can_gain(y, row_lower, row_upper) or _can_gain(reduced, down, up)):
        return np.zeros(count), np.ones(count, np.bool_), Status.OPTIMAL

    best = solve(Problem(cost, A, row_lower=row_lower, row_upper=row_upper, lower=down, upper=up, sense="min"))
    if best.x is None or best.status is Status.UNBOUNDED:
        return np.full(count, np.nan if best.x is None else -np.inf), np.zeros(count, np.bool_), best.status
    gains, size = (np.bincount(owner, each, count) for each in (cost * best.x, sizes * (abs(z[columns]) + abs(best.x))))
    unsure = 0.0 if best.status is Status.OPTIMAL else best.objective - best.bound
    return gains.astype(np.float64), np.abs(gains) + unsure <= AGREEMENT * size, best.status


def _can_gain(prices: Floats, down: Floats, up: Floats) -> bool:
    """Say whether some row or column has room to move against its price."""
    return bool((((prices > 0) & (down < 0)) | ((prices < 0) & (up > 0))).any())


def _room(lower: Floats, upper: Floats, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    down, up = (np.where(gap > ACTIVE * sizes, gap, 0.0) for gap in (values - lower, upper - values))
    return -down, up
