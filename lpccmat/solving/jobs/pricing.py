"""Prices on the rows that link a problem's parts.

For any prices y, ``min c x`` is at least ``y·b`` plus each part's minimum of ``(c - Aᵀy) x``, where b is the side that
y's sign selects. The next prices are the duals of the best mix of the parts' points so far.
"""

import numpy as np
from scipy import sparse

from lpccmat.lp.highs import Outcome, Solver
from lpccmat.lp.tolerances import FAR, NOISE
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, canonical, units
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram


class Prices:
    """The prices on these ``rows``, which start at zero. ``part`` has each column's part."""

    def __init__(self, problem: Problem, rows: Ints, part: Ints, clock: Clock) -> None:
        self._problem, self.rows, self._clock, self._y = problem, rows, clock, np.zeros(rows.size)
        self._A, self._sides = problem.A[rows], (problem.row_lower[rows], problem.row_upper[rows])
        self._by_part, self._points = units(part, int(part.max()) + 1), list[Floats]()
        others = np.isin(np.arange(problem.A.shape[0]), rows, invert=True)
        alone = problem.unchecked(
            row_lower=np.where(others, problem.row_lower, -np.inf),
            row_upper=np.where(others, problem.row_upper, np.inf),
        )
        lower, upper = implied_box(alone) if rows.size else (problem.lower, problem.upper)
        self._reach = np.maximum(-lower, upper)
        # A price is at most what a unit of its row could plausibly be worth. That grows when it binds.
        self._most = np.full(rows.size, 0.05 * np.abs(problem.c).max() / np.abs(self._A.data).max(initial=1e-9))

    def cost(self) -> Floats:
        """Return the costs to minimise, with the prices."""
        cost: Floats = self._problem.sign * self._problem.c - self._y @ self._A
        return cost

    def constant(self) -> Floats:
        """Return the terms that the parts' minima are added to, less what rounding the costs can have done."""
        used = np.flatnonzero(size := np.abs(self._y) @ abs(self._A))
        sides = np.where(self._y > 0, self._sides[0], np.where(self._y < 0, self._sides[1], 0.0))
        error = NOISE * (1 + self.rows.size) * (size + np.abs(self._problem.c))[used] @ self._reach[used]
        return np.concatenate([[self._problem.sign * self._problem.offset, -error], self._y * sides])

    def revise(self, x: Floats, bound: float, gap: float) -> bool:
        """Take in the parts' latest points, and say whether there are new prices that could raise the bound."""
        if not self.rows.size or not np.isfinite(bound) or self._reach[self._A.indices].max() > FAR:
            return False
        self._points.append(x)
        problem, (m, count) = self._problem, (self.rows.size, self._by_part.shape[1])
        pieces = Matrix(sparse.hstack([sparse.diags_array(point) @ self._by_part for point in self._points]))
        mixing = sparse.hstack([sparse.eye_array(count)] * len(self._points))
        A = canonical(
            sparse.block_array(
                [[self._A @ pieces, sparse.eye_array(m), -sparse.eye_array(m)], [mixing, None, None]], format="csr"
            )
        )
        while self._most.max() < FAR:
            cost = np.r_[problem.sign * problem.c @ pieces, self._most, self._most]
            lower, upper = (np.r_[side, np.ones(count)] for side in self._sides)
            mix = Solver(
                LinearProgram(cost, A, lower, upper, np.zeros(cost.size), np.full(cost.size, np.inf), 0.0, "min"),
                self._clock,
            )
            if mix.run() is not Outcome.OPTIMAL or (weights := mix.x) is None:
                return False
            if mix.objective + problem.sign * problem.offset > bound + gap * abs(bound):
                y = mix.duals[:m]
                y = np.where(np.isfinite(np.where(y > 0, *self._sides)), y, 0.0)
                changed, self._y = not np.array_equal(y, self._y), y
                return changed
            if not (broken := weights[-2 * m :].reshape(2, m).any(axis=0)).any():
                return False
            self._most[broken] *= 3
        return False
