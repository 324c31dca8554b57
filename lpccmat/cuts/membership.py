"""The LP that asks whether a point lies in the hull of a disjunction.

With F the right factors, z* is in the hull when some ``w = (q, v)`` has ``0 <= F w <= F [1; z*]``,
``v[right] = 0`` and ``v[left] = z*[left]``. The LP minimises the distance from those two equations. Only its
costs differ between disjunctions.
"""

import numpy as np
from scipy import sparse

from lpccmat.compiler.factors import Factors, units
from lpccmat.lp.highs import PRIMAL_SIMPLEX, Outcome, Solver
from lpccmat.lp.tableau import Tableau
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, canonical
from lpccmat.support.linear import LinearProgram
from lpccmat.support.threads import Clock

DENSE_ENTRIES = 400_000
"""Up to this size, a dense tableau is faster than HiGHS."""


class Membership:
    """The LP of one point. Variables that sit at a bound of zero have ``v = 0``, and are left out."""

    def __init__(self, problem: Problem, F: Factors, one: float, z: Floats, clock: Clock, *, deep: bool) -> None:
        at_zero = (problem.lower == 0) | (problem.upper == 0)
        live = self._live = np.flatnonzero((z != 0) | ~at_zero)
        signed = self._signed = np.intersect1d(problem.members, np.flatnonzero(~at_zero))
        self._z, self._direction, self._count, self._clock = z, np.where(at_zero, np.sign(z), 0.0), len(F), clock

        matrix = F.matrix[:, np.r_[0, 1 + live]]
        slack = np.where(F.equation, 0.0, np.maximum(F.matrix @ np.r_[one, z], 0.0))
        self._rows = np.flatnonzero(np.diff(matrix[:, 1:].indptr))  # a row with q alone cannot bind
        A = matrix[self._rows]
        if signed.size:  # a member of either sign is off target by p - m, and pays for both
            picks, eye = units(1 + np.searchsorted(live, signed), 1 + live.size), sparse.eye_array(signed.size)
            A = sparse.block_array([[picks, -eye, eye], [A, None, None]], format="csr")
        low = np.r_[0.0, np.where(at_zero, np.minimum(z, 0), -np.inf)[live], np.zeros(2 * signed.size)]
        high = np.r_[one, np.where(at_zero, np.maximum(z, 0), np.inf)[live], np.full(2 * signed.size, np.inf)]
        sides = np.zeros(A.shape[0]), np.r_[np.zeros(signed.size), slack[self._rows]]
        self._lp = LinearProgram(np.zeros(low.size), canonical(A), *sides, low, high, 0.0, "min")
        self._deep = deep
        small = deep and not signed.size and A.shape[0] * A.shape[1] <= DENSE_ENTRIES
        self._tableau = Tableau(self._lp, np.r_[one, z[live]] / 2) if small else None

    def solve(self, left: Bools, right: Bools) -> tuple[Floats, Floats]:
        """Return the distance and the factors' multipliers for each disjunction, given as rows of flags."""
        # Measuring each side against its own size gives deeper cuts.
        on_left, on_right = (
            side * self._direction / (side @ np.abs(self._z) if self._deep else np.ones(len(side)))[:, None]
            for side in (left, right)
        )
        on_v = (on_right - on_left)[:, self._live]
        costs = np.hstack([np.zeros((len(left), 1)), on_v, np.tile((left | right)[:, self._signed], 2)])
        if self._tableau is not None:
            values, found = self._tableau.solve(costs)
        else:
            values, found = self._in_highs(costs, (left * self._z)[:, self._signed])
        duals = np.zeros((len(left), self._count))
        duals[:, self._rows] = found[:, self._signed.size :]
        return values + on_left @ self._z, duals

    def _in_highs(self, costs: Floats, targets: Floats) -> tuple[Floats, Floats]:
        solver = Solver(self._lp, self._clock, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
        values, duals = np.full(len(costs), -np.inf), np.zeros((len(costs), self._lp.A.shape[0]))
        for k, (cost, target) in enumerate(zip(costs, targets, strict=True)):
            if target.size:
                solver.set_sides(np.arange(target.size), target, target)
            solver.set_cost(cost)
            if solver.run_with_fallbacks() is Outcome.OPTIMAL:
                values[k], duals[k] = solver.objective, solver.duals
            self._clock.check()
        return values, duals
