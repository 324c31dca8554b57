"""Branch and bound on conflicts and integers.

A node is an LP, warm-started from its parent, or a MIP that leaves to this search only what it does
not state, or lets slip within its tolerances. Branches are chosen by pseudocosts, which start from
trial solves. The search dives, and returns to the weakest open node when a dive ends.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from lpccmat.bounding.incumbent import GAP, Incumbent
from lpccmat.lp.highs import Outcome, Solver, steepest_direction
from lpccmat.problem import Problem
from lpccmat.solving.branches import Branches, Change
from lpccmat.support.arrays import Bools, Floats, Ints
from lpccmat.support.linear import LinearProgram
from lpccmat.support.threads import Clock, OutOfTime

ZERO = 1e-9
TRIALS = 8
"""At most this many branches are tried out at one node."""

STRAYING = 0.3
"""About this share of the nodes may be spent on dives away from the weakest bound."""

MIP_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": GAP / 10,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
}
# Devex pricing: steepest-edge weights would have to be computed anew for each stored basis.
LP_OPTIONS: dict[str, Any] = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


@dataclass(order=True)
class Node:
    """``origin`` is the branch, the side, the distance moved and the parent's value, for learning its pseudocost."""

    bound: float
    number: int
    change: Change | None = field(default=None, compare=False)
    basis: Any = field(default=None, compare=False)
    origin: tuple[int, int, float, float] | None = field(default=None, compare=False)


class Search:
    """Minimises ``sign * c @ z``. The search may be paused between nodes and taken up again."""

    def __init__(
        self, problem: Problem, model: LinearProgram, integer: Bools | None, incumbent: Incumbent, clock: Clock
    ) -> None:
        self._problem, self._model, self._incumbent, self._clock = problem, model, incumbent, clock
        self._is_mip = integer is not None and bool(integer.any())
        self._solver = Solver(
            model, clock, integer if self._is_mip else None, **(MIP_OPTIONS if self._is_mip else LP_OPTIONS)
        )
        self._numbers = count(0, -1)  # among equal bounds, the newest node comes first
        self._open: list[Node] = []
        self._next: Node | None = Node(-np.inf, next(self._numbers))
        self._branches = Branches(problem)
        self._sibling: Node | None = None
        self._at: Change | None = None
        self._closed = np.inf
        self._strayed, self._may_stray = 0, True
        # HiGHS's MIP can miss the optimum if an integer has a fractional bound.
        self._lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
        self._upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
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
                [self._closed, *(node.bound for node in (self._next, self._sibling, *self._open[:1]) if node)]
            )

    def _worth_diving(self, node: Node) -> bool:
        """Dives find points and save simplex steps, but they solve nodes that the best order might never reach."""
        weakest = self._open[0].bound if self._open else -np.inf
        if weakest == -np.inf or node.bound <= weakest + GAP * abs(weakest):
            return True
        self._strayed += self._may_stray
        return self._may_stray and node.bound <= (weakest + self._incumbent.cutoff) / 2

    def _expand(self, node: Node) -> list[Node]:
        """Solve a node, and return its children."""
        if node.bound >= self._incumbent.cutoff:
            return self._close(node.bound)
        box = self._box(node.change)
        if node.basis is not None and node.change is not None and node.change.parent is not self._at:
            self._solver.set_basis(node.basis)
        self._at = node.change
        value, x = self._solve(box)
        if node.origin is not None:
            self._branches.learn(*node.origin[:3], value - node.origin[3])
        if value == -np.inf:
            return self._expand_unbounded(node, box)
        if x is None or value >= self._incumbent.cutoff:
            return self._close(max(value, node.bound))
        choices = self._branches.cutting_off(x, ZERO)
        if self._is_mip or not choices.size:
            self._incumbent.offer(x, polish=self._is_mip)
            if value >= self._incumbent.cutoff:
                return self._close(value)
        # What is off by less than a tolerance can still matter, through a large bound or entry.
        return self._branch(node, value, x, box, choices if choices.size else self._branches.cutting_off(x, 0.0))

    def _close(self, bound: float) -> list[Node]:
        self._closed = min(self._closed, bound)
        return []

    def _box(self, change: Change | None) -> tuple[Floats, Floats]:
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

    def _solve(self, box: tuple[Floats, Floats]) -> tuple[float, Floats | None]:
        """Return a bound on the node, which is -inf if there is none, and its solution if it has one."""
        solver, (lower, upper) = self._solver, box
        if (lower > upper).any():
            return np.inf, None
        self.nodes += 1
        solver.set_bounds(lower, upper)
        if not self._is_mip:
            solver.set_cutoff(self._incumbent.best[0])
        outcome = solver.run_with_fallbacks()
        x = solver.x if outcome in (Outcome.OPTIMAL, Outcome.STOPPED) else None
        x = None if x is None else np.clip(x[: lower.size], lower, upper)
        if outcome is Outcome.STOPPED:
            if self._is_mip and x is not None:
                self._incumbent.offer(x)
            if self._is_mip and self.nodes == 1:
                self.bound = solver.mip_bound
            raise OutOfTime
        if outcome is Outcome.OPTIMAL:
            return solver.mip_bound if self._is_mip else solver.objective, x
        return {Outcome.INFEASIBLE: np.inf, Outcome.CUT_OFF: self._incumbent.best[0]}.get(outcome, -np.inf), None

    def _branch(self, node: Node, value: float, x: Floats, box: tuple[Floats, Floats], choices: Ints) -> list[Node]:
        if not choices.size:
            return self._close(value)
        distance, gains, unknown = self._branches.estimates(choices, x)
        basis = None if self._is_mip else self._solver.basis
        proved = np.full(gains.shape, value)
        if not self._is_mip and value > -np.inf:
            proved += self._branches.sure_gains(choices, x, self._solver.reduced_costs)
            gains = np.maximum(gains, proved - value)
            if (hopeless := proved >= self._incumbent.cutoff).any():
                # Each of these branches has one side left, so take them all at once.
                self._close(proved[hopeless].min())
                zeroed = [
                    self._branches.changes(choices[k], x, None)[1 - side].columns for side, k in np.argwhere(hopeless)
                ]
                return [Node(value, next(self._numbers), Change(np.concatenate(zeroed), 0.0, 0.0, node.change), basis)]
        promising = np.argsort(-gains.prod(axis=0))[:TRIALS]
        trials = [] if self._is_mip or value == -np.inf or choices.size == 1 else promising[unknown[promising]].tolist()
        for k in trials:
            for side, change in enumerate(self._branches.changes(choices[k], x, None)):
                proved[side, k] = max(proved[side, k], self._try(change, box, basis))
                gains[side, k] = min(proved[side, k], self._incumbent.cutoff, 1e100) - value
                self._branches.learn(choices[k], side, distance[side, k], proved[side, k] - value)
            if proved[:, k].max() >= self._incumbent.cutoff:
                gains[:, k] = 1e100
                break
        if trials:
            self._solver.set_basis(basis)
        k = int(np.maximum(gains, 1e-9 * distance).prod(axis=0).argmax())
        changes, children = self._branches.changes(choices[k], x, node.change), []
        for side in np.argsort(-gains[:, k]).tolist():  # the milder side last, so that it is dived into
            origin = None if k in trials else (choices[k], side, distance[side, k], value)
            children.append(
                Node(max(node.bound, float(proved[side, k])), next(self._numbers), changes[side], basis, origin)
            )
        return children

    def _try(self, change: Change, box: tuple[Floats, Floats], basis: Any) -> float:
        lower, upper = box[0].copy(), box[1].copy()
        change.confine(lower, upper)
        self._solver.set_basis(basis)
        value, x = self._solve((lower, upper))
        if x is not None and not self._branches.cutting_off(x, ZERO).size:
            self._incumbent.offer(x)
        return value

    def _expand_unbounded(self, node: Node, box: tuple[Floats, Floats]) -> list[Node]:
        """The problem is unbounded if a feasible point and an improving direction together break no conflict."""
        model, solver, n = self._model, self._solver, self._problem.c.size
        bounds = {"lower": np.r_[box[0], model.lower[n:]], "upper": np.r_[box[1], model.upper[n:]]}
        direction = steepest_direction(model.changed(**bounds), self._clock)
        if direction is not None and (choices := self._branches.on_conflicts(direction[:n], ZERO)).size:
            return self._branch(node, -np.inf, direction[:n], box, choices)
        solver.set_cost(np.zeros(model.c.size))
        solver.set_cutoff(np.inf)
        outcome, x = solver.run_with_fallbacks(), solver.x
        solver.set_cost(model.sign * model.c)
        self._clock.check()
        if outcome is not Outcome.OPTIMAL or x is None or direction is None:
            return self._close(np.inf if outcome is Outcome.INFEASIBLE else node.bound)
        x = np.clip(x[:n], *box)
        both = np.abs(x) + np.abs(direction[:n])
        for point, choices in (
            (both, self._branches.on_conflicts(both, ZERO)),
            (x, self._branches.cutting_off(x, ZERO)),
        ):
            if choices.size:
                return self._branch(node, -np.inf, point, box, choices)
        self._incumbent.offer(x)
        self.unbounded = self._incumbent.best[1] is not None
        return self._close(-np.inf)
