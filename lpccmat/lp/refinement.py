"""Iterative refinement of HiGHS's answer: within its basis, or with further steps (Gleixner, Steffy and Wolter).

HiGHS's errors are small beside the largest numbers. After this each is small beside its own row or column, which is
what the checks ask for.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lpccmat.lp.highs import Claim, Outcome, Solver
from lpccmat.lp.tolerances import ROW, ROW_CAP
from lpccmat.support.arrays import Floats
from lpccmat.support.linear import LinearProgram, Rows

ROUNDS, OUT_OF_SIGHT = 3, 1e12
"""Each round gains about nine digits. A bound that is further off than this, once magnified, is left out."""


def refined(solver: Solver, claim: Claim, rows: Sequence[Rows], cost: Floats) -> Claim:
    """Return the claim of the solver's last run, on these rows and costs, with its point and duals corrected."""
    x, y = claim.x, claim.duals
    if x is None or (basic := solver.basic_variables()) is None:
        return claim
    is_column, slack_rows = basic >= 0, -1 - basic[basic < 0]
    below, above = (np.concatenate([getattr(part, side) - part.A @ x for part in rows]) for side in ("lower", "upper"))
    off = np.where(np.abs(below) < np.abs(above), below, above)
    off[np.isinf(off)] = off[slack_rows] = 0.0
    duals = np.split(y, np.cumsum([part.lower.size for part in rows])[:-1])
    reduced = cost - sum(own @ part.A for own, part in zip(duals, rows, strict=True))

    x = x.copy()
    x[basic[is_column]] += solver.solve_with_basis(off)[is_column]
    y = y + solver.solve_with_basis(reduced[np.maximum(basic, 0)] * is_column, transposed=True)
    y[slack_rows] = 0.0
    return Claim(claim.outcome, x, y)


def magnified(solver: Solver, x: Floats, lp: LinearProgram) -> Iterator[Claim]:
    """Solve the solver's LP for the change in x, in units of its worst error. Each row has a part of its tolerance."""
    rows = np.arange(lp.row_lower.size)
    for _ in range(ROUNDS):
        x = np.clip(x, lp.lower, lp.upper)
        activity, room = lp.A @ x, np.minimum(ROW * (abs(lp.A) @ np.abs(x)), ROW_CAP) / 8
        ends = lp.lower - x, lp.upper - x, lp.row_lower - activity - room, lp.row_upper - activity + room
        if not 1e-200 < (unit := np.maximum(ends[2], -ends[3]).max(initial=0.0)) < np.inf:
            return
        near = [np.where(np.abs(end) < OUT_OF_SIGHT * unit, end, np.copysign(np.inf, end)) / unit for end in ends]
        solver.set_bounds(*near[:2])
        solver.set_sides(rows, *near[2:])
        try:
            outcome, change, duals = solver.claim(solver.run())
        finally:
            solver.set_bounds(lp.lower, lp.upper)
            solver.set_sides(rows, lp.row_lower, lp.row_upper)
        if outcome is not Outcome.OPTIMAL or change is None:
            yield from [Claim(outcome, None, duals)] * (outcome is Outcome.INFEASIBLE)
            return
        x = np.where(np.abs(moved := x + unit * change) > 100 * ROW * np.abs(x), moved, 0.0)
        yield Claim(outcome, x, duals)
