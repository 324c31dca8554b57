"""Bounds that hold only at points which are no worse than a known one. They keep the optimum, but not every point."""

from collections.abc import Iterator

import numpy as np

from lpccmat.lp.tolerances import FAR, Objective
from lpccmat.presolve import presolved
from lpccmat.presolve.extremes import LONG
from lpccmat.presolve.tightening import bounds_by_side, bounds_by_sum
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Matrix
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows

ROOM = 1e-3
"""The point's value is relaxed by this share, far more than its tolerances could have gained."""


def no_worse_than(problem: Problem, x: Floats, clock: Clock) -> Iterator[Problem]:
    """Yield the problem with ever tighter bounds: by probing, by one LP for all members, and by an LP for each.

    x is a feasible point, or its first columns if the others have no cost.
    """
    objective = Objective.of(problem)
    terms = objective.cost[: x.size] * x
    most = terms.sum() + ROOM * (np.abs(terms).sum() + objective.grain)
    cut = problem.with_rows(Rows(Matrix(objective.cost[None]), np.array([-np.inf]), np.array([most])))
    for step in (lambda p, c: presolved(p, c, everywhere=True), bounds_by_sum, _by_side):
        cut = step(cut, clock)
        yield problem.unchecked(lower=cut.lower, upper=cut.upper)


def _by_side(cut: Problem, clock: Clock) -> Problem:
    """The cutoff ties all of a long model together, so there only the members that need a bound get an LP each."""
    return bounds_by_side(cut, clock, beyond=FAR if cut.c.size >= LONG else 0.0)
