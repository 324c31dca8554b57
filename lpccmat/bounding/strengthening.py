"""`strengthen`: the user's own problem, with the projected cuts that bind at the ``cover`` bound."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from lpccmat.bounding import bound
from lpccmat.compiler.disjunctions import Partition
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.cuts.pool import NEGLIGIBLE, without_negligible
from lpccmat.errors import LpccError
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.presolve.propagation import implied_box
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Interrupted, Step
from lpccmat.support.arrays import Floats, Matrix
from lpccmat.support.threads import Clock, OutOfTime

CUTTING_SHARE = 0.7
"""This share of a time limit is for finding cuts, and the rest for cleaning them."""

SORTING_TIME = 0.5
"""Seconds that finding the binding cuts may take after the time limit. If that is too few, all are kept."""


def strengthen(
    problem: Problem,
    time_limit: float | None = None,
    *,
    partition: Partition = "all",
    max_cuts: int | None = None,
    max_density: float = 1.0,
    progress: Callable[[Step], None] | None = None,
) -> Problem:
    """Return the problem plus rows ``cut0, cut1, ...`` that lift its LP relaxation to the ``cover`` bound.

    The columns, the conflicts and the optimum stay as they are.

    Parameters
    ----------
    time_limit
        At the limit, the cuts so far are used, and the bound is weaker.
    max_cuts, max_density
        Keep only this many cuts, those with the largest duals, and only cuts on at most this share of
        the columns. Either can weaken the bound.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` is the problem with the cuts so far.

    Examples
    --------
    >>> problem = Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])
    >>> round(bound(strengthen(problem), "lp").bound, 6)
    3.0
    """
    clock = Clock(time_limit)
    if max_cuts is not None and not (isinstance(max_cuts, int | np.integer) and max_cuts >= 0):
        raise LpccError(f"max_cuts is {max_cuts!r}; give a whole number from 0 up, or None.")
    if not (isinstance(max_density, int | float) and 0 <= max_density <= 1):
        raise LpccError(f"max_density is {max_density!r}; give a share from 0 to 1.")

    def finish(result: BoundResult, seconds: float) -> Problem:
        A, lower = _chosen(problem, result.relaxation, max_cuts, max_density, seconds)
        taken = set(problem.row_names)
        names = [name for k in range(lower.size + len(taken)) if (name := f"cut{k}") not in taken][: lower.size]
        return problem.replace(
            A=sparse.vstack([problem.A, A]),
            row_lower=np.r_[problem.row_lower, lower],
            row_upper=np.r_[problem.row_upper, np.full(lower.size, np.inf)],
            row_names=[*problem.row_names, *names],
        )

    try:
        result = bound(problem, "cover", partition, "projected", CUTTING_SHARE * clock.limit, progress=progress)
    except Interrupted as stop:
        raise Interrupted(finish(stop.result, 0.0)) from None
    return finish(result, clock.remaining)


def _chosen(
    problem: Problem, relaxation: Relaxation, max_cuts: int | None, max_density: float, seconds: float
) -> tuple[Matrix, Floats]:
    own, clock = problem.A.shape[0], Clock(seconds + SORTING_TIME)
    A, lower = relaxation.A[own:], relaxation.row_lower[own:]
    weight, box = np.ones(lower.size), implied_box(problem)
    with suppress(OutOfTime):
        if (solver := Solver(relaxation, clock)).run() is Outcome.OPTIMAL:
            weight = solver.duals[own:]
        # Rounding leaves tiny entries where a cut should have none. A bound on the variable lets them go.
        box = lp_box(problem, np.unique(A.indices[np.abs(A.data) < NEGLIGIBLE]), clock, until=seconds)
    # Other solvers drop tiny entries without mending the right-hand side, so none are left to them.
    A, lower = without_negligible(A, lower, box, grow=True)
    useful = np.flatnonzero((weight > 0) & (np.diff(A.indptr) <= max_density * problem.c.size))
    keep = np.sort(useful[np.argsort(-weight[useful], kind="stable")[:max_cuts]])
    return A[keep], lower[keep]
