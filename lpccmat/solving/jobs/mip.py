"""HiGHS's MIP as a job, on the search's best formulation. It starts again when that has changed much.

Members without bounds get no binary. The best point's value often bounds them, and then lets the MIP in.
"""

from functools import partial

import numpy as np

from lpccmat.presolve.cutoff import no_worse_than
from lpccmat.presolve.tightening import bounds_by_side, lp_box
from lpccmat.problem import Problem
from lpccmat.solving.engines.mip import FIT, Mip, with_fit_cuts
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.scheduling import LATER, LIKELY, POSSIBLE, USEFUL, Job
from lpccmat.solving.search import Search
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.restarts import Tree, is_boxed, with_set_rows
from lpccmat.support.clock import Clock
from lpccmat.support.pausing import Pausable

SHORT_ROWS = 5
"""A boxed model suits the MIP if its mean row has at most this many entries."""

RESTART_GAIN = 0.1
"""A MIP in which some members have no big-M starts again when the best point has improved by this share."""


def _has_short_rows(problem: Problem) -> bool:
    return bool(problem.A.nnz <= SHORT_ROWS * problem.A.shape[0] and problem.sets.short.all())


def suits_mip(problem: Problem) -> bool:
    return bool(problem.integer.any()) or (_has_short_rows(problem) and is_boxed(problem))


def join(search: Search, tree: Tree, *, always: bool = False, heuristic: bool = False) -> None:
    """Add the MIP job. Unless it is ``always`` wanted, it starts late or not at all on a model that does not suit
    it."""
    problem, runs = search.tight, MipRuns(search, always, heuristic)
    if always or np.isinf(problem.upper - problem.lower)[problem.integer].any():
        runs.job.after = 0.0  # branching alone may never end on an integer that has no bounds
    elif suits_mip(problem):
        runs.job.after = LATER
    elif tree.is_small and not _has_short_rows(problem):
        return
    else:
        runs.job.after = 2 * LATER
    search.schedule.add(runs.job)


class MipRuns:
    """Runs HiGHS's MIP, and again on each much better formulation.

    A run is complete, and so can prove the optimum, if its numbers are trusted and it has a binary for every member.
    """

    def __init__(self, search: Search, always: bool, heuristic: bool) -> None:
        self._search, self._always, self._heuristic = search, always, heuristic
        self._run: Pausable | None = None
        self._engine: TreeEngine | None = None
        self._root: Problem | None = None
        self._value, self._started, self._complete, self._prior = np.inf, 0.0, False, USEFUL
        self.job = Job(
            self._work,
            lambda: self._prior,
            exact=True,
            ready=self._has_work,
            bound=self._bound_to_judge,
            close=self._stop,
        )

    def _bound(self) -> float:
        return -np.inf if self._engine is None else self._engine.bound

    def _bound_to_judge(self) -> float:
        """Return the bound that the schedule weighs it by; at first none where the MIP suits, as that starts slowly."""
        return -np.inf if self._prior >= LIKELY and self.job.efforts[-1] < self._started + LATER else self._bound()

    def _has_work(self) -> bool:
        return self._run is not None or self._is_stale()

    def _is_stale(self) -> bool:
        search, value = self._search, self._search.incumbent.best[0]
        if self._root is None or self._always:
            return self._root is None
        if not self._complete:
            return search.root is not self._root or value + RESTART_GAIN * abs(value) < self._value
        # HiGHS's own cuts mostly catch up with ours, but take a while.
        tried = self.job.efforts[-1] > 2 * self._started + 3 * LATER
        return tried and search.root is not self._root and 2 * (value - search.root_bound) < value - self._bound()

    def _work(self, _: int, budget: float) -> bool:
        search = self._search
        if self._is_stale():
            self._stop()
            self._root, self._value, self.job.exact = search.root, search.incumbent.best[0], True
            self._prior = USEFUL if search.root.integer.any() or is_boxed(search.root) else POSSIBLE
            self._started = self.job.efforts[-1]
            self._run = Pausable(partial(self._solve, search.root), search.clock, search.schedule.now)
        if self._run is not None and not self._run.advance(budget):
            self._stop()
            self.job.exact = False
        return True

    def _stop(self) -> None:
        if (run := self._run) is not None:
            run.close()
        if (engine := self._engine) is not None:
            self._search.retire(engine)
        self._run = self._engine = None

    def _solve(self, problem: Problem, clock: Clock) -> None:
        search, x, self._complete = self._search, self._search.incumbent.best[1], False
        if x is not None and not is_boxed(problem) and problem.c.any():
            for problem in no_worse_than(problem, x, clock):  # noqa: B020
                if is_boxed(problem):
                    search.structure["cutoff"] = "bounds from the best point's value"
                    break
        elif self._always or not is_boxed(problem):
            problem = bounds_by_side(problem, clock)
        self._explore(with_fit_cuts(problem, search.tight.A.shape[0]), clock)

    def _explore(self, boxed: Problem, clock: Clock) -> None:
        search = self._search
        formulation = Formulation(with_set_rows(boxed), search.incumbent)
        problem, needs_all = formulation.problem, not self._always and not boxed.integer.any()
        members = problem.listed().members
        box = lower, upper = lp_box(problem, members, clock, proven=False, all_or_none=not self._always)
        stated = members[np.maximum(-lower, upper)[members] <= FIT]
        if stated.size < problem.members.size and needs_all:
            return
        mip, aim = None, search.incumbent.aim
        if stated.size or problem.integer.any():
            gap, offer = aim - 0.9 * min(aim, 1e-7), partial(formulation.offer, snap=True)
            mip = Mip(problem.listed(), box, stated, clock, gap, offer, heuristic=self._heuristic)
            mip.start_from(formulation.best_point())
            self._complete = mip.trusted and stated.size == problem.members.size
        self._prior = POSSIBLE
        if self._complete:
            search.structure["mip"] = "a MIP with proved big-Ms"
            # Big-Ms that take a lifting to prove are mostly loose.
            suits = formulation.stated.all() and (_has_short_rows(problem) or problem.integer.any())
            self._prior = LIKELY if suits else USEFUL
        search.enlist(engine := TreeEngine(formulation, clock, "highs", mip=mip))
        self._engine = engine
        engine.explore(0, np.inf)
