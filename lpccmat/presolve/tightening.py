"""Bounds on variables that are proved by LP."""

import numpy as np

from lpccmat.lp.checked import CheckedLp
from lpccmat.lp.highs import PRIMAL_SIMPLEX, Outcome
from lpccmat.lp.tolerances import FAR, GAP
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.linear import Box, LinearProgram
from lpccmat.support.threads import Clock, run_all

TIME_SHARE = 0.1
"""`tightened` takes at most this share of a time limit."""

NARROWEST = 1e-6


def tightened(problem: Problem, columns: Ints, clock: Clock) -> Problem:
    """Return the problem with these columns' bounds moved in to their extremes over the LP relaxation."""
    lower, upper = lp_box(problem, columns, clock, finite_too=True, until=clock.elapsed + TIME_SHARE * clock.limit)
    # A range that is nothing but rounding error would be scaled up into noise.
    pad = np.where(upper - lower < NARROWEST, NARROWEST, 0.0)
    chosen = np.isin(np.arange(lower.size), columns)
    return problem.unchecked(
        lower=np.where(chosen, np.maximum(lower - pad, problem.lower), problem.lower),
        upper=np.where(chosen, np.minimum(upper + pad, problem.upper), problem.upper),
    )


def boxed_problem(problem: Problem, clock: Clock) -> Problem | None:
    """Return the problem with a proven bound in place of each infinite or huge one, if there is one."""
    if (columns := np.flatnonzero(problem.upper - problem.lower > FAR)).size:
        problem = tightened(problem, columns, clock)
    return problem if (problem.upper - problem.lower <= FAR).all() else None


def lp_box(
    lp: LinearProgram,
    columns: Ints,
    clock: Clock,
    *,
    proven: bool = True,
    all_or_none: bool = False,
    finite_too: bool = False,
    until: float = np.inf,
) -> Box:
    """Return the propagated box, with the columns' infinite bounds replaced by their extremes over the LP.

    With ``proven`` off, an extreme that is only checked is taken too, with a margin.
    ``all_or_none`` gives up at the first column that stays unbounded, and ``until`` at that time.
    """
    box = lower, upper = implied_box(lp)
    wanted = {sign: np.zeros(lower.size, np.bool_) for sign in (-1, 1)}
    for sign, side in ((1, lower), (-1, upper)):
        wanted[sign][columns] = np.isinf(side[columns]) | finite_too

    def least(checked: CheckedLp, cost: Floats) -> float:
        checked.set_cost(cost)
        outcome, found, x, _ = checked.solve(point=False)
        clock.check()
        if outcome is not Outcome.OPTIMAL or x is None:
            return -np.inf
        nearly = found.value - GAP * (1 + abs(found.value))
        return (
            found.proven if found.proven >= nearly else max(found.proven, checked.prove(x).proven) if proven else nearly
        )

    def strike_off(x: Floats | None) -> int:
        """A bound that some point of the LP reaches cannot be tightened. Return how many are left."""
        if x is not None:
            wanted[1] &= x - lower > NARROWEST
            wanted[-1] &= upper - x > NARROWEST
        return sum(map(np.count_nonzero, wanted.values()))

    def work() -> None:
        checked = CheckedLp(lp, clock, box, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
        solver = checked.solver
        for sign, side in ((-1, upper), (1, lower)):
            before = np.inf
            # Pushing all finite bounds at once settles most of them in a few LPs.
            while (left := strike_off(solver.x if before < np.inf else None)) < before - 1:
                solver.set_cost(sign * (wanted[sign] & np.isfinite(side)).astype(np.float64))
                if solver.run() is not Outcome.OPTIMAL:
                    break
                before = left
            for j in np.flatnonzero(wanted[sign]).tolist():
                if not wanted[sign][j] or clock.elapsed > until:
                    continue
                value = least(checked, sign * (np.arange(side.size) == j).astype(np.float64))
                if value == -np.inf and all_or_none:
                    return
                if value > sign * side[j] + NARROWEST:
                    side[j] = np.clip(sign * value, lower[j], upper[j])
                strike_off(solver.x if value > -np.inf else None)

    if strike_off(None):
        run_all([work], clock)
    return box
