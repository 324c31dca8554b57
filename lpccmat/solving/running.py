"""What the searches on one problem share: the incumbent, the presolved problem, and the best of their bounds."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from lpccmat.bounding.engines.hierarchy import Hierarchy
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.incumbent import Incumbent
from lpccmat.compiler.disjunctions import cover_disjunctions
from lpccmat.cuts.set_rows import set_rows
from lpccmat.lp.tolerances import FAR
from lpccmat.presolve import presolved
from lpccmat.presolve.tightening import without_single_rows
from lpccmat.problem import Problem
from lpccmat.results import Step
from lpccmat.support.linear import Rows
from lpccmat.support.threads import Clock

BINDING = 1e-6


class Searcher(Protocol):
    @property
    def bound(self) -> float: ...
    @property
    def nodes(self) -> int: ...
    @property
    def finished(self) -> bool: ...
    @property
    def unbounded(self) -> bool: ...


class Run:
    """Minimises ``sign * objective``. ``floor`` is a bound that is known from elsewhere."""

    def __init__(self, problem: Problem, clock: Clock, gap: float) -> None:
        self.problem, self.clock, self.incumbent = problem, clock, Incumbent(problem, clock, gap)
        self.floor, self.has_direction, self.other_nodes, self.out_of_room = -np.inf, False, 0, False
        self.searches: list[Searcher] = []
        self._trackers: list[Tracker] = []

    @property
    def bound(self) -> float:
        return self.incumbent.rounded(max([self._relaxed, *(search.bound for search in self.searches[:])]))

    @property
    def unbounded(self) -> bool:
        return self.has_direction or self.incumbent.unbounded or any(search.unbounded for search in self.searches[:])

    @property
    def finished(self) -> bool:
        """Whether the question is settled."""
        proved = self.bound >= self.incumbent.cutoff or self.incumbent.is_proved_by(self._relaxed)
        return proved or self.unbounded or any(search.finished for search in self.searches[:])

    @property
    def nodes(self) -> int:
        return self.other_nodes + sum(search.nodes for search in self.searches[:])

    @property
    def _relaxed(self) -> float:
        return max([self.floor, *(tracker.value for tracker in self._trackers[:])])

    @cached_property
    def tight(self) -> Problem:
        """The problem after presolve."""
        return presolved(without_single_rows(self.problem), self.clock)

    @cached_property
    def with_set_rows(self) -> Problem:
        return self.tight.with_rows(set_rows(self.tight, widest=FAR))

    def retire(self, search: Searcher) -> None:
        """Keep a search's bound, and let go of its memory."""
        self.floor, self.other_nodes = max(self.floor, search.bound), self.other_nodes + search.nodes
        self.searches.remove(search)

    def retire_all(self) -> None:
        self.has_direction = self.unbounded
        for search in self.searches[:]:
            self.retire(search)

    def tracker(self, problem: Problem, clock: Clock, progress: Callable[[Step], None] | None = None) -> Tracker:
        """Return a tracker of relaxations, whose bounds and rounded points count for this run."""
        tracker = Tracker(problem, clock, progress)
        tracker.seek_target(self.incumbent)
        self._trackers.append(tracker)
        return tracker


class RootCuts:
    """The rounds of ``strong``'s projected engine on a run's problem."""

    def __init__(self, run: Run, clock: Clock) -> None:
        self._problem, self.tracker = run.tight, run.tracker(run.tight, clock)
        self.levels = Hierarchy(run.tight, cover_disjunctions(run.tight.listed(), "all", clock), self.tracker, ())
        self._course = self.levels.course()

    def run(self, rounds: float, *, lifting: bool = True) -> None:
        """Go on for so many rounds. Without ``lifting``, stop where the stable-set cuts do."""
        last = self.tracker.steps + rounds + 1
        for _ in self._course:
            if self.tracker.steps >= last or (self.levels.lifting and not lifting):
                break

    def problem(self) -> Problem:
        """Return the problem with the proven cuts that bind."""
        _, x, lp, _ = self.tracker.best
        if x is None or not lp.cuts.lower.size:
            return self._problem
        kept = np.flatnonzero(lp.proven & (lp.cuts.A @ x - lp.cuts.lower < BINDING))
        return self._problem.with_rows(Rows(lp.cuts.A[kept], lp.cuts.lower[kept], lp.cuts.upper[kept]))
