"""The searches whose LPs or MIP are HiGHS's: for large sparse models, tiny ones, and those that trouble the tree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpccmat.cuts.set_rows import set_rows
from lpccmat.lp.highs import PRIMAL_SIMPLEX, Outcome, Solver
from lpccmat.lp.tolerances import FAR
from lpccmat.presolve.tightening import bounds_by_side, lp_box
from lpccmat.problem import Problem
from lpccmat.solving.alternating import Alternating
from lpccmat.solving.branching import Search
from lpccmat.solving.mip import FIT, Mip
from lpccmat.solving.running import RootCuts, Run
from lpccmat.support.arrays import Floats
from lpccmat.support.threads import Clock, run_all

HEAD_START, HEAD_START_WORK = 200, 50_000
"""Many problems are settled by this many LPs, or this many over their rows, before a MIP has started."""

ROUNDS_ALONE = 8
"""On one thread, the cuts get this many rounds before the search begins."""

TRIES = 3
"""The alternating method has this many runs to find a first point."""


def first_look(run: Run) -> Search:
    """Return the search over LPs, after its root."""
    run.searches.append(plain := Search(run.with_set_rows, run.incumbent, run.clock))
    run_all([lambda: plain.run(1)], run.clock)
    return plain


def head_start(run: Run, plain: Search) -> None:
    run_all([lambda: plain.run(min(HEAD_START, HEAD_START_WORK // (1 + run.tight.A.shape[0])))], run.clock)


def search(run: Run, plain: Search, strategy: str) -> None:
    """Go on from the root to the end."""
    if strategy == "branch":
        run_all([plain.run], run.clock)
    elif strategy == "mip":
        run_all([lambda: by_mip(run, run.clock, always=True)], run.clock)
    elif run.clock.threads == 1:
        _race(run, [lambda: _find_bound_and_point(run, ROUNDS_ALONE)])
        _race(run, [partial(_exactly, run, plain)])
    else:
        _race(run, [partial(_exactly, run, plain), lambda: _assist(run)])


def by_mip(run: Run, clock: Clock, *, always: bool = False) -> bool:
    """Search with the MIP, if there are integers or all members are boxed, or else ``always``. Say whether it did."""
    problem = run.tight if boxed(run.tight) and not always else bounds_by_side(run.tight, clock)
    members, must_box_all = problem.listed().members, not always and not problem.integer.any()
    box = lower, upper = lp_box(problem, members, clock, proven=False, all_or_none=must_box_all)
    stated = members[np.maximum(-lower, upper)[members] <= FIT]
    if stated.size < problem.members.size and must_box_all:
        return False
    problem, gap = (
        problem.with_rows(set_rows(problem, widest=FAR)),
        run.incumbent.aim - 0.9 * min(run.incumbent.aim, 1e-7),
    )
    offer = partial(run.incumbent.offer, snap=True)
    mip = Mip(problem.listed(), box, stated, clock, gap, offer) if stated.size or problem.integer.any() else None
    run.searches.append(found := Search(problem, run.incumbent, clock, mip))
    found.run()
    return True


def boxed(problem: Problem) -> bool:
    """Say whether every member has bounds of a moderate size."""
    return bool((problem.upper - problem.lower)[problem.members].max(initial=0.0) <= FAR)


def _race(run: Run, tasks: list[Callable[[], object]]) -> None:
    def raced(task: Callable[[], object]) -> None:
        task()
        if run.finished:
            run.clock.cancel()

    if not run.finished:
        run_all([partial(raced, task) for task in tasks], run.clock)


def _exactly(run: Run, plain: Search) -> None:
    if not by_mip(run, run.clock):
        plain.run()


def _assist(run: Run) -> None:
    """Cut for as long as that pays, and then search over LPs with the cuts."""
    problem = _find_bound_and_point(run, np.inf)
    if not run.finished:
        run.searches.append(with_cuts := Search(problem, run.incumbent, run.clock))
        with_cuts.run()


def _find_bound_and_point(run: Run, rounds: float) -> Problem:
    """Return the problem with its cuts, where they are safe to keep."""
    if not run.tight.members.size:
        return run.with_set_rows
    (cuts := RootCuts(run, run.clock)).run(0)
    find_first_point(run)
    if not run.finished:
        cuts.run(rounds)
    return cuts.problem() if boxed(run.tight) else run.with_set_rows


def find_first_point(run: Run) -> None:
    """Try the alternating method a few times, unless there is a point already."""
    points = Alternating(run.tight, run.incumbent, run.clock)
    solver = Solver(run.tight, run.clock, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)

    def minimise(cost: Floats) -> Floats | None:
        solver.set_cost(cost)
        return solver.x if solver.run() is Outcome.OPTIMAL else None

    while run.incumbent.best[1] is None and points.runs < TRIES and not run.finished:
        if points.face(minimise) is not None and (x := solver.x) is not None:
            run.incumbent.offer(x, polish=True)
