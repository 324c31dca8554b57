"""`solve`: the exact optimum."""

import gc
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.errors import LpccError, LpccWarning, check_choice
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem, check_problem
from lpccmat.results import FollowerAnswer, Interrupted, Progress, Solution, Status
from lpccmat.solving.follower import follower_answers
from lpccmat.solving.plan import begin
from lpccmat.solving.search import Search
from lpccmat.solving.spreading.dispatcher import Dispatcher
from lpccmat.solving.starts import Start, offer_start
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock, OutOfTime, explain_delay
from lpccmat.support.options import DEFAULT_GAP, STRATEGIES

PROGRESS_SECONDS = 0.1

CHECK_SECONDS = 0.4
"""The followers' LP, where it is needed, gets this long even after the time limit."""

COLLECT_SECONDS = 10.0
"""A search this long ends with a garbage collection, which costs little beside it.

Its jobs refer to each other, and Python times its own collections by the number of objects, not by their size.
A loop of calls would otherwise keep the open nodes of many searches."""


def solve(
    problem: Problem,
    time_limit: float | None = None,
    *,
    strategy: str = "auto",
    gap: float = DEFAULT_GAP,
    start: ArrayLike | Mapping[str, float] | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Return the optimum, with integrality and every conflict honoured.

    Parameters
    ----------
    time_limit
        Seconds for the whole call. At the limit, the best point and bound so far are returned.
    strategy
        ``"tree"`` branches over our own simplex methods, and ``"branch"`` over HiGHS's LPs. ``"mip"`` gives a binary
        to each member that has finite bounds, stated or proved by LP. None invents a bound. ``"auto"`` chooses.
    gap
        The status is ``optimal`` once the bound is within this share of the objective. Under 1e-7 counts as 1e-7.
    start
        A point, or values by name with the others zero. If it is not feasible, its continuous part is solved for.
        Columns that were added to the user's own, such as a follower's multipliers, may be left out.
    threads
        By default all cores, up to 8. With more than one, which of several optimal points is returned can vary.
    progress
        Called on the calling thread with a `Progress`, up to ten times a second and at the end.
    executor
        Any ``concurrent.futures`` executor, such as a Dask client's ``get_executor()``. Its workers explore the nodes,
        and the ``threads`` of this process do the rest.

    Raises
    ------
    Interrupted
        On Ctrl-C. It is a ``KeyboardInterrupt``, and its ``result`` holds the best so far.

    Examples
    --------
    >>> solve(Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])).values
    {'x0': 1.0, 'x1': 0.0}
    """
    clock = Clock(time_limit, threads)
    check_problem(problem)
    check_choice("strategy", strategy, STRATEGIES)
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise LpccError(f"gap is {gap!r}; give a share from 0 to below 1, such as 0.01 for 1 %.")
    if progress is not None and not callable(progress):
        raise LpccError(f"progress is {progress!r}; give a function that takes a Progress, or None.")
    if executor is not None and not isinstance(executor, Executor):
        raise LpccError(f"executor is {executor!r}; give a concurrent.futures.Executor, such as client.get_executor().")
    first = None if start is None else Start.of(problem, start)
    scaling, dispatcher = Scaling.of(problem), None if executor is None else Dispatcher(executor, clock)
    search = Search(scaling, clock, float(gap), partial(begin, strategy=strategy), dispatcher)
    stopped, report = Status.NUMERICAL_LIMIT, _reporter(search, progress)
    try:
        if first is not None:
            offer_start(search, first)
            report()
        search.run(report)
    except OutOfTime:
        stopped = Status.TIME_LIMIT
    except KeyboardInterrupt:
        stopped = Status.INTERRUPTED
    finally:
        if dispatcher is not None:
            _end_tasks(search, dispatcher)

    status = Status.MEMORY_LIMIT if stopped is Status.NUMERICAL_LIMIT and search.out_of_room else stopped
    finished, (now, x) = search.finished, _standing(search)
    if finished:
        status = Status.UNBOUNDED if search.unbounded else Status.INFEASIBLE if x is None else Status.OPTIMAL
    point, names = scaling.point(x), problem.column_names
    levels, followers = None, tuple[FollowerAnswer, ...]()
    if problem.follower is not None and point is not None and not search.unbounded:
        check = partial(solve, time_limit=max(clock.remaining, CHECK_SECONDS), strategy="branch", threads=threads)
        try:
            levels, followers = follower_answers(problem, problem.follower, point, check)
            status = status if levels.checked or status is not Status.OPTIMAL else Status.NUMERICAL_LIMIT
        except KeyboardInterrupt:  # it may carry the result of the followers' LP, which is not the caller's
            stopped = status = Status.INTERRUPTED
    structure, certified = tuple(search.structure.copy().values()), search.certified
    del search, dispatcher, report
    if clock.deadline.elapsed >= COLLECT_SECONDS and gc.isenabled():
        gc.collect()
    solution = Solution(
        now.objective,
        now.bound,
        status,
        point,
        now.nodes,
        clock.deadline.elapsed,
        now.gap,
        names,
        clock.delay.seconds,
        levels,
        certified=certified,
        structure=structure,
        followers=followers,
        problem=problem,
    )
    if stopped is Status.INTERRUPTED:
        raise Interrupted(solution)
    if progress is not None:
        progress(now)
    if status is Status.TIME_LIMIT:
        explain_delay(clock)
    if status is Status.NUMERICAL_LIMIT:
        scaling.explain_trouble()
    return solution


def _end_tasks(search: Search, dispatcher: Dispatcher) -> None:
    dispatcher.close()
    if dispatcher.failure:
        message = f"the executor failed ({dispatcher.failure}), so the search went on in this process, with every node."
        warnings.warn(message, LpccWarning, stacklevel=3)
    elif count := len(dispatcher.workers):
        search.structure["workers"] = f"{count:,} worker{'s' * (count > 1)}"


def _standing(search: Search) -> tuple[Progress, Floats | None]:
    bound, (value, x) = search.bound, search.incumbent.best
    value, bound, gap = (
        (-np.inf, -np.inf, 0.0) if search.unbounded else (value, min(bound, value), search.incumbent.gap_to(bound))
    )
    objective, bound = (search.scaling.value(search.problem.sign * number) for number in (value, bound))
    return Progress(search.clock.deadline.elapsed, objective, bound, float(gap), search.nodes), x


def _reporter(search: Search, progress: Callable[[Progress], None] | None) -> Callable[[], None]:
    due = 0.0

    def report() -> None:
        nonlocal due
        if progress is not None and search.clock.deadline.elapsed >= due:
            due = search.clock.deadline.elapsed + 0.9 * PROGRESS_SECONDS
            progress(_standing(search)[0])

    return report
