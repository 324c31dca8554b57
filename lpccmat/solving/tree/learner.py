"""The Python around `lpccmat.solving.tree.backjumping`."""

import numpy as np

from lpccmat.lp.simplex import SECOND
from lpccmat.solving.tree.backjumping import DUE, HAS_POINT, LEARNT, VERDICT, Course, backjump
from lpccmat.solving.tree.engine import LONGEST_CALL
from lpccmat.solving.tree.exploring import IDLE, POINT, SPENT
from lpccmat.solving.tree.nodes import CLOSE, CUTOFF, NODES, Shared, set_limits
from lpccmat.solving.tree.queue import Queue
from lpccmat.solving.tree.records import OpenNodes
from lpccmat.solving.tree.setup import Root, TreeThread
from lpccmat.support.arrays import Bools, Floats
from lpccmat.support.clock import Clock

ROOM = 8
"""Its nogoods are all that it knows, so it has this many times a tree's room for them."""

SETTLING = 1e-3
"""The seconds of work in the Python around a node that is handed back."""


class Backjumper:
    """One thread's search. Its ``floor`` is the least bound of a node that it had to leave unsettled."""

    def __init__(self, root: Root, number: int, clock: Clock) -> None:
        self.thread, self._clock = TreeThread(root, number, lambda: clock.meter.seconds, ROOM), clock
        no_nodes = Queue.of(OpenNodes.of_boxes([], root.columns, root.basis), number + 1)
        self.shared, self.course = Shared.of(root.branches, root.pool, no_nodes), Course.of(root.branches, root.basis)
        self.floor, self._last_trouble = np.inf, -1
        if number:  # so that the threads take different ways
            self.thread.worker.analysis.activity[:-1] = np.random.default_rng(number).random(root.kinds.size) * 1e-6

    def head_for(self, x: Floats, columns: Bools | slice) -> None:
        """From now on, take first the side of a branch that has these values."""
        self.course.guide[columns], self.course.counts[HAS_POINT] = x, 1

    def advance(self, seconds: float) -> tuple[int, float]:
        """Call the search once. Return why it ended, and the seconds of its work."""
        lp, before = self.thread.lp, int(self.thread.lp.work[0])
        with np.errstate(all="ignore"):
            reason = backjump(self.shared, self.thread.worker, self.course, lp, int(SECOND * seconds) + 1)
        self._clock.meter.count(spent := (int(lp.work[0]) - before) / SECOND + SETTLING * (reason > SPENT))
        return reason, spent

    def settle(self) -> None:
        """Let HiGHS close or split the node that was handed back."""
        thread, counts = self.thread, self.course.counts
        if thread.grow_factors():
            counts[DUE] = 0
            return
        action, bound = thread.fallback.settle(-np.inf)
        # A node that comes back with nothing done could not be split as HiGHS proposed.
        last, self._last_trouble = self._last_trouble, int(thread.worker.tally[NODES] + counts[LEARNT])
        counts[VERDICT] = CLOSE if last == self._last_trouble else action
        if counts[VERDICT] == CLOSE and bound < self.shared.limits[CUTOFF]:
            self.floor, thread.worker = min(self.floor, bound), thread.worker._replace(writer=-1)


class Learner:
    """An `Engine` that learns nogoods over a tree's root until they refute it. It shares them with that tree."""

    certified, out_of_room, root_bound, has_work = True, False, np.inf, True

    def __init__(self, root: Root, clock: Clock) -> None:
        self._root, self._clock, self._incumbent = root, clock, root.formulation.incumbent
        self._searches: dict[int, Backjumper] = {}
        self.bound, self.exhausted, self.unbounded, self.points = -np.inf, False, False, 0

    @property
    def nodes(self) -> int:
        return sum(int(own.thread.worker.tally[NODES]) for own in list(self._searches.values()))

    def total(self, what: int) -> int:
        """Return one of the counts of a `Course`, over all threads."""
        return sum(int(own.course.counts[what]) for own in list(self._searches.values()))

    def explore(self, thread: int, budget: float) -> None:
        if thread not in self._searches:
            self._searches[thread] = Backjumper(self._root, thread, self._clock)
        own, formulation, incumbent = self._searches[thread], self._root.formulation, self._incumbent
        while budget > 0 and not self.exhausted:
            self._clock.check()
            set_limits(own.shared, incumbent)
            if (x := formulation.best_point()) is not None:
                own.head_for(x, formulation.stated)
            reason, spent = own.advance(min(budget, LONGEST_CALL))
            budget -= spent
            if reason == POINT:
                own.thread.offer_point()
                self.points += 1
            if reason == IDLE:
                self.bound, self.exhausted = max(self.bound, min(incumbent.cutoff, own.floor)), True
            elif reason > SPENT and incumbent.cutoff >= own.shared.limits[CUTOFF]:
                own.settle()
                if own.thread.fallback.unbounded:
                    self.unbounded = self.exhausted = True
