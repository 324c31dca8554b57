"""Descent on the conflicts' products, to find points on sparse models.

Minimise the objective plus a weight times the sum of the products, by Frank and Wolfe's method: the gradient is the
next LP's cost. For a follower that sum is its duality gap, so the products are taken in the user's units. The weight
grows whenever the descent stalls, and then some fractional integers are rounded, as in a dive. A walk does the rest.
"""

import numpy as np

from lpccmat.lp.highs import PRIMAL_SIMPLEX, Outcome
from lpccmat.lp.warm import WarmSolver
from lpccmat.points.incumbent import Incumbent
from lpccmat.points.walk import Walk
from lpccmat.presolve.extremes import NARROWEST
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box

ROUNDS, GROWTH, STALL = 80, 3.0, 0.01
"""The most LPs in a run; what the weight is multiplied by; and the share of the products that a step must remove."""

FIRST_WEIGHT = 0.3
"""At first the penalties are about this share of the objective."""


def first_weight(run: int, rng: np.random.Generator) -> float:
    """Return the weight that a run starts with. Later runs draw smaller ones, which take longer and find more."""
    return FIRST_WEIGHT ** (rng.uniform(0, 4) if run else 1)


class Descent:
    """Solves LPs whose costs penalise the conflicts' products. A column's scaled unit is 2 to its ``powers``."""

    def __init__(self, problem: Problem, powers: Ints, incumbent: Incumbent, clock: Clock) -> None:
        self._problem, self._incumbent, self._clock, self._rng = problem, incumbent, clock, np.random.default_rng(0)
        self._graph, self._units = problem.listed().adjacency, np.ldexp(1.0, np.clip(powers - powers.max(), -40, 0))
        # A member of either sign has no linear penalty. Its neighbours do, and the rest is left to the rounding.
        self._sign = ((problem.lower >= 0) * 1.0 - (problem.upper <= 0)) * (np.diff(self._graph.indptr) > 0)
        self._solver = WarmSolver(problem, clock, simplex_strategy=PRIMAL_SIMPLEX)
        self._walk, self._cost, self.runs = Walk(problem, incumbent, clock), problem.sign * problem.c, 0
        self._weight = 0.0

    def run(self) -> None:
        """Descend once: first from the LP's optimum, and later from between the best point and a random vertex."""
        problem, rng, best, self.runs = self._problem, self._rng, self._incumbent.best[1], self.runs + 1
        box, boxed, weight = (problem.lower, problem.upper), np.isfinite(problem.upper - problem.lower), 0.0
        if self.runs == 1 and (x := self._minimum(self._cost, box)) is not None:
            weight = FIRST_WEIGHT * abs(float(self._cost @ x)) / (float(self._gradient(x) @ x) or 1.0)
        elif (x := self._minimum(self._units * self._random_costs(boxed), box)) is None:
            return
        elif best is not None:
            x, weight = x + rng.random() * (best - x), self._weight * 10 ** rng.uniform(-3, 0)
        # With no point yet, the products alone count.
        weight = weight or 30 * (np.abs(self._cost).max() or 1.0) / (np.abs(self._gradient(x)).max() or 1.0)
        self._walk.downhill(self._descend(x, weight))
        if self.runs == 1:
            self._try_integers_at_their_ends()

    def _try_integers_at_their_ends(self) -> None:
        """With no point yet, try every switch on and every switch off. The model often allows one of those."""
        problem = self._problem
        for end in (np.floor(problem.upper), np.ceil(problem.lower)):
            fixed = problem.integer & np.isfinite(end)
            if fixed.any() and self._incumbent.best[1] is None:
                lower, upper = np.where(fixed, end, problem.lower), np.where(fixed, end, problem.upper)
                least, most = implied_box(problem.changed(lower=lower, upper=upper))
                zero = self._graph @ ((least > NARROWEST) | (most < -NARROWEST)) > 0
                box = np.where(zero, np.maximum(lower, 0.0), lower), np.where(zero, np.minimum(upper, 0.0), upper)
                if (box[0] <= box[1]).all() and (found := self._minimum(self._cost, box)) is not None:
                    self._walk.downhill(found)

    def _random_costs(self, boxed: Bools) -> Floats:
        costs: Floats = self._sign * self._rng.random(boxed.size) + boxed * self._rng.normal(size=boxed.size)
        return costs

    def _gradient(self, x: Floats) -> Floats:
        gradient: Floats = self._sign * self._units * (self._graph @ (self._units * np.abs(x)))
        return gradient

    def _minimum(self, cost: Floats, box: Box) -> Floats | None:
        self._clock.check()
        largest = np.abs(cost).max() or 1.0
        self._solver.set_bounds(*box)
        self._solver.set_cost(np.where(np.abs(cost) > 1e-9 * largest, cost / largest, 0.0))
        self._outcome = self._solver.run_warm_or_afresh()
        return self._solver.x if self._outcome is Outcome.OPTIMAL else None

    def _descend(self, x: Floats, weight: float) -> Floats:
        problem, rounded = self._problem, False
        lower, upper, pairs = problem.lower.copy(), problem.upper.copy(), problem.listed().conflicts
        for _ in range(ROUNDS):
            gradient = self._gradient(x)
            if (vertex := self._minimum(cost := self._cost + weight * gradient, (lower, upper))) is None:
                if self._outcome is not Outcome.UNBOUNDED:
                    return x
                x, weight = x + NARROWEST * self._sign, GROWTH * weight  # so that every member has a penalty
                continue
            move = vertex - x
            slope, bend = (
                cost @ move,
                weight * (move * self._sign * self._units) @ (self._graph @ (move * self._sign * self._units)),
            )
            length = 1.0 if rounded or bend <= 0 else float(np.clip(-slope, 0, bend) / bend)
            x, rounded = x + length * move, False
            off = np.abs(x - np.round(x)) * problem.integer
            if np.abs(x)[pairs].min(axis=1).max(initial=0.0) < NARROWEST and off.max() < NARROWEST:
                self._weight = min(weight, 1e30)
                break
            if -(slope * length + bend * length**2 / 2) <= STALL * weight * (gradient @ x) / 2 + NARROWEST**2:
                weight, fractional = GROWTH * weight, np.flatnonzero(off > NARROWEST)
                chosen = fractional[np.argsort(-(x[fractional] % 1))[: 1 + fractional.size // 5]]
                lower[chosen] = upper[chosen] = np.minimum(np.ceil(x[chosen]), np.floor(upper[chosen]))
                rounded = bool(chosen.size)
        return x
