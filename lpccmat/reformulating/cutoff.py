"""Bounds that hold only at points which are no worse than a known one. They keep the optimum, but not every point."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lpccmat.lp.tolerances import Objective
from lpccmat.presolve import presolved
from lpccmat.presolve.tightening import bounds_by_side, bounds_by_sum
from lpccmat.problem import Problem
from lpccmat.solving.in_highs import find_first_point
from lpccmat.solving.running import Run
from lpccmat.support.arrays import Bools, Matrix
from lpccmat.support.linear import Rows
from lpccmat.support.threads import Clock, OutOfTime, run_all

ROOM = 1e-3
"""The point's value is relaxed by this share, far more than its tolerances could have gained."""


def within_a_cutoff(problem: Problem, integer: Bools, clock: Clock) -> Iterator[Problem]:
    """Yield the scaled problem with ever tighter bounds, if a point is found whose first columns are so ``integer``."""
    if not problem.c.any():
        return
    run = Run(
        problem.unchecked(integer=np.pad(integer, (0, problem.c.size - integer.size))),
        clock.share(clock.remaining / 2),
        1e-4,
    )
    with suppress(OutOfTime):
        run_all([lambda: find_first_point(run)], run.clock)
    (value, x), objective = run.incumbent.best, Objective.of(problem)
    if x is None:
        return
    most = value - objective.offset + ROOM * (np.abs(objective.cost * x).sum() + objective.grain)
    cut = problem.with_rows(Rows(Matrix(objective.cost[None]), np.array([-np.inf]), np.array([most])))
    for step in (lambda p, c: presolved(p, c, everywhere=True), bounds_by_sum, bounds_by_side):
        cut = step(cut, clock)
        yield problem.unchecked(lower=cut.lower, upper=cut.upper)
