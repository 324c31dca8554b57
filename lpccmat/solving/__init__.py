"""`solve`: the exact optimum."""

import numpy as np

from lpccmat.bounding.incumbent import Incumbent
from lpccmat.errors import check_choice
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import Problem, check_problem
from lpccmat.results import Interrupted, Solution, Status
from lpccmat.solving.branching import Search
from lpccmat.solving.mip import FIT, Mip
from lpccmat.support.options import STRATEGIES
from lpccmat.support.threads import Clock, OutOfTime, run_all

HEAD_START = 200
"""Many problems are settled by this many LPs, in less time than a MIP takes to start."""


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
    run = _Run(scaling := Scaling.of(problem), clock)
    try:
        run.search(strategy)
    except OutOfTime:
        return run.solution(Status.TIME_LIMIT)
    except KeyboardInterrupt:
        raise Interrupted(run.solution(Status.INTERRUPTED)) from None
    solution = run.solution(None)
    if solution.status is Status.NUMERICAL_LIMIT:
        scaling.explain_trouble()
    return solution


class _Run:
    def __init__(self, scaling: Scaling, clock: Clock) -> None:
        self.scaling, self.problem, self.clock = scaling, scaling.problem, clock
        self.incumbent = Incumbent(self.problem, clock)
        self.searches: list[Search] = []

    def search(self, strategy: str) -> None:
        plain = Search(self.problem, self.incumbent, self.clock)
        self.searches.append(plain)
        run_all([lambda: plain.run(HEAD_START if strategy == "auto" else 1)], self.clock)
        if not plain.finished:
            tasks = {"branch": lambda: self._race(plain), "mip": lambda: self._mip(alone=strategy == "mip")}
            run_all([task for name, task in tasks.items() if strategy in (name, "auto")], self.clock)

    def _mip(self, *, alone: bool) -> None:
        problem, members = self.problem, self.problem.members
        must_box_all = not alone and not problem.integer.any()
        box = lower, upper = lp_box(problem, members, self.clock, proven=False, all_or_none=must_box_all)
        boxed = members[np.maximum(-lower, upper)[members] <= FIT]
        if boxed.size == members.size or not must_box_all:
            mip = Mip(problem, box, boxed, self.clock) if boxed.size or problem.integer.any() else None
            self.searches.append(search := Search(problem, self.incumbent, self.clock, mip))
            self._race(search)

    def _race(self, search: Search) -> None:
        search.run()
        if search.finished:
            self.clock.cancelled = True

    def solution(self, stopped: Status | None) -> Solution:
        problem, (value, x) = self.problem, self.incumbent.best
        bound = self.incumbent.rounded(max((search.bound for search in self.searches), default=-np.inf))
        if any(search.unbounded for search in self.searches):
            status, value, bound = Status.UNBOUNDED, -np.inf, -np.inf
        elif bound >= self.incumbent.cutoff or any(search.finished for search in self.searches):
            status = Status.INFEASIBLE if x is None else Status.OPTIMAL
        else:
            status = stopped or Status.NUMERICAL_LIMIT
        objective, bound = (self.scaling.value(problem.sign * number) for number in (value, bound))
        nodes = sum(search.nodes for search in self.searches)
        return Solution(objective, bound, status, self.scaling.point(x), nodes, self.clock.elapsed)
