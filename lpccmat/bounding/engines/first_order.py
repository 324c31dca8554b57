"""The first-order engine: PDHG over a working set of rows, warm from one round of separation to the next.

Only the equations are always there. Every other row, those of E_T(P) included, enters when it is violated
and leaves when it is slack. All columns must be boxed, so that any dual point gives a bound.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from lpccmat.bounding.engines.tracker import Course, Tracker, to_the_end
from lpccmat.compiler.disjunctions import Disjunctions, no_disjunctions
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.relaxation import base_blocks, build
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.listed import ListedProducts
from lpccmat.cuts.pool import Pool, Separator, separate
from lpccmat.lp.certificate import DualBound, dual_bound, emptiness
from lpccmat.lp.pdhg import Iterate, iterate
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.support.arrays import Floats, canonical, reduce_rows
from lpccmat.support.linear import Rows

FIRST_STEPS, GROWTH, MOST_STEPS = 80, 1.05, 1000
"""Rounds start short, while most rows are still missing, and grow."""

CUTS_PER_COLUMN = 0.3
"""In a round, a family may add this many rows for each column."""

QUIET = 0.1
"""The costly separators take turns once the others add fewer rows than this share of the working set."""

LEAST_STEPS = 3000
"""The engine does not count as stalled before this many steps."""

OPENING_ROUNDS = 12


class FirstOrder:
    """One lifting's working set and iterate. ``below`` is a run on the variables alone, to go on from."""

    def __init__(self, lifting: Lifting, tracker: Tracker, stage: str, below: "FirstOrder | None" = None) -> None:
        self._lifting, self._tracker, self._stage = lifting, tracker, stage
        tracker.engine = "first-order"
        equations, *others = base_blocks(lifting)
        self._base = base = build(lifting, [equations])
        self._fixed = Rows(base.A, base.row_lower, base.row_upper)
        self._listed = [ListedProducts(lifting, block) for block in others]
        self._box, self._cost = lifting.bounds, base.sign * base.c

        problem, duals = lifting.problem, np.zeros(base.A.shape[0])
        z = np.clip(
            tracker.best.x if below is None and tracker.best.x is not None else 0.0, problem.lower, problem.upper
        )
        self._pool = Pool(self._box, 1e-8)
        if below is not None:
            z, own = below.z, below._fixed.lower.size
            self._pool.take_over(below._pool)
            duals = np.r_[below._iterate.y[:own], duals[own:], below._iterate.y[own:]]
        weight = 0.1 * float(np.sqrt(np.mean((problem.c * (problem.upper - problem.lower)) ** 2)))
        self._iterate: Iterate = Iterate(self._outer_product(z), duals, weight or 1.0)

    @property
    def z(self) -> Floats:
        return self._iterate.x[: self._lifting.problem.c.size]

    def run(self, separators: Sequence[Separator], costly: Sequence[Separator] = ()) -> Status:
        return to_the_end(self.course(separators, costly))

    def course(self, separators: Sequence[Separator], costly: Sequence[Separator] = ()) -> Course:
        """Separate and iterate until the bound stalls."""
        tracker, steps, values = self._tracker, [0], [-np.inf]
        while not tracker.closed:
            added = self._add_rows([*self._listed, *separators])
            if costly and added <= QUIET * len(self._pool):
                self._add_rows([costly[len(steps) % len(costly)]])
            count = int(min(FIRST_STEPS * GROWTH ** min(len(steps), 100), MOST_STEPS))
            value = self._advance(count)
            if value == np.inf:
                return Status.INFEASIBLE
            tracker.clock.check()
            steps.append(steps[-1] + count)
            values.append(max(value, values[-1]))
            if steps[-1] >= LEAST_STEPS and tracker.stalled(steps, values):
                break
            yield values[-1]
        return Status.CONVERGED

    def most_violated(self, sets: Disjunctions, count: int) -> Disjunctions:
        """Return the disjunctions that have most on both sides at the current point."""
        shares = self._shares(self.z)
        chosen = np.sort(np.argsort(-(sets.left @ shares) * (sets.right @ shares), kind="stable")[:count])
        return replace(sets, left=canonical(sets.left[chosen]), right=canonical(sets.right[chosen]))

    def _shares(self, z: Floats) -> Floats:
        problem = self._lifting.problem
        return np.abs(z) / np.maximum(np.maximum(problem.upper, -problem.lower), 1e-300)

    def _outer_product(self, z: Floats) -> Floats:
        """Return ``[1; q] [1; z]ᵀ`` for the least q that z allows."""
        left = self._lifting.disjunctions.left
        q = reduce_rows(np.maximum, self._shares(z)[left.indices], left.indptr, 0.0)
        rows, columns = self._lifting.cells
        x: Floats = np.r_[1.0, q][rows] * np.r_[1.0, z][columns]
        return x.clip(*self._box)

    def _add_rows(self, separators: Sequence[Separator]) -> int:
        x = self._iterate.x
        found = separate(separators, self._lifting.point(x), self._tracker.clock)
        count = self._pool.admit(found, x, 1.0, max(300, int(CUTS_PER_COLUMN * x.size))).lower.size
        self._iterate.y = np.pad(self._iterate.y, (0, count))
        return count

    def _advance(self, count: int) -> float:
        """Take some steps, retire the slack rows, and offer the bound."""
        pool, own, tracker = self._pool, self._fixed.lower.size, self._tracker
        A, b = sparse.vstack([self._fixed.A, pool.A], format="csr"), np.r_[self._fixed.lower, pool.lower]
        self._iterate = now = iterate(self._cost, A, b, own, self._box, self._iterate, count, tracker.clock)
        keep = pool.retire((now.y[own:] == 0) & (pool.A @ now.x > pool.lower), patience=2)
        now.y = np.r_[now.y[:own], now.y[own:][keep]]

        rows, offset = [self._fixed, pool.rows], self._base.sign * self._base.offset
        value = dual_bound(self._cost, offset, rows, now.y, self._box).proven
        # Duals that run off to infinity end up proving that there is no point.
        if value > self._cost @ now.x + offset and emptiness(rows, now.y, self._box).proven > 0:
            value = np.inf
        found = DualBound(value, value).given(bool(pool.proven[now.y[own:] != 0].all()))
        tracker.offer(found, now.x if value < np.inf else None, pool.added_to(self._base))
        tracker.step(self._stage, now.y.size, now.x.size)
        return value


def on_variables(problem: Problem, tracker: Tracker, *, thorough: bool = False) -> FirstOrder:
    """Return a run with stable-set cuts on z alone, whose quick rounds give a good bound early.

    It is brief unless ``thorough``; then it goes on until it stalls, or for a third of the time limit.
    """
    flat, clock = Lifting(problem, no_disjunctions(problem)), tracker.clock
    engine, cliques = FirstOrder(flat, tracker, "stable sets"), [FAMILIES["clique"](flat, clock)]
    course = engine.course(cliques, [FAMILIES["odd-cycle"](flat, clock)] if thorough else ())
    for rounds, _ in enumerate(course, 1):
        if clock.deadline.elapsed >= clock.deadline.limit / 3 if thorough else rounds >= OPENING_ROUNDS:
            break
    return engine
