"""The best point so far. Only a point that passes the problem's own rows and conflicts gets in."""

import math
import threading
from contextlib import suppress
from contextvars import ContextVar
from fractions import Fraction
from functools import cached_property

import numpy as np

from lpccmat.lp.certificate import satisfies
from lpccmat.lp.checked import CheckedLp
from lpccmat.lp.highs import Outcome
from lpccmat.lp.rounding import dot
from lpccmat.lp.tolerances import FAR, GAP, ROW, Objective
from lpccmat.lp.warm import WarmSolver
from lpccmat.points.faces import Faces
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Box, Rows

FINDER: ContextVar[object] = ContextVar("finder", default=None)
"""Who gets the credit for a point that is offered from here."""


class Incumbent:
    """Holds the ``best`` value of ``sign * objective``, offset included, and its point.

    A bound within the relative ``gap`` proves it. The search aims a little closer, to leave room for tolerances.
    """

    def __init__(self, problem: Problem, clock: Clock, gap: float = 10 * GAP) -> None:
        self.gap = max(gap, GAP)
        self.aim = max(self.gap / 10, self.gap - 9 * GAP)
        self.problem, self._clock, self._objective = problem, clock, Objective.of(problem)
        self._rows, self._step = Rows(problem.A, problem.row_lower, problem.row_upper), _step(problem)
        self._faces, self.width = Faces(problem), problem.c.size
        self._lock, self._margins = threading.Lock(), (0.0, 0.0, 0.0)
        self.best: tuple[float, Floats | None] = (np.inf, None)
        self.unbounded = False
        """Whether the face of a feasible point was found to hold ever better ones."""
        self.finder: object = None
        self.relaxed: Floats | None = None
        """The optimum of a tree's root LP, which breaks conflicts. It spares a way to find points that LP."""
        self.sealed = False
        """Once the answer is read, a thread that is still winding up must not change it."""
        self._followed: Floats | None = None

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this cannot hold a better point."""
        value, (tolerance, aim, _) = self.best[0], self._margins
        return value - max(aim, 0.999 * self._step - tolerance)

    def rounded(self, bound: float) -> float:
        """Return a bound, raised to the next value that the objective can take."""
        value, step = self.best[0], self._step
        if step > 1e3 * self._margins[0] and np.isfinite(value - bound):
            bound = value - step * math.floor((value - bound) / step + 1e-3)
        return min(value, bound)

    def is_proved_by(self, bound: float) -> bool:
        """Say whether a finished search's bound is near enough; a MIP's is off by its tolerances."""
        return bound >= min(self.cutoff, self.best[0] - self._margins[2])

    def gap_to(self, bound: float) -> float:
        """Return how far a bound is from the value, as a share of that or, near zero, of the objective's grain."""
        value = self.best[0]
        if not np.isfinite(value):
            return 0.0 if bound == value else np.inf
        return max(value - bound, 0.0) / max(abs(value), self._objective.grain)

    def is_clearly_below(self, bound: float) -> bool:
        return self.best[0] < bound - 10 * self._margins[0]

    def offer(self, x: Floats, *, polish: bool = False, snap: bool = False) -> None:
        """Keep the point that x rounds to, if it is better.

        ``polish`` solves for its continuous part again. With ``snap``, an x that is on its face up to rounding is not.
        """
        face, cost, offset = self._faces.of(x), self._objective.cost, self._objective.offset
        # Where the objective's terms cancel, the tolerance on the rows is worth more than the gap.
        polish = polish or bool(ROW * np.abs(cost * x).sum() > self._objective.gap(10 * GAP, dot(cost, x, offset)))
        with self._lock:
            point = self._rounding(np.clip(x, *face) if snap else x, face, polish)
            self._keep(None if point is None else self._nearer(point, face))

    def offer_with(self, x: Floats, direction: Floats) -> bool:
        """Say whether x rounds to a feasible point that is zero on all that conflicts with the direction."""
        if direction[self._faces.blocked(direction)].any():  # it may come from a formulation with other conflicts
            return self.unbounded
        with self._lock:
            self._keep(point := self._any_point(x, self._faces.of(x, self._faces.blocked(direction))))
        if point is not None and not point[self._faces.blocked(direction)].any():
            return True
        if point is not None:
            self.offer(point, polish=True)
        return self.unbounded

    def follow_own_face(self) -> None:
        """Solve the best point's face, unless that was done. Where the LP is unbounded, that face may be too."""
        if (x := self.best[1]) is not None and x is not self._followed:
            self.offer(x, polish=True)
            self._followed = self.best[1]

    def _any_point(self, x: Floats, face: Box) -> Floats | None:
        self._lp.set_cost(np.zeros(x.size))
        point = self._rounding(x, face, False, np.inf)
        self._lp.set_cost(self._objective.cost, self._objective.offset)
        return point

    def _nearer(self, x: Floats, face: Box) -> Floats:
        """Return x; or if it is so far out that rounding blurs its value, as good a point nearer in."""
        objective = self._objective
        value = dot(objective.cost, x, objective.offset)
        if (noise := objective.gap(0.0, value, x)) <= objective.gap(GAP, value) or value >= self.best[0]:
            return x
        for reach in (FAR, FAR**1.5):
            inner = np.maximum(face[0], -reach), np.minimum(face[1], reach)
            near = self._rounding(x, inner, True, np.inf) if np.abs(x).max() > reach else None
            if near is not None and dot(objective.cost, near, objective.offset) <= value + noise:
                return near
        return x

    def _keep(self, x: Floats | None) -> None:
        if x is None or self.sealed:
            return
        if (value := dot(self._objective.cost, x, self._objective.offset)) < self.best[0]:
            tolerance, aim, enough = (self._objective.gap(share, value, x) for share in (GAP, self.aim, self.gap))
            self._margins, self.best, self.finder = (tolerance, aim, enough), (value, x + 0.0), FINDER.get()

    def _rounding(self, x: Floats, face: Box, polish: bool, cutoff: float | None = None) -> Floats | None:
        """Return a feasible point of the face, if one is found that may be below the cutoff."""
        if (face[0] > face[1]).any():
            return None
        point = np.clip(x, *face)
        # Even the least change can be worth much under a penalty, so a point that moved is solved for again.
        if polish or (point != x).any() or not self._satisfies(point):
            with suppress(OutOfTime):  # the point may do as it is
                self._lp.set_bounds(*face)
                answer = self._lp.solve(cutoff=self.best[0] if cutoff is None else cutoff, brief=True)
                if answer.outcome is Outcome.OPTIMAL:
                    return answer.x
                if answer.outcome in (Outcome.INFEASIBLE, Outcome.CUT_OFF):
                    return None
                if answer.outcome is Outcome.UNBOUNDED and (inside := self._any_point(x, face)) is not None:
                    self._keep(inside)
                    self.unbounded = True
                    return inside
                if answer.outcome is Outcome.FAILED and answer.x is not None and self._satisfies(answer.x):
                    return answer.x
        return point if self._satisfies(point) else None

    def _satisfies(self, x: Floats) -> bool:
        return satisfies(self._rows, x, ROW, self.problem.integer)

    @cached_property
    def _lp(self) -> CheckedLp:
        return CheckedLp(self.problem, self._clock, integer=self.problem.integer, kind=WarmSolver, presolve="off")


def _step(problem: Problem) -> float:
    """Return the greatest number that divides every difference between two points' values; 0 if there is none."""
    if problem.c[~problem.integer].any():
        return 0.0
    costs = [Fraction(cost) for cost in np.unique(problem.c).tolist()]
    common = max(cost.denominator for cost in costs)
    return float(Fraction(math.gcd(*(int(cost * common) for cost in costs)), common))
