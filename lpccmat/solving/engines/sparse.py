"""The engine over HiGHS's LPs, for large sparse models, tiny ones, and those that trouble the dense engine.

Each thread has an LP of its own, and all share the open nodes and the pseudocosts. A thread dives, and returns to the
weakest open node when its dive ends.
"""

import heapq
import threading
from collections.abc import Callable
from itertools import count

import numpy as np

from lpccmat.solving.branching.choices import STRAYING, Branches
from lpccmat.solving.branching.leader_ranges import LeaderRanges
from lpccmat.solving.effort import LATER
from lpccmat.solving.engines import WARM_BYTES
from lpccmat.solving.engines.mip import Mip
from lpccmat.solving.engines.node_solver import Child, NodeSolver
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.nodes import Node, OpenNodes
from lpccmat.support.threads import Clock


class Dive:
    """One seat's LP, and the nodes that it holds: the one that it solves next, and then a sibling to fall back on."""

    def __init__(self, solver: NodeSolver) -> None:
        self.solver, self.held, self.may_stray, self.busy = solver, list[Child](), True, False


class SparseEngine:
    """An `Engine`. With a ``mip``, it has one seat. ``now`` tells the effort, by default as counted work."""

    out_of_room = False

    def __init__(
        self,
        formulation: Formulation,
        clock: Clock,
        ranges: LeaderRanges | None = None,
        *,
        mip: Mip | None = None,
        now: Callable[[], float] | None = None,
    ) -> None:
        self.formulation, self._incumbent, self._clock, self._mip = formulation, formulation.incumbent, clock, mip
        self._now, self.branches = now or (lambda: clock.work), Branches.of(formulation.problem)
        self.ranges = ranges
        self._numbers = count(0, -1)  # among equal bounds, the newest node comes first
        self._open: list[tuple[float, int, Child]] = []
        self._dives: dict[int, Dive] = {}
        self._lock, self._strayed, self.root_bound = threading.Lock(), 0, -np.inf
        self._push(Child(Node()))

    @property
    def bound(self) -> float:
        with self._lock:
            bounds = [entry[0] for entry in self._open[:1]]
            for dive in self._dives.values():
                held = [child.node.bound for child in dive.held]
                bounds += [dive.solver.closed, *held[1:], *(max(first, dive.solver.running) for first in held[:1])]
        return min(bounds, default=np.inf)

    @property
    def certified(self) -> bool:
        return self._mip is None or not self._mip.gave_bound

    @property
    def nodes(self) -> int:
        return sum(dive.solver.nodes for dive in list(self._dives.values()))

    @property
    def unbounded(self) -> bool:
        return any(dive.solver.unbounded for dive in list(self._dives.values()))

    @property
    def exhausted(self) -> bool:
        with self._lock:
            return self.unbounded or not (self._open or any(dive.held for dive in self._dives.values()))

    @property
    def has_work(self) -> bool:
        return bool(self._open) or any(dive.held and not dive.busy for dive in list(self._dives.values()))

    def open_nodes(self) -> tuple[float, OpenNodes]:
        """Return the least bound that was closed, and a copy of what is left to explore, without HiGHS's bases."""
        with self._lock:
            dives = self._dives.values()
            children = [*(entry[2] for entry in self._open), *(child for dive in dives for child in dive.held)]
            closed = min((dive.solver.closed for dive in dives), default=np.inf)
        records = np.fromiter((child._replace(basis=None) for child in children), object)
        return closed, OpenNodes(np.array([child.node.bound for child in children]), [records])

    def start_from(self, nodes: OpenNodes) -> None:
        """Forget the nodes so far, open and closed, and take these. No thread may be at work."""
        self._open = []
        for dive in self._dives.values():
            dive.held, dive.solver.closed, dive.solver.unbounded = [], np.inf, False
        for child in nodes.records[0]:
            self._push(child)

    def explore(self, seat: int, budget: float) -> None:
        """Solve at least one node, if there is one for this seat."""
        until = self._now() + budget
        if seat not in self._dives:
            if not self._open:
                return
            solver = NodeSolver(self.formulation, self.branches, self._clock, self._mip, self.ranges)
            with self._lock:
                self._dives[seat] = Dive(solver)
        dive = self._dives[seat]
        while not self.unbounded:
            with self._lock:
                if not dive.held and self._open:
                    dive.held = [heapq.heappop(self._open)[2]]
                dive.busy = bool(dive.held)
            if not dive.busy:
                return
            children = dive.solver.expand(dive.held[0], lambda: self._now() > until + LATER)
            with self._lock:
                self._go_on(dive, children)
            self._clock.check()
            if self._now() >= until:
                return

    def _go_on(self, dive: Dive, children: list[Child]) -> None:
        """Choose a dive's next node: a child, or else the sibling that its last step passed over."""
        solver, cutoff = dive.solver, self._incumbent.cutoff
        self.root_bound = self.root_bound if dive.held[0].node.decisions else solver.running
        near = [*sorted(children, key=lambda child: child.node.bound), *dive.held[1:]]
        solver.close(min((child.node.bound for child in near if child.node.bound >= cutoff), default=np.inf))
        near, solver.running, dive.busy = [child for child in near if child.node.bound < cutoff], -np.inf, False
        kept = 1 + bool(self._open) if near and self._is_worth_diving(dive, near[0].node.bound) else 0
        dive.held, dive.may_stray = near[:kept], dive.may_stray if kept else self._strayed <= STRAYING * self.nodes
        for child in near[kept:]:
            self._push(child)

    def _is_worth_diving(self, dive: Dive, bound: float) -> bool:
        """Say whether to stay on a dive, which finds points and saves steps but may solve needless nodes."""
        weakest, cutoff = self._open[0][0] if self._open else bound, self._incumbent.cutoff
        if bound <= weakest or bound - weakest <= 1e-7 * abs(weakest) < np.inf:
            return True
        self._strayed += dive.may_stray
        return dive.may_stray and (cutoff == np.inf or bound <= (weakest + cutoff) / 2)

    def _push(self, child: Child) -> None:
        if len(self._open) * sum(self.formulation.problem.A.shape) > WARM_BYTES:
            child = child._replace(basis=None)
        heapq.heappush(self._open, (child.node.bound, next(self._numbers), child))
