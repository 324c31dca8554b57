"""`solve`: the exact optimum."""

import numpy as np

from lpccmat.errors import check_choice
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem, check_problem
from lpccmat.results import Interrupted, Solution, Status
from lpccmat.solving.by_parts import solve_by_parts
from lpccmat.solving.running import Run
from lpccmat.support.options import STRATEGIES
from lpccmat.support.threads import Clock, OutOfTime


def solve(problem: Problem, time_limit: float | None = None, *, strategy: str = "auto") -> Solution:
    """Return the optimum, with integrality and every conflict honoured.

    Parameters
    ----------
    time_limit
        Seconds for the whole call. At the limit, the best point and bound so far are returned.
    strategy
        ``"mip"`` gives a binary to each member that has finite bounds, stated or proved by LP, and
        ``"branch"`` branches over LPs. Neither invents a bound. ``"auto"`` runs both side by side,
        so which of several optimal points it returns can vary.

    Raises
    ------
    Interrupted
        On Ctrl-C. It is a ``KeyboardInterrupt``, and its ``result`` holds the best so far.

    Examples
    --------
    >>> solve(Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])).x
    array([1., 0.])
    """
    clock = Clock(time_limit)
    check_problem(problem)
    check_choice("strategy", strategy, STRATEGIES)
    scaling = Scaling.of(problem)
    run, stopped = Run(scaling.problem, clock), Status.NUMERICAL_LIMIT
    try:
        run.start()
        if not run.finished:
            solve_by_parts(run, strategy, clock)
        if not run.finished:
            run.search(strategy)
    except OutOfTime:
        stopped = Status.TIME_LIMIT
    except KeyboardInterrupt:
        stopped = Status.INTERRUPTED

    (value, x), bound, status = run.incumbent.best, run.bound, stopped
    if run.unbounded:
        status, value, bound = Status.UNBOUNDED, -np.inf, -np.inf
    elif run.finished:
        status = Status.INFEASIBLE if x is None else Status.OPTIMAL
    objective, bound = (scaling.value(problem.sign * number) for number in (value, bound))
    solution = Solution(objective, bound, status, scaling.point(x), run.nodes, clock.elapsed)
    if stopped is Status.INTERRUPTED:
        raise Interrupted(solution)
    if status is Status.NUMERICAL_LIMIT:
        scaling.explain_trouble()
    return solution
