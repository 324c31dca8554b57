"""HiGHS settles a node that the tree hands back: it solves the checked LP, with every last resort, and gives a verdict.

A MIP may settle the node first, and leaves only what it does not state, or lets slip within its tolerances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpccmat.lp.certificate import broken_row
from lpccmat.lp.checked import BRIEF_STEPS, Answer, CheckedLp
from lpccmat.lp.highs import DEVEX, MAX_INDEX, Outcome
from lpccmat.lp.tolerances import ROW, ZERO
from lpccmat.solving.engines.mip import Mip
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.branching import Branches, list_choices, rank
from lpccmat.solving.tree.domain import DROPPED, LENGTH
from lpccmat.solving.tree.nodes import CLOSE, REOPEN, Worker
from lpccmat.support.arrays import Floats, row_entries
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Box, Rows


class Verdict(NamedTuple):
    """What to do with a node, as `lpccmat.solving.tree.nodes.release` takes it."""

    action: int
    bound: float


class Fallback:
    """One thread's LP in HiGHS. It takes a node from the worker's domain and basis, and leaves HiGHS's basis there."""

    def __init__(self, formulation: Formulation, branches: Branches, worker: Worker, clock: Clock) -> None:
        self._formulation, self._incumbent, self._branches = formulation, formulation.incumbent, branches
        self._worker, self._choices, implied = worker, worker.choices, worker.check.implied
        lp = formulation.problem
        # Devex pricing: steepest-edge weights would have to be computed anew for each stored basis.
        self.lp = CheckedLp(lp, clock, (implied[0], implied[1]), integer=lp.integer, presolve="off", **DEVEX)
        self.unbounded = False

    def settle(self, bound: float, *, is_root: bool = False) -> Verdict:
        """Close or split the node. A root that has an optimum is only reopened, so that the tree splits it.

        Below the root, the tree branches past an LP that HiGHS does not settle at once, if any branch is left.
        """
        inside = self._inside()
        is_brief = bool(self._worker.domain.sizes[LENGTH] and self._list(inside, ZERO, True))
        answer = self._solve(brief=is_brief)
        if answer.outcome is Outcome.UNBOUNDED and answer.x is not None:
            return self._settle_unbounded(bound, answer.x, None)
        if is_brief and answer.outcome is Outcome.FAILED:
            count = 0 if answer.x is None else self._list(answer.x, ZERO, True)
            return self._branch(max(bound, answer.bound.value), count or self._list(inside, ZERO, True))
        bound = self._take_in(answer, bound, is_root)
        if is_root and answer.outcome is Outcome.OPTIMAL and bound < self._incumbent.cutoff:
            return Verdict(REOPEN, bound)
        return self._by_point(bound, answer.x)

    def _inside(self) -> Floats:
        """Return a point that every open conflict, set and bounded integer cuts off."""
        (lower, upper), integer = self._box, self._formulation.problem.integer
        middle = np.where(np.isfinite(lower - upper), np.floor(np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2), 0)
        x: Floats = np.where(integer, middle + 0.5 * np.isfinite(lower - upper), 1.0)
        return np.where(lower < upper, x, lower)

    def settle_by_mip(self, bound: float, mip: Mip, on_bound: Callable[[float], None]) -> tuple[Verdict, bool]:
        """Return the verdict, and whether the MIP is of further use. ``on_bound`` gets each bound along the way."""
        answer, box = self._solve(), self._box
        if answer.outcome is Outcome.UNBOUNDED and answer.x is not None:
            return self._settle_unbounded(bound, answer.x, mip), True
        on_bound(bound := self._take_in(answer, bound, not self._worker.domain.sizes[LENGTH]))
        if bound >= self._incumbent.cutoff:
            return Verdict(CLOSE, bound), True

        def is_enough(so_far: float) -> bool:
            if so_far < self._incumbent.cutoff:  # only the run's end may close the gap, as its last point can refute it
                on_bound(max(bound, so_far))
            return so_far >= self._incumbent.cutoff

        outcome, claimed, x = mip.solve(box, is_enough=is_enough)
        if x is not None:
            self._formulation.offer(x, polish=True)
        claimed = -np.inf if self._formulation.refutes(claimed, box) else claimed
        if self._incumbent.is_proved_by(bound := max(bound, claimed)):
            return Verdict(CLOSE, bound), True
        on_bound(bound)
        if outcome is Outcome.STOPPED:
            mip.clock.check()
        elif claimed > -np.inf and x is not None and (count := self._cutting_off(x)):
            return self._branch(bound, count), True
        return self._by_point(bound, answer.x), False

    @property
    def _box(self) -> Box:
        lower, upper = self._worker.domain.box[:, : self._choices.x.size].copy()
        return lower, upper

    def _solve(self, cutoff: float | None = None, *, brief: bool = False) -> Answer:
        worker, solver = self._worker, self.lp.solver
        solver.most_steps = BRIEF_STEPS + self._formulation.problem.A.shape[0] if brief else MAX_INDEX
        self.lp.set_bounds(*self._box)
        if worker.domain.sizes[LENGTH]:
            solver.set_basis(worker.codes.copy())
        answer = self.lp.solve(cutoff=self._incumbent.best[0] if cutoff is None else cutoff, brief=brief)
        if answer.outcome is Outcome.STOPPED:
            raise OutOfTime
        if answer.outcome is not Outcome.INFEASIBLE:
            worker.codes[:] = solver.basis(worker.domain.box, worker.codes)
        return answer

    def _take_in(self, answer: Answer, bound: float, is_root: bool) -> float:
        """Offer the LP's point if it breaks nothing, and return the node's bound."""
        if (bound := max(bound, answer.bound.value)) < self._incumbent.cutoff and answer.x is not None:
            if not self._list(answer.x, ZERO, True):
                self._formulation.offer(answer.x)
            if is_root and self._incumbent.relaxed is None:
                self._formulation.note_root(answer.x)
        return bound

    def _by_point(self, bound: float, x: Floats | None) -> Verdict:
        if x is None or bound >= self._incumbent.cutoff:
            return Verdict(CLOSE, bound)
        return self._branch(bound, self._cutting_off(x) or self._list(self._off_a_big_m(x), ZERO, True))

    def _cutting_off(self, x: Floats) -> int:
        """List the branches that cut off x. Even a break within the tolerances can matter, through a large entry."""
        is_deep = self._worker.domain.sizes[[LENGTH, DROPPED]].sum() > 2 * x.size
        ways = [(ZERO, False)] * int(is_deep) + [(ZERO, True), (0.0, True)]
        return next(filter(None, (self._list(x, *way) for way in ways)), 0)

    def _off_a_big_m(self, x: Floats) -> Floats:
        """Return x with the open integers of a row moved off their values, if it breaks once they are substituted."""
        problem, moved, box = self._formulation.problem, x.copy(), self._box
        if (row := broken_row(Rows(problem.A, problem.row_lower, problem.row_upper), x, ROW, problem.integer)) >= 0:
            columns = row_entries(problem.A, row)
            columns = columns[(problem.integer & (box[0] < box[1]))[columns]]
            moved[columns] += np.where(x[columns] < box[1][columns], 0.5, -0.5)
        return moved

    def _list(self, x: Floats, zero: float, with_integers: bool) -> int:
        self._choices.x[:] = x
        return list_choices(self._branches, self._choices, zero, with_integers)

    def _branch(self, bound: float, count: int) -> Verdict:
        """Split the node by its pseudocosts. With no choice, it is closed on whatever bound it has."""
        if not count:
            return Verdict(CLOSE, bound)
        self._choices.slopes[:] = 0.0
        rank(self._branches, self._choices, count, 1e90)
        return Verdict(int(self._choices.best[0]), bound)

    def _settle_unbounded(self, bound: float, direction: Floats, mip: Mip | None) -> Verdict:
        """The problem is unbounded if a feasible point and an improving direction together break no conflict."""
        self._incumbent.follow_own_face()
        if self._incumbent.unbounded:
            self.unbounded = True
            return Verdict(CLOSE, -np.inf)
        if count := self._list(direction, 0.0, False):
            return self._branch(bound, count)
        objective, box = self.lp.objective, self._box
        self.lp.set_cost(np.zeros(direction.size))
        outcome, _, x, _ = self._solve(np.inf)
        self.lp.set_cost(objective.cost, objective.offset)
        if x is None:
            return Verdict(CLOSE, np.inf if outcome is Outcome.INFEASIBLE else bound)
        if mip is not None and self._cutting_off(x):
            _, claimed, point = mip.solve(box, any_point=True)
            if claimed == np.inf and not self._formulation.refutes(claimed, box):
                return Verdict(CLOSE, claimed)
            self.unbounded = point is not None and self._formulation.offer_with(point, direction)
        if self.unbounded or self._formulation.offer_with(x, direction):
            self.unbounded = True
            return Verdict(CLOSE, -np.inf)
        return self._branch(bound, self._list(np.abs(x) + np.abs(direction), 0.0, False) or self._cutting_off(x))
