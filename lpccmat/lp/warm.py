"""One LP that is solved many times, for other costs or bounds. Our sparse simplex method takes over the warm runs."""

from typing import Any

import numpy as np

from lpccmat.lp.highs import Claim, Outcome, Solver
from lpccmat.lp.seam import load, multipliers, solve, store
from lpccmat.lp.simplex import CUT_OFF, EMPTY, FEASIBLE, OPTIMAL, SECOND, box_of, slack_basis
from lpccmat.lp.sparse import SparseLp
from lpccmat.lp.sparse.bases import IN_BASIS
from lpccmat.support.arrays import Flags, Floats, Ints, Matrix
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import OptionalKernels, kernel, lean
from lpccmat.support.linear import LinearProgram

LEAST_VARIABLES, LEAST_WORK = 300, 0.01
"""It takes over an LP of this size once HiGHS has done these seconds of work on it. Less would not repay Numba."""

FILL, RUNS_IN_HAND = 16, 10
"""The room for its factors. It gives up once it is behind HiGHS's pace by so many runs."""


class WarmSolver(Solver):
    """A `Solver` whose rows stay the same. A run that our method does not settle goes to HiGHS."""

    def __init__(self, lp: LinearProgram, clock: Clock, **options: Any) -> None:
        super().__init__(lp, clock, **options)
        self._lp, self._box = lp, box_of(lp, (lp.lower, lp.upper))
        self._cost, self._own_basis = lp.sign * lp.c, slack_basis(lp)
        self._own: SparseLp | None = None
        self._claim: Claim | None = None
        """The last run's answer, if that was ours."""
        self._highs_runs, self._highs_work, self._lead, self._is_barred = 0, 0.0, 0.0, False

    def set_cost(self, cost: Floats, magnify: float = 1.0) -> None:
        super().set_cost(cost, magnify)
        self._cost = cost

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        super().set_bounds(lower, upper)
        self._box[:, : lower.size] = lower, upper

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_sides(rows, lower, upper)
        self._box[:, self._cost.size + rows] = lower, upper

    def bar_own_method(self) -> bool:
        self._is_barred = self._claim is not None
        return self._is_barred

    def _run(self) -> Outcome:
        if self._is_warm and not self._is_barred and self._pays() and (claim := self._run_own()) is not None:
            self._claim = claim
            return claim.outcome
        if self._claim is not None and self._is_warm:
            self.set_basis(self._own_basis)
        self._claim, self._is_barred, self._codes = None, False, None
        outcome = super()._run()
        self._highs_runs, self._highs_work = self._highs_runs + 1, self._highs_work + self._work.seconds
        return outcome

    def _pays(self) -> bool:
        is_due = self._box.shape[1] >= LEAST_VARIABLES and self._highs_work >= LEAST_WORK and self.clock.remaining > 0
        return is_due and self._lead > -RUNS_IN_HAND * self._pace and KERNELS.are_ready()

    @property
    def _pace(self) -> float:
        return self._highs_work / self._highs_runs

    def _run_own(self) -> Claim | None:
        lp = self._own = self._own or SparseLp.of(self._lp.changed(offset=0.0), self._box, 1, FILL)
        codes = (self._own_basis if self._claim else self.basis(self._box, self._own_basis)).copy()
        (m, n), before = self._lp.A.shape, int(lp.work[0])
        lp.simplex.cost[:n], rows, y = self._cost * self._cost_scale, np.empty(m + 1, np.int64), np.empty(m + 1)
        claim, count = _solve_from(lp, codes, self._cutoff, min(self.most_steps, codes.size), rows, y)
        self.clock.meter.count(spent := (int(lp.work[0]) - before) / SECOND)
        # A variable that waits on an artificial bound may be unbounded, which HiGHS must decide.
        price = np.where(lp.saved.status[0] == IN_BASIS, 0.0, lp.saved.price[0])
        is_far = np.isinf(np.where(price > 0, *self._box)) & (np.abs(price) > FEASIBLE)
        is_settled = claim in (OPTIMAL, CUT_OFF, EMPTY) and not is_far.any()
        self._lead += self._pace * is_settled - spent
        if not is_settled:
            return None
        self._own_basis, duals = codes, np.zeros(m)
        duals[rows[:count]] = y[:count]
        if claim == EMPTY:
            return Claim(Outcome.INFEASIBLE, None, duals)
        outcome = Outcome.OPTIMAL if claim == OPTIMAL else Outcome.CUT_OFF
        return Claim(outcome, lp.saved.value[0, :n].copy(), duals / self._cost_scale)

    def claim(self, outcome: Outcome) -> Claim:
        return self._claim or super().claim(outcome)

    def basic_variables(self) -> Ints | None:
        return None if self._claim else super().basic_variables()

    @property
    def objective(self) -> float:
        return super().objective if self._claim is None or self._claim.x is None else float(self._cost @ self._claim.x)

    @property
    def x(self) -> Floats | None:
        return self._claim.x if self._claim else super().x

    @property
    def duals(self) -> Floats:
        return self._claim.duals if self._claim else super().duals

    @property
    def reduced_costs(self) -> Floats:
        return self._cost - self._claim.duals @ self._lp.A if self._claim else super().reduced_costs


@kernel
@lean
def _solve_from(lp: SparseLp, codes: Flags, aim: float, steps: int, rows: Ints, y: Floats) -> tuple[int, int]:
    """Go from one basis to the next. Return the claim, and the number of its multipliers."""
    load(lp, 0, codes)
    claim = solve(lp, 0, aim, steps)
    store(lp, 0, codes)
    return claim, multipliers(lp, 0, claim == EMPTY, rows, y)


def rehearse() -> None:
    zero, one = np.zeros(1), np.ones(1)
    lp = LinearProgram(one, Matrix(one[None]), zero, one, zero, one, 0.0, "min")
    own = SparseLp.of(lp, box_of(lp, (zero, one)), 1, FILL)
    _solve_from(own, slack_basis(lp), np.inf, 1, np.empty(2, np.int64), np.empty(2))


KERNELS = OptionalKernels(rehearse)
