"""The caller's side of a tree whose nodes are explored by workers."""

import threading
import time
import uuid
from bisect import bisect_left, insort
from operator import attrgetter

import numpy as np

from lpccmat.solving.spreading.bundles import Bundle, bundled
from lpccmat.solving.spreading.tasks import Model, Report, pseudocosts
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.queue import QUEUE_BYTES
from lpccmat.support.clock import CHECK_WORK, Clock

SPARE = 2
"""A task gets this many times the nodes that the last one reached. More would only travel there and back."""

_BOUND = attrgetter("bound")


class SpreadEngine:
    """An `Engine` that goes on from a copy of a local one's nodes. A node that is lent counts as open until it is back.

    Its turns only wait. Their length, ``waited``, is its claim on the workers, of which it has ``used`` some seconds.
    """

    certified, has_work, unbounded = True, True, False

    def __init__(self, local: TreeEngine, clock: Clock) -> None:
        self.incumbent, self._clock, self.root_bound = local.formulation.incumbent, clock, local.root_bound
        self.token, self.model = uuid.uuid4().hex, Model.of(local).pickled()
        self.pseudocosts = pseudocosts(local)
        self._closed, nodes = local.open_nodes()
        self._waiting, self._lent, self._lock = bundled(nodes), dict[int, list[Bundle]](), threading.Lock()
        self._bytes = sum(len(bundle.packed) for bundle in self._waiting)
        self.nodes, self.waited, self.used, self._pace = 0, CHECK_WORK, 0.0, 1
        self.is_replaced, self.error, self._over = False, list[BaseException](), threading.Event()

    @property
    def bound(self) -> float:
        with self._lock:
            return min(self._closed, self._least_open)

    @property
    def out_of_room(self) -> bool:
        return self._bytes > QUEUE_BYTES

    @property
    def exhausted(self) -> bool:
        with self._lock:
            return self.out_of_room or self._least_open >= self.incumbent.cutoff

    @property
    def is_over(self) -> bool:
        return self.is_replaced or not self._clock.remaining or self.exhausted

    @property
    def can_lend(self) -> bool:
        return bool(self._waiting) and not self.is_over

    @property
    def _least_open(self) -> float:
        lent = (bundle.bound for bundles in self._lent.values() for bundle in bundles)
        return min([*(bundle.bound for bundle in self._waiting[:1]), *lent], default=np.inf)

    def explore(self, thread: int, budget: float) -> None:
        start = time.perf_counter()
        self._over.wait(min(budget, self._clock.remaining))
        if self.error:
            raise self.error[0]
        self._clock.meter.count(spent := time.perf_counter() - start)
        self.waited += spent

    def lend(self, number: int, tasks: int) -> tuple[list[Bundle], bool]:
        """Return the nodes for one of so many tasks, and whether there are too few to go round.

        They are every second bundle from the weakest on. That leaves weak nodes for the next task too, so that all
        workers raise the bound. When memory is short they are the nearest to closing.
        """
        with self._lock:
            waiting, taken, size = self._waiting, list[Bundle](), 0
            share = min(self._pace, sum(bundle.size for bundle in waiting) / tasks)
            while waiting and size < share:
                is_last = self._bytes > QUEUE_BYTES / 2 or len(taken) >= len(waiting)
                taken.append(waiting.pop(-1 if is_last else len(taken)))
                size += taken[-1].size
            self._lent[number] = taken
            return taken, not waiting

    def take_back(self, number: int, report: Report | None) -> None:
        """Take in what became of a task. Without a report it was lost, and its nodes wait for another."""
        if report is not None and report.point is not None:
            self.incumbent.offer(report.point)
        with self._lock:
            lent = left = self._lent.pop(number)
            if report is not None:
                left, self._closed = report.bundles, min(self._closed, report.closed)
                self.nodes, self.used = self.nodes + report.nodes, self.used + report.seconds
                if report.learned is not None:
                    self.pseudocosts = self.pseudocosts + report.learned
                self._pace = max(SPARE * report.reached, self._pace // 2, 1)
            for bundle in left:
                insort(self._waiting, bundle, key=_BOUND)
            first = bisect_left(self._waiting, self.incumbent.cutoff, key=_BOUND)
            hopeless, self._waiting[first:] = self._waiting[first:], []
            self._closed = min([self._closed, *(bundle.bound for bundle in hopeless)])
            self._bytes += sum(len(each.packed) for each in left) - sum(len(each.packed) for each in lent + hopeless)
        if self.exhausted:
            self._over.set()
