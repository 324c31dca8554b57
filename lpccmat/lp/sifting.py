"""Sifting, for an LP with far more columns than rows, on which HiGHS's ratio test takes quadratic time.

Most columns are held at their values, and the rest are solved for. The duals, or the ray, then say which of the
held ones should move.
"""

import numpy as np

from lpccmat.lp.highs import Claim, Outcome, Solver
from lpccmat.lp.tolerances import SOLVER
from lpccmat.support.arrays import Bools, Floats, Matrix
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram

LEAST_COLUMNS, COLUMNS_PER_ROW = 5000, 100
BATCH, ROUNDS = 500, 200

RESTART = 6
"""After this many rounds many columns have yet to move, and the interior point method says where to."""


def suits(rows: int, columns: int) -> bool:
    return columns >= max(LEAST_COLUMNS, COLUMNS_PER_ROW * rows)


def solve(lp: LinearProgram, start: Floats | None, clock: Clock, magnify: float = 1.0) -> Claim:
    """Minimise ``lp.c @ x``, from a point that need not be feasible."""
    A, x = lp.A.tocsc(), np.clip(0.0 if start is None else start, lp.lower, lp.upper)
    working, best = (lp.lower < x) & (x < lp.upper) & (x != 0), np.inf
    claim = unsolved = Claim(Outcome.FAILED, None, np.zeros(A.shape[0]))
    for count in range(ROUNDS):
        if count == RESTART and clock.remaining and (guess := _near_the_optimum(lp, clock)) is not None:
            (x, working), best, claim = guess, np.inf, unsolved
        y, activity = claim.duals, A @ x
        if claim.outcome is not Outcome.OPTIMAL and not y.any():
            y = 1.0 * (activity < lp.row_lower) - (activity > lp.row_upper)
        d = (0.0 if claim.outcome is Outcome.INFEASIBLE else lp.c) - y @ A
        pull = np.abs(d) * (np.where(d < 0, x < lp.upper, x > lp.lower) & ~working)
        entering = np.flatnonzero(pull > SOLVER / magnify)
        if not entering.size and claim.outcome is not Outcome.FAILED:
            return claim._replace(x=x if claim.outcome is Outcome.OPTIMAL else None)
        if claim.outcome is Outcome.OPTIMAL and (value := lp.c @ x) < best:  # dropping on a plateau could cycle
            best, working = value, working & ((lp.lower < x) & (x < lp.upper) | (np.abs(d) <= SOLVER))
        working[entering[np.argsort(-pull[entering], kind="stable")[:BATCH]]] = True
        working[0] = True  # HiGHS takes no empty LP

        held, columns = A @ np.where(working, 0.0, x), np.flatnonzero(working)
        sides, box = (lp.row_lower - held, lp.row_upper - held), (lp.lower[columns], lp.upper[columns])
        if not clock.remaining:
            return Claim(Outcome.STOPPED, None, claim.duals)
        solver = Solver(
            LinearProgram(lp.c[columns], Matrix(A[:, columns]), *sides, *box, 0.0, "min"), clock, presolve="off"
        )
        solver.set_cost(lp.c[columns], magnify)
        claim = solver.claim(solver.run())
        if claim.outcome is Outcome.OPTIMAL and claim.x is not None:
            x[columns] = claim.x
        elif claim.outcome is not Outcome.INFEASIBLE:
            break
    return Claim(Outcome.FAILED if claim.outcome is Outcome.OPTIMAL else claim.outcome, None, claim.duals)


def _near_the_optimum(lp: LinearProgram, clock: Clock) -> tuple[Floats, Bools] | None:
    """Return a point, and the columns that its duals leave most in doubt. The others are at their bounds."""
    solver = Solver(lp, clock, solver="ipx", run_crossover="off", presolve="off")
    if solver.run() is not Outcome.OPTIMAL or (x := solver.x) is None:
        return None
    d = lp.c - solver.duals @ lp.A
    end = np.where(d > 0, lp.lower, lp.upper)
    settled = np.abs(x - end) < np.abs(d)
    settled[np.argsort(np.abs(d), kind="stable")[:BATCH]] = False
    return np.where(settled, end, np.clip(x, lp.lower, lp.upper)), ~settled
