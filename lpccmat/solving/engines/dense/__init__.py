"""The engine over dense tableaux, which runs whole subtrees in Numba. Python sees only points and trouble."""

import copy
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import numpy as np

from lpccmat.lp.dense.bases import load_first
from lpccmat.lp.dense.checking import SMALLEST, Original
from lpccmat.lp.dense.dual import solved_reference
from lpccmat.lp.dense.primal import column_lengths, minimise
from lpccmat.lp.dense.tableau import DELAYED
from lpccmat.lp.tolerances import GAP, ZERO
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.solving.branching.choices import Branches
from lpccmat.solving.engines import WARM_BYTES
from lpccmat.solving.engines.dense.exploring import FULL, IDLE, POINT, TROUBLE, explore
from lpccmat.solving.engines.dense.nodes import NODES, STACK, Shared, Worker
from lpccmat.solving.engines.dense.pool import COUNT, Pool, least_open, push, reserve
from lpccmat.solving.engines.node_solver import Child, NodeSolver
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.nodes import Node, OpenNodes, root_box
from lpccmat.support.arrays import Floats
from lpccmat.support.kernels import OptionalKernels
from lpccmat.support.linear import Box
from lpccmat.support.threads import CHECK_WORK, Clock

SECOND = 10_000_000_000
"""Work is counted, not timed, so that one thread always takes the same path. This much takes about a second."""

TROUBLED_NODES, TROUBLED_WORK = 100, 0.002
"""The engine gives up after handing this many nodes to HiGHS, if at these seconds each they outweigh its own work."""

MOST_ENTRIES = 20_000_000
"""A larger tableau is never formed."""

POOL_BYTES = 1_000_000_000
"""The most that the open nodes take."""

MOST_COLUMNS = 10_000
"""Past this, HiGHS is as fast as a tableau, and the bitsets of stable sets are too long."""

DEEPEST = 60

LONGEST_CALL = (CHECK_WORK, 0.1)
"""The seconds of work between two looks at the clock: while the kernels run as Python, and compiled."""


def fits(problem: Problem) -> bool:
    m, n = problem.A.shape
    return bool((m + DELAYED) * (n + DELAYED) <= MOST_ENTRIES and np.abs(problem.A.data).min(initial=1.0) > SMALLEST)


class DenseEngine:
    """An `Engine`. A node's decisions may only make columns zero, and confine integers."""

    certified = has_work = True

    def __init__(self, formulation: Formulation, clock: Clock) -> None:
        self.formulation, self._incumbent, self._clock = formulation, formulation.incumbent, clock
        self.problem = problem = formulation.problem
        self.box = lower, upper = root_box(problem)
        box = np.array([np.r_[lower, problem.row_lower], np.r_[upper, problem.row_upper]])
        reference, self.basis = solved_reference(problem, box, clock)
        self.branches = branches = Branches.of(problem)
        original = Original.of(problem, implied_box(problem))
        self.shared = Shared(original, reference, branches, Pool.of(box, branches.integers, clock.threads), np.zeros(2))
        slot_bytes = 8 * (reference.basic.size + DELAYED) * (reference.nonbasic.size + DELAYED)
        self._depth = STACK + int(np.clip(WARM_BYTES // slot_bytes - STACK, 2, DEEPEST))
        self._empty()
        self.add(-np.inf, self.box)
        least_open(self.shared.pool)  # loaded here, so that no thread that watches the clock has to

    def empty_copy(self) -> "DenseEngine":
        """Return an engine for the same problem with no node, to search only what is added to it."""
        engine = copy.copy(self)
        engine._empty()
        return engine

    def _empty(self) -> None:
        pool = self.shared.pool
        self.shared = self.shared._replace(pool=Pool.of(pool.box, pool.integers, pool.held.size))
        self._workers: dict[int, Worker] = {}
        # A thread holds its own lock while it uses the pool. One that replaces the pool holds them all, and the gate.
        self._using, self._gate, self._one_highs = (
            [threading.Lock() for _ in pool.held],
            threading.Lock(),
            threading.Lock(),
        )
        self._highs: NodeSolver | None = None
        self.troubled, self.unbounded, self.out_of_room = 0, False, False

    @property
    def root(self) -> tuple[float, Floats]:
        """The root LP's value and row duals, unchecked."""
        reference, costs = self.shared.reference, np.zeros(self.basis.size)
        costs[reference.nonbasic] = reference.table[-1]
        costs[reference.equations] = reference.on_equations[-1, : reference.equations.size]
        at = np.where(costs > 0, *self.shared.pool.box)[reference.nonbasic]
        value = reference.constant[-1] + reference.table[-1] @ np.where(np.isfinite(at), at, 0.0)
        return float(value), costs[self.problem.c.size :]

    @property
    def root_bound(self) -> float:
        return self.root[0]

    @property
    def bound(self) -> float:
        pool = self.shared.pool
        return float(min(self._least_open, pool.closed.min()))

    @property
    def nodes(self) -> int:
        return sum(int(worker.tally[NODES]) for worker in list(self._workers.values()))

    @property
    def work(self) -> float:
        """The work so far, in seconds of a typical core."""
        return sum(int(worker.slots.work[0]) for worker in list(self._workers.values())) / SECOND

    @property
    def in_trouble(self) -> bool:
        return self.troubled > max(TROUBLED_NODES, self.work / TROUBLED_WORK)

    @property
    def exhausted(self) -> bool:
        """Whether the search can go no further."""
        return self.unbounded or self.out_of_room or self._least_open >= self._incumbent.cutoff

    @property
    def _least_open(self) -> float:
        with self._gate:
            return least_open(self.shared.pool)

    def add(self, bound: float, box: Box) -> None:
        """Add a node, while no thread is at work. Its box differs from the problem's only in zeros and integers."""
        self._make_room()
        if (box[0] <= box[1]).all():
            push(self.shared.pool, bound, self.basis, np.array(box))

    def open_nodes(self) -> tuple[float, OpenNodes]:
        """Return the least bound that was closed, and a copy of what is left to explore."""
        with self._whole_pool() as pool:
            keys, records = pool.keys[: pool.counts[COUNT]], pool.records[: pool.counts[COUNT]]
            kept = keys < self._incumbent.cutoff
            # A thread that the clock has stopped may still hold a node.
            closed = np.r_[pool.closed, pool.held, keys[~kept]].min()
            return float(closed), OpenNodes(keys[kept], [pool.codes[records[kept]], pool.ranges[records[kept]]])

    def start_from(self, nodes: OpenNodes) -> None:
        """Forget the nodes so far, open and closed, and take these. No thread may be at work."""
        pool, order = self.shared.pool, np.argsort(nodes.bounds, kind="stable")
        if (needed := order.size + reserve(pool, self._depth)) > pool.keys.size:
            self.shared = self.shared._replace(pool=(pool := pool.grown(2 * needed)))
        records = pool.records[: order.size]
        pool.codes[records], pool.ranges[records] = (part[order] for part in nodes.records)
        pool.keys[: order.size], pool.counts[COUNT], pool.closed[:] = nodes.bounds[order], order.size, np.inf
        self.unbounded = self.out_of_room = False
        if self._highs is not None:
            self._highs.closed, self._highs.unbounded = np.inf, False

    def explore(self, seat: int, budget: float) -> None:
        if seat not in self._workers:
            self._workers[seat] = Worker.of(seat, self.shared, self._depth)
        worker, left, longest = self._workers[seat], budget, LONGEST_CALL[KERNELS.are_ready()]
        while left > 0 and not self.exhausted:
            self._clock.check()
            with self._using[seat]:
                shared, cutoff, before = self.shared, self._incumbent.cutoff, int(worker.slots.work[0])
                shared.limits[:] = cutoff, min(self._incumbent.best[0], cutoff + GAP * abs(cutoff) + ZERO)
                crowded = bool(shared.pool.counts[COUNT] > self._most_nodes // 2)
                reason = explore(shared, worker, int(SECOND * min(left, longest)) + 1, crowded)
                if reason in (POINT, TROUBLE):
                    self._take_back(worker, reason)
                shared.pool.held[seat] = np.inf
            self._clock.count(spent := (int(worker.slots.work[0]) - before) / SECOND)
            left -= spent + (TROUBLED_WORK if reason == TROUBLE else CHECK_WORK)
            if reason == FULL:
                self._make_room()
            elif reason == IDLE and not self.exhausted:
                time.sleep(CHECK_WORK)

    @cached_property
    def _most_nodes(self) -> int:
        pool = self.shared.pool
        # While the pool grows fourfold, the old one is still there.
        return max(int(POOL_BYTES / 1.25) // pool.node_bytes, 4 * reserve(pool, self._depth))

    @contextmanager
    def _whole_pool(self) -> Iterator[Pool]:
        """Yield the pool, while no thread uses it."""
        with self._gate, ExitStack() as locks:
            for lock in self._using:
                locks.enter_context(lock)
            yield self.shared.pool

    def _make_room(self) -> None:
        with self._whole_pool() as pool:
            capacity, needed = self._most_nodes, pool.counts[COUNT] + reserve(pool, self._depth)
            if needed > pool.keys.size < capacity:
                while capacity // 4 >= 2 * needed:
                    capacity //= 4
                self.shared = self.shared._replace(pool=pool.grown(capacity))
            self.out_of_room = bool(needed > self.shared.pool.keys.size)

    def _take_back(self, worker: Worker, reason: int) -> None:
        """Close the node by its point, or else let HiGHS solve and split it."""
        n, pool, bound, x = self.problem.c.size, self.shared.pool, float(worker.bound[0]), worker.choices.x
        if reason == POINT and np.isfinite(x).all():
            self.formulation.offer(np.where(np.abs(x) > ZERO, x, 0.0), snap=True)
        if bound < self._incumbent.cutoff:
            with self._one_highs:
                self.troubled += 1
                self._highs = self._highs or NodeSolver(self.formulation, Branches.of(self.problem), self._clock)
                node = Node.of_box(bound, (worker.box[0, :n], worker.box[1, :n]), self.box)
                for child, *_ in self._highs.expand(Child(node)):
                    if np.less_equal(*(box := child.box(self.box))).all():
                        push(pool, child.bound, worker.basis, np.array(box))
                bound, self.unbounded = self._highs.closed, self._highs.unbounded
        pool.closed[worker.number] = min(pool.closed[worker.number], bound)


def rehearse() -> None:
    """Call each kernel of a search over tableaux once."""
    problem, clock = Problem([1, 1], [[1, 1]], row_lower=3, upper=2, conflicts=[(0, 1)]), Clock(threads=1)
    engine = DenseEngine(Formulation(problem, Incumbent(problem, clock), reduce=False), clock)
    engine.explore(0, 1.0)
    load_first(engine.shared.reference, slots := engine.shared.reference.slots(1, engine.shared.pool.box), engine.basis)
    minimise(slots, np.zeros(engine.basis.size), column_lengths(slots), np.empty(2))


KERNELS = OptionalKernels(rehearse)
