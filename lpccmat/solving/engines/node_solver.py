"""One node in HiGHS: solve its checked LP from its parent's basis, and close it or split it.

A MIP may settle the node first, and leaves only what it does not state, or lets slip within its tolerances. Branches
are chosen by pseudocosts, which start from trial solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lpccmat.lp.certificate import broken_row
from lpccmat.lp.checked import Answer, CheckedLp
from lpccmat.lp.highs import DEVEX, Outcome
from lpccmat.lp.tolerances import RESIDUE, ROW, ZERO
from lpccmat.presolve.propagation import implied_box
from lpccmat.solving.branching.choices import TRIALS, Branches, Choices, estimate, learn, split_column, survey, zeroed
from lpccmat.solving.branching.leader_ranges import LeaderRanges
from lpccmat.solving.engines.mip import Mip
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.nodes import Decision, Node, root_box
from lpccmat.support.arrays import Floats, row_entries
from lpccmat.support.linear import Box, LinearProgram, Rows
from lpccmat.support.threads import Clock, OutOfTime

RELIABLE = 2
"""A branch is tried out until it has this many observations on each side."""


class Child(NamedTuple):
    """A node, with optional hints from its parent that make it quicker to solve.

    ``origin`` is the branch, the side, the distance moved and the parent's value, for learning its pseudocost.
    """

    node: Node
    basis: Any = None
    origin: tuple[int, int, float, float] | None = None


class NodeSolver:
    """One thread's LP. ``closed`` is the least bound that it has closed, and ``running`` that of the MIP at work."""

    def __init__(
        self,
        formulation: Formulation,
        branches: Branches,
        clock: Clock,
        mip: Mip | None = None,
        ranges: LeaderRanges | None = None,
    ) -> None:
        self._formulation, self._incumbent, self._clock = formulation, formulation.incumbent, clock
        self._branches, self._mip, self._ranges, self._root = branches, mip, ranges, root_box(formulation.problem)
        self._choices, self._spare = Choices.of(branches, ranges.columns.size if ranges else 0), Choices.of(branches)
        self._load(formulation.problem, self._root)
        self.closed, self.running, self.nodes, self.unbounded = np.inf, -np.inf, 0, False

    def _load(self, lp: LinearProgram, box: Box) -> None:
        # Devex pricing: steepest-edge weights would have to be computed anew for each stored basis.
        integer = self._formulation.problem.integer
        self._lp = CheckedLp(lp, self._clock, implied_box(lp), integer=integer, presolve="off", **DEVEX)
        self._basis = None
        self._loaded, self._widest = self._ranges and self._ranges.key(box), (lp.lower, lp.upper)

    def expand(self, child: Child, is_late: Callable[[], bool] = lambda: False) -> list[Child]:
        """Solve a node, and return its children, with the milder one first. Once it ``is_late``, no branch is tried."""
        node, self.running, self._is_late = child.node, -np.inf, is_late
        if node.bound >= self._incumbent.cutoff:
            return self.close(node.bound)
        box = node.box(self._root)
        answer = self._solve(box, child.basis)
        if child.origin is not None:
            learn(self._branches, *child.origin[:3], answer.bound.value - child.origin[3])
        if answer.outcome is Outcome.UNBOUNDED and answer.x is not None:
            return self._expand_unbounded(node, box, answer.x)
        node, x = node._replace(bound=max(node.bound, answer.bound.value)), answer.x
        self.running = node.bound
        if x is not None and node.bound < self._incumbent.cutoff:
            self._offer_if_whole(x)
            if not node.decisions and self._incumbent.relaxed is None:
                self._formulation.note_root(x)
        if self._mip is not None and node.bound < self._incumbent.cutoff:
            if (children := self._expand_by_mip(node, box, self._mip)) is not None:
                return children
            node = node._replace(bound=self.running)
        if x is None or node.bound >= self._incumbent.cutoff:
            return self.close(node.bound)
        count = self._cutting_off(x, answer.terms, len(node.decisions))
        if not count:
            return self._branch(node, self._list(self._off_a_big_m(x, box), ZERO, True))
        if self._ranges is not None:
            estimate(self._branches, self._choices, count := self._ranges.add_choices(self._choices, count, box), 1.0)
        return self._branch(node, count, answer)

    def close(self, bound: float) -> list[Child]:
        self.closed = min(self.closed, bound)
        return []

    def _solve(self, box: Box, basis: Any, cutoff: float | None = None) -> Answer:
        if self._ranges is not None:
            if self._ranges.key(box) != self._loaded:
                self._load(self._ranges.relaxation(box), box)
            box = np.maximum(box[0], self._widest[0]), np.minimum(box[1], self._widest[1])
        if basis is not None and basis is not self._basis:
            self._lp.solver.set_basis(basis)
        self.nodes, self._basis = self.nodes + 1, None
        self._lp.set_bounds(*box)
        answer = self._lp.solve(cutoff=self._incumbent.best[0] if cutoff is None else cutoff)
        if answer.outcome is Outcome.STOPPED:
            raise OutOfTime
        return answer

    def _offer_if_whole(self, x: Floats) -> None:
        self._spare.x[:] = x
        if not survey(self._branches, self._spare, ZERO, True):
            self._formulation.offer(x)

    def _cutting_off(self, x: Floats, terms: Floats | None = None, depth: int = 0) -> int:
        """List the branches that cut off x. Even a break within the tolerances can matter, through a large entry."""
        # Integers with wide bounds can be branched on for ever, so a deep node turns to its conflicts.
        ways = [(ZERO, False)] * (depth > 2 * x.size) + [(ZERO, True), (0.0, True)]
        return next(filter(None, (self._list(x, *way, terms) for way in ways)), 0)

    def _off_a_big_m(self, x: Floats, box: Box) -> Floats:
        """Return x with the open integers of a row moved off their values, if it breaks once they are substituted."""
        problem, moved = self._formulation.problem, x.copy()
        if (row := broken_row(Rows(problem.A, problem.row_lower, problem.row_upper), x, ROW, problem.integer)) >= 0:
            columns = row_entries(problem.A, row)
            columns = columns[(problem.integer & (box[0] < box[1]))[columns]]
            moved[columns] += np.where(x[columns] < box[1][columns], 0.5, -0.5)
        return moved

    def _list(self, x: Floats, zero: float, with_integers: bool, terms: Floats | None = None) -> int:
        """List the branches at x, each with the gain that is sure: by LP duality, a zeroed variable loses its term."""
        self._choices.x[:] = x
        self._choices.penalty[:] = 0.0 if terms is None else np.maximum(-terms, 0.0) * (1 - RESIDUE)
        return survey(self._branches, self._choices, zero, with_integers)

    def _decision(self, k: int, side: int) -> Decision:
        if (column := split_column(self._choices, k)) < 0:
            return Decision(self._branches.lists[slice(*zeroed(self._branches, self._choices, k, side))], 0.0, 0.0)
        at, step = float(self._choices.at[k]), int(self._formulation.problem.integer[column])
        return Decision(np.array([column]), *((at + step, np.inf) if side else (-np.inf, at)))

    def _branch(self, node: Node, count: int, lp: Answer | None = None) -> list[Child]:
        """Split the node by one of the choices. If they cut off the point of ``lp``, trial solves help to choose."""
        if not count:
            return self.close(node.bound)
        choices, cutoff, trials = self._choices, self._incumbent.cutoff, []
        value, basis = (-np.inf, None) if lp is None else (lp.bound.value, self._lp.solver.basis)
        distance, gains, proved = choices.distance[:, :count], choices.gain[:, :count], value + choices.sure[:, :count]
        self._basis = basis
        if lp is not None and lp.terms is not None:
            if (hopeless := (proved >= cutoff) & (choices.sure[:, :count] > 0)).any():
                # Each of these branches has one side left, so take them all at once.
                self.close(proved[hopeless].min())
                columns = np.concatenate([self._decision(k, 1 - side).columns for side, k in np.argwhere(hopeless)])
                return [Child(Node(node.bound, (*node.decisions, Decision(columns, 0.0, 0.0))), basis)]
            promising = np.argsort(-gains.prod(axis=0))[: TRIALS * (count > 1)]
            trials = promising[self._branches.seen[:, choices.branch[promising]].min(axis=0) < RELIABLE].tolist()
        for done, k in enumerate(trials):
            if self._is_late():
                trials = trials[:done]
                break
            for side in range(2):
                proved[side, k] = max(proved[side, k], self._try(node, self._decision(k, side), basis))
                gains[side, k] = min(proved[side, k], self._incumbent.cutoff, 1e100) - value
                learn(self._branches, int(choices.branch[k]), side, distance[side, k], proved[side, k] - value)
            if proved[:, k].max() >= self._incumbent.cutoff:
                gains[:, k] = 1e100
                break
        k = int(np.maximum(gains, 1e-9 * distance).prod(axis=0).argmax())
        return [
            Child(
                Node(max(node.bound, float(proved[side, k])), (*node.decisions, self._decision(k, side))),
                basis,
                None if k in trials or value == -np.inf else (choices.branch[k], side, distance[side, k], value),
            )
            for side in np.argsort(gains[:, k]).tolist()
        ]

    def _try(self, parent: Node, decision: Decision, basis: Any) -> float:
        outcome, bound, x, _ = self._solve(Node(0.0, (*parent.decisions, decision)).box(self._root), basis)
        if outcome is Outcome.OPTIMAL and x is not None:
            self._offer_if_whole(x)
        return bound.value

    def _expand_by_mip(self, node: Node, box: Box, mip: Mip) -> list[Child] | None:
        """Return the node's children, or nothing if the MIP is of no more use and the LP's point must do."""

        def is_enough(so_far: float) -> bool:
            # Only the run's end may close the gap, since its last point can still refute it.
            self.running = max(node.bound, so_far) if so_far < self._incumbent.cutoff else self.running
            return so_far >= self._incumbent.cutoff

        outcome, bound, x = mip.solve(box, is_enough=is_enough)
        if x is not None:
            self._formulation.offer(x, polish=True)
        bound = -np.inf if self._formulation.refutes(bound, box) else bound
        self.running = max(node.bound, bound)
        if self._incumbent.is_proved_by(self.running):
            return self.close(self.running)
        if outcome is Outcome.STOPPED:
            mip.clock.check()
        elif bound > -np.inf and x is not None and (count := self._cutting_off(x)):
            return self._branch(node._replace(bound=self.running), count)
        self._mip = None
        return None

    def _expand_unbounded(self, node: Node, box: Box, direction: Floats) -> list[Child]:
        """The problem is unbounded if a feasible point and an improving direction together break no conflict."""
        self._incumbent.follow_own_face()
        if self._incumbent.unbounded:
            self.unbounded = True
            return self.close(-np.inf)
        if count := self._list(direction, 0.0, False):
            return self._branch(node, count)
        objective = self._lp.objective
        self._lp.set_cost(np.zeros(direction.size))
        outcome, _, x, _ = self._solve(box, None, np.inf)
        self._lp.set_cost(objective.cost, objective.offset)
        if x is None:
            return self.close(np.inf if outcome is Outcome.INFEASIBLE else node.bound)
        if self._mip is not None and self._cutting_off(x):
            _, bound, point = self._mip.solve(box, any_point=True)
            if bound == np.inf and not self._formulation.refutes(bound, box):
                return self.close(bound)
            self.unbounded = point is not None and self._formulation.offer_with(point, direction)
        if self.unbounded or self._formulation.offer_with(x, direction):
            self.unbounded = True
            return self.close(-np.inf)
        return self._branch(node, self._list(np.abs(x) + np.abs(direction), 0.0, False) or self._cutting_off(x))
