"""Branch and bound on conflicts and integers.

A node is a checked LP, warm-started from its parent. A MIP may then settle it, and leaves to this search only
what it does not state, or lets slip within its tolerances. Branches are chosen by pseudocosts, which start from
trial solves. The search dives, and returns to the weakest open node when a dive ends.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from lpccmat.bounding.incumbent import Incumbent
from lpccmat.lp.checked import Answer, CheckedLp
from lpccmat.lp.highs import DEVEX, Outcome
from lpccmat.lp.tolerances import GAP, ZERO
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.solving.branches import Branches, Change, Choices
from lpccmat.solving.mip import Mip
from lpccmat.support.arrays import Floats
from lpccmat.support.linear import Box
from lpccmat.support.threads import Clock, OutOfTime

TRIALS = 8
"""At most this many branches are tried out at one node."""

STRAYING = 0.3
"""About this share of the nodes may be spent on dives away from the weakest bound."""

# Devex pricing: steepest-edge weights would have to be computed anew for each stored basis.
LP_OPTIONS: dict[str, Any] = {"presolve": "off", **DEVEX}


@dataclass(order=True)
class Node:
    """``origin`` is the branch, the side, the distance moved and the parent's value, for learning its pseudocost."""

    bound: float
    number: int
    change: Change | None = field(default=None, compare=False)
    basis: Any = field(default=None, compare=False)
    origin: tuple[int, int, float, float] | None = field(default=None, compare=False)
    depth: int = field(default=0, compare=False)


def whole_box(problem: Problem) -> Box:
    """Return the bounds, with the integers' rounded inward. HiGHS's MIP can miss the optimum without that."""
    whole = problem.integer
    return np.where(whole, np.ceil(problem.lower), problem.lower), np.where(
        whole, np.floor(problem.upper), problem.upper
    )


class Search:
    """Minimises ``sign * objective``. The search may be paused between nodes and taken up again."""

    def __init__(self, problem: Problem, incumbent: Incumbent, clock: Clock, mip: Mip | None = None) -> None:
        self._incumbent, self._mip = incumbent, mip
        self._lp = CheckedLp(problem, clock, implied_box(problem), **LP_OPTIONS)
        self._numbers = count(0, -1)  # among equal bounds, the newest node comes first
        self._open: list[Node] = []
        self._next: Node | None = Node(-np.inf, next(self._numbers))
        self._branches = Branches(problem)
        self._sibling: Node | None = None
        self._at: Change | None = None
        self.closed = np.inf
        self._strayed, self._may_stray = 0, True
        self._lower, self._upper = whole_box(problem)
        self.bound = -np.inf
        self.nodes = 0
        self.unbounded = False

    @property
    def finished(self) -> bool:
        """Whether the question is settled."""
        return self.unbounded or (self._next is None and self._incumbent.is_proved_by(self.bound))

    def run(self, nodes: float = np.inf) -> None:
        """Search until nothing is open, or until ``nodes`` have been solved in all."""
        while self._next is not None and not self.unbounded and self.nodes < nodes:
            children = sorted(self._expand(self._next))
            # A dive goes on with a child, or else with the sibling that the last step passed over.
            near, self._sibling = [*children, *filter(None, [self._sibling])], None
            self._close(min((node.bound for node in near if node.bound >= self._incumbent.cutoff), default=np.inf))
            near = [node for node in near if node.bound < self._incumbent.cutoff]
            if near and self._worth_diving(near[0]):
                self._next = near.pop(0)
                self._sibling = near.pop(0) if near else None
            else:
                self._next, self._may_stray = None, self._strayed <= STRAYING * self.nodes
            for node in near:
                heapq.heappush(self._open, node)
            if self._next is None and self._open:
                self._next = heapq.heappop(self._open)
            self.bound = min(
                [self.closed, *(node.bound for node in (self._next, self._sibling, *self._open[:1]) if node)]
            )

    def split(self, bound: float, box: Box) -> list[tuple[float, Box]]:
        """Solve a node of another search, and return its children's bounds and boxes."""
        self._lower, self._upper = box
        return [(child.bound, self._box(child.change)) for child in self._expand(Node(bound, 0))]

    def _worth_diving(self, node: Node) -> bool:
        """Dives find points and save simplex steps, but they solve nodes that the best order might never reach."""
        weakest = self._open[0].bound if self._open else node.bound
        if node.bound <= weakest + self._lp.objective.gap(GAP, weakest):
            return True
        self._strayed += self._may_stray
        return self._may_stray and node.bound <= (weakest + self._incumbent.cutoff) / 2

    def _expand(self, node: Node) -> list[Node]:
        """Solve a node, and return its children."""
        if node.bound >= self._incumbent.cutoff:
            return self._close(node.bound)
        box = self._box(node.change)
        if node.basis is not None and node.change is not None and node.change.parent is not self._at:
            self._lp.solver.set_basis(node.basis)
        self._at = node.change
        answer = self._solve(box)
        if node.origin is not None:
            self._branches.learn(*node.origin[:3], answer.bound.value - node.origin[3])
        if answer.outcome is Outcome.UNBOUNDED and answer.x is not None:
            return self._expand_unbounded(node, box, answer.x)
        node.bound, x = max(node.bound, answer.bound.value), answer.x
        if x is not None and node.bound < self._incumbent.cutoff and not self._branches.cutting_off(x, ZERO):
            self._incumbent.offer(x)
        if self._mip is not None and node.bound < self._incumbent.cutoff:
            children = self._expand_by_mip(node, box, self._mip)
            if children is not None:
                return children
        if x is None or node.bound >= self._incumbent.cutoff:
            return self._close(node.bound)
        return self._branch(node, box, self._choices(x, node.depth), answer)

    def _choices(self, x: Floats, depth: int = 0) -> Choices:
        """What is off by less than a tolerance can still matter, through a large bound or entry."""
        # Integers with wide bounds can be branched on for ever, so a deep node turns to its conflicts.
        if depth > 2 * x.size and (choices := self._branches.cutting_off(x, ZERO, integers=False)):
            return choices
        return self._branches.cutting_off(x, ZERO) or self._branches.cutting_off(x, 0.0)

    def _expand_by_mip(self, node: Node, box: Box, mip: Mip) -> list[Node] | None:
        """Return the node's children, or nothing if the MIP is of no more use and the LP's point must do."""

        def report(so_far: float) -> None:
            # Only the run's end may close the gap, since its last point can still refute it.
            if node.change is None and so_far < self._incumbent.cutoff:
                self.bound = max(node.bound, so_far)

        outcome, bound, x = mip.solve(box, report=report)
        if x is not None:
            self._incumbent.offer(x, polish=True)
        if self._incumbent.refutes(bound, box):
            bound = -np.inf
        if outcome is Outcome.STOPPED:
            if node.change is None:
                self.bound = max(node.bound, bound)
            raise OutOfTime
        node.bound = max(node.bound, bound)
        if self._incumbent.is_proved_by(node.bound):
            return self._close(node.bound)
        if bound > -np.inf and x is not None and (choices := self._choices(x)):
            return self._branch(node, box, choices)
        self._mip = None
        return None

    def _close(self, bound: float) -> list[Node]:
        self.closed = min(self.closed, bound)
        return []

    def _box(self, change: Change | None) -> Box:
        lower, upper = self._lower.copy(), self._upper.copy()
        zeroed = [np.empty(0, np.int64)]
        while change is not None:
            if change.lower == change.upper:
                zeroed.append(change.columns)
            else:
                change.confine(lower, upper)
            change = change.parent
        Change(np.concatenate(zeroed), 0.0, 0.0, None).confine(lower, upper)
        return lower, upper

    def _solve(self, box: Box, cutoff: float | None = None) -> Answer:
        self.nodes += 1
        self._lp.set_bounds(*box)
        answer = self._lp.solve(cutoff=self._incumbent.best[0] if cutoff is None else cutoff)
        if answer.outcome is Outcome.STOPPED:
            raise OutOfTime
        return answer

    def _branch(self, node: Node, box: Box, choices: Choices, lp: Answer | None = None) -> list[Node]:
        """Split the node. If the choices cut off the point of ``lp``, its duals and trial solves help to choose."""
        if not choices:
            return self._close(node.bound)
        distance, gains, unknown = self._branches.estimates(choices)
        terms, value, basis = (None, -np.inf, None) if lp is None else (lp.terms, lp.bound.value, self._lp.solver.basis)
        proved = np.full(gains.shape, value)
        if terms is not None:
            proved += self._branches.sure_gains(choices, terms)
            gains = np.maximum(gains, proved - value)
            if (hopeless := proved >= self._incumbent.cutoff).any():
                # Each of these branches has one side left, so take them all at once.
                self._close(proved[hopeless].min())
                zeroed = [
                    self._branches.changes(choices, k, None)[1 - side].columns for side, k in np.argwhere(hopeless)
                ]
                change = Change(np.concatenate(zeroed), 0.0, 0.0, node.change)
                return [Node(node.bound, next(self._numbers), change, basis, depth=node.depth + 1)]
        promising = np.argsort(-gains.prod(axis=0))[:TRIALS]
        trials = [] if terms is None or choices.branches.size == 1 else promising[unknown[promising]].tolist()
        for k in trials:
            for side, change in enumerate(self._branches.changes(choices, k, None)):
                proved[side, k] = max(proved[side, k], self._try(change, box, basis))
                gains[side, k] = min(proved[side, k], self._incumbent.cutoff, 1e100) - value
                self._branches.learn(choices.branches[k], side, distance[side, k], proved[side, k] - value)
            if proved[:, k].max() >= self._incumbent.cutoff:
                gains[:, k] = 1e100
                break
        if trials:
            self._lp.solver.set_basis(basis)
        k = int(np.maximum(gains, 1e-9 * distance).prod(axis=0).argmax())
        changes, children = self._branches.changes(choices, k, node.change), []
        for side in np.argsort(-gains[:, k]).tolist():  # the milder side last, so that it is dived into
            origin = None if k in trials else (choices.branches[k], side, distance[side, k], value)
            children.append(
                Node(
                    max(node.bound, float(proved[side, k])),
                    next(self._numbers),
                    changes[side],
                    basis,
                    origin,
                    node.depth + 1,
                )
            )
        return children

    def _try(self, change: Change, box: Box, basis: Any) -> float:
        lower, upper = box[0].copy(), box[1].copy()
        change.confine(lower, upper)
        self._lp.solver.set_basis(basis)
        outcome, bound, x, _ = self._solve((lower, upper))
        if outcome is Outcome.OPTIMAL and x is not None and not self._branches.cutting_off(x, ZERO):
            self._incumbent.offer(x)
        return bound.value

    def _expand_unbounded(self, node: Node, box: Box, direction: Floats) -> list[Node]:
        """The problem is unbounded if a feasible point and an improving direction together break no conflict."""
        self._incumbent.follow_own_face()
        if self._incumbent.unbounded:
            self.unbounded = True
            return self._close(-np.inf)
        if choices := self._branches.cutting_off(direction, 0.0, integers=False):
            return self._branch(node, box, choices)
        objective = self._lp.objective
        self._lp.set_cost(np.zeros(direction.size))
        outcome, _, x, _ = self._solve(box, np.inf)
        self._lp.set_cost(objective.cost, objective.offset)
        if x is None:
            return self._close(np.inf if outcome is Outcome.INFEASIBLE else node.bound)
        if self._mip is not None and self._choices(x):
            _, bound, point = self._mip.solve(box, any_point=True)
            if bound == np.inf and not self._incumbent.refutes(bound, box):
                return self._close(bound)
            self.unbounded = point is not None and self._incumbent.offer_with(point, direction)
        if self.unbounded or self._incumbent.offer_with(x, direction):
            self.unbounded = True
            return self._close(-np.inf)
        both = np.abs(x) + np.abs(direction)
        return self._branch(node, box, self._branches.cutting_off(both, 0.0, integers=False) or self._choices(x))
