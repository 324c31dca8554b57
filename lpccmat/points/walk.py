"""A walk from face to face. Where both ends of a conflict are zero, free the one whose reduced cost would pay."""

import numpy as np

from lpccmat.lp.highs import DEVEX, Outcome
from lpccmat.lp.refinement import refined
from lpccmat.lp.tolerances import RESIDUE, ZERO
from lpccmat.lp.warm import WarmSolver
from lpccmat.points.faces import Faces
from lpccmat.points.incumbent import Incumbent
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows

PATIENCE, LEAST_GAIN = 3, 1e-3
"""A walk ends after this many faces in a row that gain less than this share, or too little to reach the best point."""


class Walk:
    def __init__(self, problem: Problem, incumbent: Incumbent, clock: Clock) -> None:
        self._problem, self._incumbent, self._clock, self._faces = problem, incumbent, clock, Faces(problem)
        self._solver, self._rng = WarmSolver(problem, clock, **DEVEX), np.random.default_rng(0)

    def value(self, x: Floats) -> float:
        return self._problem.sign * self._problem.evaluate(x)

    def downhill(self, x: Floats) -> Floats | None:
        """Return the best point on the way from the face that x rounds to, if that has one, and offer it."""
        problem, best, idle = self._problem, None, 0
        # The face often makes the integers whole by itself, and better than they were.
        size, loose = np.abs(np.where(problem.integer, np.round(x), x)), False
        while idle < PATIENCE:
            self._clock.check()
            zero, fixed = self._faces.zeros(size), problem.integer & (not loose)
            values = np.where(zero, 0.0, np.round(x))
            lower, upper = (np.where(zero | fixed, values, side) for side in (problem.lower, problem.upper))
            if (lower < problem.lower).any() or (upper > problem.upper).any():
                break
            self._solver.set_bounds(lower, upper)
            if (outcome := self._solver.run_warm_or_afresh()) is Outcome.UNBOUNDED:
                self._incumbent.offer(x, polish=True)
            if outcome is not Outcome.OPTIMAL or (found := self._solver.x) is None:
                break
            if np.abs(found - np.round(found))[problem.integer].max(initial=0.0) > ZERO:
                loose, idle = False, idle + 1
                continue
            value, behind = self.value(found), self.value(found) - self._incumbent.best[0]
            gained = best is None or self.value(best) - value > max(LEAST_GAIN * abs(value), behind / 5)
            x = best = np.clip(found, lower, upper)
            if self.value(x) < self._incumbent.cutoff:
                self._offer()
            idle, loose, costs = (
                0 if gained else idle + 1,
                gained and bool(problem.integer.any()),
                self._solver.reduced_costs,
            )
            pays = zero & (((costs < -ZERO) & (problem.upper > 0)) | ((costs > ZERO) & (problem.lower < 0)))
            pays &= ~self._faces.blocked(np.where(np.abs(x) > ZERO, x, 0.0))
            if not pays.any() and not loose:
                break
            pays &= self._rng.random(x.size) < (0.5 if idle else 1.0)  # swapping all at once can cycle
            size = np.where(np.abs(x) > ZERO, np.abs(x), ZERO / 2 * np.where(pays, 1.0, 0.5 * ~zero))
        return best

    def _offer(self) -> None:
        problem, solver = self._problem, self._solver
        rows = Rows(problem.A, problem.row_lower, problem.row_upper)
        if (x := refined(solver, solver.claim(Outcome.OPTIMAL), [rows], problem.sign * problem.c).x) is not None:
            self._incumbent.offer(np.where(np.abs(x) > RESIDUE, x, 0.0), snap=True)
