"""The Python around the tree's kernels. It sees only points, trouble, and a queue that needs more room."""

import copy
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from lpccmat.lp.simplex import SECOND
from lpccmat.solving.engines.mip import Mip
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.domain import LENGTH
from lpccmat.solving.tree.exploring import FULL, IDLE, POINT, SPENT, explore
from lpccmat.solving.tree.fallback import Verdict
from lpccmat.solving.tree.nodes import (
    CLOSE,
    HAS_INFERRED,
    HELD,
    LP_WORK,
    LPS,
    NODES,
    REOPEN,
    Shared,
    Worker,
    release,
    set_limits,
)
from lpccmat.solving.tree.queue import COUNT, LOST, Queue, has_room, hold
from lpccmat.solving.tree.records import HEADER, SIZE, OpenNodes, basis_words
from lpccmat.solving.tree.setup import LpKind, Root, TreeThread
from lpccmat.support.clock import CHECK_WORK, Clock
from lpccmat.support.linear import Box

TROUBLED_NODES, TROUBLED_SHARE = 100, 0.1
"""An LP is in trouble once it has handed this many nodes to HiGHS, and this share of those that it solved."""

GAINFUL = 0.2

LONGEST_CALL = 0.1
"""The seconds of work between two looks at the clock."""

PATIENCE = 10
"""A thread looks so many times for a node that another may be about to leave."""


class TreeEngine:
    """An `Engine` over one kind of LP. Over HiGHS's, its kernels run as Python.

    A ``mip`` settles each node for as long as it can, on one thread. ``now`` tells HiGHS's work, by default as counted.
    """

    def __init__(
        self,
        formulation: Formulation,
        clock: Clock,
        kind: LpKind,
        *,
        mip: Mip | None = None,
        now: Callable[[], float] | None = None,
    ) -> None:
        self.root, self.formulation, self.kind = Root(formulation, clock, kind), formulation, kind
        self._incumbent, self._clock, self._now = formulation.incumbent, clock, now or (lambda: clock.meter.seconds)
        self._mip, self._uses_mip, self._awaits_root = mip, mip is not None, kind != "dense"
        self._start([self.root.columns])

    def within(self, boxes: Sequence[Box]) -> "TreeEngine":
        """Return an engine for the same problem that searches only these boxes, and those that are added."""
        engine = copy.copy(self)
        engine._start(boxes)
        engine._awaits_root = False
        return engine

    def _start(self, boxes: Sequence[Box]) -> None:
        root, self._threads = self.root, dict[int, TreeThread]()
        queue = Queue.of(OpenNodes.of_boxes(boxes, root.columns, root.basis), self._clock.threads)
        self.shared = Shared.of(root.branches, root.pool, queue)
        # A thread holds its own lock while it uses the queue. One that replaces the queue holds them all, and the gate.
        self._using, self._gate = [threading.Lock() for _ in queue.held], threading.Lock()
        self.troubled, self.unbounded, self._is_full = 0, False, False

    @property
    def bound(self) -> float:
        queue = self.shared.queue
        least = min(float(queue.least[0]), float(queue.closed.min()))  # in this order, as a node is closed and let go
        return min(least, self._inferred)

    @property
    def _inferred(self) -> float:
        """The bound of what inference has ruled out, which may have rested on the cutoff."""
        return self._incumbent.cutoff if self.shared.limits[HAS_INFERRED] else np.inf

    @property
    def root_bound(self) -> float:
        return self.root.bound

    @property
    def certified(self) -> bool:
        return self._mip is None or not self._mip.gave_bound

    @property
    def nodes(self) -> int:
        return self._tally(NODES) + bool(self._threads)

    @property
    def lps(self) -> int:
        """How many LPs it has solved, with the trials."""
        return self._tally(LPS)

    def _tally(self, what: int) -> int:
        return sum(int(thread.worker.tally[what]) for thread in list(self._threads.values()))

    @property
    def gains_by_inference(self) -> bool:
        """Whether propagation or learning has earned a good share of the work beyond its cost."""
        threads = list(self._threads.values())
        return any(own.worker.accounts[:LP_WORK].max() > GAINFUL * own.lp.work[0] for own in threads)

    @property
    def in_trouble(self) -> bool:
        return self.troubled > TROUBLED_NODES and self.troubled > TROUBLED_SHARE * self.nodes

    @property
    def out_of_room(self) -> bool:
        return self._is_full or bool(self.shared.queue.counts[LOST])

    @property
    def exhausted(self) -> bool:
        return self.unbounded or self.out_of_room or bool(self.shared.queue.least[0] >= self._incumbent.cutoff)

    @property
    def has_work(self) -> bool:
        queue, resting = self.shared.queue, [k for k, thread in list(self._threads.items()) if not thread.is_busy]
        return bool(queue.counts[COUNT] or (queue.held[resting] < np.inf).any())

    def add(self, boxes: Sequence[Box]) -> None:
        """Add nodes, while no thread is at work."""
        new = OpenNodes.of_boxes(boxes, self.root.columns, self.root.basis)
        closed, old = self.open_nodes()
        self._replace_nodes(OpenNodes.joined([old, new]))
        self.shared.queue.closed[0] = closed

    def open_nodes(self) -> tuple[float, OpenNodes]:
        """Return the least bound that was closed, and a copy of what is left to explore."""
        with self._whole_queue() as queue:
            parts, keys, cutoff = [], queue.keys[: queue.counts[COUNT]], self._incumbent.cutoff
            for k in np.flatnonzero(queue.held < cutoff).tolist():
                record = self._threads[k].worker.records[HELD]
                parts.append(OpenNodes(queue.held[[k]], record[[SIZE]], record[: record[SIZE]]))
            closed = np.concatenate([queue.closed, *(bounds[bounds >= cutoff] for bounds in (keys, queue.held))]).min()
            return min(float(closed), self._inferred), OpenNodes.joined([queue.nodes_below(cutoff), *parts])

    def start_from(self, nodes: OpenNodes) -> None:
        """Forget the nodes so far, open and closed, and take these. No thread may be at work."""
        self._replace_nodes(nodes)
        self.unbounded = self._is_full = self._awaits_root = False

    def _replace_nodes(self, nodes: OpenNodes) -> None:
        self.shared = self.shared._replace(queue=Queue.of(nodes, self.shared.queue.held.size))

    def explore(self, thread: int, budget: float) -> None:
        """Explore for about this many seconds of work, and at least one node if there is one."""
        if thread not in self._threads:
            self._threads[thread] = TreeThread(self.root, thread, self._now)
        own, left, looks = self._threads[thread], max(budget, 1 / SECOND), 0
        own.is_busy = True
        while left > 0 and looks < PATIENCE and not self.exhausted:
            self._clock.check()
            start, before = self._now(), int(own.lp.work[0])
            reason = self._advance(own, min(left, LONGEST_CALL))
            spent = 0.0 if self.kind == "highs" else max(int(own.lp.work[0]) - before, 0) / SECOND
            left -= 0.0 if reason == FULL else max(self._now() - start + CHECK_WORK, spent)
            self._clock.meter.count(spent)
            if reason == IDLE and not self.exhausted:
                looks += 1 if (self.shared.queue.held < np.inf).any() and self._clock.threads > 1 else PATIENCE
                time.sleep(CHECK_WORK)
        own.is_busy = False

    def _advance(self, own: TreeThread, seconds: float) -> int:
        """Call the tree once, and deal with what it hands back."""
        worker = own.worker
        is_for_highs = self._awaits_root or self._uses_mip or not self.root.is_checkable
        set_limits(self.shared, self._incumbent)
        work = 0 if is_for_highs else int(SECOND * seconds) + 1
        reason: int = self._call(explore, worker, own.lp, work)
        if reason == FULL:
            self._make_room()
        elif reason > SPENT:
            if reason == POINT:
                own.offer_point()
            self._call(release, worker, *self._verdict(own, is_for_highs))
        return reason

    def _verdict(self, own: TreeThread, is_for_highs: bool) -> Verdict:
        thread, is_root = own.worker.thread, self._awaits_root and not own.worker.domain.sizes[LENGTH]
        if (bound := float(self.shared.queue.held[thread])) >= self._incumbent.cutoff:
            return Verdict(CLOSE, bound)
        if own.grow_factors():
            return Verdict(REOPEN, bound)
        self.troubled += not is_for_highs
        if self._uses_mip and self._mip is not None:
            report = partial(hold, self.shared.queue, thread)
            verdict, self._uses_mip = own.fallback.settle_by_mip(bound, self._mip, report)
        else:
            verdict = own.fallback.settle(bound, is_root=is_root)
        if is_root:
            self.root.duals, self.root.basis = own.fallback.lp.solver.duals, own.worker.codes.copy()
            self.root.bound, self._awaits_root = verdict.bound, False
        self.unbounded |= own.fallback.unbounded
        return verdict

    def _call(self, function: Any, worker: Worker, *arguments: Any) -> Any:
        with self._using[worker.thread], np.errstate(all="ignore"):
            return (function.__wrapped__ if self.kind == "highs" else function)(self.shared, worker, *arguments)

    @contextmanager
    def _whole_queue(self) -> Iterator[Queue]:
        """Yield the queue, while no thread uses it."""
        with self._gate, ExitStack() as locks:
            for lock in self._using:
                locks.enter_context(lock)
            yield self.shared.queue

    def _make_room(self) -> None:
        with self._whole_queue() as queue:
            if not has_room(queue):
                self.shared = self.shared._replace(queue=queue.with_room(HEADER + basis_words(self.root.basis.size)))
                self._is_full = not has_room(self.shared.queue)
