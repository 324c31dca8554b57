"""The LP that asks whether a point lies in the hull of a disjunction.

With F the right factors, z* is in the hull when some ``w = (q, v)`` has ``0 <= F w <= F [1; z*]``,
``v[right] = 0`` and ``v[left] = z*[left]``. The LP minimises the distance from those two equations. Only its
costs differ between disjunctions.
"""

from typing import Any

import numpy as np
from scipy import sparse

from lpccmat.cuts.spaces import Space
from lpccmat.lp.dense.primal import KERNELS, Polytope
from lpccmat.lp.highs import DEVEX, Outcome
from lpccmat.lp.warm import WarmSolver
from lpccmat.support.arrays import Floats, canonical, units
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.delays import LEDGER
from lpccmat.support.linear import LinearProgram

DENSE_ENTRIES, PYTHON_ENTRIES = 400_000, 1000
"""Up to the first size, a dense tableau is faster than HiGHS. Up to the second, it will do before it is compiled."""

DENSE_WORK = 1e-8
"""One solve on it counts as this many seconds of work for each entry."""

HIGHS_METHOD: dict[str, Any] = DEVEX | {"simplex_scale_strategy": 0}
"""Nearly all rows and columns have two bounds, so the dual method starts well from the last cost's basis too. The model
is scaled already, and HiGHS's own scaling is led astray by the tiny entries of fed cuts."""

ROOM = 1e-8
"""This much room in the rows gives the smallest of the optimal duals, whose cuts are much stronger."""


class Membership:
    """The LP of one point in a space. Columns that sit at a bound of zero have ``w = 0``, and are left out."""

    def __init__(self, space: Space, z: Floats, clock: Clock, *, dense: bool) -> None:
        F, at_zero = space.factors, (space.lower == 0) | (space.upper == 0)
        live = self._live = np.flatnonzero((z != 0) | ~at_zero | (space.variables == 0))
        either = (space.lower < 0) & (space.upper > 0)
        signed = self._signed = np.flatnonzero(space.member & either)
        self._z, self._direction, self._count, self._clock = z, np.where(either, 0.0, np.sign(z)), len(F), clock

        matrix = F.matrix[:, live]
        slack = np.where(F.equation, 0.0, np.maximum(F.matrix @ z, 0.0))
        self._rows = np.flatnonzero(abs(matrix) @ (space.variables[live] > 0))  # a row with q alone cannot bind
        A = matrix[self._rows]
        if signed.size:  # a member of either sign is off target by p - m, and pays for both
            picks, eye = units(np.searchsorted(live, signed), live.size), sparse.eye_array(signed.size)
            A = sparse.block_array([[picks, -eye, eye], [A, None, None]], format="csr")
        low = np.r_[np.where(at_zero, np.minimum(z, 0), -np.inf)[live], np.zeros(2 * signed.size)]
        high = np.r_[np.where(at_zero, np.maximum(z, 0), np.inf)[live], np.full(2 * signed.size, np.inf)]
        sides = np.zeros(A.shape[0]), np.r_[np.zeros(signed.size), slack[self._rows]]
        self._lp = LinearProgram(np.zeros(low.size), canonical(A), *sides, low, high, 0.0, "min")
        small = dense and not signed.size and (entries := A.shape[0] * A.shape[1]) <= DENSE_ENTRIES
        self._is_delayed = small and entries > PYTHON_ENTRIES and not KERNELS.are_ready()
        self._polytope = Polytope(self._lp, z[live] / 2) if small and not self._is_delayed else None

    @property
    def tableau_entries(self) -> int:
        """The size of its dense tableau; 0 if it is solved in HiGHS."""
        return 0 if self._polytope is None else int(np.prod(self._lp.A.shape))

    def solve(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Return the distance and the factors' multipliers for each row of weights, which are zero off their side."""
        on_left, on_right = left * self._direction, right * self._direction
        costs = np.hstack([(on_right - on_left)[:, self._live], np.tile((left + right > 0)[:, self._signed], 2)])
        if self._polytope is not None:
            values, found = self._polytope.solve(costs, ROOM)
            self._clock.meter.count(DENSE_WORK * costs.size * self._rows.size)
        else:
            with LEDGER.counting(self._is_delayed):
                values, found = self._in_highs(costs, ((left > 0) * self._z)[:, self._signed])
        duals = np.zeros((len(left), self._count))
        duals[:, self._rows] = found[:, self._signed.size :]
        return values + on_left @ self._z, duals

    def _in_highs(self, costs: Floats, targets: Floats) -> tuple[Floats, Floats]:
        solver = WarmSolver(self._lp, self._clock, presolve="off", **HIGHS_METHOD)
        values, duals = np.full(len(costs), -np.inf), np.zeros((len(costs), self._lp.A.shape[0]))
        for k, (cost, target) in enumerate(zip(costs, targets, strict=True)):
            if target.size:
                solver.set_sides(np.arange(target.size), target, target)
            solver.set_cost(cost)
            if solver.run_with_fallbacks() is Outcome.OPTIMAL:
                values[k], duals[k] = solver.objective, solver.duals
            if not self._clock.remaining:
                if not np.isfinite(values).any():
                    raise OutOfTime
                values[k + np.isfinite(values[k]) :] = 0.0  # those that were solved still give their cuts
                break
        return values, duals
